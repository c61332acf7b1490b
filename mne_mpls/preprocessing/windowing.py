"""Cutting each kind of data into the whitened windows that a model is fitted to."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._utils.typing import Array
from ..parameters import DETECTION, PARAMETERS, SAMPLER
from ..sources.dipoles import best_dipole, unexplained_by_dipoles
from .average import Topographies, WhitenedAverage, most_components
from .noise_model import assumed_noise
from .temporal_filter import TemporalFilter
from .time_windows import Window, blend
from .whitened_window import WhitenedWindow, whiten_window
from .whitening import WhiteSpace

_KEPT_SAMPLES = 400
_STRONG = 0.1  # of the strongest map's power at the sensors


def unfiltered_window(average: WhitenedAverage) -> WhitenedWindow:
    """Return the whole average as one window, for a model that takes its samples as they are."""
    noise = average.noise.spectrum.mean()
    return whiten_window(average.space, average.pooled, average.data[0], noise, pooled=True)


def response_windows(
    average: WhitenedAverage, covariance_given: bool = False, may_pool: bool = True
) -> list[WhitenedWindow]:
    """Return the windows of a response, strongest first; or one, if a few dipoles explain all."""
    space, response = average.space, average.response
    noise = average.temporal_filter.variances(average.noise.spectrum)
    if may_pool:
        whole = whiten_window(space, average.pooled, np.hstack([*response]), noise.mean(), True)
        if _has_few_sources(average, whole, covariance_given):
            return [whole]
    shares, windows = blend(average.windows, len(noise)), []
    for taper, found, share in zip(average.windows, average.by_window, shares):
        samples, level = np.hstack([*response[..., share.times]]), noise[share.times].mean()
        window = whiten_window(space, found, samples, level, pooled=False)
        early = average.is_early(taper) and not _clearly_cortical(average, window)
        windows.append(replace(window, early=early))
    return _with_shares(windows, shares, np.sum((space.unwhitener @ response) ** 2, axis=(0, 1)))


def _clearly_cortical(average: WhitenedAverage, window: WhitenedWindow) -> bool:
    """Tell whether a dipole explains the main map far better than any non-cortical component.

    The likelihood ratio, at any level of noise, must exceed the number of dipoles that were tried.
    """
    main, (count, d, n) = window.components[:, 0], average.dipoles.shape
    rivals = [fields @ window.transform.T for fields in average.outside]
    explained = [best_dipole(fields / np.abs(fields).max(), main) for fields in rivals]
    by_cortex = best_dipole(average.dipoles @ window.whitener.astype(np.float32), main)
    left = main @ main - np.array([max(explained, default=0.0), by_cortex])
    return bool(left[0] > left[1] * count ** (2 / max(n - d, 1)))


def _has_few_sources(
    average: WhitenedAverage, whole: WhitenedWindow, covariance_given: bool
) -> bool:
    """Tell whether one dipole for each pooled component leaves little more than noise."""
    n, count = whole.components.shape
    if any(map(average.is_early, average.windows)):
        return False
    if 6 * count >= n:  # a dipole has six parameters, so that many would fit anything
        return False
    if not covariance_given and np.max(whole.noise_shares) > 0.5:  # learned noise is too uncertain
        return False
    dipoles, noise = average.dipoles @ whole.whitener.astype(np.float32), whole.noise_shares
    allowed = (n - count) * np.sum(noise + PARAMETERS.pooling_misfit * (1 - noise))
    return bool(np.sum(unexplained_by_dipoles(dipoles, whole.components) ** 2) <= allowed)


def map_windows(
    space: WhiteSpace, maps: Array, errors: Array, alone: bool, extended: bool
) -> list[WhitenedWindow]:
    """Group some scalp maps, strongest first, as if they were the samples of a response.

    Unless each is fitted ``alone``, the strong ones are fitted together, and so are the rest. In
    one model, the many weak maps of real EEG would take the patches that the strong ones need.
    """
    powers = np.ones(maps.shape[1]) if alone else np.sum((space.unwhitener @ maps) ** 2, axis=0)
    cuts = np.arange(len(powers)) if alone else [np.sum(powers >= _STRONG * powers.max())]
    if extended:  # the forward-model error of the main map falls on the others too
        errors = errors + PARAMETERS.model_error**2 / 2 * np.mean(maps**2, axis=0).max()
    shares, windows = [], []
    for columns in filter(len, np.split(np.arange(len(powers)), cuts)):
        chosen, levels = maps[:, columns], errors[columns]
        found = Topographies(chosen, levels[0] * np.eye(len(chosen)), levels / levels[0])
        window = whiten_window(space, found, chosen, levels.mean(), pooled=True)
        windows.append(replace(window, extended=extended))
        shares.append(Window(columns[0], np.ones(len(columns))))
    return _with_shares(windows, shares, powers)


def _with_shares(
    windows: list[WhitenedWindow], shares: list[Window], powers: Array
) -> list[WhitenedWindow]:
    """Give each window its share, and an effort by the root of its power, which errs least."""
    sizes = np.array([powers[share.times] @ share.weights**2 for share in shares]) + 1e-300
    sizes /= sizes.sum()
    most = SAMPLER.most_effort * max(len(windows) / SAMPLER.usual_windows, 1.0)
    efforts = np.sqrt(sizes) * min(most / np.sqrt(sizes).sum(), 1.0)
    return [
        replace(window, share=share, power_share=size, effort=effort)
        for window, share, size, effort in zip(windows, shares, sizes, efforts)
    ]


def series_window(
    space: WhiteSpace, averages: Sequence[Array], segments: Iterable[Array], dipoles: Array
) -> tuple[WhitenedWindow, bool, float]:
    """Pool averages with segments of single-trial or continuous data, which are read once.

    Also return whether they hold a response, and the power of their noise.
    """

    def whitened(data: Array) -> WhitenedAverage:
        noise = assumed_noise(data[None], space, lasting=False)
        return WhitenedAverage(space.basis @ data[None], noise, TemporalFilter(), dipoles)

    n, means = len(space.basis), list(map(whitened, averages))
    clear = [mean for mean in means if mean.statistic > DETECTION.diffuse]
    moments = sum(map(_second_moments, clear), np.zeros((n, n)))
    noises, of_segments, samples = [], np.zeros((n, n)), np.zeros((n, 0))
    fallback = _second_moments(means[0]) if means else None
    for segment in map(whitened, segments):
        fallback = _second_moments(segment) if fallback is None else fallback
        noises.append(segment.noise.spectrum.mean())
        if segment.pooled.significant:
            of_segments += _second_moments(segment)
        peak = np.argmax(space.sensitivity @ segment.data[0] ** 2)
        samples = np.column_stack([samples, segment.data[0, :, peak]])
        if samples.shape[1] > _KEPT_SAMPLES:
            samples = np.delete(samples, np.sum(samples**2, axis=0).argmin(), axis=1)
    # Maps of noise add up over segments too, but more slowly than real ones.
    moments += of_segments / np.sqrt(len(noises) or 1)
    detected = np.linalg.eigvalsh(moments)[-1] > n
    values, vectors = np.linalg.eigh(moments if detected or fallback is None else fallback)
    count = int(np.clip(np.sum(values > n), 1, most_components(n)))
    maps = (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :count]
    noise = float(np.median(noises or [mean.noise.spectrum.mean() for mean in means]))
    samples = np.hstack([*(mean.data[0] for mean in means), samples])
    found = Topographies(maps, np.eye(n), np.ones(count))
    window = whiten_window(space, found, samples, noise, pooled=True)
    return replace(window, single_trials=True), bool(detected), noise


def _second_moments(average: WhitenedAverage) -> Array:
    """Return the second moments of an average's pooled maps, in units of their noise."""
    found = average.pooled
    maps = found.maps / np.sqrt(found.levels * found.covariance.diagonal().mean())
    return maps @ maps.T
