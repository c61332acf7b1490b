"""The compiled loop of AMNR, which follows the piecewise-linear path of a weighted LASSO."""

import numpy as np

from ...._utils.jit import kernel
from ...._utils.typing import Array
from ...linalg import cholesky
from ...linalg.cholesky import DONE, FULL, PAUSED, WORK_PER_CALL, ActiveSet, Design, row_dot
from ..descent.kernel import duality_gap
from ..descent.screening import Workspace, couple, subtract_fit

_TIE = 1e-13  # events closer than this fraction of the strength are taken in order of index


@kernel
def _next_event(
    design: Design,
    active: ActiveSet,
    work: Workspace,
    rate: Array,
    signs: Array,
    blocked: Array,
    eligible: Array,
    lam: float,
) -> tuple[float, int, float]:
    """Return the fall in strength until a coefficient enters or leaves, its index and sign."""
    columns, weights = design.columns, design.weights
    fit_rate = np.zeros(columns.shape[1])
    subtract_fit(design.columns, active.members, rate, active.size[0], fit_rate, fit_rate)
    couple(design, active.members, rate, active.size[0], work)
    coupling = work.coupling.copy()
    couple(design, active.members, active.coef, active.size[0], work)
    noise = 1e-11 * np.sqrt(np.sum(fit_rate * fit_rate))
    step, chosen, chosen_sign = np.inf, -1, 0.0
    for j in eligible:
        place, fall, sign = active.position[j], np.inf, 0.0
        if place >= 0:
            if active.sign[place] * rate[place] < 0:
                fall = -active.coef[place] / rate[place]
        elif not blocked[j]:
            correlation = row_dot(columns, j, work.residual) - work.coupling[j]
            change = coupling[j] - row_dot(columns, j, fit_rate)
            for side in (1.0, -1.0):
                closing = weights[j] - side * change
                if side * signs[j] >= 0 and closing > 1e-10 * weights[j] + noise * design.norms[j]:
                    reach = (lam * weights[j] - side * correlation) / closing
                    if reach < fall:
                        fall, sign = reach, side if weights[j] > 0 else float(signs[j])
        if max(fall, 0.0) < step - _TIE * lam:
            step, chosen, chosen_sign = max(fall, 0.0), j, sign
    return step, chosen, chosen_sign


@kernel
def move_to(design: Design, active: ActiveSet, work: Workspace, y: Array, lam: float) -> None:
    """Compute the coefficients afresh at each knot, so that errors do not add up."""
    k, coef = active.size[0], active.coef
    for i in range(k):
        active.scratch[i] = active.fit[i] - lam * active.shrink[i]
    cholesky.back_solve(active.factor, k, active.scratch, coef)
    for i in range(k):
        if active.sign[i] * coef[i] < 0:  # rounding, at a knot
            coef[i] = 0.0
    subtract_fit(design.columns, active.members, coef, k, y, work.residual)
    couple(design, active.members, coef, k, work)


@kernel
def gap_at(
    design: Design, active: ActiveSet, work: Workspace, y: Array, signs: Array, lam: float
) -> float:
    """Return the relative duality gap of the point that the path has reached."""
    count = active.size[0]
    return duality_gap(design, active.members, active.coef, count, work, y, signs, lam, False)


@kernel
def advance(
    design: Design,
    active: ActiveSet,
    work: Workspace,
    y: Array,
    signs: Array,
    blocked: Array,
    lam: float,
    final_lam: float,
    max_norm: float,
    max_nonzero: int,
    max_knots: int,
) -> tuple[int, float, int]:
    """Follow the path down from lam; return a status, the strength reached and the knots passed."""
    rate, effort, knots = np.zeros(len(active.members)), 0.0, 0
    eligible = np.flatnonzero(design.weights < np.inf)
    move_to(design, active, work, y, lam)
    while knots < max_knots and effort < WORK_PER_CALL:
        k, norm, norm_rate = active.size[0], 0.0, 0.0
        if k == len(active.members):
            return FULL, lam, knots
        for i in range(k):
            norm += active.shrink[i] * active.fit[i]
            norm_rate += active.shrink[i] ** 2
        cholesky.back_solve(active.factor, k, active.shrink, rate)
        end = min(max(final_lam, (norm - max_norm) / norm_rate), lam) if norm_rate else final_lam
        step, j, sign = _next_event(design, active, work, rate, signs, blocked, eligible, lam)
        if lam - step <= end + 1e-7 * lam * (end == 0):
            move_to(design, active, work, y, end)
            return DONE, end, knots
        lam -= step
        if active.position[j] >= 0:
            cholesky.remove(active, active.position[j])
            blocked[:] = False
            move_to(design, active, work, y, lam)
        else:
            move_to(design, active, work, y, lam)
            if k >= max_nonzero:
                return DONE, lam, knots
            blocked[j] = not cholesky.append(design, active, j, sign, 0.0, y)  # if dependent
        knots, effort = knots + 1, effort + 2 * design.columns.size + 3 * k * k
    return PAUSED, lam, knots
