"""Training on what goes on in single trials or continuous data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.utils import logger

from .._messages import log_level, warn
from ..imaging.evidence import Evidence, excess_evidence
from ..imaging.level import Averages
from ..imaging.ongoing import Excess, band_spreads, excess_in_any
from ..imaging.space import WhiteSpace, brain_rows, inverse_root
from ..imaging.trial_filter import Known, trial_kernel
from ..imaging.windows import Window
from ..methods.base import LinearFilter, no_currents
from ..methods.reference import linear_kernel
from ..optimize.parallel import one_blas_thread
from ..optimize.typing import Array
from .pipeline import Pipeline, Trained
from .reading import Conditions, Reader
from .recordings import baseline_mask

_BANDS = [(0.0, 4.0), (4.0, 8.0), (8.0, 14.0), (14.0, 30.0), (30.0, 80.0), (80.0, np.inf)]
_EXPLAINED = 0.5  # of a map's whitened power, from which its sources stand for all of it
_LIKELY = 0.5  # that a window is a response; maps of noise would divert all that goes on
_BESIDE_AVERAGE = 0.03  # the weight of ongoing maps, which would take an average's maps apart


@dataclass(frozen=True)
class Imaged:
    """Scalp maps with their sources."""

    excess: Excess
    trained: Trained
    maps: Array  # (m, r), in the sensors' reduced space
    currents: Array  # (p * d, r)

    @property
    def powers(self) -> Array:
        """Each map's square current at each source, (p, r)."""
        lead = self.trained.lead
        return np.sum(self.currents.reshape(len(lead.graph), lead.n_axes, -1) ** 2, axis=1)

    @property
    def won(self) -> Array:
        """How far the sources explain each map, from 0 to 1."""
        shares, fitted = np.zeros(self.maps.shape[1]), self.trained.lead.gain @ self.currents
        for part in self.trained.parts:
            if part.share:
                own, whole = (
                    np.sum((part.transform @ x[:, part.share.times]) ** 2, axis=0)
                    for x in (fitted, self.maps)
                )
                shares[part.share.times] = np.minimum(own / whole / _EXPLAINED, 1.0)
        return shares

    @property
    def trust(self) -> Array:
        """The same, times each map's chance beside the surest one's."""
        presence = self.excess.presence
        return self.won * (presence / presence.max() if len(presence) else 1.0)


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

    def image(
        self, excess: Excess, wide: bool = False, effort: float = 1.0, memory: dict | None = None
    ) -> Imaged:
        """Image the maps. Those of a contrast have unlike signs and sizes, so each stands alone.

        Calls with one background may share a ``memory``.
        """
        pipeline, to_sensors = self.pipeline, np.linalg.pinv(self.whitener)
        if not excess.maps.size:
            maps, lead = np.zeros((len(to_sensors), 1)), pipeline.model.lead
            trained = pipeline.nothing("data", len(maps))
            return Imaged(excess, trained, maps, np.zeros((lead.gain.shape[1], 1)))
        if not (alone := bool(np.isfinite(excess.log_ratios).all())):
            excess = excess.select(np.argsort(-np.linalg.norm(to_sensors @ excess.maps, axis=0)))
        # The dimensions are chosen first: whitening by a control would drop a strong source's own.
        rows = brain_rows(self.noises()[0])
        further = inverse_root(rows @ excess.background @ rows.T) @ rows
        space = WhiteSpace.of(further @ self.whitener, pipeline.noise.sources)
        maps, memory = to_sensors @ excess.maps, {} if memory is None else memory
        parts = [
            (share, replace(own, effort=effort * own.effort, memory=memory))
            for share, own in excess_evidence(
                space, space.basis @ maps, excess.errors, alone, wide
            ).parts
        ]
        trained = pipeline.posterior(Evidence(parts), "data")
        return Imaged(excess, trained, maps, trained(maps)[0].dense())


@one_blas_thread()
def filter_of_epochs(epochs: mne.BaseEpochs, reader: Reader) -> LinearFilter:
    """Train on the averages, and on what varies between trials."""
    sample, conditions = reader.sample_of_epochs(epochs), Conditions.of(epochs, reader)
    averages, counts = conditions.averages, conditions.counts
    # A condition's own average would bring its noise into the model, and that would bias a test
    # between conditions. Its difference from the others enters only if that stands out.
    mean, baseline, total = np.average(averages, 0, counts), baseline_mask(epochs), len(epochs)
    differing = list(zip(averages, counts))[: len(counts) if len(counts) > 2 else len(counts) - 1]
    terms = [(mean, total), *((own - mean, n * total / (total - n)) for own, n in differing)]
    noise = conditions.records()
    means = [
        Averages(
            own[None], baseline, n, epochs.times, None if noise is None else noise / np.sqrt(n)
        )
        for own, n in terms
    ]
    return _train(reader.pipeline, sample, conditions.deviations(), epochs.info["sfreq"], means)


@one_blas_thread()
def filter_of_raw(raw: mne.io.BaseRaw, reader: Reader, first: int, last: int) -> LinearFilter:
    """Train on the good stretches between two samples."""
    sample, segments = reader.sample_of_raw(raw, first, last), reader.segments(raw, first, last)
    return _train(reader.pipeline, sample, segments, raw.info["sfreq"])


def _train(
    pipeline: Pipeline,
    sample: Array,
    segments: Iterable[Array],
    sfreq: float,
    averages: Sequence[Averages] = (),
) -> LinearFilter:
    lead = pipeline.model.lead
    if not sample.any():
        warn("The data are zero, so the estimate is empty.")
        return no_currents(lead, len(sample))
    imager = Imager.of(pipeline, sample)
    whitener = imager.whitener
    spreads = band_spreads((whitener @ segment for segment in segments), sfreq, _BANDS)
    known = [part for average in averages for part in _known_of(pipeline, whitener, average)]
    if excess := excess_in_any(spreads, *imager.noises()):
        imaged = imager.image(excess)
        weights = np.full(excess.maps.shape[1], _BESIDE_AVERAGE if known else 1.0)
        known.append(Known(imaged.excess.maps, imaged.currents, weights))
    logger.info(f"{sum(len(part.weights) for part in known)} maps stand above the background")
    dense = linear_kernel("eloreta", lead, whitener @ lead.gain)
    return LinearFilter(trial_kernel(dense, known), whitener)


def _known_of(pipeline: Pipeline, whitener: Array, averages: Averages) -> list[Known]:
    """Fit an average as an Evoked is, and return the maps of each of its windows."""
    with log_level("error"):  # an average that is noise is no cause for a warning here
        trained = pipeline.train(averages)
    average, lead = trained.smoother(averages.data[0]), pipeline.model.lead
    known, presence = [], trained.presence(average.shape[1])
    for part in trained.parts if len(trained.path.alphas) else []:
        share = part.share or Window(0, np.ones(average.shape[1]))
        if presence[share.times] @ share.weights < _LIKELY * share.weights.sum() and part.share:
            continue
        own = average[:, share.times] * np.sqrt(share.weights)
        assert part.unmixing is not None
        components = np.linalg.pinv(part.unmixing)
        courses = part.unmixing @ part.transform @ own
        maps = np.linalg.lstsq(courses.T, (whitener @ own).T, None)[0].T
        currents = part.estimator(components)[0].without(lead.excluded, lead.n_axes).dense()
        powers = np.max(courses**2, axis=1) * np.sum(maps**2, axis=0)
        known += [Known(maps, currents, powers)] * bool(currents.any())
    top = max((part.weights.max() for part in known), default=1.0)
    return [Known(part.maps, part.currents, part.weights / top) for part in known]
