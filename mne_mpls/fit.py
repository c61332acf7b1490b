"""The result of fitting an inverse to an Evoked."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne

from .adapters.estimates import Estimate
from .adapters.source_space import SourceSpace
from .core.graph import SourceGraph
from .core.lead_field import Currents
from .core.regions import find_regions
from .core.selection import AlphaPath
from .patches import Patches
from .provenance import methods_paragraph, package_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class MPLSFit:
    """An estimate with its diagnostics, as :meth:`MPLSInverse.fit` returns it.

    Attributes
    ----------
    stc : source estimate
        In A·m, on all vertices of the forward.
    residual : mne.Evoked
        The data less the estimate's field, on the channels in use, after the projectors and
        with EEG against its average.
    alpha : float
        In percent of the strength that zeroes the estimate.
    explained_variance : float
        The explained share of the whitened data, from 0 to 1.
    gap : float
        The worst relative duality gap of the convex problems behind the estimate.
    converged : bool
        Whether their solvers converged.
    path : AlphaPath
        The alphas that were tried, with their scores.
    settings : dict
        The arguments, and under ``"noise"`` where the noise estimate came from. It is plain JSON.
    versions : dict
        Of this package and those that it computes with.
    """

    stc: Estimate
    residual: mne.Evoked
    alpha: float
    explained_variance: float
    gap: float
    converged: bool
    path: AlphaPath
    settings: dict[str, Any]
    _data: mne.Evoked
    _currents: Currents
    _space: SourceSpace
    _graph: SourceGraph
    versions: dict[str, str] = field(default_factory=lambda: dict(package_versions()))

    def __repr__(self) -> str:
        return (
            f"<MPLSFit | {self.settings['method']}, alpha {self.alpha:.3g}, "
            f"{self.explained_variance:.0%} explained>"
        )

    @cached_property
    def patches(self) -> Patches:
        """The active regions, with their peaks, extents and time courses."""
        regions = find_regions(self._currents, self._graph, self._space.axes.shape[1])
        return Patches(regions, self._space.layout, self._graph, self._data.times)

    def plot(self, *, time: float | None = None, show: bool = True) -> "Figure":
        """Draw the data, fit, residual, alpha curve, time courses and glass brain on one page.

        Parameters
        ----------
        time : float | None
            The time of the glass brain, in seconds. The default is the root mean square.
        show : bool
            Whether to show the figure, where there is a display.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The page.
        """
        from .viz.diagnostics import plot_fit

        return plot_fit(self, time, show)

    def add_to_report(self, report: "mne.Report", title: str = "MPLS source estimate") -> None:
        """Add the page of :meth:`plot`, the patch table and the methods to a report.

        Parameters
        ----------
        report : mne.Report
            Gains one section.
        title : str
            The section's title, as plain text.
        """
        from .viz.report import add_section

        add_section(self, report, title)

    def methods_paragraph(self) -> str:
        """Describe the fit for a paper.

        Returns
        -------
        text : str
            A paragraph, followed by its references.
        """
        sizes = len(self._data.ch_names), len(self._graph)
        return methods_paragraph(self.settings, self.versions, self.alpha, *sizes)
