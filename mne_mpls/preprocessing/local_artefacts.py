"""Artefacts at a few neighbouring electrodes, such as the decay after a TMS pulse.

The skull spreads the field of any source in the brain over the whole head. A map that is flat at
all distant electrodes therefore arose on the scalp. As with the eyes, such an artefact can be so
large that only its own map, and no model of it, removes it well enough.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.typing import Array
from ..sources.dipoles import best_dipole
from ..sources.lead_field import LeadField

_DISTANT = 65.0  # mm from the electrode at a map's centre
# A map's spread is the share of its power at distant electrodes.
_SUSPECT = 0.1  # the spread below which a map is examined
# An artefact has less than this part of any source's spread. Real responses have 0.85 or more.
_CONFINED = 0.45
# Two sources can cancel far away, and a thin skull confines a field. But a dipole fits such a map,
# so that part must also be less than this many times the share that the best dipole leaves, unless
# the field starts with a step.
_PER_MISFIT = 1.5
_LARGE = 3.0  # times the amplitude of the median sample
_SENSOR_NOISE = 0.1  # relative to the brain's power
_MOST = 5


@dataclass(frozen=True)
class LocalArtefact:
    """An artefact's scalp map, and the matrix that gives its part of reduced data."""

    field: Array  # (electrodes,)
    projection: Array  # (m, m)


def local_artefacts(
    data: Array, basis: Array, positions: Array, lead: LeadField
) -> list[LocalArtefact]:
    """Find the artefacts in reduced data, (m, samples), the most confined first.

    ``basis``, (m, electrodes), reduces the EEG, and the electrodes' ``positions`` are in mm.
    """
    eeg, distant = basis.T @ data, cdist(positions, positions) > _DISTANT
    found: list[LocalArtefact] = []
    while len(found) < _MOST and (maps := _suspect_maps(eeg, distant)).size:
        gain = basis.T @ lead.gain
        if (field := _unlike_any_source(maps, eeg, distant, gain, lead.n_axes)) is None:
            break
        # The filter passes the artefact, and as little of the brain's activity as it can.
        rest = gain @ gain.T
        rest += _SENSOR_NOISE * rest.diagonal().mean() * np.eye(len(rest))
        weights = np.linalg.solve(rest, field)
        weights /= weights @ field
        found.append(LocalArtefact(field, np.outer(basis @ field, basis @ weights)))
        eeg = eeg - np.outer(field, weights @ eeg)
    return found


def _suspect_maps(eeg: Array, distant: Array) -> Array:
    """Return the large samples, and the large jumps between samples, that have little spread."""
    kinds = [maps for maps in (eeg, np.diff(eeg)) if maps.size]
    sizes = [np.linalg.norm(maps, axis=0) for maps in kinds]
    maps = np.hstack([m[:, size > _LARGE * np.median(size)] for m, size in zip(kinds, sizes)])
    return maps[:, _spreads(maps, distant).min(axis=0) < _SUSPECT]


def _unlike_any_source(
    maps: Array, eeg: Array, distant: Array, gain: Array, n_axes: int
) -> Array | None:
    """Return the most confined map, unless a source could make it."""
    least = _spreads(gain[:, gain.any(axis=0)], distant).min(axis=1, keepdims=True)
    parts = np.min((_spreads(maps, distant) + 1e-9) / (least + 1e-9), axis=0)
    field = maps[:, parts.argmin()]
    dipoles = gain.T.reshape(-1, n_axes, len(gain)) / np.abs(gain).max()
    misfit = 1.0 if _steps(field @ eeg) else 1 - best_dipole(dipoles, field) / (field @ field)
    return field if parts.min() < min(_CONFINED, _PER_MISFIT * misfit) else None


def _steps(course: Array) -> bool:
    """Tell whether the largest jump is twice those beside it, which no sampled brain wave's is."""
    jumps = np.abs(np.diff(course, prepend=course[[0, 0]], append=course[-1]))
    largest = jumps.argmax()
    return bool(jumps[largest] > 2 * jumps[[largest - 1, largest + 1]].max())


def _spreads(maps: Array, distant: Array) -> Array:
    """Return the share of each map's power that is far from each centre, (centres, maps)."""
    counts = np.maximum(distant.sum(axis=1, keepdims=True), 1)
    variation = distant @ maps**2 - (distant @ maps) ** 2 / counts
    return np.maximum(variation, 0) / np.sum(maps**2, axis=0)
