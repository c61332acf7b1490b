"""What the multiscale model says of a fit's windows, from which its patches get uncertainty."""

from dataclasses import dataclass, field, replace

from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..models.base import Model, Options
from ..models.posterior_summary import PosteriorSummary
from ..models.registry import DEFAULT, build_model
from ..models.window_fits import WindowFit, fit_windows
from ..preprocessing.time_windows import Window
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import LeadField


@dataclass(frozen=True)
class Posteriors:
    """The summary of each window, or what the sampler needs if it has not run."""

    summaries: list[tuple[Window | None, PosteriorSummary]]
    detection_probability: Array  # at each time, that the data hold more than noise
    averaged: bool = False  # whether the estimate is the mean of these posteriors
    unsampled: list[WhitenedWindow] = field(default_factory=list)
    sampler_inputs: tuple[LeadField, Options] | None = None
    chosen_extent: bool = False  # whether the caller set the width of the estimate's patches

    @classmethod
    def of(cls, model: Model, fits: list[WindowFit], detection_probability: Array) -> "Posteriors":
        """Take the summaries of some fits. A main model without any keeps its windows."""
        chosen = model.has_chosen_extent
        found = cls(_summaries(fits), detection_probability, model.bayesian, chosen_extent=chosen)
        if found.summaries or model.bayesian or not model.main:
            return found
        windows, inputs = [fit.window for fit in fits], (model.lead, model.options.shared())
        return replace(found, unsampled=windows, sampler_inputs=inputs)

    def sampled(self) -> "Posteriors":
        """Run the sampler on the windows that wait for it."""
        summaries = self.summaries
        if self.unsampled and self.sampler_inputs:
            with one_blas_thread():
                model = build_model(DEFAULT, *self.sampler_inputs)
                summaries = _summaries(fit_windows(model, self.unsampled, "auto"))
        return replace(self, summaries=summaries, unsampled=[], sampler_inputs=None)

    def select(self, kept: slice) -> "Posteriors":
        """Keep some samples, and the windows that cover them."""
        summaries = [(share and share.within(kept), found) for share, found in self.summaries]
        windows = [replace(w, share=w.share and w.share.within(kept)) for w in self.unsampled]
        return replace(
            self,
            summaries=[pair for pair in summaries if not pair[0] or pair[0].weights.any()],
            detection_probability=self.detection_probability[kept],
            unsampled=[w for w in windows if not w.share or w.share.weights.any()],
        )


def _summaries(fits: list[WindowFit]) -> list[tuple[Window | None, PosteriorSummary]]:
    return [(fit.window.share, fit.solution.summary) for fit in fits if fit.solution.summary]
