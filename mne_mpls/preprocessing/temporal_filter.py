"""A filter in time that keeps the response, and removes noise of a known spectrum.

The response is modelled as a sum of Gaussian basis functions of any latency and width, each with a
scalp map of its own. Their variances maximise the marginal likelihood, which makes most of them
zero (sparse Bayesian learning, by the algorithm of Tipping and Faul, 2003).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.typing import Array
from ..parameters import PARAMETERS

_NARROWEST, _WIDTH_RATIO = 0.6, 1.4  # the grid of widths, in samples
_MOST_STEPS = 1500
_TOLERANCE = 0.01  # of the log marginal likelihood


@dataclass(frozen=True)
class TemporalFilter:
    """A linear filter in time. Without basis functions it passes everything."""

    basis: Array | None = None  # (k, T)
    weights: Array | None = None  # (k, T), on the samples; they give each function's coefficient

    def __call__(self, data: Array) -> Array:
        return data if self.weights is None else data @ self.weights.T @ self.basis

    def adjoint(self, courses: Array) -> Array:
        """Return the weights on the data that equal some weights on the filtered data."""
        return courses if self.basis is None else courses @ self.basis.T @ self.weights

    def variances(self, spectrum: Array) -> Array:
        """Return the variance of the noise that passes, at each time."""
        if self.weights is None or self.basis is None:
            return np.full(len(spectrum), spectrum.mean())
        weights = fft.dct(self.weights, norm="ortho")
        return np.sum(((weights * spectrum) @ weights.T @ self.basis) * self.basis, axis=0)


def fit_temporal_filter(
    coefficients: Array, spectrum: Array, weights: Array
) -> TemporalFilter | None:
    """Fit the DCT coefficients of whitened data, whose dimensions' weights sum to one.

    Return None if no basis function stands above the noise, and an all-pass filter if too many do.
    """
    count = len(spectrum)
    widths = _NARROWEST * _WIDTH_RATIO ** np.arange(np.log(count) / np.log(_WIDTH_RATIO))
    shapes = np.exp(-0.5 * np.outer(widths, np.pi * np.arange(count) / count) ** 2)
    threshold = 1 + PARAMETERS.basis_threshold * np.sqrt(2 * weights @ weights)
    variances = _variances(coefficients * np.sqrt(weights)[:, None], spectrum, shapes, threshold)
    if variances is None:
        return TemporalFilter()
    if not variances.any():
        return None
    scales, times = np.nonzero(variances)
    basis = shapes[scales] * _impulses(times, count)
    basis *= np.sqrt(threshold * variances[scales, times])[:, None]  # undoes the shrinkage
    wiener = np.linalg.solve(np.eye(len(basis)) + basis / spectrum @ basis.T, basis / spectrum)
    return TemporalFilter(fft.idct(basis, norm="ortho"), fft.idct(wiener, norm="ortho"))


def _impulses(times: Array, count: int) -> Array:
    """Return the DCTs of single samples."""
    return fft.dct((np.arange(count) == times[..., None]).astype(float), norm="ortho")


def _variances(rows: Array, spectrum: Array, shapes: Array, threshold: float) -> Array | None:
    """Change the variance of one function at a time, that which gains most, until none gains.

    With ``P`` the precision of the data ``Y``, a function ``b`` has the size ``bᵀPb`` and the power
    ``|YPb|²``. Each step updates both by rank one.
    """
    count, rest = len(spectrum), rows / spectrum
    sizes = _sizes(shapes**2 / spectrum)
    powers = np.array([np.sum(fft.idct(shape * rest, norm="ortho") ** 2, 0) for shape in shapes])
    variances, steps = np.zeros_like(sizes), np.empty((_MOST_STEPS, count))
    factors = np.empty(_MOST_STEPS)
    for step in range(_MOST_STEPS):
        # Only a function that is in the model, or that would enter it, can gain.
        tried = np.flatnonzero((powers > threshold * sizes) | (variances > 0))
        size, variance = sizes.ravel()[tried], variances.ravel()[tried]
        left = 1 - variance * size
        ratios = powers.ravel()[tried] / (size * left)  # as if it were not in the model
        best = np.maximum(ratios / threshold, 1.0)
        gains = ratios * (left - 1 / best) - threshold * np.log(best * left)
        if gains.max(initial=0.0) < _TOLERANCE:
            return variances
        at = np.unravel_index(tried[k := gains.argmax()], sizes.shape)
        change = (best[k] - 1) * left[k] / size[k] - variance[k]
        chosen = shapes[at[0]] * _impulses(np.array(at[1]), count)
        steps[step] = chosen / spectrum - (factors[:step] * (steps[:step] @ chosen)) @ steps[:step]
        factors[step] = factor = change / (1 + change * sizes[at])
        scalp_map = rest @ chosen
        products = np.array([steps[step], scalp_map @ rest])[:, None] * shapes
        overlaps, shared = fft.idct(products, norm="ortho")
        powers += factor * overlaps * (factor * overlaps * (scalp_map @ scalp_map) - 2 * shared)
        sizes -= factor * overlaps**2
        rest -= factor * np.outer(scalp_map, steps[step])
        variances[at] = (variances[at] + change) * (best[k] > 1)
    return None


def _sizes(weights: Array) -> Array:
    """Sum the squares of each sample's DCT under some weights, at the cost of one FFT."""
    count = weights.shape[1]
    waves = fft.fft(weights * np.exp(-1j * np.pi * np.arange(count) / count)).real
    return (weights.sum(axis=1, keepdims=True) - weights[:, :1] + waves) / count
