"""Reading the time courses of known patches from the unfiltered data, over the whole epoch.

The temporal filter must find a response among all dimensions of the data, so it misses brief peaks.
Once the patches are known, each has only one dimension, in which far less stands out. In each
octave, a spatial filter reads every patch, and its local power above the noise becomes the prior
variance of a correction at each time. The corrections are the posterior means (a Wiener filter).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.typing import Array
from ..parameters import PARAMETERS
from ..preprocessing.noise_model import NoiseModel
from ..preprocessing.octaves import Octave, octaves
from ..preprocessing.whitened_window import error_shapes


@dataclass(frozen=True)
class Courses:
    """Time courses of the patches' moments, or changes to them, in A·m."""

    values: Array  # (patches, T)
    noise: Array  # (k, patches, T), what samples of the trials' noise add to them; k may be 0

    def __add__(self, other: "Courses") -> "Courses":
        return Courses(self.values + other.values, self.noise + other.noise)


def posterior_gains(variances: Array, gram: Array) -> Array:
    """Return ``inv(gram + diag(1 / variances))`` at each time, (T, patches, patches)."""
    deviations = np.sqrt(variances.T)
    products = deviations[:, :, None] * deviations[:, None, :]
    return products * np.linalg.inv(products * gram + np.eye(len(gram)))


def refit_courses(
    courses: Array, fields: Array, fitted: Array, residual: Array, noise: NoiseModel
) -> Courses:
    """Refit the courses of patches with some ``fields``, (m, patches), from the fit's residual.

    The slowest octave stays as it is, because the temporal filter has lost nothing there.
    """
    basis = noise.space.basis
    fields, fitted, residual = basis @ fields, basis @ fitted, basis @ residual
    samples = noise.residuals if noise.from_trials else noise.residuals[:0]
    values, passed = courses.copy(), np.zeros((len(samples), *courses.shape))
    for number, octave in enumerate(octaves(courses.shape[1])):
        weights = np.linalg.solve(_covariance(noise, octave, fitted), fields).T
        gram, within = weights @ fields, octave(courses)
        # Each filter passes its own patch in full, and least of the noise and the other patches.
        overall = np.mean(within**2, axis=1) + 1 / gram.diagonal()
        mixing = np.linalg.inv(gram + np.diag(1 / overall))
        mixing /= np.sum(mixing * gram, axis=1, keepdims=True)
        gains = np.ones((len(gram), 1))
        if number:
            errors = np.sum(mixing @ gram * mixing, axis=1, keepdims=True)
            left = weights @ octave(residual)
            excess = octave.power(within + mixing @ left) - PARAMETERS.course_threshold * errors
            variances = np.maximum(excess, 0) * _prominence(octave.power(courses), fields)
            values += np.einsum("tij,jt->it", posterior_gains(variances, gram), left)
            gains = np.max(variances / (variances + errors), axis=1, keepdims=True)
        passed += gains * mixing @ weights @ samples * octave.weights
    return Courses(values, fft.idct(passed, norm="ortho"))


def _prominence(powers: Array, fields: Array) -> Array:
    """Compare each patch's amplitude with its own peak, and with the strongest patch at each time.

    So a patch is not revived where it is silent, and a faint one cannot take a strong one's misfit.
    """
    sizes = np.sqrt(powers) * np.linalg.norm(fields, axis=0)[:, None]
    return sizes / sizes.max(axis=1, keepdims=True) * sizes / (sizes.max(axis=0) + 1e-300)


def _covariance(noise: NoiseModel, octave: Octave, fitted: Array) -> Array:
    """Return the covariance in an octave: of the noise, and of the forward model's error."""
    space, within = noise.space, octave(fitted)
    at_sensors = octave.power(space.unwhitener @ within).mean(axis=0).max()
    powers = at_sensors, octave.power(within).sum(axis=0).max()
    of_noise = noise.covariance(octave.weights[None] / np.sqrt(len(octave.weights)))
    return of_noise + np.tensordot(powers, error_shapes(space), 1)
