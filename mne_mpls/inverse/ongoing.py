"""Training on what goes on in single trials or continuous data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from mne.utils import logger

from .._messages import log_level
from ..imaging.evidence import excess_evidence
from ..imaging.level import Averages
from ..imaging.ongoing import Excess, band_spreads, excess_in_any
from ..imaging.space import WhiteSpace
from ..imaging.trial_filter import Known, TrialFilter
from ..methods.reference import linear_kernel
from ..optimize.typing import Array
from .pipeline import Pipeline

_BANDS = [(0.0, 4.0), (4.0, 8.0), (8.0, 14.0), (14.0, 30.0), (30.0, 80.0), (80.0, np.inf)]


@dataclass(frozen=True)
class Imager:
    """Images the maps of covariances, in the whitened space of one recording."""

    pipeline: Pipeline
    whitener: Array  # (n, m)

    @classmethod
    def of(cls, pipeline: Pipeline, sample: Array) -> "Imager":
        """Take the rank from some reduced data."""
        return cls(pipeline, pipeline.whitener(sample, 1))

    def noises(self) -> tuple[Array, Array]:
        """Return the covariance of spread brain activity, and that of the rest of the noise."""
        noise, whitener = self.pipeline.noise, self.whitener
        given = noise.covariance is not None
        rest = np.eye(len(whitener)) if given else whitener @ whitener.T
        return whitener @ noise.sources.brain @ whitener.T, rest

    def currents(self, excess: Excess) -> Array:
        """Return the currents of an excess's maps, (p * d, r)."""
        pipeline, lead = self.pipeline, self.pipeline.model.lead
        values, vectors = np.linalg.eigh(excess.background)
        further = (vectors / np.sqrt(values)).T
        space = WhiteSpace.of(further @ self.whitener, pipeline.noise.sources)
        maps = np.linalg.pinv(self.whitener) @ excess.maps
        order = np.argsort(-np.linalg.norm(space.unwhitener @ space.basis @ maps, axis=0))
        evidence = excess_evidence(space, space.basis @ maps[:, order], excess.errors[order])
        currents = pipeline.posterior(evidence, "data")(maps[:, order])[0]
        by_axis = currents.at(np.arange(len(lead.graph)), lead.n_axes).reshape(-1, len(order))
        return by_axis[:, np.argsort(order)]


def train_filter(
    pipeline: Pipeline,
    sample: Array,
    segments: Iterable[Array],
    sfreq: float,
    averages: Sequence[Averages] = (),
) -> TrialFilter:
    """Train the default on ongoing data, and on averages."""
    imager, lead = Imager.of(pipeline, sample), pipeline.model.lead
    whitener = imager.whitener
    spreads = band_spreads((whitener @ segment for segment in segments), sfreq, _BANDS)
    known = [part for average in averages for part in _known_of(pipeline, whitener, average)]
    if excess := excess_in_any(spreads, *imager.noises()):
        known.append(Known(excess.maps, imager.currents(excess), _ongoing_weights(excess, known)))
    logger.info(f"{sum(len(part.weights) for part in known)} maps stand above the background")
    return TrialFilter(whitener, linear_kernel("eloreta", lead, whitener @ lead.gain), known)


def _ongoing_weights(excess: Excess, evoked: Sequence[Known]) -> Array:
    """Where an average has a map, that goes first: the ongoing ones would take it apart."""
    busy = sum((part.weights.sum(axis=0) for part in evoked), np.zeros(1))
    return np.tile(1 / (1 + 1e3 * busy), (excess.maps.shape[1], 1))


def _known_of(pipeline: Pipeline, whitener: Array, averages: Averages) -> list[Known]:
    """Fit an average as an Evoked is, and return the maps of each of its windows."""
    with log_level("error"):  # an average that is noise is no cause for a warning here
        trained = pipeline.train(averages)
    average = trained.smoother(averages.data[0])
    known, white = [], whitener @ average
    for part in trained.parts if len(trained.path.alphas) else []:
        share = (
            np.ones(average.shape[1]) if part.share is None else part.share.over(average.shape[1])
        )
        found = part.estimator(part.transform @ average)[0]
        if found.support(1).any():
            maps = np.linalg.lstsq(
                (found.courses * np.sqrt(share)).T, (white * np.sqrt(share)).T, None
            )[0].T
            powers = share * (found.courses * np.linalg.norm(maps, axis=0)[:, None]) ** 2
            known.append(Known(maps, np.asarray(found.maps), powers))
    top = max((part.weights.max() for part in known), default=1.0)
    return [Known(part.maps, part.currents, part.weights / top) for part in known]
