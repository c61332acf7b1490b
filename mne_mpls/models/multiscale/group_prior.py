"""A prior for each subject of a group, from where and when the other subjects have their sources.

A rough first pass gives each subject a ``SourceDensity``. Their sum is the ``GroupDensity``.
Without a subject's own part, that is the subject's ``GroupPrior``. Densities lie on a lattice in
MNI space, so that no mesh, montage or sampling rate is favoured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from ..._utils.typing import Array, Sparse
from ..posterior_summary import PosteriorSummary

SCATTER = 12.0  # mm along each axis, by which people's sources and the errors in them differ
JITTER = 0.02  # s, likewise
MOST_SUBJECTS = 16  # more do not narrow the prior, as people still differ
LEAST_UNIFORM = 1e-4  # the least prior share of sources that are not where the others' are
_FULL_MASS = 0.1  # from which a subject's density counts in full; a clear response has 2.5
_STEP, _CORNER, _SHAPE = 8.0, np.array([-80.0, -120.0, -72.0]), (21, 27, 22)
_MOST_BINS = 100


def _on_lattice(places: Array) -> Array:
    return np.clip((places - _CORNER) / _STEP, 0, np.array(_SHAPE) - 1.001)


def _to_nodes(places: Array) -> Sparse:
    """Share each of some places, in MNI mm, among the eight nodes around it."""
    low, part = np.divmod(_on_lattice(places), 1)
    corners = np.array([*product((0, 1), repeat=3)])[:, None]
    nodes = np.ravel_multi_index(tuple(np.moveaxis(low.astype(int) + corners, 2, 0)), _SHAPE)
    shares = np.where(corners, part, 1 - part).prod(axis=2)
    entries = shares.ravel(), (nodes.ravel(), np.tile(np.arange(len(places)), 8))
    return sparse.csr_array(entries, (np.prod(_SHAPE), len(places)))


def _smoothed(values: Array) -> Array:
    sigma = np.sqrt((SCATTER / _STEP) ** 2 - 1 / 6)  # sharing among the nodes has smoothed a little
    volumes = values.astype(np.float32).reshape(*_SHAPE, -1)
    smooth = ndimage.gaussian_filter(volumes, (sigma, sigma, sigma, 0), mode="constant")
    return smooth.reshape(values.shape)


def _binning(bins: Array, times: Array) -> Array:
    """Return the matrix that averages the samples around each bin of time."""
    width = max(JITTER, np.ptp(bins) / len(bins))
    step = np.ptp(times) / (len(times) - 1) if len(times) > 1 else width
    return step / width * np.exp(-0.5 * ((bins[:, None] - times) / width) ** 2)


@dataclass(frozen=True)
class SourceDensity:
    """Where and when the first pass finds the sources of one subject."""

    density: Sparse  # (nodes, windows)
    uniform: Array  # (nodes,), the density of sources spread evenly over the source space
    activity: Array  # (windows, T)
    times: Array

    @classmethod
    def of(
        cls, windows: Sequence[tuple[Array, PosteriorSummary]], places: Array, times: Array
    ) -> "SourceDensity":
        """Take each window's activity and posterior, and the sources' places in MNI mm."""
        density, activity = (
            np.zeros((len(places), len(windows))),
            np.zeros((len(windows), len(times))),
        )
        for k, (activity[k], summary) in enumerate(windows):
            weights = summary.source_share * summary.shares
            density[:, k] = np.bincount(summary.centres, weights, len(places))
        to_nodes = _to_nodes(places)
        at_nodes = sparse.csc_array((to_nodes @ density).astype(np.float32))
        return cls(at_nodes, to_nodes.mean(axis=1).astype(np.float32), activity, times)

    @classmethod
    def pooled(cls, runs: Sequence["SourceDensity"]) -> "SourceDensity":
        """Average the densities of one subject's recordings, at the times of the first."""
        times = runs[0].times
        courses = [np.interp(times, r.times, course, 0, 0) for r in runs for course in r.activity]
        density = sparse.hstack([run.density for run in runs], "csc") / np.float32(len(runs))
        return cls(density, runs[0].uniform, np.reshape(courses, (-1, len(times))), times)

    def mass(self, bins: Array) -> Array:
        """Return the density's sum in each bin of time."""
        return _binning(bins, self.times) @ (self.density.sum(axis=0) @ self.activity)

    def support(self, bins: Array, mean_mass: Array) -> Array:
        """Return the log of one plus the density over a uniform one, (nodes, bins).

        The logarithm lets many subjects' slight agreement outweigh one subject's confidence.
        """
        uniform = _smoothed(self.uniform)
        ratios = _smoothed(self.density.toarray()) / (uniform + 0.02 * uniform.max())[:, None]
        by_bin = self.activity @ _binning(bins, self.times).T / (mean_mass + 1e-30)
        return np.log1p(ratios @ by_bin.astype(np.float32))


@dataclass(frozen=True)
class GroupDensity:
    """The support of some subjects for each place and time."""

    support: Array  # (nodes, bins)
    bins: Array  # s
    mean_mass: Array  # (bins,), of the subjects' densities
    n_subjects: int

    @classmethod
    def of(cls, subjects: Sequence[SourceDensity]) -> "GroupDensity":
        """Add up the subjects, one at a time."""
        ends = [end for subject in subjects for end in subject.times[[0, -1]]]
        bins = np.linspace(min(ends), max(ends), int(min(np.ptp(ends) / JITTER + 1.5, _MOST_BINS)))
        mean_mass = np.mean([subject.mass(bins) for subject in subjects], axis=0)
        support = sum(subject.support(bins, mean_mass).astype(float) for subject in subjects)
        return cls(np.asarray(support), bins, mean_mass, len(subjects))

    def without(self, subject: SourceDensity) -> "GroupDensity":
        """Leave one subject out, whose data must not count twice."""
        rest = np.maximum(self.support - subject.support(self.bins, self.mean_mass), 0)
        return GroupDensity(rest.astype(np.float32), self.bins, self.mean_mass, self.n_subjects - 1)


@dataclass(frozen=True)
class GroupPrior:
    """The other subjects' density, as a prior for one subject."""

    others: GroupDensity
    places: Array  # (p, 3), of the subject's sources, in MNI mm

    def __call__(self, activity: Array, times: Array) -> Array:
        """Return the factor on each source's prior probability, for a window's activity in time."""
        others = self.others
        weights = others.mean_mass * (_binning(others.bins, times) @ activity)
        nodes = (others.support @ (weights / (weights.sum() or 1.0))).reshape(_SHAPE)
        support = ndimage.map_coordinates(nodes, _on_lattice(self.places).T, mode="nearest")
        if support.max() < 1e-6:
            return np.ones(len(support))
        # Subjects with a low signal-to-noise ratio get less weight. The more subjects agree on a
        # place, the better it is known, and the narrower the prior.
        count = others.n_subjects * min(
            weights @ others.mean_mass / weights.sum() / _FULL_MASS, 1.0
        )
        density = (np.maximum(support, 0) / support.max()) ** min(count + 1, MOST_SUBJECTS)
        uniform = max((count + 1) ** -4, LEAST_UNIFORM)
        return uniform + (1 - uniform) * density / density.mean()
