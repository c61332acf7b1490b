"""A whitened average: its time windows, their principal scalp maps, and the test for a response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import expit

from .._utils.typing import Array
from ..parameters import DETECTION, PARAMETERS
from ..sources.dipoles import best_dipole
from .noise_model import NoiseModel
from .noise_spectrum import independent_samples
from .temporal_filter import TemporalFilter
from .time_windows import Window, blend, coverage, find_windows, follows_stimulus, rounded_times
from .whitening import WhiteSpace, inverse_root

CLEAR_SNR = 10.0  # in power, from which a sample is a clear response
MISSED = 0.4  # of such a sample's power: an estimate that leaves more gets a warning


def most_components(n: int) -> int:
    """Return how many sources, of three orientations each, fit in ``n`` dimensions."""
    return max(n // 3, 1)


@dataclass(frozen=True)
class Topographies:
    """Principal scalp maps. Their noise has one covariance, at a level of its own for each."""

    maps: Array  # (n, r)
    covariance: Array  # (n, n), of the first map's noise
    levels: Array  # (r,), of each map's noise, relative to that
    significant: bool = True  # otherwise the first map is only the strongest
    needed: int = 1  # so many of the first are kept however faint


@dataclass(frozen=True)
class WhitenedAverage:
    """One average, or all conditions of a subject. Nothing depends on the conditions' order."""

    data: Array  # (conditions, n, T)
    noise: NoiseModel
    temporal_filter: TemporalFilter
    dipoles: Array  # (sources, d, n), the whitened fields of an even choice of the sources
    baseline: Array | None = None  # (T,), marks the samples of the baseline
    times: Array | None = None  # (T,), in seconds
    outside: tuple[Array, ...] = ()  # (components, d, m), the non-cortical fields of each kind
    statistic_limit: float = np.inf  # the test statistic if all that lasts is taken for noise
    noise_origin: str = "data"  # or "trials" or "covariance"
    noise_known: bool = True  # otherwise its level is assumed, and the estimate may be of noise
    noise_mismatch: float = 1.0  # the noise's power in the data, over that in a given covariance
    tested: list[float] | None = None  # each window's detection probability, from a test of trials

    @property
    def space(self) -> WhiteSpace:
        return self.noise.space

    @cached_property
    def response(self) -> Array:
        """The data after the temporal filter."""
        return self.temporal_filter(self.data)

    @cached_property
    def _coefficients(self) -> Array:
        return fft.dct(self.data, norm="ortho")

    @cached_property
    def snr(self) -> Array:
        """The response's power at each time, over that of the noise which passes the filter."""
        spectrum = self.noise.spectrum
        noise = self.temporal_filter.variances(spectrum) + PARAMETERS.stop_band * spectrum.mean()
        return np.max(self.space.weights @ self.response**2, axis=0) / noise

    @cached_property
    def windows(self) -> list[Window]:
        """Windows over all that stands above the noise, or else over the clearest sample."""
        maps = np.concatenate(self.space.unwhitener @ self.response)
        return find_windows(maps, self.snr >= min(self.snr.max(), PARAMETERS.window_snr))

    def _principal_courses(self, window: Window) -> Array:
        """Return the response's principal time courses in a window, (r, conditions, samples).

        With several conditions, the first ones are the ways in which they share the main course.
        """
        within = self.response[..., window.times] * np.sqrt(window.weights)
        conditions, n, length = within.shape
        shared, size = np.zeros((0, conditions, length)), 0.0
        if conditions > 1:
            course = np.linalg.svd(np.concatenate(within), full_matrices=False)[2][0]
            maps = within @ course
            mixing = np.linalg.svd(maps, full_matrices=False)[0].T[: self._n_conditions]
            shared, size = mixing[..., None] * course, float(np.linalg.norm(maps))
            within = within - maps[..., None] * course
        _, sizes, courses = np.linalg.svd(np.hstack([*within]), full_matrices=False)
        count = max(np.sum(sizes > 1e-6 * (size or sizes[0])), not len(shared))
        courses = courses[:count].reshape(-1, conditions, length)
        return np.concatenate([shared, courses])[: most_components(n)]

    @property
    def _n_conditions(self) -> int:
        return min(most_components(self.data.shape[1]), len(self.data))

    def _with_baseline_correction(self, filters: Array) -> Array:
        """Baseline correction adds the baseline's noise to every sample. Trials show it."""
        if self.noise.from_trials or self.baseline is None or self.baseline.sum() < 10:
            return filters
        before = self.data[..., self.baseline]
        if np.mean(before.mean(axis=2) ** 2) > 0.01 * np.mean(before**2):
            return filters
        total = filters[..., :1] * np.sqrt(filters.shape[-1])
        return filters - total * fft.dct(self.baseline / self.baseline.sum(), norm="ortho")

    def _noise_bound(self, window: Window) -> float:
        """Return a bound on the largest singular value of the whitened noise in a window."""
        conditions, n, n_times = self.data.shape
        basis = self.temporal_filter.basis
        if basis is None:
            count = independent_samples(self.noise.spectrum) * window.weights.sum() / n_times
        else:
            count = np.sum(basis[:, window.times] ** 2 @ window.weights / np.sum(basis**2, axis=1))
        return np.sqrt(n) + np.sqrt(max(conditions * count, 1.0)) + PARAMETERS.component_margin

    def topographies(self, window: Window) -> Topographies:
        """Return a window's first principal map, and any further ones that exceed the noise."""
        within = self._principal_courses(window)
        courses = np.zeros((*within.shape[:2], self.data.shape[2]))
        courses[..., window.times] = within * np.sqrt(window.weights)
        filters = fft.dct(self.temporal_filter.adjoint(courses), norm="ortho")
        maps = np.einsum("cnt,rct->nr", self._coefficients, filters)
        filters = self._with_baseline_correction(filters)
        covariance, levels = self.noise.covariance(filters[0]), self.noise.variance(filters)
        levels = (levels + 1e-300) / (levels[0] + 1e-300)
        new = np.abs(np.linalg.qr(inverse_root(covariance) @ maps).R.diagonal())
        significant = new > self._noise_bound(window) * np.sqrt(levels)
        kept = significant | (np.arange(len(filters)) < self._n_conditions)
        return Topographies(
            maps[:, kept], covariance, levels[kept], significant[0], self._n_conditions
        )

    @cached_property
    def by_window(self) -> list[Topographies]:
        return [self.topographies(window) for window in self.windows]

    @cached_property
    def pooled(self) -> Topographies:
        """The maps of all windows together, and any further one that a window has by itself.

        A brief source can exceed the noise of its own window, and not that of all windows.
        """
        n, n_times = self.data.shape[1:]
        whole = self.topographies(Window(0, np.minimum(coverage(self.windows, n_times), 1)))
        maps, levels = whole.maps, whole.levels
        # Windows start at the largest samples, and the largest of noise grows with their number.
        extreme = np.sqrt(n) + np.sqrt(np.log(independent_samples(self.noise.spectrum) + 1))
        for window, found in zip(self.windows, self.by_window):
            if len(levels) >= most_components(n):
                break
            whitener = inverse_root(found.covariance)
            span, main = np.linalg.qr(whitener @ maps)[0], whitener @ found.maps[:, 0]
            new = main - span @ (span.T @ main)
            bound = max(self._noise_bound(window), extreme + PARAMETERS.component_margin)
            if np.linalg.norm(new) > bound:
                maps = np.column_stack([maps, np.linalg.solve(whitener, new)])
                levels = np.r_[levels, np.trace(found.covariance) / np.trace(whole.covariance)]
        return Topographies(maps, whole.covariance, levels, whole.significant)

    def activity(self, window: Window | None) -> Array:
        """Return how clearly each sample of a window stands above the noise, from 0 to 1."""
        weights = 1 if window is None else window.over(len(self.snr))
        return weights * self.snr / (self.snr + CLEAR_SNR)

    def unexplained(self, data: Array, fitted: Array) -> Array:
        """Return the share that a fit misses of each strong and clear sample, and 0 for the rest.

        Both are reduced data, as a model can fit nearly anything in the few whitened dimensions.
        """
        powers, noise = self.space.weights @ self.data[0] ** 2, self.noise.spectrum.mean()
        clear = powers >= max(CLEAR_SNR * noise, powers.max() / 4)
        clear &= self.space.weights @ (self.space.basis @ (data - fitted)) ** 2 > 2 * noise
        left, total = np.sum((data - fitted) ** 2, axis=0), np.sum(data**2, axis=0)
        shares = np.divide(left - np.quantile(left, 0.25), total, np.zeros(len(left)), where=clear)
        return np.clip(shares, 0.0, 1.0)

    def is_early(self, window: Window) -> bool:
        """Tell whether a window follows a stimulus too soon to be a cortical response.

        Only a fast field counts. A slow one may be the event that the epochs were aligned to.
        """
        if (
            self.times is None
            or len(self.times) < 3
            or not follows_stimulus(self.times[window.centre])
        ):
            return False
        slopes = np.gradient(self.response, self.times, axis=2) / (2 * np.pi)
        change = np.sum(slopes[..., window.times] ** 2 @ window.weights)
        size = np.sum(self.response[..., window.times] ** 2 @ window.weights)
        return bool(change > PARAMETERS.early_frequency**2 * size)

    @cached_property
    def _dipole_powers(self) -> Array:
        """Of each window's main map: the power that one dipole explains, and the whole power."""
        powers = []
        for found in self.by_window:
            whitener = inverse_root(found.covariance)
            main = whitener @ found.maps[:, 0]
            powers.append(
                (best_dipole(self.dipoles @ whitener.astype(np.float32), main), main @ main)
            )
        return np.transpose(powers) + 1e-300

    @property
    def statistic(self) -> float:
        """The test statistic: the most power that one dipole explains in a window, over noise."""
        return float(self._dipole_powers[0].max())

    @property
    def dipolar(self) -> bool:
        """Whether some map is too like a dipole's to be noise of any level."""
        (explained, total), (_, d, n) = self._dipole_powers, self.dipoles.shape
        left = np.maximum(1 - explained / total, 1e-12)
        return bool(-(n - d) * np.log(left.min()) > DETECTION.dipolar)

    @property
    def detected(self) -> bool:
        """Whether the data are worth a fit."""
        if self.noise_origin != "data":
            return self.statistic > DETECTION.detected
        # A response that was cropped can fill all the time, and pass for noise.
        return self.statistic > DETECTION.doubtful or (
            self.times is not None and bool(rounded_times(self.times)[0] >= 0)
        )

    @cached_property
    def detection_probability(self) -> Array:
        """The probability at each time that the data hold more than noise."""
        n_times, by_window = len(self.snr), self.tested
        if by_window is None:
            even, slope = DETECTION.first_pass if self.noise.from_trials else DETECTION.average
            statistics = np.minimum(self._dipole_powers[0], self.statistic_limit)
            by_window = expit(slope * np.log(statistics / even))
        return by_window @ np.array([share.over(n_times) for share in blend(self.windows, n_times)])
