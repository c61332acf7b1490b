"""The rough fit of each subject of a group, from which the others get their prior."""

from dataclasses import replace

from .._utils.typing import Array
from ..fitting.cleaning import without_artefacts
from ..fitting.pipeline import Pipeline
from ..models.multiscale.group_prior import SourceDensity
from ..models.window_fits import fit_windows
from ..parameters import SAMPLER
from ..preprocessing.noise_choice import Averages
from ..preprocessing.windowing import response_windows


def first_pass(pipeline: Pipeline, averages: Averages, places: Array) -> SourceDensity:
    """Find roughly where and when there are sources. ``places`` are the sources' in MNI mm."""
    if not averages.data.any():
        return SourceDensity.of([], places, averages.times)
    average = pipeline.whiten(without_artefacts(pipeline, averages)[0])
    effort = SAMPLER.first_pass_steps / SAMPLER.steps
    windows = response_windows(average, may_pool=False)
    # The others need the region, not the spot. Narrow patches pull a wide field too deep.
    rough = [replace(window, effort=effort * window.effort, extended=True) for window in windows]
    weights = average.detection_probability if average.noise_known else 1.0
    found = [
        (average.activity(fit.window.share) * weights, fit.solution.summary)
        for fit in fit_windows(pipeline.model, rough, pipeline.alpha)
        if fit.solution.summary
    ]
    return SourceDensity.of(found, places, averages.times)
