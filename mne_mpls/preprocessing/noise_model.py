"""The noise of an average, over sensors and frequencies, learned from its trials or from itself."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from .._utils.typing import Array
from ..parameters import PARAMETERS
from . import noise_spectrum as spectra
from .noise_covariance import NoiseSources, flattened_samples, learned_covariance
from .temporal_filter import TemporalFilter, fit_temporal_filter
from .whitening import WhiteSpace, inverse_root


@dataclass(frozen=True)
class NoiseModel:
    """The noise in a space that whitens it on average over the frequencies."""

    space: WhiteSpace
    spectrum: Array  # (T,), the variance of the DCT coefficients
    residuals: Array  # (k, n, T), the DCTs of samples of the noise; there may be none
    from_trials: bool = False  # otherwise they are what the response leaves of the average

    @cached_property
    def _cross_spectrum(self) -> Array:
        by_frequency = np.ascontiguousarray(self.residuals.T, np.float32)
        return by_frequency @ by_frequency.transpose(0, 2, 1) / len(self.residuals)

    def variance(self, filters: Array) -> Array:
        """Return a dimension's variance after each of some filters in time, (r, conditions, T)."""
        return np.sum(filters**2, axis=1) @ self.spectrum

    def covariance(self, filters: Array) -> Array:
        """Return the covariance of the noise after a filter in time, (conditions, T), as a DCT.

        Eyes are slow, muscle is fast and alpha lies between, so it depends on the filter. It is
        shrunk towards white noise, which counts as one sample for each dimension.
        """
        n, k, passed = len(self.space.basis), len(self.residuals), np.sum(filters**2, axis=0)
        white = passed @ self.spectrum * np.eye(n)
        if not k:
            return white
        count = k * spectra.independent_samples(passed * self.spectrum)
        if not self.from_trials:
            filtered = np.hstack(self.residuals * np.sqrt(passed / k))
            return (count * filtered @ filtered.T + n * white) / (count + n)
        empirical = np.tensordot(passed.astype(np.float32), self._cross_spectrum, 1)
        # Whitening fits the trials that it was learned from better than it fits their mean.
        return (count * empirical + n * white) / (count + n) * (1 + n / (2 * k))


def assumed_noise(averages: Array, space: WhiteSpace, lasting: bool = True) -> NoiseModel:
    """Measure only the spectrum of the noise in some averages, (conditions, m, T).

    Unless ``lasting``, a scalp map that lasts through the epoch is not taken for noise.
    """
    coefficients = fft.dct(space.basis @ averages, norm="ortho")
    return NoiseModel(space, _spectrum(coefficients, space.weights, lasting), coefficients[:0])


def noise_of_averages(
    averages: Array, whitener: Array, sources: NoiseSources, add_eyes: bool
) -> NoiseModel:
    """Find the response under the prior noise, and learn the noise from what the response leaves.

    ``whitener`` is that of the prior. ``add_eyes`` says that this lacks eye movements.
    """
    coefficients = residuals = fft.dct(averages, norm="ortho")
    if add_eyes and sources.eyes.any():
        whitener = _with_eyes(whitener, sources.eyes)
    prior = assumed_noise(averages, WhiteSpace.of(whitener, sources))
    if temporal_filter := response_filter(coefficients, prior):
        residuals = fft.dct(averages - temporal_filter(averages), norm="ortho")
    equal, left = np.full(len(whitener), 1 / len(whitener)), np.mean((whitener @ residuals) ** 2)
    if left < PARAMETERS.least_residual * np.mean((whitener @ coefficients) ** 2):
        return prior
    diffuse = spectra.diffuse_spectrum(whitener @ coefficients[0], equal).mean()
    if diffuse < PARAMETERS.least_noise * left:
        # Data that were reduced to a few components have all their noise in the response's own
        # maps, so whitening by it would remove the response.
        return _at_level_of_its_maps(prior, residuals)
    samples, count = flattened_samples(whitener @ residuals, prior.spectrum, equal)
    space = _learned_space(samples, count, whitener, sources)
    residuals = space.basis @ residuals
    spectrum = np.maximum(
        _spectrum(space.basis @ coefficients, space.weights),
        spectra.smoothed(np.mean(space.weights @ residuals**2, axis=0)),
    )
    return NoiseModel(space, spectrum, residuals)


def noise_of_trials(deviations: Array, whitener: Array, sources: NoiseSources) -> NoiseModel:
    """Learn the noise from trials less their mean, (k, m, T), scaled to vary as the mean does."""
    residuals = fft.dct(deviations, norm="ortho")
    white = whitener @ residuals
    spectrum = spectra.smoothed(np.mean(white**2, axis=(0, 1)))
    passed = spectra.pass_band(spectrum) ** 2
    count = len(residuals) * spectra.independent_samples(passed)
    space = _learned_space(np.hstack(white * np.sqrt(passed / spectrum)), count, whitener, sources)
    residuals = space.basis @ residuals
    spectrum = np.mean(space.weights @ residuals**2, axis=0)
    return NoiseModel(space, spectrum + 1e-6 * spectrum.mean(), residuals, from_trials=True)


def response_filter(coefficients: Array, noise: NoiseModel) -> TemporalFilter | None:
    """Fit one temporal filter to the DCTs of all conditions, (conditions, m, T)."""
    space, count = noise.space, len(coefficients)
    rows, weights = (
        np.concatenate(space.basis @ coefficients),
        np.tile(space.weights, count) / count,
    )
    return fit_temporal_filter(rows, spectra.without_stop_bands(noise.spectrum), weights)


def _at_level_of_its_maps(noise: NoiseModel, residuals: Array) -> NoiseModel:
    """Raise a spectrum from its mean over all dimensions to that over the few which hold noise."""
    weights = noise.space.weights
    weighted = np.sqrt(weights)[:, None] * np.hstack([*(noise.space.basis @ residuals)])
    filled = spectra.independent_samples(np.linalg.eigvalsh(weighted @ weighted.T))
    return replace(noise, spectrum=noise.spectrum * spectra.independent_samples(weights) / filled)


def _with_eyes(whitener: Array, eyes: Array) -> Array:
    """Return the whitener of a prior to which the eyes' share of the noise is added."""
    variance = (
        PARAMETERS.eye_noise * np.trace(np.linalg.inv(whitener @ whitener.T)) / np.sum(eyes**2)
    )
    fields = whitener @ eyes
    return inverse_root(np.eye(len(whitener)) + variance * fields @ fields.T) @ whitener


def _learned_space(
    samples: Array, count: float, whitener: Array, sources: NoiseSources
) -> WhiteSpace:
    """Whiten further, by whitened samples of noise that are worth ``count`` independent ones."""
    covariance = learned_covariance(samples, count, sources.transformed(whitener))
    return WhiteSpace.of(inverse_root(covariance) @ whitener, sources)


def _spectrum(coefficients: Array, weights: Array, lasting: bool = True) -> Array:
    found = [spectra.diffuse_spectrum(condition, weights) for condition in coefficients]
    if lasting:
        found = [spectra.lasting_spectrum(*pair, weights) for pair in zip(coefficients, found)]
    else:  # nor is a constant map noise
        found = [np.r_[spectrum[:2].min(), spectrum[1:]] for spectrum in found]
    return np.mean(found, axis=0) + PARAMETERS.least_noise * np.mean(weights @ coefficients**2)
