"""MM for a weighted LASSO with a sparse quadratic term, on a working set.

Hunter and Li (2005) majorise ``b * abs(x)`` by a parabola of curvature ``b / abs(x)``. Within an
orthant, where no coefficient changes sign, any fraction of that curvature also majorises it. Steps
therefore stop at zero, and the fraction shrinks as they succeed, so convergence is superlinear.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...._utils.typing import Array
from ...linalg.active_system import ActiveSystems
from ...penalties import L1
from ...problem import Problem, Result
from .majorize import MAX_STEPS, TOLERANCE

_FIRST_FRACTION, _MIN_FRACTION = 1e-5, 1e-10  # of Hunter and Li's curvature
_GROWTH, _MIN_ENTERING = 0.6, 10  # a step adds at most 0.6 * size + 10 coefficients
_HALVINGS = 30


def applies(problem: Problem) -> bool:
    """Say whether one L1 penalty covers every coefficient, and the quadratic term is sparse."""
    terms = problem.nonsmooth
    if len(terms) != 1 or not isinstance(terms[0], L1) or terms[0].operator is not None:
        return False
    return sparse.issparse(problem.hessian) and bool(terms[0]._strengths(problem.n_coef).all())


def run(problem: Problem) -> Result:
    """Solve the columns in turn, each from the given start or else from the previous solution."""
    (penalty,), count = problem.nonsmooth, problem.Y.shape[1]
    assert isinstance(penalty, L1)
    systems = ActiveSystems(problem.X, problem.hessian, problem.memory)
    lasso = _Lasso(systems, penalty._strengths(problem.n_coef)[:, 0])
    signs = np.zeros((1, problem.n_coef)) if problem.sign is None else problem.sign.T
    tol, max_steps = problem.tol or TOLERANCE, int(problem.max_iter or MAX_STEPS)
    coef, gaps, steps = np.zeros((count, problem.n_coef)), np.zeros(count), np.zeros(count, int)
    for k, y in enumerate(problem.Y.T):
        start = coef[k - 1] if problem.start is None else problem.start[:, k]
        coef[k], gaps[k], steps[k] = lasso.descend(y, signs[k % len(signs)], start, tol, max_steps)
    return Result(coef.T, float(gaps.max()), bool(gaps.max() <= tol), int(steps.sum()))


@dataclass(frozen=True)
class _Lasso:
    systems: ActiveSystems
    bounds: Array

    def descend(
        self, y: Array, signs: Array, start: Array, tol: float, max_steps: int
    ) -> tuple[Array, float, int]:
        """Return the coefficients, their relative duality gap, and the steps taken."""
        coef = np.where((start * signs < 0) | np.isinf(self.bounds), 0.0, start * y.any())
        columns, hessian = self.systems.columns, self.systems.H
        fraction, steps, stalled = _FIRST_FRACTION, 0, False
        while True:
            used = np.flatnonzero(coef != 0)
            residual, coupling = y - coef[used] @ columns[used], hessian @ coef
            correlation = columns @ residual - coupling
            ratios = np.where(correlation * signs < 0, 0.0, np.abs(correlation)) / self.bounds
            scale = 1 / max(ratios.max(), 1.0)
            slack = self.bounds[used] @ np.abs(coef[used]) - scale * correlation @ coef
            curvature = residual @ residual + coef @ coupling
            gap = max((1 - scale) ** 2 * curvature + 2 * slack, 0.0) / (y @ y or 1.0)
            if gap <= tol or steps >= max_steps or stalled:
                return coef, gap, steps
            ratios[used] = 0.0
            over = np.flatnonzero(ratios > 1)
            over = over[np.argsort(-ratios[over])[: int(_GROWTH * len(used)) + _MIN_ENTERING]]
            chosen = self.systems.ordered(np.concatenate([used, over]))
            coef[chosen], length = self._step(chosen, coef[chosen], correlation[chosen], fraction)
            stalled, steps = not length and fraction == 1, steps + 1
            change = 0.1 if length == 1 else 2 if length else 1e3
            fraction = np.clip(fraction * change, _MIN_FRACTION, 1)

    def _step(
        self, chosen: Array, coef: Array, correlation: Array, fraction: float
    ) -> tuple[Array, float]:
        """Move towards the majoriser's minimum. Also return the step length, 0 if none descends."""
        columns, bounds, sizes = self.systems.columns[chosen], self.bounds[chosen], np.abs(coef)
        sides = np.sign(np.where(coef, coef, correlation))
        slope = bounds - sides * correlation  # of the objective, away from zero
        # A falling coefficient gets more curvature, so that its step ends not far beyond zero.
        curvature = fraction * np.einsum("ij,ij->i", columns, columns)
        np.divide(fraction * bounds + np.maximum(slope, 0) / 10, sizes, curvature, where=sizes > 0)
        rows, others, values = entries = self.systems.upper_entries(chosen)
        if (move := self.systems.solve(columns, entries, curvature, -sides * slope)) is None:
            return coef, 0.0
        halved = np.where(rows == others, values / 2, values)
        for length in 0.5 ** np.arange(_HALVINGS):
            reached = np.maximum(sizes + length * sides * move, 0.0)
            change = sides * (reached - sizes)
            fitted, coupling = change @ columns, halved @ (change[rows] * change[others])
            if slope @ (reached - sizes) + fitted @ fitted / 2 + coupling < 0:
                return sides * reached, length
        return coef, 0.0
