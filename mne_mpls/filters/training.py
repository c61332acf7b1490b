"""The multiscale model's spatial filter for single trials and continuous data.

The strongest scalp maps of the data get the sources that the model finds for them, and the rest of
each sample goes to eLORETA, so the filter keeps the data's rank. It is constant in time, as one
that changed within the epoch would turn steady noise into a change of power.
"""

from collections.abc import Iterable
from typing import TypeAlias

import mne
import numpy as np
from mne.utils import logger

from .._utils.messages import log_level, warn
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..fitting.inputs import baseline_mask
from ..fitting.map_imaging import MapImager
from ..fitting.pipeline import Pipeline
from ..fitting.reader import Conditions, Reader
from ..fitting.response import ZERO, cut_windows, whiten_response
from ..models.base import LinearFilter, no_currents
from ..models.reference import linear_kernel
from ..models.window_fits import fit_windows
from ..preprocessing.noise_choice import Averages
from ..preprocessing.time_windows import Window
from ..spectral.background import band_covariances, maps_of_bands

# Whitened maps (n, k), their currents (p * d, k), and weights (k,) that decide among similar maps.
_Localised: TypeAlias = tuple[Array, Array, Array]
_BANDS = [(0.0, 4.0), (4.0, 8.0), (8.0, 14.0), (14.0, 30.0), (30.0, 80.0), (80.0, np.inf)]
_LEAST_PROBABILITY = 0.5  # that a window is a response; maps of noise would divert ongoing activity
_ONGOING_WEIGHT = 0.03  # of ongoing maps beside an average's, which they would otherwise split up
_MAP_SNR = 1e3  # the prior power of a map of weight 1 over the noise, so that all of it is passed


@one_blas_thread()
def filter_of_epochs(epochs: mne.BaseEpochs, reader: Reader) -> LinearFilter:
    """Train the filter on the averages, and on what varies between trials."""
    sample, conditions = reader.sample_of_epochs(epochs), Conditions.of(epochs, reader)
    averages, counts = conditions.averages, conditions.counts
    # A condition's average would bring its noise into the model, which would bias a test between
    # conditions. So only its difference from the grand mean enters, and only if that is detected.
    mean, baseline, total = np.average(averages, 0, counts), baseline_mask(epochs), len(epochs)
    differing = list(zip(averages, counts))[: len(counts) if len(counts) > 2 else len(counts) - 1]
    terms = [(mean, total), *((data - mean, n * total / (total - n)) for data, n in differing)]
    noise, times = conditions.residual_samples(), epochs.times
    means = [
        Averages(data[None], baseline, n, times, None if noise is None else noise / np.sqrt(n))
        for data, n in terms
    ]
    return _train(reader, sample, conditions.deviations(), epochs.info["sfreq"], means)


@one_blas_thread()
def filter_of_raw(raw: mne.io.BaseRaw, reader: Reader, first: int, last: int) -> LinearFilter:
    """Train the filter on the good segments between two samples."""
    sample, segments = reader.sample_of_raw(raw, first, last), reader.segments(raw, first, last)
    return _train(reader, sample, segments, raw.info["sfreq"], [])


def _train(
    reader: Reader, sample: Array, segments: Iterable[Array], sfreq: float, means: list[Averages]
) -> LinearFilter:
    pipeline, lead = reader.pipeline, reader.pipeline.model.lead
    if not sample.any():
        warn(ZERO)
        return no_currents(lead, len(sample))
    imager = MapImager.of(pipeline, sample)
    whitener = imager.whitener
    bands = band_covariances((whitener @ segment for segment in segments), sfreq, _BANDS)
    parts = [part for mean in means for part in _localise_average(pipeline, whitener, mean)]
    if ongoing := maps_of_bands(bands, *imager.noises()):
        imaged = imager.image(ongoing)
        weights = np.full(ongoing.maps.shape[1], _ONGOING_WEIGHT if parts else 1.0)
        parts.append((imaged.whitened.maps, imaged.currents, weights))
    logger.info(f"{sum(len(weights) for *_, weights in parts)} scalp maps exceed the background")
    kernel = linear_kernel("eloreta", lead, whitener @ lead.gain)
    return LinearFilter(_with_sources(kernel, parts) if parts else kernel, whitener)


def _with_sources(kernel: Array, parts: list[_Localised]) -> Array:
    """Change an inverse kernel, (p * d, n), so that it gives each map its estimated currents.

    The maps are the measured ones. Their sources' fields would leave a remainder to be blurred.
    """
    maps, currents, weights = map(np.hstack, zip(*parts))
    norms = np.linalg.norm(maps, axis=0) + 1e-300
    maps, currents = maps / norms, currents / norms
    weighted = maps * _MAP_SNR * weights
    unmixing = np.linalg.solve(weighted @ maps.T + np.eye(len(maps)), weighted).T
    return kernel + (currents - kernel @ maps) @ unmixing


def _localise_average(pipeline: Pipeline, whitener: Array, averages: Averages) -> list[_Localised]:
    """Fit an average as an Evoked is fitted, and return the maps of each of its time windows."""
    with log_level("error"):  # an average that is only noise needs no warning here
        whitened = whiten_response(averages, None, pipeline)
    average, lead = whitened.data, pipeline.model.lead
    parts, probability = [], whitened.detection_probability
    for fit in fit_windows(pipeline.model, cut_windows(whitened, pipeline), pipeline.alpha):
        window = fit.window
        share = window.share or Window(0, np.ones(average.shape[1]))
        least = _LEAST_PROBABILITY * share.weights.sum()
        if window.share and probability[share.times] @ share.weights < least:
            continue
        samples = average[:, share.times] * np.sqrt(share.weights)
        courses = window.unmixing @ window.transform @ samples
        maps = np.linalg.lstsq(courses.T, (whitener @ samples).T, None)[0].T
        found = fit.solution.estimator(window.components)[0].without(lead.excluded, lead.n_axes)
        if (currents := found.dense()).any():
            parts.append((maps, currents, np.max(courses**2, axis=1) * np.sum(maps**2, axis=0)))
    largest = max((powers.max() for *_, powers in parts), default=1.0)
    return [(maps, currents, powers / largest) for maps, currents, powers in parts]
