"""The scalp maps whose power differs from a baseline at some time, and their time courses."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._utils.typing import Array
from ..fitting.map_imaging import MapImager
from ..fitting.reader import Conditions
from ..preprocessing.scalp_maps import ScalpMaps
from ..preprocessing.whitening import inverse_root
from .band_covariance import BandCovariance, BandWindows, window_length
from .contrast import FEWEST_BLOCKS, Contrast
from .segments import MOST_BLOCKS, batches

_LEVELS = 4  # the whole time outside the baseline, its halves, its quarters and its eighths
_LEAST_NEW = 0.7  # the share of a map's norm that must be orthogonal to the maps kept before it
_MOST_MAPS = 8
_OVERLAP = 8  # the number of windows that cover each sample of a time course


def changes_from_baseline(
    conditions: Conditions, baseline: slice, sliding: BandWindows, imager: MapImager
) -> ScalpMaps:
    """Compare each period with the baseline, in the longest windows that both allow."""
    if (count := conditions.counts[conditions.counts > 1].sum()) < FEWEST_BLOCKS:
        raise ValueError(
            f"Induced power needs {FEWEST_BLOCKS} or more trials whose event type occurs more than "
            f"once; got {count}. Give more, or merge types with mne.epochs.combine_event_ids."
        )
    spans = periods(baseline, len(conditions.epochs.times), sliding.length)
    sizes = [span.stop - span.start for span in spans]
    most = min(baseline.stop - baseline.start, round(window_length(sliding.band) * sliding.sfreq))
    by_span = [replace(sliding, length=min(most, size), flat=0.5) for size in sizes]
    blocks: list[tuple[list, list]] = [([], []) for _ in spans]  # of the period and the baseline
    n_blocks = conditions.reader.blocks(conditions.epochs).max() + 1  # fewer if epochs overlap
    size = max(min(count // n_blocks, count // FEWEST_BLOCKS), -(-count // MOST_BLOCKS))
    for trials in batches(conditions.deviations(), size):
        white = [imager.whitener @ trial for trial in trials]
        for span, windows, pair in zip(spans, by_span, blocks):
            for times, side in zip((span, baseline), pair):
                side.append(BandCovariance.mean([windows.covariance(x[:, times]) for x in white]))
    if not any(block.covariance.any() for block in blocks[0][1]):
        raise ValueError("The trials do not differ from their average, so nothing is induced.")
    contrasts = [Contrast.of(*pair, *imager.noises()) for pair in blocks]
    found = [np.asarray(c.null_maxima(imager.pipeline.model.options.seed)) for c in contrasts]
    nulls = np.array(list(zip(*found))).T  # a few trials may not allow all relabellings
    # The largest statistic of all periods, each in units of its median, corrects for their number.
    medians = np.median(nulls, axis=1, keepdims=True) + 1e-300
    corrected = medians * np.max(nulls / medians, axis=0)
    return distinct_maps([c.changes(null, True) for c, null in zip(contrasts, corrected)])


def periods(baseline: slice, n_times: int, shortest: int) -> list[slice]:
    """Return the spans of samples to compare with the baseline, longest first."""
    found = []
    for start, stop in (baseline.stop, n_times), (0, baseline.start):
        for level in range(_LEVELS):
            if stop - start >= 2**level * shortest:
                edges = np.linspace(start, stop, 2**level + 1).astype(int).tolist()
                found += [slice(*pair) for pair in pairwise(edges)]
    return sorted(found, key=lambda span: -round(np.log2(span.stop - span.start)))


def distinct_maps(by_period: Sequence[ScalpMaps]) -> ScalpMaps:
    """Gather the maps of all periods, except those that repeat earlier ones.

    Significant maps go first, in the periods' order, as a longer period gives a less noisy map.
    """
    every = ScalpMaps(
        np.hstack([period.maps for period in by_period]),
        np.concatenate([period.errors for period in by_period]),
        np.mean([period.background for period in by_period], axis=0),
        np.concatenate([period.detection_probability for period in by_period]),
        np.concatenate([period.log_ratios for period in by_period]),
    )
    white = inverse_root(every.background) @ every.maps
    kept: list[int] = []
    norms = np.linalg.norm(white, axis=0)
    for k in np.argsort(-np.minimum(every.detection_probability, 0.5), kind="stable"):
        if len(kept) < _MOST_MAPS and (left := np.linalg.norm(white[:, k])) > _LEAST_NEW * norms[k]:
            kept.append(k)
            white = white - np.outer(white[:, k], white[:, k] @ white / left**2)
    return every.select(np.array(kept, int))


def log_ratio_courses(
    conditions: Conditions, baseline: slice, windows: BandWindows, filters: Array
) -> Array:
    """Return the logarithm of each spatial filter's power over that in the baseline, (r, T)."""
    n_times, last = len(conditions.epochs.times), baseline.stop - windows.length
    starts = np.union1d(windows.starts(n_times, _OVERLAP), [baseline.start, last])
    powers = np.zeros((len(starts), len(filters)))
    for trial in conditions.deviations():
        powers += np.sum(windows.coefficients(filters @ trial, starts) ** 2, axis=2)
    logs = np.log(powers / powers[(starts >= baseline.start) & (starts <= last)].mean(axis=0))
    centres = starts + (windows.length - 1) / 2
    return np.array([np.interp(np.arange(n_times), centres, course) for course in logs.T])
