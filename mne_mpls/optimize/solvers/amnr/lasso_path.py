"""AMNR for an L1 penalty: follow the solution path of each column (sample) of the data."""

import numpy as np

from ...._utils.typing import Array
from ...linalg.cholesky import DONE, FULL, ActiveSet, coefficients, empty_set, enlarged, padded
from ...problem import Problem, Result
from ..common.lasso_form import LassoForm, lasso_form
from ..common.reduction import TOLERANCE
from ..descent.samples import Batch, cached_screen, make_result, step_limit
from ..descent.screening import Workspace, make_workspace
from .kernel import advance, gap_at

_FIRST_CAPACITY = 72
_STAGES = 0.8 ** np.arange(30, 0, -1)  # strengths, relative to that which makes all zero


def solve_columns(problem: Problem) -> Result:
    """Solve the first sample from the empty model, and each other one from the one before it."""
    lasso, count = lasso_form(problem), problem.Y.shape[1]
    coef, report = np.zeros((count, problem.n_coef)), np.zeros((count, 3))
    work, active = make_workspace(lasso.design, cached_screen(problem, lasso.design)), None
    continues = count > 1 and not problem.bounded and lasso.lam > 0 and lasso.design.weights.all()
    for sample in range(count):
        found = _continue(problem, lasso, sample, active, work) if continues else None
        active, report[sample] = found or _follow(problem, lasso, sample, work, None)
        coef[sample] = coefficients(active)
    return make_result(problem, lasso.restore(coef.T), report)


def knots(problem: Problem) -> tuple[Array, list[Result]]:
    """Return the strength and the result at every knot of one sample's path."""
    lasso = lasso_form(problem)
    points: list[tuple[Array, Array]] = []
    work = make_workspace(lasso.design, cached_screen(problem, lasso.design))
    _follow(problem, lasso, 0, work, points)
    results = [make_result(problem, lasso.restore(c[:, None]), r[None]) for c, r in points]
    return np.array([report[2] for _, report in points]), results


def _continue(
    problem: Problem, lasso: LassoForm, sample: int, active: ActiveSet | None, work: Workspace
) -> tuple[ActiveSet, Array] | None:
    """Move from the previous solution to a sample's; None if that path is too degenerate.

    Without a previous one, lower the strength in stages, in each of which few can enter.
    """
    from .continuation import continue_to

    y, signs = padded(problem.Y.T[[sample]])[0], lasso.signs[sample % len(lasso.signs)]
    design, steps, limit, stages = lasso.design, 0, step_limit(problem), [lasso.lam]
    if active is None:
        active = empty_set(problem.n_coef, _FIRST_CAPACITY)
        largest = np.max(_correlations(lasso, y, signs, coefficients(active)) / design.weights)
        stages += (largest * _STAGES[largest * _STAGES > lasso.lam]).tolist()
    while stages and steps < limit:
        status, passed = continue_to(design, active, work, y, signs, stages[-1], limit - steps)
        steps += passed
        if status == DONE:
            stages.pop()
        active = enlarged(active) if status == FULL else active
    gap = gap_at(design, active, work, y, signs, lasso.lam)
    solved = not stages and gap <= TOLERANCE and y.any()  # zero data have no relative gap
    return (active, np.array([gap, steps, lasso.lam])) if solved else None


def _correlations(lasso: LassoForm, y: Array, signs: Array, coef: Array) -> Array:
    """Return each coefficient's correlation, in the direction that its sign allows."""
    columns, used = lasso.design.columns, np.flatnonzero(coef)
    correlation = columns @ (y - coef[used] @ columns[used]) - lasso.hessian @ coef
    return np.where(signs == 0, np.abs(correlation), signs * correlation)


def _follow(
    problem: Problem,
    lasso: LassoForm,
    sample: int,
    work: Workspace,
    points: list[tuple[Array, Array]] | None,
) -> tuple[ActiveSet, Array]:
    """Follow a sample's path from the empty model. ``points`` collects all knots.

    Return the solution, and its gap, steps and strength.
    """
    design, p, limit = lasso.design, problem.n_coef, step_limit(problem)
    y, signs = padded(problem.Y.T[[sample]])[0], lasso.signs[sample % len(lasso.signs)]
    screen, active = cached_screen(problem, design), empty_set(p, _FIRST_CAPACITY)
    penalised = design.weights > 0
    if not penalised.all():  # the path starts from the fit of the unpenalised coefficients
        others_held = design._replace(weights=np.where(penalised, np.inf, 0.0))
        batch = Batch(others_held, screen, y[None], signs[None], (1.0, np.inf, limit))
        active = batch.descend(np.zeros(p))[0]
    correlations = _correlations(lasso, y, signs, coefficients(active))
    lam = float(np.max(correlations[penalised] / design.weights[penalised], initial=lasso.lam))

    max_norm = np.inf if problem.max_norm is None else float(problem.max_norm)
    max_nonzero = p if problem.max_nonzero is None else int(problem.max_nonzero)
    blocked, steps = np.zeros(p, bool), 0
    while True:
        stops = lasso.lam, max_norm, max_nonzero, limit - steps if points is None else 1
        status, lam, passed = advance(design, active, work, y, signs, blocked, lam, *stops)
        steps += passed
        if status == FULL:
            active = enlarged(active)
            continue
        strength = lasso.lam if status != DONE and steps >= limit else lam
        gap = gap_at(design, active, work, y, signs, strength)
        point = coefficients(active), np.array([gap, steps, lam])
        if points is not None:
            if points and points[-1][1][2] <= lam * (1 + 1e-12):  # a tie is one knot
                points.pop()
            points.append(point)
        if status == DONE or steps >= limit:
            return active, point[1]
