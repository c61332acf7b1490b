"""Splitting time courses into bands one octave wide, which add up to the whole again."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.typing import Array

_SLOWEST = 4.0  # half cycles in the epoch, up to which all belongs to the first band


def weighted(courses: Array, weights: Array) -> Array:
    """Filter time courses without a delay, by weights on their discrete cosine transform (DCT)."""
    return fft.idct(fft.dct(courses, norm="ortho") * weights, norm="ortho")


def local_power(courses: Array, width: float) -> Array:
    """Average the squares of time courses with Gaussian weights. ``width`` is in samples."""
    count = courses.shape[-1]
    weights = np.exp(-0.5 * (np.pi * width * np.arange(count) / count) ** 2)
    return np.maximum(weighted(courses**2, weights), 0.0)


@dataclass(frozen=True)
class Octave:
    """A band of frequencies."""

    weights: Array  # (T,), on the DCT
    period: float  # of its centre, in samples

    def __call__(self, courses: Array) -> Array:
        return weighted(courses, self.weights)

    def power(self, courses: Array) -> Array:
        """Return the power of time courses, averaged over about one period."""
        return local_power(courses, self.period / 4)


def octaves(n_times: int) -> list[Octave]:
    """Return overlapping bands, the slowest first."""
    highest = max(np.log2(n_times), np.log2(_SLOWEST))
    centres, logs = np.arange(np.log2(_SLOWEST), highest + 0.5), np.log2(np.arange(n_times) + 1e-9)
    return [
        Octave(np.interp(logs, centres, peak), 2 * n_times / 2**centre)
        for centre, peak in zip(centres, np.eye(len(centres)))
    ]
