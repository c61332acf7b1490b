"""The compiled loop of AMNR from one sample's solution to the next sample's.

The old solution is optimal for the new sample too, if each coefficient's correlation is lowered by
an offset. AMNR shrinks all offsets to zero together. The path is again piecewise linear, with a
knot wherever a coefficient enters or leaves, but between similar samples it has few knots. See
Garrigues and El Ghaoui, "An homotopy algorithm for the Lasso with online observations" (2008).
"""

import numpy as np

from ...._utils.jit import helper, kernel
from ...._utils.typing import Array
from ...linalg import cholesky
from ...linalg.cholesky import DONE, FULL, PAUSED, WORK_PER_CALL, ActiveSet, Design, row_dot
from ..descent.kernel import ROUNDING
from ..descent.screening import Workspace, couple, subtract_fit, usable
from .kernel import move_to

_NEAR = 0.85  # a coefficient is watched once its correlation reaches this fraction of its bound


@helper
def _watch(
    design: Design,
    active: ActiveSet,
    work: Workspace,
    y: Array,
    signs: Array,
    lam: float,
    rounding: float,
    correlations: Array,
    offsets: Array,
) -> tuple[int, int]:
    """List the coefficients near their bound, and set their offsets. Also count the violators."""
    k, count, violators = active.size[0], 0, 0
    subtract_fit(design.columns, active.members, active.coef, k, y, work.residual)
    couple(design, active.members, active.coef, k, work)
    for j in range(len(signs)):
        correlation = row_dot(design.columns, j, work.residual) - work.coupling[j]
        bound, place = lam * design.weights[j], active.position[j]
        size = usable(correlation, signs[j])
        if place >= 0:
            correlations[j] = bound * active.sign[place]
        elif size > bound + rounding * design.norms[j]:
            correlations[j], violators = correlation * _NEAR * bound / size, violators + 1
        elif size >= _NEAR * bound:
            correlations[j] = correlation
        else:
            continue
        offsets[j], work.candidates[count], count = correlation - correlations[j], j, count + 1
    return count, violators


@helper
def _refresh(active: ActiveSet) -> None:
    """Make ``fit`` that of the right-hand side in ``move``."""
    cholesky.forward_solve(active.factor, active.size[0], active.move, active.fit)


@kernel
def continue_to(
    design: Design,
    active: ActiveSet,
    work: Workspace,
    y: Array,
    signs: Array,
    lam: float,
    max_knots: int,
) -> tuple[int, int]:
    """Move an active set to the solution for y. Return a status and the knots passed.

    Only the watched coefficients can enter, so the path is followed again if another is left
    beyond its bound. Any stop leaves a valid start for a further call.
    """
    columns, members, coef = design.columns, active.members, active.coef
    correlations, offsets, slopes = np.empty(len(signs)), np.empty(len(signs)), np.empty(len(signs))
    rate, change, zero = np.zeros(len(members)), np.zeros(len(y)), np.zeros(len(y))
    for place in range(active.size[0] - 1, -1, -1):
        if active.sign[place] * signs[members[place]] < 0:
            cholesky.remove(active, place)
    knots, effort, solved = 0, 0.0, False
    limits = lam, 10 * ROUNDING * np.sqrt(np.sum(y * y))
    while True:
        count, violators = _watch(design, active, work, y, signs, *limits, correlations, offsets)
        if solved and not violators:
            return DONE, knots
        for i in range(active.size[0]):
            active.move[i] = offsets[members[i]]
        _refresh(active)  # along the path, ``fit`` belongs to the offsets and not to y
        left, last = 1.0, -1
        while True:
            k, knots = active.size[0], knots + 1
            if k == len(members):
                return FULL, knots
            if knots > max_knots or effort > WORK_PER_CALL:
                return PAUSED, knots
            cholesky.back_solve(active.factor, k, active.fit, rate)
            subtract_fit(columns, members, rate, k, zero, change)
            couple(design, members, rate, k, work)
            step, chosen, side = left, -1, 0.0
            for i in range(k):
                if active.sign[i] * rate[i] < 0 and -coef[i] / rate[i] < step:
                    step, chosen = max(-coef[i] / rate[i], 0.0), members[i]
            for j in work.candidates[:count]:
                slope = 0.0
                if active.position[j] < 0:
                    slope = offsets[j] + row_dot(columns, j, change) - work.coupling[j]
                    sign = 1.0 if slope > 0 else -1.0
                    room = lam * design.weights[j] - sign * correlations[j]
                    back = j == last and sign * correlations[j] > 0  # by rounding alone
                    if sign * signs[j] >= 0 and room < step * abs(slope) and not back:
                        step, chosen, side = max(room / abs(slope), 0.0), j, sign
                slopes[j] = slope
            for i in range(k):
                coef[i] += step * rate[i]
            for j in work.candidates[:count]:
                correlations[j] += step * slopes[j]
            left, last, effort = left - step, chosen, effort + count * len(y) + 3 * k * k
            if chosen < 0:
                break
            if active.position[chosen] >= 0:
                cholesky.remove(active, active.position[chosen])
            elif cholesky.append(design, active, chosen, side, 0.0, zero):
                active.fit[k] += offsets[chosen] / active.factor[k, k]
            else:  # its column depends on the others
                return PAUSED, max_knots + 1
        for i in range(active.size[0]):
            active.move[i] = row_dot(columns, members[i], y)
        _refresh(active)
        move_to(design, active, work, y, lam)
        solved = True
