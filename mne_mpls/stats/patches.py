"""The patches of a fit, which are its connected areas of activity, and their tables."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.typing import Array
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.labels import BothHemispheres
from ..sources.graph import SourceGraph
from ..sources.lead_field import unit_vectors
from .latencies import find_timing
from .patch_tables import full_columns, readable_row
from .posteriors import Posteriors
from .power_map import PowerMap
from .sources import Sources
from .trial_test import TrialTest
from .uncertainty import Uncertainty, estimate_uncertainty
from .watershed import FAINT, Region, active_samples, find_regions

if TYPE_CHECKING:
    import pandas

_VISIBLE = 0.1  # of a band's largest value, from which figures show it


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
    position, mni_position, scanner_position : ndarray, shape (3,)
        The peak in mm: in FreeSurfer's surface RAS, which MNE calls the MRI frame; in MNI305; and
        in the scanner RAS of the subject's T1, which is NaN without that image. For fsaverage the
        three are the same.
    sources : ndarray of int
        The sources in the patch, as row indices of ``fit.stc.data``.
    area, volume : float
        Its area on the cortex in mm², and its volume in a volume source space in mm³.
    time_course : ndarray, shape (n_times,)
        Its summed dipole moment in A·m, with the sign of the peak's current. For a band this is one
        value: the square root of the power, or of its change, which is negative for a decrease.
    peak_time, tmin, tmax : float
        The times at which it is strongest, first active and last active, in seconds.
    onset : float
        The time at which it reaches half of its peak, on the rise to that peak, in seconds. After
        :meth:`MPLSFit.select`, it can be earlier than the selected time.
    peak_times : ndarray
        The times of all its clear peaks of either sign, in order, in seconds.
    time_course_error : ndarray, shape (n_times,)
        The standard error of ``time_course``, from the trials' noise. This and the next two are NaN
        without trials, and except for the multiscale model, ENET-L, NN-SLASSO and SNNG.
    peak_time_interval, onset_interval : tuple of float
        90% intervals for ``peak_time`` and ``onset``, in seconds; see :doc:`/time_courses`.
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
    onset: float = np.nan
    scanner_position: Array = field(default_factory=lambda: np.full(3, np.nan))
    time_course_error: Array = field(default_factory=lambda: np.full(1, np.nan))
    peak_time_interval: tuple[float, float] = (np.nan, np.nan)
    onset_interval: tuple[float, float] = (np.nan, np.nan)
    peak_times: Array = field(default_factory=lambda: np.zeros(0))


class Patches(list[Patch]):
    """A list of :class:`Patch` objects, strongest first, as :attr:`MPLSFit.patches` returns it."""

    def __init__(
        self,
        patches: list[Patch],
        courses: list[Array],
        sources: Sources,
        maker: EstimateMaker,
        graph: SourceGraph,
        of_band: bool,
        explained: Array | None,
    ) -> None:
        super().__init__(patches)
        self._courses = courses  # as their time courses, or a band's moments in each scalp map
        self._sources, self._maker, self._explained = sources, maker, explained
        self._subject, self._positions = maker.vertex_set.subject, graph.positions
        self._vertices, self._parts = _vertices_and_parts(maker, graph)
        self._of_band = of_band

    def __repr__(self) -> str:
        if not self:
            return "<no patches>"
        doubted = [str(k) for k, patch in enumerate(self, 1) if patch.probability < 0.5]
        note = f"\nMore likely false than true: patch {', '.join(doubted)}." * bool(doubted)
        return self.summary().to_string(index=False) + note

    def to_data_frame(self) -> "pandas.DataFrame":
        """Make a table with one row for each patch.

        Returns
        -------
        table : pandas.DataFrame
            The column names end in their units. ``size_low`` and ``size_high`` are the ends of
            ``area_interval``. ``x_mm`` to ``z_mm`` are in surface RAS, as ``xyz_frame`` says.
            Only a band has ``log_ratio``.
        """
        from pandas import DataFrame

        columns = full_columns(self._of_band, self._maker.anatomy.exact_mni)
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

        rows = (readable_row(patch, not self._maker.anatomy.template) for patch in self)
        table = DataFrame([{"Patch": k} | row for k, row in enumerate(rows, 1)])
        return table.dropna(axis=1, how="all").fillna("")

    def to_dipoles(self) -> list[mne.Dipole]:
        """Make an MNE dipole for each patch, at its peak and its peak time.

        Returns
        -------
        dipoles : list of mne.Dipole
            In head coordinates, like all of MNE's. The amplitude is the patch's moment, and the
            orientation is that of its net current. ``gof`` is the patch's part of the percentage
            of the whitened data that the estimate explains at that time. The patches share it by
            the power of their fields. A band or a scalp map has the time 0.
        """
        if self._explained is None:
            raise ValueError("A group's mean has no directions. Use the patches of one fit.")
        dipoles, axes = [], self._maker.axes
        for number, (patch, course) in enumerate(zip(self, self._courses), 1):
            sample = int(np.abs(course).argmax())
            currents = self._sources.sparse.at(patch.sources, axes.shape[1])
            currents = currents[..., self._sources.start + sample]
            direction = unit_vectors(np.einsum("pd,pdi->i", currents, axes[patch.sources])[None])
            place = mne.transforms.apply_trans(self._maker.to_head, patch.position[None] / 1e3)
            time, moment = np.nan_to_num([patch.peak_time]), np.abs(patch.time_course).max()
            powers = self._field_powers(sample)
            gof = 100 * self._explained[[sample]] * powers[number - 1] / (powers.sum() or 1.0)
            dipoles.append(mne.Dipole(time, place, [moment], direction, gof, f"patch{number}"))
        return dipoles

    def _field_powers(self, sample: int) -> Array:
        """Return roughly the power of each patch's field, in which opposed currents cancel."""
        sources, axes, powers = self._sources, self._maker.axes, []
        assert sources.gains is not None
        for patch, course in zip(self, self._courses):
            local = sources.sparse.at(patch.sources, axes.shape[1])[..., sources.start + sample]
            net = np.einsum("pd,pdi->i", local * sources.gains[patch.sources], axes[patch.sources])
            per_moment = np.linalg.norm(net) / (np.linalg.norm(local, axis=1).sum() or 1.0)
            powers.append((per_moment * course[sample]) ** 2)
        return np.array(powers)

    def to_labels(self, *, split: bool = False) -> list[mne.Label | mne.BiHemiLabel]:
        """Make an MNE label for each cortical patch.

        Parameters
        ----------
        split : bool
            Whether a patch across the midline gives one Label for each hemisphere, as
            :func:`mne.write_label` and :func:`mne.write_labels_to_annot` need.

        Returns
        -------
        labels : list of mne.Label | mne.BiHemiLabel
            On the vertices of the source space, named after the patches' numbers. A patch across
            the midline gives a BiHemiLabel, whose ``save`` writes a file for each half.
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
            if split or len(halves) < 2:
                labels += halves
            else:
                labels.append(BothHemispheres(*halves, " + ".join(h.name for h in halves)))
        return labels


def find_patches(
    sources: Sources,
    posteriors: Posteriors,
    maker: EstimateMaker,
    graph: SourceGraph,
    power_map: PowerMap | None = None,
    test: TrialTest | None = None,
    explained: Array | None = None,
) -> Patches:
    """Split an estimate into patches. ``explained`` is its share of the data at each time."""
    anatomy, (vertices, parts) = maker.anatomy, _vertices_and_parts(maker, graph)
    summaries, averaged = posteriors.summaries, posteriors.averaged
    least = FAINT / 3 if summaries else FAINT  # a faint region is listed if it is probably real
    n_axes, times = sources.sparse.maps.shape[0] // len(graph), sources.times[sources.kept]
    regions = find_regions(sources.sparse.during(sources.kept), graph, n_axes, least)
    regions = [] if summaries and not posteriors.detection_probability.any() else regions
    largest = regions[0] if regions else None
    if power_map:
        regions = _by_height(regions, np.abs(power_map.estimate))
        largest = regions[0] if regions else None
    else:
        regions.sort(key=lambda region: -np.abs(region.course).max())
    peaks = np.array([region.peak for region in regions], int)
    patches: list[Patch] = []
    courses = []
    for region, name in zip(regions, anatomy.parcellation.names(peaks, graph.positions)):
        uncertainty = Uncertainty()
        if summaries:
            inputs = summaries, posteriors.detection_probability, graph, anatomy.template, averaged
            uncertainty = estimate_uncertainty(region, *inputs)
        if region is not largest and region.share < FAINT and not uncertainty.probability >= 0.5:
            continue
        # A map's width is that of its model's smoothing, or of the uncertainty of location.
        members = _members(region, np.nan if posteriors.chosen_extent else uncertainty.size, graph)
        sizes, cortical = graph.sizes[members], graph.on_surface[members]
        size = sizes[cortical == graph.on_surface[region.peak]].sum()
        low, high = uncertainty.size_interval
        active, position = times[active_samples(region.course)], graph.positions[region.peak]
        noise = sources.noise.at(region.peak) if sources.noise else None
        whole = region.course if power_map else region.course_in(sources.sparse, n_axes)
        whole[sources.kept] = region.course
        timing = find_timing(whole, noise, sources.times, sources.kept)
        patch = Patch(
            part=str(parts[region.peak]),
            peak_vertex=int(vertices[region.peak]),
            position=position.copy(),
            sources=members,
            area=float(sizes[cortical].sum()),
            volume=float(sizes[~cortical].sum()),
            time_course=power_map.moment(region.course) if power_map else region.course,
            peak_time=timing.peak_time,
            region=name,
            mni_position=anatomy.mni(position),
            tmin=float(active[0]),
            tmax=float(active[-1]),
            probability=uncertainty.probability,
            radius=float(uncertainty.radius),
            area_interval=(float(np.minimum(low, size)), float(np.maximum(high, size))),
            log_ratio=power_map.log_ratio(region.course) if power_map else np.nan,
            p_value=_p_value(region.course, position, test, power_map),
            onset=timing.onset,
            scanner_position=anatomy.scanner(position),
            time_course_error=timing.error[: 1 if power_map else None],
            peak_time_interval=timing.peak_time_interval,
            onset_interval=timing.onset_interval,
            peak_times=timing.peak_times[np.isfinite(timing.peak_times)],
        )
        courses.append(power_map.unweighted(region.course) if power_map else region.course)
        patches.append(patch)
    return Patches(patches, courses, sources, maker, graph, power_map is not None, explained)


def _vertices_and_parts(maker: EstimateMaker, graph: SourceGraph) -> tuple[Array, Array]:
    """Return each source's vertex number, and whether that is in "lh", "rh" or a "volume"."""
    vertices = maker.vertex_set.vertices
    side = np.where(np.arange(len(graph)) < len(vertices[0]), "lh", "rh")
    return np.concatenate(vertices), np.where(graph.on_surface, side, "volume")


def _p_value(
    course: Array, position: Array, test: TrialTest | None, power_map: PowerMap | None
) -> float:
    """Test a patch at its peak time. In a band, it takes the p-value of its main scalp map."""
    peak = int(np.abs(course).argmax())
    if power_map and power_map.p_values is not None:
        return float(power_map.p_values[peak])
    return test.p_value_at(peak, active_samples(course).sum(), position) if test else np.nan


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
