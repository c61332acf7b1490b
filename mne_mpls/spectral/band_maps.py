"""Finding and imaging the scalp maps of a frequency band, alone or against a control."""

from typing import TypeAlias

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from .._utils.messages import warn
from .._utils.typing import Array
from ..fitting.map_imaging import ImagedMaps, MapImager
from ..fitting.pipeline import Pipeline
from .background import fit_background, maps_above
from .band_covariance import Band, BandCovariance
from .contrast import FEWEST_BLOCKS, changes_between
from .cross_spectra import covariance_of_csd
from .segments import Segments, read_blocks

BandInput: TypeAlias = mne.BaseEpochs | mne.io.BaseRaw | CrossSpectralDensity
_EFFORT = 4.0  # of the sampler, as squaring the currents doubles their relative sampling error
_NO_TRIALS = f" To detect a small change, give {FEWEST_BLOCKS} or more epochs of each condition."
_SUCCESSIVE = " The conditions do not alternate in time, so a drift could explain a small change."


def image_band(
    given: list[BandInput], pipeline: Pipeline, band: Band, relative: bool
) -> ImagedMaps:
    """Image what exceeds the background in one condition, or what differs between two."""
    for inst in given:
        if not isinstance(inst, BandInput):
            raise TypeError(
                f"Expected Epochs, Raw or a CrossSpectralDensity, got {type(inst).__name__}. "
                "An average has lost the rhythms that are not phase-locked to its events."
            )
    pipeline.refuse_unless_average()
    blocks = band_blocks(given, pipeline, band, relative)
    means = list(map(BandCovariance.mean, blocks))
    if not all(mean.covariance.any() for mean in means):
        raise ValueError(f"The data are zero from {band[0]:g} to {band[1]:g} Hz.")
    imager = MapImager.of(pipeline, _as_samples(means))
    if len(given) == 1:
        observed = means[0].whitened(imager.whitener)
        maps = maps_above(observed, fit_background(observed, *imager.noises()))
        if not maps.significant:
            warn("Nothing in this band exceeds the background, so the map may consist of noise.")
        return imager.image(maps, True, _EFFORT)
    first, second = ([block.whitened(imager.whitener) for block in side] for side in blocks)
    interleaved = _interleaved(*given)
    seed = pipeline.model.options.seed
    imaged = imager.image(changes_between(first, second, *imager.noises(), interleaved, seed))
    few = min(map(len, blocks)) < FEWEST_BLOCKS
    warn_if_no_change(imaged, "the control", _NO_TRIALS if few else _SUCCESSIVE * (not interleaved))
    return imaged


def band_name(given: list[BandInput], band: Band) -> str:
    """Name a band's fit, by its conditions if they have names."""
    names = [" + ".join(inst.event_id) for inst in given if isinstance(inst, mne.BaseEpochs)]
    return ", ".join(filter(None, [" against ".join(names), f"{band[0]:g} to {band[1]:g} Hz"]))


def warn_if_no_change(imaged: ImagedMaps, other: str, advice: str = "") -> None:
    """Warn unless a change has a detection probability above 0.5 and is explained by sources."""
    detected = imaged.whitened.detection_probability > 0.5
    if not (detected & (imaged.explained > 0.5)).any():
        subject = "Nothing in this band" + ", except artefacts," * bool(detected.any())
        result = "may consist" if len(detected) else "is empty, as it would consist"
        warn(f"{subject} differs significantly from {other}, so the map {result} of noise.{advice}")


def band_blocks(
    given: list[BandInput], pipeline: Pipeline, band: Band, relative: bool
) -> list[list[BandCovariance]]:
    """Return the covariance of each block of each condition. A cross-spectrum is one block."""
    spectra = [inst for inst in given if isinstance(inst, CrossSpectralDensity)]
    if not spectra:
        return read_blocks([Segments.of(inst, pipeline, band) for inst in given], band)
    if len(spectra) < len(given):
        warn(
            "A cross-spectrum is computed with other windows than are used for Epochs or Raw, "
            "which can produce a false change. Give both conditions in one form."
        )
        return [band_blocks([inst], pipeline, band, False)[0] for inst in given]
    if len({tuple(np.hstack(csd.frequencies).round(6)) for csd in spectra}) > 1:
        warn(
            "The cross-spectra have different frequencies, as from windows of unequal length, "
            "which can produce a false change. Compute both in the same way, or give the Epochs."
        )
    return [[covariance_of_csd(csd, pipeline.sensors, band, not relative)] for csd in spectra]


def _interleaved(first: BandInput, second: BandInput) -> bool:
    """Tell whether the trials of two conditions alternate in time, at least once."""
    if not isinstance(first, mne.BaseEpochs) or not isinstance(second, mne.BaseEpochs):
        return False
    task, control = first.events[:, 0], second.events[:, 0]
    return bool(task.min() < control.max() and control.min() < task.max())


def _as_samples(conditions: list[BandCovariance]) -> Array:
    """Return artificial samples with the data's covariance, from which its rank can be read."""
    values, vectors = np.linalg.eigh(sum(condition.covariance for condition in conditions))
    count = int(np.clip(sum(condition.count for condition in conditions), 1, 4 * len(values)))
    random = np.random.default_rng(0).standard_normal((max(count, len(values)), len(values)))
    return vectors * np.sqrt(np.abs(values)) @ np.linalg.qr(random)[0][:count].T
