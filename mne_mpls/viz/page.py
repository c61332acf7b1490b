"""The data that the figures and the report of a fit are drawn from, and their shared parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from scipy.signal import find_peaks

from .._utils.typing import Array
from ..adapters.anatomy import Anatomy
from ..models.selection import AlphaPath
from ..stats.patch_tables import two_digits
from .cortex import Cortex
from .subject_cortex import cortex_of

_MAX_TIMES = 3
SENSOR_UNITS = {  # the factor from SI units, and the axis label
    "eeg": (1e6, "EEG (µV)"),
    "grad": (1e13, "Gradiometers (fT/cm)"),
    "mag": (1e15, "Magnetometers (fT)"),
}


@dataclass(frozen=True)
class Still:
    """An estimate without a time axis, such as band power. Its data are scalp maps."""

    labels: list[str]  # one for each scalp map
    values: Array  # (n_sources,)
    unit: str | None  # None for A·m
    sides: list[tuple[int, str]]  # sign and title: 1 draws the positive values, -1 the negative

    def drawn_sides(self) -> list[tuple[int, str]]:
        """Leave out a sign whose values are so small that its colour scale would mislead."""
        least = 0.1 * np.abs(self.values).max()
        large = [(sign, title) for sign, title in self.sides if (sign * self.values).max() > least]
        return large or self.sides[:1]


@dataclass(frozen=True)
class FitPage:
    """Everything that is drawn of one fit."""

    title: str
    data: mne.Evoked
    residual: mne.Evoked
    sensors: Array  # (n_channels, 3), their positions
    alpha: float
    path: AlphaPath | None  # None if alpha was not chosen from a grid
    patches: Sequence[Any]  # with the attributes of Patch
    courses: Sequence[Array]  # the patches' time courses, or their amplitudes in each scalp map
    table: Any  # the patches, as a DataFrame of text
    outside: Any  # the non-cortical components, as in fit.outside
    outside_fields: dict[str, Array]  # their sum for each kind, at the data's channels
    anatomy: Anatomy
    magnitudes: Callable[[Array], Array]  # from sample indices to the magnitudes of all sources
    mni: Array  # (n_sources, 3), in mm
    on_surface: Array  # (n_sources,), False for sources in a volume
    spacing: float  # between neighbouring sources, in mm
    sensors_in_mni: Array  # (n_channels, 3), in mm
    warnings: list[str]
    still: Still | None = None

    @cached_property
    def cortex(self) -> Cortex:
        """The subject's own cortex, or else the template's."""
        return cortex_of(self.anatomy)

    @cached_property
    def explained_field(self) -> Array:
        """The size of the estimate's field at each time, on the main channels."""
        fitted = (self.data.data - self.residual.data)[self.main_channels()[1]]
        return np.linalg.norm(fitted if fitted.any() else self.data.data, axis=0)

    def main_samples(self) -> list[int]:
        """Choose the largest peaks of the explained field, and then those of probable patches.

        A further peak counts if the field falls to half between it and any higher one, and a
        probable patch is active there. A patch counts unless it is already visible.
        """
        samples, field = [int(self.explained_field.argmax())], self.explained_field
        courses = [np.abs(p.time_course) for p in self.patches if not p.probability < 0.5]
        peaks = find_peaks(field, prominence=field / 2)[0]
        for peak in peaks[np.argsort(-field[peaks])].tolist():
            if peak not in samples and any(sizes[peak] >= sizes.max() / 2 for sizes in courses):
                samples.append(peak)
        for sizes in sorted(courses, key=lambda sizes: -field[sizes.argmax()]):
            if not (sizes[samples] >= sizes.max() / 2).any():
                samples.append(int(sizes.argmax()))
        return sorted(samples[:_MAX_TIMES])

    def main_channels(self) -> tuple[str, Array]:
        """Return the channel type whose scalp maps are drawn, and a mask of its channels."""
        types = np.array(self.data.get_channel_types())
        kind = next(kind for kind in ("eeg", "mag", "grad") if kind in types)
        return kind, types == kind


def project_to_disc(positions: Array) -> Array:
    """Project sensors to the unit disc, by their angle from the top of a fitted sphere."""
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    x, y, z = (positions - np.linalg.lstsq(design, np.sum(positions**2, 1), rcond=None)[0][:3]).T
    polar, around = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    polar /= 1.05 * max(polar.max(), np.pi / 2)
    return np.column_stack([polar * np.cos(around), polar * np.sin(around)])


def patch_name(patch: Any) -> str:
    """Return a patch's atlas region, or its MNI coordinates if it has none."""
    return patch.region or "MNI {:.0f}, {:.0f}, {:.0f}".format(*patch.mni_position)


def draw_error_band(axes: Any, times: Array, patch: Any) -> None:
    """Shade one standard error around the line that was last drawn, in nA·m, if trials gave one."""
    if np.isfinite(error := patch.time_course_error).all():
        low, high = 1e9 * (patch.time_course - error), 1e9 * (patch.time_course + error)
        axes.fill_between(times, low, high, color=axes.lines[-1].get_color(), alpha=0.15, lw=0)


def band_note(patches: Sequence[Any]) -> str:
    """Return what follows the label of time courses that have error bands."""
    return " ± standard error" * any(np.isfinite(p.time_course_error).all() for p in patches)


def draw_scalp_maps(panels: list[Any], page: FitPage, index: int, fontsize: float) -> str:
    """Draw one measured scalp map and the fitted one, and return a caption of their scale."""
    kind, channels = page.main_channels()
    scale, unit = SENSOR_UNITS[kind]
    data, residual = (scale * inst.data[channels, index] for inst in (page.data, page.residual))
    limit = np.abs(data).max() or 1.0
    flat = project_to_disc(page.sensors[channels]).round(3)
    places, kept = np.unique(flat, axis=0, return_index=True)  # one of each pair of gradiometers
    for axes, values, name in zip(panels, (data, data - residual), ("Measured", "Fitted")):
        options = {"vlim": (-limit, limit), "cmap": "RdBu_r", "contours": 0, "sphere": 1.0}
        mne.viz.plot_topomap(values[kept], places, axes=axes, show=False, **options)
        axes.set_xlabel(name, fontsize=fontsize)
    return f"{unit}: ±{two_digits(limit)}"
