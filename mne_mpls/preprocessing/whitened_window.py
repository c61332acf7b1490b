"""A time window as the models see it: whitened for both noise and forward-model error.

No forward model is exact, and its error grows with the signal. Treating that error as further noise
caps the signal-to-noise ratio, so that a model spends no sources on explaining a wrong head.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from .._utils.typing import Array
from ..parameters import PARAMETERS
from .average import Topographies
from .time_windows import Window
from .whitening import WhiteSpace, inverse_root

_TRAINING_SAMPLES = 12


@dataclass(frozen=True)
class WhitenedWindow:
    """The data that a model is fitted to."""

    basis: Array  # (n, m), whitens the reduced data; the same for all windows
    whitener: Array  # (n, n), whitens further, for this window's noise and error
    components: Array  # (n, r), the principal maps, each with unit variance of noise and error
    samples: Array  # (n, T)
    noise: float  # the variance of a sample's noise
    error: float  # the variance of a sample's forward-model error, over its squared norm
    noise_shares: Array | float = 1.0  # of each component's variance; the rest is error
    share: Window | None = None  # its weight in the estimate at each sample; None for all samples
    power_share: float = 1.0  # of the power of all windows
    effort: float = 1.0  # of the sampler, relative to a window that is the whole estimate
    early: bool = False  # whether it follows a stimulus too soon to be cortical
    extended: bool = False  # whether wide sources are expected, as for a large rhythm
    group_prior: Array | None = None  # (p,), factors on the sources' prior probabilities
    single_trials: bool = False  # if so, no one set of non-cortical components serves them all

    @cached_property
    def transform(self) -> Array:
        """Takes reduced data, or the lead field, to this window's whitened space."""
        return self.whitener @ self.basis

    @cached_property
    def span(self) -> Array:
        """An orthonormal basis of the components."""
        return np.linalg.svd(self.components, full_matrices=False)[0]

    @cached_property
    def unmixing(self) -> Array:
        """Gives the components' time courses in some samples, (r, n)."""
        return np.linalg.pinv(self.components)

    def denoise(self, samples: Array) -> Array:
        """Project samples on the components."""
        return self.span @ (self.span.T @ samples)

    def scales(self, samples: Array) -> Array:
        """Return each sample's standard deviation of noise and error."""
        return np.sqrt(self.noise + self.error * np.sum(samples**2, axis=0))

    @cached_property
    def training(self) -> Array:
        """The indices of a few strong and dissimilar samples, on which alpha is chosen."""
        clean = self.denoise(self.samples)
        weighted = clean / self.scales(clean)
        power = np.sum(weighted**2, axis=0)
        strong = np.flatnonzero(power >= 0.25 * power.max())
        spread = strong[np.linspace(0, len(strong) - 1, _TRAINING_SAMPLES // 2).astype(int)]
        pivots = qr(weighted, mode="r", pivoting=True)[1]
        return np.union1d(spread, pivots[: min(self.span.shape[1], _TRAINING_SAMPLES // 2)])

    def restricted(self, rows: Array) -> "WhitenedWindow":
        """Keep the dimensions that some orthonormal rows span."""
        error = self.error * rows.shape[1] / len(rows)
        data = rows @ self.components, rows @ self.samples
        kept = WhitenedWindow(rows @ self.transform, np.eye(len(rows)), *data, self.noise, error)
        return replace(kept, early=self.early, single_trials=self.single_trials)


def error_shapes(space: WhiteSpace) -> Array:
    """Return the covariances of the two halves of the forward model's error, for a unit signal.

    One half is independent from sensor to sensor, and the other looks like background activity.
    """
    shapes = np.array([space.sensor_noise, np.diag(space.sensitivity)])
    return shapes * PARAMETERS.model_error**2 / 2


def whiten_window(
    space: WhiteSpace, found: Topographies, samples: Array, noise: float, pooled: bool
) -> WhitenedWindow:
    """Whiten principal maps and their samples, whose noise has the variance ``noise``.

    Maps that are ``pooled`` over all times are separate sources, each with its own forward-model
    error. Within a time window, the errors of all maps fall on each, and a further map that they
    drown is dropped: it would draw sources to the misfit of the first.
    """
    shapes = error_shapes(space)
    at_sensors = np.mean((space.unwhitener @ found.maps) ** 2, axis=0)
    powers = np.array([at_sensors, np.sum(found.maps**2, axis=0)])
    shared = powers if pooled else powers.sum(axis=1, keepdims=True)
    covariance = found.covariance + np.tensordot(shared[:, 0], shapes, 1)
    whitener = inverse_root(covariance / (covariance.diagonal().mean() or 1.0))
    maps, precision = whitener @ found.maps, whitener @ whitener / len(whitener)
    noises = found.levels * np.sum(precision * found.covariance)
    errors = np.sum(precision * shapes, (1, 2))
    variances = noises + errors @ shared + 1e-300
    components = maps / np.sqrt(variances)
    kept = pooled | (np.sum(components**2, axis=0) > PARAMETERS.least_component * len(maps))
    kept[: found.needed] = True
    return WhitenedWindow(
        space.basis,
        whitener,
        components[:, kept],
        whitener @ samples,
        float(noise * precision.trace()),
        float(errors @ powers[:, 0] / (np.sum(maps[:, 0] ** 2) + 1e-300)),
        (noises / variances)[kept],
    )
