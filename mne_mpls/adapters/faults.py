"""Warnings about channels that look broken but are not marked bad, and about wrong units."""

import numpy as np

from .._utils.messages import advice, warn
from .._utils.typing import Array
from .noise_prior import NoisePrior, rank_at_fall
from .plausibility import advice_on_bads, warn_if_implausible

_SENSOR_NOISE = 0.03  # the fraction of a channel's power that the others cannot predict
_NOISY_RATIO = 6.0  # prediction error over its median; good channels of real averages reach 5
_FLAT_RATIO = 3.0  # the same limit for a flat channel, which may be the reference
_MIN_ERROR = 0.4  # errors below this fraction of a typical amplitude do not move a source
_MIN_ERROR_OF_PEAK = 0.25  # nor do errors below this fraction of the largest amplitude
_CLIPPED_FRACTION = 0.05  # a channel is clipped if this many of its samples are at its extreme
_MAX_VOLTS = 0.02  # a hundred times a blink
_MIN_SAMPLES, _MIN_CHANNELS = 20, 12


def warn_of_faults(noise: NoisePrior, gain: Array, channels: Array, trials: Array | None) -> None:
    """Warn if channels look faulty, or if the EEG does not seem to be potentials in volts.

    If ``channels`` are an average, a sample of its ``trials`` shows their correlations better.
    """
    sensors, eeg = noise.sensors, noise.sensors.types == "eeg"
    _warn_of_unit(channels[eeg])
    if faults := find_faults(noise, gain, channels):
        listed = "; ".join(f"{name} {fault}" for name, fault in list(faults.items())[:8])
        more = f", and {len(faults) - 8} more" if len(faults) > 8 else ""
        warn(
            f"These channels look faulty, and can move a source by centimetres: {listed}{more}. "
            + advice_on_bads()
        )
    rest = np.flatnonzero(eeg & ~np.isin(sensors.names, list(faults)))
    data, names = channels if trials is None else trials, [sensors.names[k] for k in rest]
    warn_if_implausible(data[rest], sensors.positions[rest], names)


def _warn_of_unit(eeg: Array) -> None:
    if not len(eeg):
        return
    # An amplifier's offsets reach a fifth of a volt, so measure the variation and not the level.
    size = np.median(eeg.std(axis=1)) if eeg.shape[1] > 1 else eeg.std()
    if size > _MAX_VOLTS:
        warn(
            f"The EEG varies by {size:.2g} V, so its values seem to be in µV or mV, but MNE "
            "expects volts. The currents will be too large by the same factor, and eye activity "
            "is harder to tell from cortex. "
            + advice("Multiply data in µV by 1e-6.", "Export them again with their true unit.")
        )


def find_faults(noise: NoisePrior, gain: Array, channels: Array) -> dict[str, str]:
    """Describe each channel that is flat, clipped, or unlike what the others predict."""
    if not channels.any():
        return {}
    sensors, n_times = noise.sensors, channels.shape[1]
    ranges = np.ptp(channels, axis=1) if n_times > 1 else 1.0 * (channels[:, 0] != 0)
    faults: dict[int, str] = {}
    for kind in np.unique(sensors.types):
        picks = np.flatnonzero(sensors.types == kind)
        flat = picks[ranges[picks] < 1e-4 * np.quantile(ranges[picks], 0.75)]
        errors = _prediction_errors(noise, gain, channels, picks)
        faults |= {k: "is flat" for k in flat}
        # Under an average reference, the other channels add up to what the flat ones lack.
        sizes, total = np.linalg.norm(channels[picks], axis=1), channels[picks].sum(axis=0)
        if kind == "eeg" and len(flat) and np.linalg.norm(total) > sizes.max():
            # One flat channel may be the reference, if the others predict that it is zero.
            reference = min(flat, key=lambda k: errors.get(k, 0.0))
            if errors.get(reference, 0.0) < _FLAT_RATIO:
                del faults[reference]
        noisy = [k for k, error in errors.items() if error > _NOISY_RATIO and k not in flat]
        faults |= dict.fromkeys(noisy, "is unlike its neighbours")
        if n_times >= _MIN_SAMPLES:
            clipped = np.setdiff1d(picks[_is_clipped(channels[picks])], flat)
            faults |= dict.fromkeys(clipped, "is railing (clipped)")
    return {sensors.names[k]: fault for k, fault in sorted(faults.items())}


def _is_clipped(channels: Array) -> Array:
    """Mark channels that sit at their largest size far more often than the others do."""
    sizes = np.abs(channels)
    at_peak = np.mean(sizes >= (1 - 1e-6) * sizes.max(axis=1, keepdims=True), axis=1)
    levels = np.count_nonzero(np.diff(np.sort(channels), axis=1), axis=1)
    coarse = (levels < _MIN_SAMPLES) & (at_peak < 0.5)  # rounding gives ties too
    return ~coarse & (
        at_peak >= max(_CLIPPED_FRACTION, 4 / channels.shape[1], 4 * np.median(at_peak))
    )


def _prediction_errors(
    noise: NoisePrior, gain: Array, channels: Array, picks: Array
) -> dict[int, float]:
    """Predict each channel from the others, and return the largest errors over the median error.

    The worst channel is removed before the next is tested, because it spoils the predictions of
    its neighbours. If a dipole explains the errors better, its field is removed instead.
    """
    sensors = noise.sensors
    if len(picks) < _MIN_CHANNELS:
        return {}
    rows = sensors.basis[:, picks]
    model = rows.T @ noise.sources.brain @ rows
    model = model / model.diagonal().mean() + _SENSOR_NOISE * np.eye(len(picks))
    eyes = rows.T @ noise.sources.eyes
    model += eyes @ eyes.T * len(picks) / (np.sum(eyes**2) or 1.0)
    # The reference and projected-out directions carry no information, so get a huge variance.
    precision = np.linalg.inv(model + 1e6 * sensors.vectors[:, picks].T @ sensors.vectors[:, picks])
    data = channels[picks] - channels[picks].mean(axis=1, keepdims=True) * (channels.shape[1] > 1)
    values, vectors = np.linalg.eigh(data @ data.T)
    maps, kept, errors = vectors * np.sqrt(np.abs(values)), np.ones(len(picks), bool), {}
    spectrum = np.maximum(values[::-1], 1e-15 * values[-1])
    if sensors.types[picks[0]] != "eeg" and (
        noise.stated or rank_at_fall(spectrum, "meg") < 0.8 * min(data.shape)
    ):
        return {}  # Maxwell filtering has spread any one sensor's fault over the others
    typical, dipoles, sizes = np.sum((data - data.mean(axis=0)) ** 2) / len(data), None, None
    for _ in range(len(picks) // 3):
        residuals = precision @ maps
        powers = np.sum(residuals**2, axis=1)[kept] / precision.diagonal()[kept]
        median = np.median(powers) or np.inf
        # Where a field is large and steep, as above an eye, a good electrode is hard to predict.
        prediction = maps[kept] - residuals[kept] / precision.diagonal()[kept, None]
        predicted = np.sum(prediction**2, axis=1)
        allowed = np.maximum(_MIN_ERROR**2 * predicted, _MIN_ERROR_OF_PEAK**2 * predicted.max())
        powers *= powers / precision.diagonal()[kept] > allowed
        ratio = np.sqrt(powers.max() / median)
        worst = np.flatnonzero(kept)[powers.argmax()]
        if ratio < _FLAT_RATIO or powers.max() / precision[worst, worst] < _MIN_ERROR**2 * typical:
            break
        if dipoles is None or sizes is None:
            dipoles = rows.T @ gain
            sizes = np.einsum("ij,ij->j", precision @ dipoles, dipoles)
        main = np.linalg.svd(residuals, full_matrices=False)[2][:4]
        explained = np.sum((main @ residuals.T @ dipoles) ** 2, axis=0) / (
            sizes + 1e-9 * sizes.max()
        )
        if explained.max() > powers.max():
            field = dipoles[:, explained.argmax()]
        else:
            errors[int(picks[worst])], kept[worst] = float(ratio), False
            field = np.eye(len(picks))[worst]
        step = precision @ field / np.sqrt(field @ precision @ field)
        precision, sizes = precision - np.outer(step, step), sizes - (step @ dipoles) ** 2
    return errors
