"""The columns of the tables of patches: the full one, and the short one for readers."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .uncertainty import as_shown

Columns: TypeAlias = dict[str, Callable[[Any], Any]]
_FIRST: Columns = {
    "part": lambda patch: patch.part,
    "peak_vertex": lambda patch: patch.peak_vertex,
    "x_mm": lambda patch: patch.position[0],
    "y_mm": lambda patch: patch.position[1],
    "z_mm": lambda patch: patch.position[2],
    "n_sources": lambda patch: len(patch.sources),
    "area_mm2": lambda patch: patch.area,
    "volume_mm3": lambda patch: patch.volume,
    "peak_time_s": lambda patch: patch.peak_time,
    "peak_moment_nAm": lambda patch: np.abs(patch.time_course).max() * 1e9,
    "region": lambda patch: patch.region,
    "mni_x_mm": lambda patch: patch.mni_position[0],
    "mni_y_mm": lambda patch: patch.mni_position[1],
    "mni_z_mm": lambda patch: patch.mni_position[2],
    "tmin_s": lambda patch: patch.tmin,
    "tmax_s": lambda patch: patch.tmax,
    "probability": lambda patch: patch.probability,
    "radius_mm": lambda patch: patch.radius,
    "size_low": lambda patch: patch.area_interval[0],
    "size_high": lambda patch: patch.area_interval[1],
}
_LAST: Columns = {
    "p_value": lambda patch: patch.p_value,
    "onset_s": lambda patch: patch.onset,
    "scanner_x_mm": lambda patch: patch.scanner_position[0],
    "scanner_y_mm": lambda patch: patch.scanner_position[1],
    "scanner_z_mm": lambda patch: patch.scanner_position[2],
}
_TIMING: Columns = {
    "peak_time_low_s": lambda patch: patch.peak_time_interval[0],
    "peak_time_high_s": lambda patch: patch.peak_time_interval[1],
    "onset_low_s": lambda patch: patch.onset_interval[0],
    "onset_high_s": lambda patch: patch.onset_interval[1],
    "peak_times_s": lambda patch: " ".join(f"{time:.6g}" for time in patch.peak_times),
}
MEANINGS = {
    "Patch": "A connected area of activity, in order of moment. A band's are in order of height.",
    "Region": "The atlas region that contains the patch's peak.",
    "MNI, mm": "The peak in MNI305 coordinates, FreeSurfer's standard brain: right, front, up.",
    "Scanner, mm": "The peak in the scanner coordinates (RAS) of the subject's MRI.",
    "Radius, mm": "The confidence radius, which contains the true centre nine times in ten.",
    "Probability": "That a real source lies within 25 mm of the peak. It is not a p-value.",
    "p-value": "How often chance alone gives so strong a field, at any place and time. It does "
    "not show that the place is right.",
    "Active, ms": "The first and the last time at which the patch is active.",
    "Peak, ms": "The time at which it is strongest.",
    "Onset, ms": "The time at which it reaches half of that peak, on the rise to it.",
    "Change": "Its power in the band, relative to that in the control.",
    "Moment, nA·m": "Its strength at the peak: the summed dipole moment of its sources.",
    "Size": "Its estimated area or volume, followed by a 90% interval if the model gives one.",
    "Peak interval, ms": "A 90% interval for the time of the peak, from the noise of the trials.",
    "Onset interval, ms": "The same for the onset.",
    "All peaks, ms": "The times of all its clear peaks. Select the time around one to study it.",
}


def full_columns(of_band: bool, exact_mni: bool) -> Columns:
    """Return the columns of the full table. A stored table only ever gains some at its end."""
    band: Columns = {"log_ratio": lambda patch: patch.log_ratio} if of_band else {}
    frames: Columns = {
        "xyz_frame": lambda _: "surface RAS",
        "mni_frame": lambda _: "MNI305" if exact_mni else "approximate MNI305",
    }
    return _FIRST | band | _LAST | frames | _TIMING


def readable_times(tmin: float, tmax: float, peak: float) -> dict[str, str | None]:
    """Return the cells of a table that say when something is active, if it has times."""
    if np.isnan(peak):
        return {}
    return {"Active, ms": _span(tmin, tmax), "Peak, ms": str(round(peak * 1e3))}


def _span(start: float, stop: float) -> str | None:
    return None if np.isnan(start) else f"{round(start * 1e3)} to {round(stop * 1e3)}"


def readable_change(log_ratio: float) -> str:
    """Write a change of power in percent."""
    return f"{np.expm1(log_ratio):+.0%}"


def two_digits(value: float) -> str:
    """Write a number with two significant digits."""
    return f"{float(f'{value:.2g}'):g}"


def readable_row(patch: Any, with_scanner: bool) -> dict[str, str | None]:
    """Return a patch's cells in the short table. None marks what the model cannot fill."""
    in_volume, probability = patch.part == "volume", patch.probability
    size, per, unit = (patch.volume, 1e3, "cm³") if in_volume else (patch.area, 1e2, "cm²")
    low, high = (two_digits(end / per) for end in patch.area_interval)
    peaks = ", ".join(str(round(time * 1e3)) for time in patch.peak_times)
    return {
        "Region": patch.region,
        "MNI, mm": _coordinates(patch.mni_position),
        "Scanner, mm": _coordinates(patch.scanner_position) if with_scanner else None,
        "Radius, mm": None if np.isnan(patch.radius) else f"{patch.radius:.0f}",
        "Probability": None if np.isnan(probability) else f"{as_shown(probability):.2f}",
        "p-value": None if np.isnan(patch.p_value) else f"{patch.p_value:.3f}",
        **readable_times(patch.tmin, patch.tmax, patch.peak_time),
        "Onset, ms": None if np.isnan(patch.onset) else str(round(patch.onset * 1e3)),
        "Change": None if np.isnan(patch.log_ratio) else readable_change(patch.log_ratio),
        "Moment, nA·m": two_digits(np.abs(patch.time_course).max() * 1e9),
        "Size": f"{two_digits(size / per)} {unit}" + f" ({low}–{high})" * (low != "nan"),
        "Peak interval, ms": _span(*patch.peak_time_interval),
        "Onset interval, ms": _span(*patch.onset_interval),
        "All peaks, ms": peaks if len(patch.peak_times) > 1 else None,
    }


def _coordinates(position: Any) -> str | None:
    return None if np.isnan(position).any() else ", ".join(str(round(x)) for x in position)
