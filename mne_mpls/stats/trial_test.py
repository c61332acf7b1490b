"""The test of one person's trials for a field at any place and time.

The trials are smoothed in time at several widths, whitened, and scaled to equal size. At each of
some dipoles and times, the statistic is the squared field of their mean, or of the difference of
two conditions' means, over that of a single trial. The null distribution comes from flipping the
trials' signs, or from relabelling them. No step before that uses the signs or the labels, so the
test is exact. It knows nothing of the model that is fitted afterwards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from .._utils.typing import Array
from ..sources.dipoles import orthonormal
from .randomisation import (
    p_values,
    relabellings,
    share_reaching,
    sign_flips,
)

_DIPOLES = 256  # about 20 mm apart
_DIMENSIONS = 64  # at most, which bounds the time; even those without signal help to cancel noise
_NEAR = 25.0  # mm from a patch's peak, within which a dipole counts for it
_FINEST, _WIDTHS = 128, 5  # the narrowest smoothing is this part of the epoch; the others double it
_SPAN = 3.0  # standard deviations of smoothing that must fit into a patch's or a window's duration


@dataclass(frozen=True)
class Dipoles:
    """The evenly spaced dipoles of the test."""

    positions: Array  # (q, 3), in mm
    basis: Array  # (n, m), the dimensions of the reduced data that hold most of their fields
    fields: Array  # (q, d, n)

    @staticmethod
    def spread_among(positions: Array) -> Array:
        """Choose sources, each as far as possible from those before it."""
        among = np.linspace(0, len(positions) - 1, min(len(positions), 8 * _DIPOLES)).astype(int)
        points, chosen, gaps = positions[among].T, [0], np.full(len(among), np.inf)
        while len(chosen) < min(_DIPOLES, len(among)):
            gaps = np.minimum(gaps, np.sum((points - points[:, chosen[-1:]]) ** 2, axis=0))
            chosen.append(int(gaps.argmax()))
        return among[chosen]

    @classmethod
    def of(cls, positions: Array, fields: Array) -> "Dipoles":
        """Take their places, and their fields as reduced data, (q, d, m)."""
        fields = fields / (np.linalg.norm(fields, axis=(1, 2), keepdims=True) + 1e-300)
        flat = fields.reshape(-1, fields.shape[2])
        basis = np.linalg.eigh(flat.T @ flat)[1].T[-_DIMENSIONS:]
        return cls(positions, basis, fields @ basis.T)


@dataclass(frozen=True)
class TrialTest:
    """The statistics of the data, and the largest one of each shuffle."""

    positions: Array  # (q, 3)
    widths: Array  # in samples; each is also the step between the times that are tested
    statistics: list[Array]  # for each width, (times, q)
    null: Array
    first_sample: int = 0  # the tested sample that is now counted as zero

    @property
    def p_value(self) -> float:
        """That of the largest statistic."""
        return float(p_values(max(map(np.max, self.statistics)), self.null))

    def p_value_at(self, sample: int, duration: float, position: Array | None = None) -> float:
        """Return the p-value at a time, for activity that lasts some samples, and near a place."""
        return float(p_values(self._statistic(sample, duration, position), self.null))

    def detection_probability(self, sample: int, duration: float) -> float:
        """Return the share of the shuffles that stay below the statistic at a time."""
        return 1 - float(share_reaching(self._statistic(sample, duration, None), self.null))

    def _statistic(self, sample: int, duration: float, position: Array | None) -> float:
        """Wide smoothing would lend brief activity the significance of its neighbours in time."""
        gaps = 0 * self.positions if position is None else self.positions - position
        distances = np.linalg.norm(gaps, axis=1)
        near = distances <= max(_NEAR, distances.min())
        found: list[float] = []
        for width, values in zip(self.widths, self.statistics):
            if not found or _SPAN * width <= duration:
                before = int((self.first_sample + sample) / width)
                found.append(values[before : before + 2, near].max())
        return float(max(found))


def smoothing(n_times: int) -> Iterator[tuple[float, Array]]:
    """Yield each width in samples, with the matrix (T, times) that smooths and decimates."""
    samples = np.arange(n_times)
    for width in max(n_times / _FINEST, 1.0) * 2.0 ** np.arange(_WIDTHS):
        lags = samples[:, None] / width - np.arange(int((n_times - 1) / width) + 1)
        weights = np.exp(-0.5 * lags**2) * (np.abs(lags) < 5)
        yield width, (weights / weights.sum(axis=0)).astype(np.float32)


def run_trial_test(conditions: Sequence[Array], dipoles: Dipoles, seed: int) -> TrialTest:
    """Test one condition against zero, or two against each other.

    Each is an array (trials, n, T) in the dipoles' basis. A trial may be the mean of a block.
    """
    trials = np.concatenate(conditions)
    is_first, paired = np.arange(len(trials)) < len(conditions[0]), len(conditions) == 2
    trials = trials - paired * trials[0]  # offsets would use up the single precision
    trials = (trials / (np.abs(trials).max() or 1.0)).astype(np.float32)
    shuffles = relabellings(is_first, seed) if paired else sign_flips(len(trials), seed)
    widths, statistics, maxima = [], [], np.zeros(len(shuffles))
    for width, smooth in smoothing(trials.shape[2]):
        smoothed = (trials.reshape(-1, len(smooth)) @ smooth).reshape(*trials.shape[:2], -1)
        standard, weights, whitener = _standardised(smoothed.transpose(2, 0, 1), paired)
        contrasts = _weighted_differences(shuffles, weights) if paired else shuffles
        contrasts = contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True)
        fields = orthonormal(dipoles.fields @ whitener / np.abs(whitener).max())
        observed, largest = _statistics(standard, contrasts.astype(np.float32), fields)
        widths.append(width)
        statistics.append(observed)
        maxima = np.maximum(maxima, largest)
    return TrialTest(dipoles.positions, np.array(widths), statistics, maxima[1:])


def _standardised(trials: Array, centred: bool) -> tuple[Array, Array, Array]:
    """Whiten trials, (times, trials, n), and scale them to unit size.

    Also return the factor on each trial, and the whitener. Two conditions are ``centred`` on the
    weighted mean of both, as what they share is no part of the noise.
    """

    def scaled(data: Array) -> tuple[Array, Array]:
        factors = np.ones(data.shape[1], np.float32)
        for _ in range(1 + 2 * centred):
            data = data - (factors**2 / np.sum(factors**2) @ data)[:, None] if centred else data
            sizes = np.sqrt(np.einsum("tkn,tkn->k", data, data))
            factors = 1 / np.maximum(sizes, 1e-3 * np.median(sizes) + 1e-15)
        return data * factors[:, None], factors

    samples = _without_main(*scaled(trials)).reshape(-1, trials.shape[2]).astype(float)
    values, vectors = np.linalg.eigh(samples.T @ samples)
    kept = values >= 1e-8 * values[-1]  # the data's rank
    ridge = np.median(values[kept]) * kept.sum() / len(samples) + 1e-30
    whitener = vectors[:, kept] / np.sqrt(values[kept] + ridge)
    return *scaled(trials @ whitener.astype(np.float32)), whitener


def _without_main(trials: Array, factors: Array) -> Array:
    """Remove the first principal component across trials, (times, trials, n).

    That is the response, if it is strong enough to pass for a large part of the noise. Unlike the
    mean, it is found without the trials' signs or labels. A response is similar in size in all
    trials, so a component whose size varies more like noise than like a constant is kept.
    """
    flat = trials.transpose(1, 0, 2).reshape(trials.shape[1], -1)
    if len(flat) < 3:
        return trials
    main = eigh(flat @ flat.T, subset_by_index=[len(flat) - 1] * 2)[1]
    sizes = np.abs(main[:, 0]) / factors
    if sizes.mean() ** 2 < (1 + 2 / np.pi) / 2 * np.mean(sizes**2):  # 2 / π for Gaussian noise
        return trials
    return trials - main * (main.T @ trials)


def _weighted_differences(labels: Array, factors: Array) -> Array:
    """Return weights on the scaled trials that give the difference of two weighted means.

    Each trial counts by its inverse variance, so one condition may be noisier than the other.
    """
    factors = factors.astype(float)
    first, second = (side * factors / (side @ factors**2)[:, None] for side in (labels, ~labels))
    return first - second


def _statistics(trials: Array, contrasts: Array, fields: Array) -> tuple[Array, Array]:
    """Return the first contrast's statistics, (times, q), and each contrast's largest."""
    (q, d, n), largest = fields.shape, np.zeros(len(contrasts), np.float32)
    columns = np.ascontiguousarray(fields.transpose(2, 1, 0).reshape(n, d * q), np.float32)
    observed = np.empty((len(trials), q), np.float32)
    moments = trials.transpose(0, 2, 1) @ trials
    moments = (
        moments + moments.mean(axis=0)
    ) / 2  # those of one time alone are noisy in few trials
    for time, at_time in enumerate(trials):
        powers = np.einsum("nj,nj->j", moments[time] @ columns, columns)
        scales = np.sqrt(len(at_time) / (powers.reshape(d, q).sum(axis=0).clip(0) + 1e-20))
        projected = ((contrasts @ at_time) @ columns).reshape(-1, d, q)
        values = np.einsum("kdq,kdq->kq", projected, projected) * scales**2
        observed[time], largest = values[0], np.maximum(largest, values.max(axis=1))
    return observed, largest
