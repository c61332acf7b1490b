"""The patches of a fit, which are its connected areas of activity, and their tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np

from .._utils.typing import Array
from ..adapters.estimate_maker import EstimateMaker
from ..models.posterior_summary import PosteriorSummary
from ..preprocessing.time_windows import Window
from ..sources.graph import SourceGraph
from ..sources.lead_field import Currents
from .power_map import PowerMap
from .trial_test import TrialTest
from .uncertainty import Uncertainty, as_shown, estimate_uncertainty
from .watershed import FAINT, Region, active_samples, find_regions

if TYPE_CHECKING:
    import pandas

PatchTest: TypeAlias = Callable[[Array, Array], float]  # the p-value of a place and a time course
_VISIBLE = 0.1  # of a band's largest value, from which figures show it
_COLUMNS: dict[str, Callable[["Patch"], Any]] = {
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


@dataclass(frozen=True, eq=False)
class Patch:
    """A connected area of activity, out to where its current is estimated at a quarter of its peak.

    The fit of a frequency band or a scalp map has no time axis, so its patches' times are NaN.

    Attributes
    ----------
    part : str
        The part of the source space that has the peak: ``"lh"``, ``"rh"`` or ``"volume"``.
    peak_vertex : int
        The peak's vertex number in that part.
    position, mni_position : ndarray, shape (3,)
        The peak in mm, in the subject's MRI coordinates and in MNI coordinates. For fsaverage the
        two are the same.
    sources : ndarray of int
        The sources in the patch, as row indices of ``fit.stc.data``.
    area, volume : float
        Its area on the cortex in mm², and its volume in a volume source space in mm³.
    time_course : ndarray, shape (n_times,)
        Its summed dipole moment in A·m, with the sign of the peak's current. For a band this is one
        value: the square root of the power, or of its change, which is negative for a decrease.
    peak_time, tmin, tmax : float
        The times at which it is strongest, first active and last active, in seconds.
    region : str | None
        The atlas region that contains the peak, such as ``"superiortemporal-lh"``.
    probability : float
        The probability that a real source lies within 25 mm. This and the next two are NaN except
        for the multiscale model, ENET-L, NN-SLASSO and SNNG; see :doc:`/uncertainty`.
    radius : float
        The 90% confidence radius in mm: how far the true centre may be from ``position``.
    area_interval : tuple of float
        A 90% interval for the true area in mm², or in a volume source space for the volume in mm³.
    log_ratio : float
        For a band, the natural logarithm of its power over the control's; NaN without a control.
    p_value : float
        Of a field near the peak at the peak's time, corrected for all places and times. It does not
        show that the place is right. It is NaN if the fit's is; see :doc:`/p_values`.
    """

    part: str
    peak_vertex: int
    position: Array
    sources: Array
    area: float
    volume: float
    time_course: Array
    peak_time: float
    region: str | None
    mni_position: Array
    tmin: float
    tmax: float
    probability: float
    radius: float
    area_interval: tuple[float, float]
    log_ratio: float = np.nan
    p_value: float = np.nan


def p_value_in_time(test: TrialTest, position: Array, course: Array) -> float:
    """Test a patch at the time of its peak."""
    return test.p_value_at(int(np.abs(course).argmax()), active_samples(course).sum(), position)


def p_value_of_map(p_values: Array, position: Array, course: Array) -> float:
    """Give a band's patch the p-value of the scalp map that has most of its power."""
    return float(p_values[np.abs(course).argmax()])


class Patches(list[Patch]):
    """A list of :class:`Patch` objects, strongest first, as :attr:`MPLSFit.patches` returns it."""

    def __init__(
        self,
        currents: Currents,
        summaries: Sequence[tuple[Window | None, PosteriorSummary]],
        detection_probability: Array,
        maker: EstimateMaker,
        graph: SourceGraph,
        times: Array,
        averaged: bool = True,
        power_map: PowerMap | None = None,
        p_value_of: PatchTest | None = None,
    ) -> None:
        vertices, anatomy = maker.vertex_set.vertices, maker.anatomy
        self._subject, self._positions = maker.vertex_set.subject, graph.positions
        self._vertices = np.concatenate(vertices)
        left = np.arange(len(graph)) < len(vertices[0])
        self._parts = np.where(graph.on_surface, np.where(left, "lh", "rh"), "volume")
        self._courses: list[Array] = []
        self._of_band = power_map is not None
        least = FAINT / 3 if summaries else FAINT  # a faint region is listed if it is probably real
        regions = find_regions(currents, graph, currents.maps.shape[0] // len(graph), least)
        regions = _by_height(regions, np.abs(power_map.estimate)) if power_map else regions
        peaks = np.array([region.peak for region in regions], int)
        for region, name in zip(regions, anatomy.names(peaks, graph.positions, graph.on_surface)):
            uncertainty = Uncertainty()
            if summaries:
                inputs = summaries, detection_probability, graph, anatomy.template, averaged
                uncertainty = estimate_uncertainty(region, *inputs)
            p_value = (
                p_value_of(graph.positions[region.peak], region.course) if p_value_of else np.nan
            )
            if self and region.share < FAINT and not uncertainty.probability >= 0.5:
                continue
            # A posterior mean is blurred by uncertainty of location, so its map is too wide.
            members = _members(region, uncertainty.size if averaged else np.nan, graph)
            sizes, cortical = graph.sizes[members], graph.on_surface[members]
            size = sizes[cortical == graph.on_surface[region.peak]].sum()
            low, high = uncertainty.size_interval
            active, position = times[active_samples(region.course)], graph.positions[region.peak]
            patch = Patch(
                part=str(self._parts[region.peak]),
                peak_vertex=int(self._vertices[region.peak]),
                position=position.copy(),
                sources=members,
                area=float(sizes[cortical].sum()),
                volume=float(sizes[~cortical].sum()),
                time_course=power_map.moment(region.course) if power_map else region.course,
                peak_time=float(times[np.abs(region.course).argmax()]),
                region=name,
                mni_position=anatomy.mni(position),
                tmin=float(active[0]),
                tmax=float(active[-1]),
                probability=uncertainty.probability,
                radius=float(uncertainty.radius),
                area_interval=(float(np.minimum(low, size)), float(np.maximum(high, size))),
                log_ratio=power_map.log_ratio(region.course) if power_map else np.nan,
                p_value=p_value,
            )
            course = power_map.unweighted(region.course) if power_map else region.course
            self._courses.append(course)
            self.append(patch)

    def __repr__(self) -> str:
        return self.summary().to_string(index=False) if self else "<no patches>"

    def to_data_frame(self) -> "pandas.DataFrame":
        """Make a table with one row for each patch.

        Returns
        -------
        table : pandas.DataFrame
            The column names end in their units. ``size_low`` and ``size_high`` are the ends of
            ``area_interval``. The last is ``p_value``, and a band has ``log_ratio`` before it.
        """
        from pandas import DataFrame

        columns = _COLUMNS | ({"log_ratio": lambda patch: patch.log_ratio} if self._of_band else {})
        columns["p_value"] = lambda patch: patch.p_value
        rows = [[k, *(get(patch) for get in columns.values())] for k, patch in enumerate(self, 1)]
        return DataFrame(rows, columns=["patch", *columns])

    def summary(self) -> "pandas.DataFrame":
        """Make a short table to read or to publish, with rounded values.

        Returns
        -------
        table : pandas.DataFrame
            Its cells are text. Columns that the model cannot fill are left out.
        """
        from pandas import DataFrame

        table = DataFrame([{"Patch": k} | _readable(patch) for k, patch in enumerate(self, 1)])
        return table.dropna(axis=1, how="all").fillna("")

    def to_labels(self) -> list[mne.Label | mne.BiHemiLabel]:
        """Make an MNE label for each cortical patch.

        Returns
        -------
        labels : list of mne.Label | mne.BiHemiLabel
            On the vertices of the source space, named after the patches' numbers. A patch across
            the midline gives a BiHemiLabel.
        """
        if (self._parts == "volume").all():
            raise ValueError("Labels exist only on the cortex. In a volume, use patch.sources.")
        labels = []
        for number, patch in enumerate(self, 1):
            halves = []
            for hemi in ("lh", "rh"):
                if len(rows := patch.sources[self._parts[patch.sources] == hemi]):
                    place = self._vertices[rows], self._positions[rows] / 1e3
                    name = f"patch{number}-{hemi}"
                    halves.append(mne.Label(*place, hemi=hemi, name=name, subject=self._subject))
            if halves:
                labels.append(halves[0] if len(halves) == 1 else halves[0] + halves[1])
        return labels


def _by_height(regions: list[Region], heights: Array) -> list[Region]:
    """Sort a band's regions by their peaks in its map, and keep those that figures show."""
    shown = [region for region in regions if heights[region.peak] >= _VISIBLE * heights.max()]
    return sorted(shown, key=lambda region: -heights[region.peak])


def _members(region: Region, size: float, graph: SourceGraph) -> Array:
    """Return a region's strongest sources, as many as make up its size if that is known."""
    if np.isnan(size):
        return region.members
    count = np.abs(np.cumsum(graph.sizes[region.basin]) - size).argmin() + 1
    return np.sort(region.basin[:count])


def readable_times(tmin: float, tmax: float, peak: float) -> dict[str, str]:
    """Return the cells of a table that say when something is active, if it has times."""
    if np.isnan(peak):
        return {}
    active = f"{round(tmin * 1e3)} to {round(tmax * 1e3)}"
    return {"Active, ms": active, "Peak, ms": str(round(peak * 1e3))}


def readable_change(log_ratio: float) -> str:
    """Write a change of power in percent."""
    return f"{np.expm1(log_ratio):+.0%}"


def two_digits(value: float) -> str:
    """Write a number with two significant digits."""
    return f"{float(f'{value:.2g}'):g}"


def _readable(patch: Patch) -> dict[str, str | None]:
    in_volume, probability = patch.part == "volume", patch.probability
    size, per, unit = (patch.volume, 1e3, "cm³") if in_volume else (patch.area, 1e2, "cm²")
    low, high = (two_digits(end / per) for end in patch.area_interval)
    return {
        "Region": patch.region,
        "MNI, mm": ", ".join(str(round(value)) for value in patch.mni_position),
        "Radius, mm": None if np.isnan(patch.radius) else f"{patch.radius:.0f}",
        "Probability": None if np.isnan(probability) else f"{as_shown(probability):.2f}",
        "p-value": None if np.isnan(patch.p_value) else f"{patch.p_value:.3f}",
        **readable_times(patch.tmin, patch.tmax, patch.peak_time),
        "Change": None if np.isnan(patch.log_ratio) else readable_change(patch.log_ratio),
        "Moment, nA·m": two_digits(np.abs(patch.time_course).max() * 1e9),
        "Size": f"{two_digits(size / per)} {unit}" + f" ({low}–{high})" * (low != "nan"),
    }
