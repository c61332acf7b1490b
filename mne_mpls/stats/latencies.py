"""When a patch acts: its peaks and onset, and their uncertainty from the noise of the trials."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks
from scipy.spatial import KDTree

from .._utils.typing import Array
from ..parameters import CALIBRATION
from ..sources.graph import SourceGraph
from .watershed import LEVEL, Region, active_samples

_MOST_SAMPLES = 100
_QUANTILES = 0.05, 0.95
_NO_INTERVAL = np.nan, np.nan


@dataclass(frozen=True)
class CourseNoise:
    """Samples of the noise in the time courses of some regions, which cover the sources."""

    samples: Array  # (k, regions, T), in A·m
    regions: Array  # (p,), the region that each source is in, or is nearest to

    @classmethod
    def of(cls, samples: Array, regions: list[Region], graph: SourceGraph) -> "CourseNoise | None":
        """Return None if there are no samples, as without trials."""
        if not len(samples):
            return None
        members = np.concatenate([region.basin for region in regions])
        numbers = np.repeat(np.arange(len(regions)), [len(region.basin) for region in regions])
        nearest = KDTree(graph.positions[members]).query(graph.positions)[1]
        # Evenly chosen, as those of a control come last.
        chosen = np.unique(np.linspace(0, len(samples) - 1, _MOST_SAMPLES).astype(int))
        return cls(samples[chosen].astype(np.float32), numbers[nearest])

    def at(self, source: int) -> Array:
        """Return the samples of a source's region, (k, T)."""
        return self.samples[:, self.regions[source]].astype(float)


@dataclass(frozen=True)
class Timing:
    """The timing of a patch within a time of interest, in seconds."""

    peak_time: float
    onset: float
    peak_times: Array
    error: Array  # the standard error of the course
    peak_time_interval: tuple[float, float] = _NO_INTERVAL
    onset_interval: tuple[float, float] = _NO_INTERVAL


def find_timing(course: Array, noise: Array | None, times: Array, kept: slice) -> Timing:
    """Time the largest peak among some samples of a whole course. Its onset may precede them.

    The intervals come from adding each sample of noise to the course, with either sign, and timing
    the same peak again. The noise is first enlarged by the error that does not fall with more
    trials, as other sources leak into the patch.
    """
    samples = np.arange(len(course))[kept]
    peak = int(samples[np.abs(course[kept]).argmax()])
    error = np.full(len(course), np.nan) if noise is None else np.sqrt(np.mean(noise**2, axis=0))
    peaks = _clear_peaks(course, error)
    inside = np.union1d(np.intersect1d(peaks, samples), [peak])
    onset = onset_time(course, times, peak)
    if noise is None:
        return Timing(float(times[peak]), onset, times[inside], error[kept])
    lobe = np.intersect1d(_lobe(course, peak, peaks), samples)
    noise = noise * np.hypot(1, CALIBRATION.leakage * course[peak] / (error[peak] or np.inf))
    versions = np.sign(course[peak]) * course + np.concatenate([noise, -noise])
    tops = lobe[versions[:, lobe].argmax(axis=1)]
    onsets = np.array([onset_time(version, times, top) for version, top in zip(versions, tops)])
    margin = np.ptp(times) / max(len(times) - 1, 1) / 2  # nothing is timed better than its sample
    intervals = _interval(times[tops], times[peak], margin), _interval(onsets, onset, margin)
    return Timing(float(times[peak]), onset, times[inside], error[kept], *intervals)


def onset_time(course: Array, times: Array, peak: int) -> float:
    """Return when a time course last rises through half of a peak, before that peak."""
    rise = course[: peak + 1] / course[peak]
    if not len(below := np.flatnonzero(rise < 0.5)):
        return float(times[0])
    around = slice(below[-1], below[-1] + 2)
    return float(np.interp(0.5, rise[around], times[around]))


def _clear_peaks(course: Array, error: Array) -> Array:
    """Find the peaks of either sign that are active, and rise clearly above their dips."""
    least = np.fmax(LEVEL / 2 * np.abs(course).max(), error)
    peaks = [find_peaks(sign * course, height=0, prominence=least)[0] for sign in (1, -1)]
    return np.intersect1d(np.concatenate(peaks), np.flatnonzero(active_samples(course)))


def _lobe(course: Array, peak: int, peaks: Array) -> Array:
    """Return the samples around a peak, up to the lowest point before the next on either side."""
    signed, ends = np.sign(course[peak]) * course, np.r_[0, peaks, len(course) - 1]
    before, after = ends[ends < peak].max(initial=0), ends[ends > peak].min(initial=len(course) - 1)
    start = before + signed[before : peak + 1].argmin()
    return np.arange(start, peak + signed[peak : after + 1].argmin() + 1)


def _interval(values: Array, estimate: float, margin: float) -> tuple[float, float]:
    low, high = np.quantile(values, _QUANTILES)
    return float(min(low, estimate) - margin), float(max(high, estimate) + margin)
