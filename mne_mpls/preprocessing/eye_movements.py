"""Eye movements that follow the event, removed with the scalp maps that the trials show for them.

A model of the eyes has only roughly their true maps. Of a large blink, the misfit alone is larger
than most responses, and it would be fitted by frontal cortex.
"""

import numpy as np
from scipy.special import expit

from .._utils.typing import Array
from .noise_choice import Averages
from .noise_covariance import NoiseSources

_CANDIDATES = 2  # principal maps of the noise: one for blinks, and one for sideways glances
_OCULAR = 1 / 3  # the eyes' share of such a map; that of the brain's own rhythms is under a quarter
_SENSOR_NOISE = 0.03  # relative to the brain's power
_EVEN_ODDS = 3.5  # standard errors, which the largest sample of noise seldom reaches


def eye_projection(
    averages: Averages, sources: NoiseSources, eog: Array | None
) -> tuple[Array, float]:
    """Return the matrix that gives the eyes' part of the data, and the probability of any.

    ``eog`` holds the deviations of any EOG channels, in the same trials as those of the averages.
    """
    if averages.deviations is None or not sources.eyes.any():
        return np.zeros((len(sources.eyes),) * 2), 0.0
    samples = np.hstack([*averages.deviations])
    covariance = samples @ samples.T / samples.shape[1]
    candidates = np.linalg.eigh(covariance)[1][:, : -_CANDIDATES - 1 : -1]
    maps = _ocular(candidates, sources)
    if eog is not None and (measured := _ocular(samples @ np.hstack([*eog]).T, sources)).size:
        maps = measured if measured.shape[1] >= maps.shape[1] else maps
    ridge = 1e-3 * covariance.diagonal().mean() * np.eye(len(covariance))
    weights = np.linalg.solve(covariance + ridge, maps).T
    filters = np.linalg.pinv(weights @ maps, 1e-6) @ weights  # they pass least of all other noise
    courses, errors = filters @ averages.data, np.mean((filters @ averages.deviations) ** 2, axis=0)
    ratios = np.max(courses**2 / np.maximum(errors, errors.mean(axis=1, keepdims=True)), (0, 2))
    probabilities = expit((ratios - _EVEN_ODDS**2) / 2)
    return maps * (probabilities >= 0.5) @ filters, float(probabilities.max(initial=0.0))


def _ocular(maps: Array, sources: NoiseSources) -> Array:
    """Keep the maps that the eyes largely explain, if they are as active as the brain."""
    maps = maps / (np.linalg.norm(maps, axis=0) + 1e-300)
    eyes = sources.eyes @ sources.eyes.T / np.sum(sources.eyes**2)
    rest = sources.brain / sources.brain.trace() + _SENSOR_NOISE * np.eye(len(eyes)) / len(eyes)
    return maps[:, np.sum(maps * (eyes @ np.linalg.solve(eyes + rest, maps)), axis=0) > _OCULAR]
