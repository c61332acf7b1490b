"""Fitting a model in each time window, and joining the windows' estimates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from ..preprocessing.time_windows import Window
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import Currents
from .artefacts import ArtefactComponent, reported_as
from .base import Model, Solution
from .selection import Alpha, AlphaPath, choose_alpha


@dataclass(frozen=True)
class WindowFit:
    """A model fitted to one window."""

    window: WhitenedWindow
    solution: Solution
    alpha: float
    path: AlphaPath


def fit_windows(
    model: Model, windows: list[WhitenedWindow], alpha: Alpha, shared: Any = None
) -> list[WindowFit]:
    """Fit each window with its own choice of alpha. ``shared`` is from ``model.prepare``."""
    if windows and shared is None:
        shared = model.prepare(windows[0].basis)
    fits, first = [], None
    for window in windows:
        problem = model.pose(window, shared, first)
        chosen, path = choose_alpha(model, window, problem, alpha)
        solution = problem.solve(chosen, model.options.solver)
        fits.append(WindowFit(window, solution, chosen.alpha, path))
        first = first or problem
    return fits


def blended_currents(model: Model, fits: list[WindowFit], data: Array) -> tuple[Currents, float]:
    """Return the currents of reduced data, and the worst duality gap over the samples.

    The models that solve sample by sample do so here.
    """
    lead = model.lead
    if not fits:
        nothing = sparse.csr_array((lead.gain.shape[1], 1))
        return Currents(nothing, np.zeros((1, data.shape[1]))), 0.0
    maps, courses, worst_gap = [], [], 0.0
    for fit in fits:
        share = fit.window.share
        samples = fit.window.transform @ (data[:, share.times] if share else data)
        currents, gap = fit.solution.estimator(samples)
        if share is None:
            return currents.without(lead.excluded, lead.n_axes), gap
        weighted = sparse.csr_array(currents.courses * share.weights)
        shifted = weighted.data, weighted.indices + share.start, weighted.indptr
        courses.append(sparse.csr_array(shifted, shape=(weighted.shape[0], data.shape[1])))
        maps.append(currents.maps)
        worst_gap = max(worst_gap, gap)
    if all(isinstance(part, np.ndarray) for part in maps):
        joined = np.hstack(maps)
    else:
        joined = sparse.hstack([sparse.csr_array(part) for part in maps], format="csr")
    currents = Currents(joined, sparse.vstack(courses, format="csr"))
    return currents.without(lead.excluded, lead.n_axes), worst_gap


def blended_artefacts(
    fits: list[WindowFit], data: Array, detection_probability: Array
) -> list[ArtefactComponent]:
    """Return the non-cortical components over all times: one of each kind, or of each electrode."""
    sums: dict[tuple[str, str], Array] = {}
    strongest: dict[tuple[str, str], tuple[float, ArtefactComponent]] = {}
    for window, parts in ((fit.window, fit.solution.artefacts) for fit in fits):
        share = window.share or Window(0, np.ones(data.shape[1]))
        courses = window.unmixing @ (window.transform @ data[:, share.times]) * share.weights
        for part in parts:
            key, fields = reported_as(part.kind, part.name), part.fields @ courses
            if key not in sums:
                sums[key] = np.zeros(data.shape)
            sums[key][:, share.times] += fields
            powers = np.sum(fields**2, axis=0)
            if key not in strongest or powers.max() > strongest[key][0]:
                detected = float(detection_probability[share.start + powers.argmax()])
                strongest[key] = (
                    powers.max(),
                    replace(part, probability=part.probability * detected),
                )
    return [replace(part, fields=sums[key]) for key, (_, part) in strongest.items()]
