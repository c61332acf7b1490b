"""Choosing the noise model for some averages, and whitening them with it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from .._utils.typing import Array
from ..parameters import DETECTION, PARAMETERS
from ..sources.dipoles import dipole_fields
from ..sources.lead_field import LeadField
from .average import WhitenedAverage
from .noise_covariance import NoiseSources
from .noise_model import (
    NoiseModel,
    assumed_noise,
    noise_of_averages,
    noise_of_trials,
    response_filter,
)
from .noise_spectrum import independent_samples, pass_band
from .temporal_filter import TemporalFilter
from .whitening import WhiteSpace


@dataclass(frozen=True)
class Averages:
    """One average, or a subject's conditions scaled to equal noise, as reduced data."""

    data: Array  # (conditions, m, T)
    baseline: Array  # (T,), marks the samples of the baseline
    nave: float
    times: Array  # (T,), in seconds
    deviations: Array | None = None  # (k, m, T), trials less their mean, varying as the mean does


def whiten_averages(
    averages: Averages, whitener: Array, sources: NoiseSources, lead: LeadField, covariance: bool
) -> WhitenedAverage:
    """Learn the noise from trials, or else from a long enough average, or else take the prior.

    ``whitener`` is that of the prior: the caller's ``covariance``, or else the assumed noise.
    """
    data, space = averages.data, WhiteSpace.of(whitener, sources)
    noise, origin = assumed_noise(data, space), "covariance" if covariance else "data"
    spectrum, total = noise.spectrum, float(np.mean(space.weights @ (space.basis @ data) ** 2))
    measured, known = float(spectrum.mean()), True
    long_enough = independent_samples(pass_band(spectrum)) >= PARAMETERS.least_samples
    if averages.deviations is not None:
        noise, origin, measured = (
            noise_of_trials(averages.deviations, whitener, sources),
            "trials",
            1.0,
        )
    elif long_enough:
        noise = noise_of_averages(data, whitener, sources, add_eyes=not covariance)
    elif covariance and total >= 0.5:  # noise alone would have a power near one
        spectrum = spectrum * min(1 / measured, 1.0)
        # Short data cannot measure the slowest noise, so half of it is put in their mean.
        spectrum[0] = max(spectrum[0], (len(spectrum) + 1) / 2)
        noise, measured = replace(noise, spectrum=spectrum), 1.0
    else:  # unknown noise is taken to be as large as the forward-model error
        level = min(total * PARAMETERS.model_error**2 / measured, 1.0)
        noise, measured, known = replace(noise, spectrum=spectrum * level), total, False

    def whitened_by(noise: NoiseModel) -> WhitenedAverage:
        found = response_filter(fft.dct(data, norm="ortho"), noise) if long_enough else None
        return WhitenedAverage(
            noise.space.basis @ data,
            noise,
            found or TemporalFilter(),
            dipole_fields(lead.gain, lead.n_axes, noise.space.basis),
            averages.baseline,
            averages.times,
            tuple(kind.fields for kind in lead.outside),
            noise_origin=origin,
            noise_known=known,
            noise_mismatch=measured if covariance else 1.0,
        )

    average = whitened_by(noise)
    if long_enough and origin != "trials" and average.statistic < DETECTION.clear:
        # What lasts was learned as noise, but may be a steady response. Only trials could tell.
        diffuse, missed = (
            whitened_by(assumed_noise(data, space, False)),
            average.statistic <= DETECTION.detected,
        )
        if diffuse.statistic > DETECTION.diffuse and (diffuse.dipolar or missed):
            average = replace(diffuse, statistic_limit=average.statistic)
    return replace(average, noise_known=True) if not known and average.dipolar else average
