"""A penalised model that is trained once, for all samples of single trials or continuous data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .._utils.messages import warn
from .._utils.typing import Array
from ..fitting.pipeline import Pipeline, log_noise
from ..fitting.response import ZERO, mismatch_warnings, warn_of_nothing
from ..fitting.solving import check_fits
from ..models.base import Estimator, Model
from ..models.window_fits import WindowFit, blended_currents, fit_windows
from ..preprocessing.whitening import WhiteSpace
from ..preprocessing.windowing import series_window
from ..sources.dipoles import dipole_fields
from ..sources.lead_field import Currents


@dataclass(frozen=True)
class TrainedModel(Estimator):
    """A model's fit to one window of all times, or no fit. It takes reduced data."""

    model: Model
    fits: list[WindowFit]

    def __call__(self, samples: Array) -> tuple[Currents, float]:
        """Solve at each sample."""
        return blended_currents(self.model, self.fits, samples)


def train_on_series(
    pipeline: Pipeline, sample: Array, averages: Sequence[Array], segments: Iterable[Array]
) -> TrainedModel:
    """Fit one model for all times. ``sample`` is some of the data, which shows their rank."""
    model, origin = pipeline.model, "data" if pipeline.noise.covariance is None else "covariance"
    if not sample.any():
        warn(ZERO)
        return TrainedModel(model, [])
    space = WhiteSpace.of(pipeline.whitener(sample, 1), pipeline.noise.sources)
    log_noise(origin, 1)
    dipoles = dipole_fields(model.lead.gain, model.lead.n_axes, space.basis)
    window, detected, level = series_window(space, averages, segments, dipoles)
    for message in mismatch_warnings(level) if origin == "covariance" else ():
        warn(message)
    if isinstance(pipeline.alpha, str) and not detected:
        warn_of_nothing()
        return TrainedModel(model, [])
    check_fits(pipeline, fits := fit_windows(model, [window], pipeline.alpha))
    return TrainedModel(model, fits)
