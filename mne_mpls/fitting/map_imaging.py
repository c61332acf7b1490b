"""The sources of scalp maps that have no time course, such as those of a rhythm or an ICA."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.typing import Array
from ..preprocessing.scalp_maps import ScalpMaps
from ..preprocessing.whitening import WhiteSpace, brain_rows, inverse_root
from ..preprocessing.windowing import map_windows
from ..sources.lead_field import LeadField
from .pipeline import Pipeline
from .solving import Solved, solve_windows

_EXPLAINED = 0.5  # of a map's whitened power, from which its sources stand for all of it


@dataclass(frozen=True)
class ImagedMaps:
    """Scalp maps with their sources."""

    whitened: ScalpMaps
    solved: Solved
    lead: LeadField
    maps: Array  # (m, r), as reduced data
    currents: Array  # (p * d, r)

    @property
    def powers(self) -> Array:
        """Each map's squared current at each source, (p, r)."""
        lead = self.lead
        return np.sum(self.currents.reshape(len(lead.graph), lead.n_axes, -1) ** 2, axis=1)

    @property
    def explained(self) -> Array:
        """How far the sources, and not an artefact, explain each map, from 0 to 1."""
        shares, fields = np.zeros(self.maps.shape[1]), self.lead.gain @ self.currents
        for window in (fit.window for fit in self.solved.fits):
            if window.share:
                columns = window.share.times
                part, whole = (
                    np.sum((window.transform @ x[:, columns]) ** 2, 0) for x in (fields, self.maps)
                )
                shares[columns] = np.minimum(part / whole / _EXPLAINED, 1.0)
        return shares

    @property
    def weights(self) -> Array:
        """The same, times each map's detection probability over the largest."""
        probability = self.whitened.detection_probability
        return self.explained * (probability / probability.max() if len(probability) else 1.0)


@dataclass(frozen=True)
class MapImager:
    """Finds the sources of scalp maps, in the whitened space of one recording."""

    pipeline: Pipeline
    whitener: Array  # (n, m)

    @classmethod
    def of(cls, pipeline: Pipeline, sample: Array) -> "MapImager":
        """Take the rank from some reduced data."""
        return cls(pipeline, pipeline.whitener(sample, 1))

    def noises(self) -> tuple[Array, Array]:
        """Return the covariance of background activity, and that of the rest of the noise."""
        noise, whitener = self.pipeline.noise, self.whitener
        rest = whitener @ whitener.T if noise.covariance is None else np.eye(len(whitener))
        return whitener @ noise.sources.brain @ whitener.T, rest

    def space(self, background: Array) -> WhiteSpace:
        """Whiten further, by the background that some maps stand out from."""
        # The dimensions are chosen first: whitening by a control would drop a strong source's own.
        rows = brain_rows(self.noises()[0])
        further = inverse_root(rows @ background @ rows.T) @ rows
        return WhiteSpace.of(further @ self.whitener, self.pipeline.noise.sources)

    def image(
        self, found: ScalpMaps, extended: bool = False, effort: float = 1.0, shared: Any = None
    ) -> ImagedMaps:
        """Fit the maps. Those of a contrast differ in sign and size, so each is fitted alone.

        ``extended`` expects wide sources. ``shared`` is what the model prepared for their space.
        """
        maps, windows = np.zeros((self.whitener.shape[1], 1)), []
        if found.maps.size:
            to_sensors, space = np.linalg.pinv(self.whitener), self.space(found.background)
            if not (alone := bool(np.isfinite(found.log_ratios).all())):
                found = found.select(np.argsort(-np.linalg.norm(to_sensors @ found.maps, axis=0)))
            maps = to_sensors @ found.maps
            windows = map_windows(space, space.basis @ maps, found.errors, alone, extended)
        windows = [replace(window, effort=effort * window.effort) for window in windows]
        detection = np.resize(found.detection_probability, maps.shape[1])
        solved = solve_windows(self.pipeline, windows, maps, detection, shared)
        return ImagedMaps(found, solved, self.pipeline.model.lead, maps, solved.currents.dense())
