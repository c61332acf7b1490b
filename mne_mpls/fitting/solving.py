"""Solving a model in some windows, and saying if that did not go well."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mne.utils import logger

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..models.artefacts import ArtefactComponent
from ..models.base import Convergence
from ..models.selection import RULES, AlphaPath, doubt_about_alpha, rule_of
from ..models.window_fits import WindowFit, blended_artefacts, blended_currents, fit_windows
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import Currents
from ..stats.latencies import CourseNoise
from .pipeline import Pipeline

_SAMPLE_GAP = 1e-2  # beyond this duality gap, a solver that ran on single samples has failed


@dataclass(frozen=True)
class Solved:
    """A model's fits to all windows, strongest first, and the currents that they give the data."""

    fits: list[WindowFit]
    currents: Currents
    artefacts: list[ArtefactComponent]
    convergence: Convergence
    alpha: float  # this and the path are the strongest window's
    path: AlphaPath
    # The rest comes from ``complete_response``.
    refitted: bool = False  # whether the patches' time courses were
    widened: bool = False  # whether a part of the residual was added
    remainder: Currents | None = None  # smooth, beside the sparse currents
    course_noise: CourseNoise | None = None


def solve_windows(
    pipeline: Pipeline,
    windows: list[WhitenedWindow],
    data: Array,
    detection_probability: Array,
    shared: Any = None,
) -> Solved:
    """Choose alpha in each window, and solve with the caller's solver. All data come here."""
    fits = fit_windows(pipeline.model, windows, pipeline.alpha, shared)
    currents, sample_gap = blended_currents(pipeline.model, fits, data)
    if not fits:
        no_path = AlphaPath(rule_of(pipeline.alpha), *np.zeros((4, 0)))
        return Solved(fits, currents, [], Convergence(), 100.0, no_path)
    found, settled = check_fits(pipeline, fits), check_sample_gap(sample_gap)
    convergence = Convergence(found.solver, max(found.gap, sample_gap), found.converged and settled)
    artefacts = blended_artefacts(fits, data, detection_probability)
    return Solved(fits, currents, artefacts, convergence, fits[0].alpha, fits[0].path)


def check_fits(pipeline: Pipeline, fits: list[WindowFit]) -> Convergence:
    """Return the convergence of all windows together. Log the fit, and warn of any failure."""
    first, bayesian = fits[0], pipeline.model.bayesian
    components = f"{first.window.components.shape[1]} components"
    how, rule = f"{len(fits)} windows" if first.window.share else components, first.path.rule
    logger.info(f"{pipeline.name}: {how} above the noise; alpha = {first.alpha:.3g} ({rule})")
    # A model that learns its noise has only a few components, which may need most of their values.
    doubt = (
        first.path,
        first.alpha,
        np.inf if pipeline.model.learns_noise else first.window.samples.size,
    )
    if pipeline.alpha in RULES[1:] and (message := doubt_about_alpha(*doubt)):
        warn(message)
    gaps = [fit.solution.convergence.gap for fit in fits]
    # The sampling errors of windows add up, while a duality gap bounds one window.
    gap = float(np.linalg.norm(gaps)) if bayesian else max(gaps)
    converged = all(fit.solution.convergence.converged for fit in fits)
    if not converged and bayesian:
        warn(
            f"The chains did not converge: they differ by {gap:.0%} of the estimate, so different "
            "sets of sources fit about equally well. Trust only patches with a high probability."
        )
    elif not converged:
        remedy = advice("a larger alpha", "another --method")
        warn(f"The solver did not converge (duality gap {gap:.1e}). Try {remedy}.")
    if not all(fit.solution.reference.converged for fit in fits):
        converged = False
        warn(
            "The reference estimate did not converge, so neither did this estimate, which is built "
            "on it. Trust only patches with a high probability, or choose another "
            f"{advice('reference', '--method')}."
        )
    return Convergence(first.solution.convergence.solver, gap, converged)


def check_sample_gap(gap: float) -> bool:
    """Say whether every sample was solved, and warn if not."""
    if gap > _SAMPLE_GAP:
        warn(f"The solver did not converge on some samples (duality gap {gap:.1e}).")
    return gap <= _SAMPLE_GAP
