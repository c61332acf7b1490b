"""The sources of a rhythm."""

from typing import TypeAlias

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from .._messages import Verbose, log_level, warn
from ..adapters.channels import match_names
from ..adapters.estimates import Estimate
from ..imaging.ongoing import SHRINKAGE, Excess, Spread, background_of, band_spreads, excess_over
from ..optimize.checks import number
from ..optimize.parallel import one_blas_thread
from ..optimize.typing import Array
from .ongoing import Imager
from .pipeline import Pipeline
from .prepared import MPLSInverse, pipeline_of
from .reading import Reader
from .recordings import kept_epochs

Recording: TypeAlias = mne.BaseEpochs | mne.io.BaseRaw | CrossSpectralDensity
_CSD_SAMPLES = 1000  # a CrossSpectralDensity does not say how many it rests on


def compute_band_power(
    epochs_or_raw: Recording,
    inverse: MPLSInverse,
    fmin: float,
    fmax: float,
    control: Recording | None = None,
    *,
    verbose: Verbose = None,
) -> Estimate:
    """Image the power of a frequency band, alone or against a control.

    Parameters
    ----------
    epochs_or_raw : mne.Epochs | mne.io.Raw | mne.time_frequency.CrossSpectralDensity
        The data. Spans of Raw that are annotated as bad are left out.
    inverse : MPLSInverse
        From :func:`make_mpls_inverse`.
    fmin, fmax : float
        The band, in Hz.
    control : mne.Epochs | mne.io.Raw | mne.time_frequency.CrossSpectralDensity | None
        Another condition, or the baseline.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    stc : source estimate
        With one sample: the mean square current within the band, in (A·m)², of what stands above
        the background. With a control it is the signed difference: a fall is negative.
    """
    pipeline = pipeline_of(inverse)
    band = number("fmin", fmin), number("fmax", fmax)
    if band[0] >= band[1]:
        raise ValueError(f"fmin must be below fmax, got {fmin} and {fmax} Hz.")
    with log_level(verbose), one_blas_thread():
        given = [epochs_or_raw] if control is None else [epochs_or_raw, control]
        spreads = [_spread(inst, inverse, band) for inst in given]
        if not all(spread.covariance.any() for spread in spreads):
            raise ValueError(f"The data are zero from {fmin} to {fmax} Hz.")
        imager = Imager.of(pipeline, _as_samples(spreads))
        sides = _sides([spread.within(imager.whitener) for spread in spreads], *imager.noises())
        if not any(side.significant for side in sides):
            what = "above the background" if control is None else "out against the control"
            warn(f"Nothing in this band stands {what}, so the map may be one of noise.")
        powers = [np.sum(imager.currents(side) ** 2, axis=1) for side in sides]
    power = (powers[0] - sum(powers[1:])).reshape(len(pipeline.maker.axes), -1).sum(axis=1)
    return pipeline.maker.vertex_set.wrap(power[:, None], 0.0, 1.0)


def _sides(spreads: list[Spread], brain: Array, rest: Array) -> list[Excess]:
    """Return what stands above the background, or else the rises and the falls."""
    models = [background_of(spread, brain, rest) for spread in spreads]
    if len(spreads) == 1:
        return [excess_over(spreads[0], models[0])]
    floor = (SHRINKAGE + len(brain) / min(spread.count for spread in spreads)) * sum(models) / 2
    first, second = (Spread(spread.covariance + floor, spread.count) for spread in spreads)
    return [excess_over(a, b.covariance, b.count) for a, b in ((first, second), (second, first))]


def _as_samples(spreads: list[Spread]) -> Array:
    """Return samples with the data's covariance, from which their rank can be read."""
    values, vectors = np.linalg.eigh(sum(spread.covariance for spread in spreads))
    count = int(np.clip(sum(spread.count for spread in spreads), 1, 4 * len(values)))
    mixing = np.linalg.qr(
        np.random.default_rng(0).standard_normal((max(count, len(values)), len(values)))
    )[0]
    return vectors * np.sqrt(np.abs(values)) @ mixing[:count].T


def _spread(inst: Recording, inverse: MPLSInverse, band: tuple[float, float]) -> Spread:
    if isinstance(inst, CrossSpectralDensity):
        return _from_csd(inst, pipeline_of(inverse), band)
    if not isinstance(inst, mne.BaseEpochs | mne.io.BaseRaw):
        raise TypeError(
            f"Expected Epochs, Raw or a CrossSpectralDensity, got {type(inst).__name__}. "
            "An average has lost the rhythms that are not locked to its events."
        )
    sfreq = inst.info["sfreq"]
    if band[1] > sfreq / 2:
        raise ValueError(f"fmax={band[1]:g} is above half the sampling rate, {sfreq / 2:g} Hz.")
    if isinstance(inst, mne.BaseEpochs):
        reader, epochs = Reader.of(inst, mne.BaseEpochs, inverse), kept_epochs(inst)
        reader.sample_of_epochs(epochs)
        segments = reader.trials(epochs)
    else:
        reader = Reader.of(inst, mne.io.BaseRaw, inverse)
        reader.sample_of_raw(inst, 0, inst.n_times)
        segments = reader.segments(inst, 0, inst.n_times, max(4.0, 4 / (band[1] - band[0])))
    (spread,) = band_spreads(segments, sfreq, [band])
    if spread.count < 2:
        raise ValueError(
            f"These data are too short to resolve {band[0]:g} to {band[1]:g} Hz. "
            "Use longer epochs, or a wider band."
        )
    return spread


def _from_csd(csd: CrossSpectralDensity, pipeline: Pipeline, band: tuple[float, float]) -> Spread:
    sensors, centres = pipeline.sensors, np.array([np.mean(f) for f in csd.frequencies])
    inside = np.flatnonzero((centres >= band[0]) & (centres <= band[1]))
    if not len(inside):
        raise ValueError(
            f"The cross-spectrum has no frequency from {band[0]:g} to {band[1]:g} Hz; "
            f"its own run from {centres.min():g} to {centres.max():g}."
        )
    picks = match_names(sensors.names, csd.ch_names)
    if (picks < 0).any():
        raise ValueError(
            f"The cross-spectrum lacks channels of the inverse, such as "
            f"{sensors.names[picks.argmin()]!r}. Mark those bad, and call make_mpls_inverse again."
        )
    sensors.check_projectors(csd.projs or [], [csd.ch_names[k] for k in picks])
    density = np.mean([csd.get_data(index=k).real for k in inside], axis=0)[np.ix_(picks, picks)]
    reduced = sensors.reduce(sensors.reduce(sensors.check_finite(density)).T)
    return Spread(reduced * (band[1] - band[0]), _CSD_SAMPLES)
