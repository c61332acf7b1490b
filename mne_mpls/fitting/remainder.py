"""The part of a response that a few patches leave unexplained.

Real responses are spread more widely than the sparse models can follow. The wide part resembles
background activity, so whitening hides it. It is therefore judged at the sensors, as they are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.typing import Array
from ..parameters import PARAMETERS
from ..preprocessing.average import WhitenedAverage
from ..preprocessing.noise_spectrum import independent_samples
from ..preprocessing.octaves import local_power, octaves
from ..sources.lead_field import Currents, LeadField
from .patch_courses import Courses, posterior_gains

_NEGLIGIBLE = 0.01  # of the remainder's largest singular value


@dataclass(frozen=True)
class MinimumNorm:
    """A minimum-norm estimate that leaves the fields of the eyes out."""

    lead: LeadField
    precision: Array  # (m, m), the inverse of the data's covariance under its prior
    resolution: Array  # (m, m), from data to the field of their estimate

    @classmethod
    def of(cls, lead: LeadField, eyes: Array) -> "MinimumNorm":
        """Take the eyes' fields, (m, k), unless the model has no non-cortical components."""
        scaled = lead.gain * lead.deviations.ravel()
        brain, others = scaled @ scaled.T, np.eye(len(scaled)) / len(scaled)
        if lead.outside and eyes.any():
            others += eyes @ eyes.T / np.sum(eyes**2)
        precision = np.linalg.inv(brain + PARAMETERS.remainder_ridge * brain.trace() * others)
        return cls(lead, precision, brain @ precision)

    def __call__(self, data: Array) -> Currents:
        """Return the currents of reduced data."""
        _, sizes, courses = np.linalg.svd(self.resolution @ data, full_matrices=False)
        courses = courses[sizes > _NEGLIGIBLE * sizes[0]]
        maps = self.lead.gain.T @ (self.precision @ data @ courses.T)
        return Currents(maps * self.lead.deviations.reshape(-1, 1) ** 2, courses)


def leftover_weights(
    data: Array, fitted: Array, residual: Array, deviations: Array | None, average: WhitenedAverage
) -> Array:
    """Return how much of the residual is kept at each time, from 0 to 1.

    Nothing is, unless the residual exceeds the noise and the forward model's error while the fit is
    strong. The weight then rises to 1 at an excess of one standard error. At each time it is
    multiplied by the share of the data's amplitude that is not noise.
    """
    if deviations is None:  # the noise of an average is what the fit leaves at its quiet times
        if (quiet := average.baseline) is None or quiet.sum() < 2:
            quiet = (1 + average.snr) ** -2.0
        # A later sample is measured against the baseline, and so has the noise of both.
        samples = (residual * np.sqrt(2 * quiet / np.mean(quiet)))[None]
        noise = np.full(data.shape[1], np.sum(samples**2) / data.shape[1])
    else:
        samples, noise = deviations, np.sum(deviations**2, axis=(0, 1)) / len(deviations)
    strength, joined = np.sum(fitted**2, axis=0), np.hstack([*samples])
    if not strength.any() or not noise.any():
        return 0 * strength
    strength, covariance = strength / strength.max(), joined @ joined.T / np.sum(joined**2)
    expected = noise + PARAMETERS.model_error**2 * np.sum(fitted**2, axis=0)
    excess = np.sum(residual**2, axis=0) @ strength / (expected @ strength) - 1
    spectrum = np.sum(fft.dct(samples, norm="ortho") ** 2, axis=(0, 1))
    spacing = len(spectrum) / independent_samples(spectrum)  # between independent samples
    count = max(independent_samples(strength) / spacing, 1.0) / np.sum(covariance**2)
    weight = np.clip(excess * np.sqrt(count / 2), 0, 1)
    at_sensors = local_power(data, spacing / 2).sum(axis=0) / local_power(noise**0.5, spacing / 2)
    return weight * np.sqrt(1 - 1 / np.maximum(np.fmax(at_sensors, average.snr), 1))


def share_of_patches(
    courses: Array, fields: Array, data: Array, leftovers: Array, weights: Array
) -> Courses:
    """Give the patches their part of the residual's fast changes, by their power at each time.

    ``leftovers`` is the residual, followed by any samples of noise. The rest of the brain is taken
    to have as much power as the data. The slowest octave would only change the patches' sizes.
    """
    slowest, *faster = octaves(data.shape[1])
    width = faster[0].period / 8 if faster else 1.0
    power = local_power(data, width).sum(axis=0)
    variances = local_power(courses, width) * len(data) / (power + 1e-12 * power.max())
    weighted = fields.T @ leftovers * weights
    gains = posterior_gains(variances, fields.T @ fields)
    changes = (gains @ (weighted - slowest(weighted)).T).T
    return Courses(changes[0], changes[1:])
