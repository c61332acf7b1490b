"""The step after the windows are solved: give back what the filter and the sparse model lost."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..preprocessing.average import WhitenedAverage
from ..preprocessing.noise_choice import Averages
from ..preprocessing.time_windows import coverage
from ..sources.lead_field import Currents, LeadField
from ..stats.latencies import CourseNoise
from ..stats.watershed import FAINT, Region, find_regions
from .patch_courses import refit_courses
from .pipeline import Pipeline
from .remainder import leftover_weights, share_of_patches
from .solving import Solved


def complete_response(
    pipeline: Pipeline, averages: Averages, average: WhitenedAverage | None, solved: Solved
) -> Solved:
    """Refit the patches' time courses, and add the part of the response that they leave.

    The patches take what they can of that. The default model adds the rest as a smooth remainder.
    A caller who chose alpha has asked for a certain sparsity, and gets no such part.
    """
    model, lead = pipeline.model, pipeline.model.lead
    if not (average and average.noise_known and pipeline.windowed):
        return solved
    if not (regions := find_regions(solved.currents, lead.graph, lead.n_axes, FAINT / 3)):
        return solved
    data, before = averages.data[0], np.array([region.course for region in regions])
    patterns, cortical = _patterns(regions, lead), _cortical_times(solved, lead)
    fields, fitted = lead.gain @ patterns, solved.currents.fields(lead.gain)
    artefacts = sum((part.fields for part in solved.artefacts), 0 * data)
    residual = cortical * (data - fitted - artefacts)
    courses = refit_courses(before, fields, fitted + artefacts, residual, average.noise)
    solved = replace(solved, refitted=True)
    if pipeline.alpha == "auto":
        # A doubtful artefact may be a part of the response, so it does not count here.
        artefacts = sum((p.fields for p in solved.artefacts if p.probability >= 0.5), 0 * data)
        fitted = fitted + fields @ (courses.values - before) + artefacts
        residual, brain = cortical * (data - fitted), pipeline.minimum_norm.resolution
        noise = None if averages.deviations is None else brain @ averages.deviations
        seen = brain @ (data - artefacts), brain @ fitted, brain @ residual
        if (weights := leftover_weights(*seen, noise, average)).any():
            leftovers = np.array([seen[2], *(() if noise is None else noise)])
            taken = share_of_patches(courses.values, fields, seen[0], leftovers, weights)
            courses, solved = courses + taken, replace(solved, widened=True)
            if model.bayesian:
                rest = cortical * (weights * residual - fields @ taken.values)
                solved = replace(solved, remainder=pipeline.minimum_norm(rest))
    currents = solved.currents + Currents(patterns, cortical * (courses.values - before))
    if isinstance(model.sign, np.ndarray):
        currents = currents.with_signs(np.resize(model.sign, len(lead.graph)), lead.n_axes)
    course_noise = CourseNoise.of(courses.noise, regions, lead.graph)
    return replace(solved, currents=currents, course_noise=course_noise)


def _patterns(regions: list[Region], lead: LeadField) -> Sparse:
    """Return the currents of each region at a moment of 1 A·m, (p * d, regions)."""
    n_axes = lead.n_axes
    rows = [(region.basin[:, None] * n_axes + np.arange(n_axes)).ravel() for region in regions]
    columns = np.repeat(np.arange(len(regions)), list(map(len, rows)))
    values = np.concatenate([region.pattern.ravel() for region in regions])
    shape = lead.gain.shape[1], len(regions)
    return sparse.csr_array((values, (np.concatenate(rows), columns)), shape)


def _cortical_times(solved: Solved, lead: LeadField) -> Array:
    """Return the weight at each time of the windows in which the cortex may respond."""
    n_times = solved.currents.courses.shape[1]
    early = [fit.window.share for fit in solved.fits if fit.window.early and fit.window.share]
    return np.clip(1 - coverage(early * (lead.deep_sources is not None), n_times), 0, 1)
