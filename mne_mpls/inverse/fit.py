"""The result of a fit: the estimate with its diagnostics, figures and reports."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.files import writable, write_text
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.estimates import Estimate, sample_at
from ..adapters.nifti import image_of
from ..models.base import Convergence
from ..models.selection import AlphaPath
from ..sources.graph import SourceGraph
from ..stats.atlas_summary import magnitudes
from ..stats.patches import Patches, find_patches
from ..stats.posteriors import Posteriors
from ..stats.power_map import PowerMap
from ..stats.sources import Sources
from ..stats.trial_test import TrialTest
from ..stats.uncertainty import activity_probability
from ..stats.watershed import active_samples
from .methods_text import methods_paragraph
from .outside import Outside
from .time_selection import samples_between

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.page import FitPage, Still


@dataclass(frozen=True, repr=False, eq=False)
class MPLSFit:
    """A source estimate with its diagnostics, as :meth:`MPLSInverse.fit` returns it.

    Start with :attr:`patches` for a table of the sources, and :meth:`plot` for an overview.

    Attributes
    ----------
    stc : source estimate
        The currents in A·m, on all vertices. For a frequency band, see :func:`compute_band_power`.
    residual : mne.Evoked
        The data minus the estimate's field, on the channels in use, after the projectors and the
        average reference. For a band, its samples are the scalp maps that were imaged.
    alpha : float
        The penalty weight in the strongest time window, where 100 gives an empty estimate.
    path : AlphaPath
        The values of alpha that were tried in the strongest time window, with their scores.
    settings : dict
        The arguments, as plain JSON. ``"noise"`` says where the noise estimate came from, and
        ``"solver"`` which one ran: ``"gibbs"`` for the default, and None if nothing was fitted.
    outside : Outside
        The non-cortical components: eyes, muscles, single electrodes and deep structures. They stay
        in the residual. Only the multiscale model, ENET-L, NN-SLASSO and SNNG have them.
    versions : dict
        The versions of Python, of this package and of the packages that it computes with.
    problem : dict | None
        With ``published=True``, what was solved: ``X``, ``y``, ``penalties`` and ``sign``. Then
        ``solve(**fit.problem)`` repeats the fit. Otherwise, or if the data are zero, it is None.
    p_value : float
        Of a randomisation test that the trials hold no response, or that two conditions do not
        differ. It is corrected for all places and times, is the same for every model, and is 0.005
        at least. It is NaN without trials, and for a band without a control; see :doc:`/p_values`.
    """

    stc: Estimate
    residual: mne.Evoked
    alpha: float
    path: AlphaPath
    settings: dict[str, Any]
    outside: Outside
    versions: dict[str, str]
    problem: dict[str, Any] | None
    _convergence: Convergence
    _data: mne.Evoked
    _powers: Array  # (2, n_times): of the whitened data, and of the whitened residual
    _to_channels: Array  # from reduced data to the residual's channels
    _sources: Sources
    _sensors: Array
    _maker: EstimateMaker
    _graph: SourceGraph
    _posteriors: Posteriors
    _has_probability: bool
    _methods: list[str]  # the sentences that describe the fit
    _labels: list[str]  # of the samples, if they are maps and not times
    p_value: float = np.nan
    _preparation: list[str] = field(default_factory=list)  # what the command did to the recording
    _warnings: list[str] = field(default_factory=list)
    _test: TrialTest | None = None
    _power_map: PowerMap | None = None
    _patches: Patches | None = None  # None while they wait for the sampler

    def __repr__(self) -> str:
        kinds = dict.fromkeys(part.kind for part in self.outside if part.probability >= 0.5)
        outside = f"; non-cortical: {', '.join(kinds)}" if kinds else ""
        return (
            f"<MPLSFit | {self.settings['method']}, alpha {self.alpha:.3g}, "
            f"{self.explained_variance:.0%} explained{outside}>"
        )

    @property
    def explained_variance(self) -> float:
        """The share of the whitened data's power that the estimate explains, from 0 to 1."""
        total, left = self._powers.sum(axis=1)
        return float(1 - left / total) if total else 0.0

    @property
    def remainder(self) -> float:
        """The share of the estimate's field, in power from 0 to 1, that belongs to no patch.

        The default model adds a smooth remainder to its patches if they leave a part of the
        response unexplained. It is 0 for a clean focal source, and for all other models.
        """
        return self._sources.remainder_share

    @property
    def gap(self) -> float:
        """The numerical error.

        For the multiscale model it is the relative standard error of sampling, from two sets of
        chains. For the other models it is the largest relative duality gap.
        """
        return self._convergence.gap

    @property
    def converged(self) -> bool:
        """Whether the sampler's chains agree or the solver converged, also in any reference."""
        return self._convergence.converged

    @property
    def patches(self) -> Patches:
        """The connected areas of activity, with their locations, sizes and time courses.

        For NN-SLASSO, SNNG and ENET-L, their size and uncertainty come from the multiscale model.
        Unless that was the reference, it runs when the patches are first read.
        """
        return self._sampled.patches if self._patches is None else self._patches

    @cached_property
    def _sampled(self) -> "MPLSFit":
        """The same fit with its patches, after any sampling that they need."""
        return replace(self, _posteriors=self._posteriors.sampled())._with_patches()

    def _with_patches(self) -> "MPLSFit":
        """Find the patches now, unless that would run the sampler."""
        if self._posteriors.unsampled or self._patches is not None:
            return self
        tested = self._power_map, self._test, explained_shares(self._powers)
        with one_blas_thread():
            found = self._sources, self._posteriors, self._maker, self._graph
            return replace(self, _patches=find_patches(*found, *tested))

    @cached_property
    def probability(self) -> Estimate | None:
        """The probability that each source is active at each time; None if the model has none."""
        if not self._has_probability:
            return None
        graph = self._graph
        inactive = np.ones((len(graph), len(self.stc.times)))
        for patch in self.patches:
            peak = np.linalg.norm(graph.positions - patch.position, axis=1).argmin()
            active = activity_probability(graph, peak, patch.radius, patch.area + patch.volume)
            active *= patch.probability * self._sources.sparse.support(self._maker.axes.shape[1])
            inactive[:, active_samples(patch.time_course)] *= 1 - active[:, None]
        return self._maker.vertex_set.wrap(1 - inactive, self.stc.tmin, self.stc.tstep)

    def select(self, tmin: float | None = None, tmax: float | None = None) -> "MPLSFit":
        """Restrict the result to a time of interest, such as a spike or one component of an ERP.

        Unlike cropping the data first, this keeps the noise estimate of the whole recording.

        Parameters
        ----------
        tmin, tmax : float | None
            The first and the last time, in seconds. None keeps that end.

        Returns
        -------
        fit : MPLSFit
            A new fit, whose estimate, patches and figures cover only that time. The currents are
            unchanged, and p-values stay corrected for all the times that were fitted.
        """
        if self._labels:
            raise ValueError("A band or a scalp map has no times. Crop the data before the fit.")
        kept, stc, test = samples_between(self.residual.times, tmin, tmax), self.stc, self._test
        start, stop = self.residual.times[kept][[0, -1]].tolist()
        return replace(
            self,
            stc=self._maker.vertex_set.wrap(stc.data[..., kept].copy(), start, stc.tstep),
            residual=self.residual.copy().crop(start, stop, verbose="error"),
            settings=self.settings | {"selected": [start, stop]},
            outside=self.outside._select(kept),
            _data=self._data.copy().crop(start, stop, verbose="error"),
            _powers=self._powers[:, kept],
            _sources=self._sources.select(kept),
            _posteriors=self._posteriors.select(kept),
            _test=test and replace(test, first_sample=test.first_sample + kept.start),
            _patches=None,
        )._with_patches()

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the whole fit to one HDF5 file, which :func:`read_fit` opens in any later release.

        For NN-SLASSO, SNNG and ENET-L, this runs the sampler if :attr:`patches` has not.

        Parameters
        ----------
        path : path-like
            The file, such as ``"name-fit.h5"``.
        overwrite : bool
            Whether to replace an existing file.
        """
        from .fit_file import write_parts

        path, fit = writable(path, overwrite), self._sampled
        parts = {entry.name: getattr(fit, entry.name) for entry in fields(fit)}
        anatomy = fit._maker.anatomy.without_files(fit._graph.positions)
        parts["_maker"] = replace(fit._maker, anatomy=anatomy)
        parts["_patches"] = list(fit.patches), fit.patches._courses
        parts["stc"] = fit.stc.tmin, fit.stc.tstep  # the currents give its values in less space
        write_parts(path, parts)

    def to_nifti(self, *, time: float | None = None) -> Any:
        """Make an image of the estimate that overlays the subject's T1, or the template's MNI T1.

        Another subject than fsaverage needs ``subjects_dir`` in :func:`make_mpls_inverse`.

        Parameters
        ----------
        time : float | None
            The time, in seconds. The default is the root mean square over time.

        Returns
        -------
        image : nibabel.Nifti1Image
            On the T1's grid, in scanner coordinates. A voxel has the magnitude of the sources
            around it, in nA·m. A band has its power in (nA·m)², or its log ratio.
        """
        anatomy, graph, unit = self._maker.anatomy, self._graph, "nA·m"
        grid = anatomy.grid or anatomy.t1()
        if self._power_map:
            values = self._still().values
            unit = "log ratio" if self._power_map.relative else "(nA·m)²"
        else:
            samples = slice(None) if time is None else [sample_at(self.stc, time)]
            values = 1e9 * np.sqrt(np.mean(magnitudes(self.stc.data[..., samples]) ** 2, axis=1))
        places = anatomy.scanner(graph.positions)
        return image_of(values, places, graph.spacing, grid, unit, anatomy.template)

    def plot_slices(self, show: bool = True) -> "Figure":
        """Draw the estimate on three slices of the T1 through each main patch, at its peak time.

        The main patches are the four strongest whose probability is not below 0.5. The MRI is that
        of :meth:`to_nifti`.

        Parameters
        ----------
        show : bool
            Whether to show the figure, where there is a display.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One row for each patch. The subject's left is on the left.
        """
        from ..viz.slices import plot_slices

        return plot_slices(self._page(), self._maker.anatomy, self._graph.positions, show)

    def _page(self) -> "FitPage":
        from ..viz.page import FitPage

        by_prior = self._posteriors.averaged and self.path.rule in ("auto", "fixed")
        smooth = f". A smooth remainder has {self.remainder:.0%} of their field"
        smooth, to_mri = smooth * (self.remainder > 0), np.linalg.inv(self._maker.to_head)
        return FitPage(
            f"Sources from the {self.settings['method']} model explain "
            f"{self.explained_variance:.0%} of the measured signal (weighted for noise){smooth}",
            self._data,
            self.residual,
            self._sensors,
            self.alpha,
            None if by_prior else self.path,
            self.patches,
            self.patches._courses,
            self.patches.summary(),
            self.outside,
            {kind: self._to_channels @ x for kind, x in self.outside._fields_by_kind().items()},
            self._maker.anatomy,
            self._magnitudes,
            self._maker.anatomy.mni(self._graph.positions),
            self._graph.on_surface,
            self._graph.spacing,
            self._maker.anatomy.mni(1e3 * mne.transforms.apply_trans(to_mri, self._sensors)),
            [f"Warning: {text}" for text in dict.fromkeys(self._warnings)],
            self._still() if self._labels else None,
        )

    def _magnitudes(self, samples: Array) -> Array:
        if not self._power_map:
            return magnitudes(self.stc.data[..., samples])
        sizes = self._maker.values(self._sources.sparse, None, np.arange(len(self._graph)))
        return np.abs(self._power_map.unweighted(sizes))[:, samples]

    def _still(self) -> "Still":
        from ..viz.page import Still

        if not self._power_map:
            return Still(self._labels, magnitudes(self.stc.data)[:, 0], None, [(1, "Current")])
        band = "{:g} to {:g} Hz".format(*self.settings["band"])
        changes = [(-1, f"Fall, {band}"), (1, f"Rise, {band}")]
        sides = changes if self.settings["control"] else [(1, band)]
        scale, unit = (1.0, "|log ratio|") if self._power_map.relative else (1e18, "(nA·m)²")
        return Still(self._labels, scale * self.stc.data[:, 0], unit, sides)

    def _notes(self) -> dict[str, list[str]]:
        channels = ", ".join(self.residual.ch_names)
        recording = [f"Condition: {self.residual.comment}", f"Channels: {channels}"]
        notes = {"Methods": self.methods_paragraph().split("\n\n"), "Recording": recording}
        return ({"Preparation": self._preparation} if self._preparation else {}) | notes

    def plot(self, *, time: float | None = None, show: bool = True) -> "Figure":
        """Draw the data, the fit, the residual, the time courses and glass brains in one figure.

        For a band or a scalp map, measured and fitted scalp maps replace the time courses.

        Parameters
        ----------
        time : float | None
            The time of the glass brain, in seconds. The default is up to three peaks of patches.
        show : bool
            Whether to show the figure, where there is a display.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The overview.
        """
        from ..viz.diagnostics import plot_fit

        return plot_fit(self._page(), None if time is None else sample_at(self.stc, time), show)

    def save_report(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write an interactive report as one HTML file. It needs no server or network.

        Parameters
        ----------
        path : path-like
            The file, such as ``"report.html"``.
        overwrite : bool
            Whether to replace an existing file.
        """
        from ..viz.report import report_page

        path, title = writable(path, overwrite), self.residual.comment or "MPLS source estimate"
        write_text(path, report_page(title, self._page(), self._notes()))

    def save_figure(
        self,
        path: str | Path,
        *,
        time: float | None = None,
        width: float = 89.0,
        overwrite: bool = False,
    ) -> None:
        """Write a figure for a paper: the shaded cortex, the scalp maps and the time courses.

        Parameters
        ----------
        path : path-like
            The file, ending in ``.pdf``, ``.svg`` or ``.png``. Text and lines stay editable in the
            first two, and pictures have 600 dpi.
        time : float | None
            The time to show, in seconds. The default is up to three peaks of patches.
        width : float
            In mm, from 70 to 250. The default is one column of most journals, and 183 is two.
            The font size is 6 to 7 points at any width.
        overwrite : bool
            Whether to replace an existing file.
        """
        from ..viz.paper import save_paper_figure

        sample = None if time is None else sample_at(self.stc, time)
        save_paper_figure(self._page(), sample, width, writable(path, overwrite))

    def add_to_report(self, report: "mne.Report", title: str = "MPLS source estimate") -> None:
        """Add what :meth:`save_report` and :meth:`plot` show to a report.

        Parameters
        ----------
        report : mne.Report
            The report, which gains one section.
        title : str
            The section's title, as plain text.
        """
        from ..viz.report import add_section

        add_section(report, title, self._page(), self._notes())

    def methods_paragraph(self) -> str:
        """Describe the fit for a paper's methods section.

        Returns
        -------
        text : str
            A paragraph, followed by its references.
        """
        atlas = self._maker.anatomy.parcellation.name if self._sources.sparse.any() else None
        return methods_paragraph(self._methods, self.settings, atlas)


def explained_shares(powers: Array) -> Array:
    """Return the share of the whitened data that the estimate explains at each time."""
    total, left = powers
    return 1 - left / np.where(total > 0, total, 1)
