"""A model that has been fitted, and turns data into currents."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..models.artefacts import ArtefactComponent
from ..models.base import Objective
from ..models.posterior_summary import PosteriorSummary
from ..models.selection import AlphaPath
from ..models.window_fits import WindowFit, blended_artefacts, blended_currents
from ..parameters import PARAMETERS
from ..preprocessing.average import WhitenedAverage
from ..preprocessing.temporal_filter import TemporalFilter
from ..sources.lead_field import Currents, LeadField

_STRONGEST_ONLY = 75.0  # an alpha above this asks for the strongest source alone
_SAMPLE_GAP = 1e-2  # beyond this duality gap, a solver that ran on single samples has failed


def check_sample_gap(gap: float) -> bool:
    """Say whether every sample was solved, and warn if not."""
    if gap > _SAMPLE_GAP:
        warn(f"The solver did not converge on some samples (duality gap {gap:.1e}).")
    return gap <= _SAMPLE_GAP


@dataclass(frozen=True)
class FittedModel:
    """The fits of all windows, with alpha chosen."""

    lead: LeadField
    windows: list[WindowFit]
    alpha: float
    path: AlphaPath
    gap: float
    converged: bool
    noise_origin: str
    solver: str | None = None  # None if nothing was fitted
    temporal_filter: TemporalFilter = field(default_factory=TemporalFilter)
    average: WhitenedAverage | None = None  # that it was fitted to
    warning: str = ""  # for a group to report with the subject's name
    objective: Objective = Objective()  # of the strongest window
    # Gives the multiscale model's summary of each window, and runs that model if it has not run.
    posteriors: Callable[[], list[PosteriorSummary | None]] = list

    def __call__(self, data: Array) -> tuple[Currents, float]:
        """Return the currents of reduced data, and the worst duality gap over the samples."""
        currents, gap = blended_currents(self.windows, self.temporal_filter(data))
        return currents.without(self.lead.excluded, self.lead.n_axes), gap

    def detection_probability(self, n_times: int) -> Array:
        """Return the probability at each time that the average holds more than noise."""
        return np.zeros(n_times) if self.average is None else self.average.detection_probability

    def artefacts(self, data: Array, detection_probability: Array) -> list[ArtefactComponent]:
        """Return the non-cortical components of the data."""
        return blended_artefacts(self.windows, self.temporal_filter(data), detection_probability)

    def warn_if_unexplained(self, data: Array, fitted: Array, times: Array) -> None:
        """Warn if the fitted fields miss a clear response."""
        if self.path.rule == "fixed" and self.alpha > _STRONGEST_ONLY:
            return
        data, (start, stop) = self.temporal_filter(data), PARAMETERS.early_interval
        fitted = np.where((times > start) & (times < stop), data, fitted)  # a stimulus artefact
        if self.average and (missed := self.average.unexplained(data, fitted)):
            warn(
                f"The estimate leaves {missed[1]:.0%} of a clear response at "
                f"{1e3 * times[missed[0]]:.0f} ms unexplained. "
                + advice("Look at fit.residual", "Look in the report")
                + " for artefacts and bad channels, and check the electrodes' positions."
                + advice(" Check too that alpha, sign or exclude do not rule the source out.", "")
            )
