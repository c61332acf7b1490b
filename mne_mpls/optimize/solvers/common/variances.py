"""The L21 penalty written in terms of variances, as the Newton, AMNR and MM solvers use it.

A group is d rows of coefficients that are zero or non-zero together, and its atoms are its d
columns of X. Its bound is the strength of its penalty. ``bound * norm(group)`` is the minimum of
``(norm(group)**2 / v + bound**2 * v) / 2`` over a variance ``v >= 0``. Eliminating the coefficients
leaves a smooth convex function of one variance per group.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri, dtrtrs
from scipy.optimize import nnls

from ...._utils.typing import Array
from ...penalties import L21
from ...problem import Problem, Result

_MIN_ENTERING = 20
_STRIDE = 32  # at most one of this many consecutive groups enters, as neighbours are alike


@dataclass(frozen=True)
class RowFit:
    """The non-zero groups of rows of a solution."""

    groups: Array  # (n_active,)
    variances: Array  # (n_active,)
    coef: Array  # (n_active, d, n_columns)
    residual: Array  # (n_rows, n_columns)
    gap: float
    n_iter: int


def why_unsupported(problem: Problem) -> str | None:
    """Say why a problem is not one L21 penalty plus a ridge, or return None if it is."""
    terms, hessian = problem.nonsmooth, problem.hessian
    if len(terms) != 1 or not isinstance(terms[0], L21) or terms[0].operator is not None:
        return "takes only one L21 penalty, without an operator"
    if problem.sign is not None or problem.bounded or not terms[0]._strengths(problem.n_coef).all():
        return "takes no constraints and no zero weights"
    if not sparse.issparse(hessian) or sparse.triu(hessian, 1).count_nonzero():
        return "takes only a diagonal quadratic term"
    return None


def run_on_rows(problem: Problem, solve_rows: Callable[..., RowFit], tolerance: float) -> Result:
    """Run an L21 solver, after reducing a wide Y to a square one with the same solution."""
    penalty: Any = problem.nonsmooth[0]
    Y, basis = problem.Y, None
    if Y.shape[1] > len(Y):
        basis, triangle = np.linalg.qr(Y.T)
        Y = triangle.T
    bounds, ridge = penalty._strengths(problem.n_coef)[:, 0], problem.hessian.diagonal()
    start = None
    if problem.start is not None:
        sizes = np.linalg.norm(problem.start, axis=1)
        used = np.flatnonzero((sizes > 0) & np.isfinite(bounds))
        used = used[np.argsort(-sizes[used])[:500]]
        start = used, sizes[used] / (bounds[used] + ridge[used] * sizes[used])
    tol = problem.tol or tolerance
    fit = solve_rows(problem.X.T[:, None], Y, bounds, ridge, start, tol, problem.max_iter or 2000)
    coef = np.zeros((problem.n_coef, problem.Y.shape[1]))
    coef[fit.groups] = fit.coef[:, 0] if basis is None else fit.coef[:, 0] @ basis.T
    return Result(coef, fit.gap, fit.gap <= tol, fit.n_iter)


def choose_entering(ratio: Array, size: int) -> Array:
    """Choose groups whose correlation exceeds their bound, to join a working set of this size."""
    max_entering = max(_MIN_ENTERING, size // 2)
    violators = np.flatnonzero(ratio > 1)
    if len(violators) > max_entering:
        runs = np.pad(ratio, (0, -len(ratio) % _STRIDE)).reshape(-1, _STRIDE)
        best = runs.argmax(axis=1) + _STRIDE * np.arange(len(runs))
        violators = best[ratio[best] > 1]
    return violators[np.argsort(-ratio[violators])[:max_entering]]


@dataclass(frozen=True)
class Point:
    """The objective, evaluated at one vector of variances."""

    variances: Array
    value: float
    whitener: Array  # of the model's covariance, I + X @ diag(v) @ X.T
    white: Array  # the whitened data, whitener @ Y


class Variances:
    """The objective as a function of the variances of a working set of groups."""

    def __init__(self, atoms: Array, Y: Array, bounds: Array, ridge: Array) -> None:
        self.count, self.size, n = atoms.shape
        self.rows, self.Y, self.bounds, self.ridge = atoms.reshape(-1, n), Y, bounds, ridge
        self._correlated: tuple[Point | None, Any] = None, None

    def at(self, variances: Array) -> Point:
        covariance = (self.rows.T * np.repeat(variances, self.size)) @ self.rows
        covariance.flat[:: len(covariance) + 1] += 1
        whitener = dtrtri(dpotrf(covariance, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]
        white = whitener @ self.Y
        penalty = self.bounds**2 @ (variances / (1 - self.ridge * variances))
        return Point(variances, (np.vdot(white, white) + penalty) / 2, whitener, white)

    def correlations(self, point: Point) -> tuple[Array, Array, Array]:
        if self._correlated[0] is not point:  # several steps ask for the same point's
            rows = self.rows @ point.whitener.T
            products = rows @ point.white
            squares = np.einsum("ij,ij->i", products, products).reshape(-1, self.size).sum(axis=1)
            self._correlated = point, (rows, products, squares)
        return self._correlated[1]

    def gap(self, point: Point, outside: float = 0.0) -> float:
        """Return the duality gap. ``outside`` is the largest correlation / bound of the rest."""
        squares = self.correlations(point)[2]
        sizes, residual = point.variances * np.sqrt(squares), point.whitener.T @ point.white
        correlation = np.sqrt(squares) - self.ridge * sizes
        scale = 1 / np.max(correlation / self.bounds, initial=max(outside, 1.0))
        curvature = np.vdot(residual, residual) + self.ridge @ sizes**2
        gap = (1 - scale) ** 2 * curvature / 2 + sizes @ (self.bounds - scale * correlation)
        return max(gap, 0)

    def solution(self, variances: Array) -> tuple[Array, Array]:
        """Return the coefficients and the residual at the last point."""
        products = self.correlations(self.last)[1].reshape(self.count, self.size, self.Y.shape[1])
        return variances[:, None, None] * products, self.last.whitener.T @ self.last.white

    def minimise(self, variances: Array, tol: float) -> tuple[Array, int]:
        """Take Newton steps that keep the variances non-negative, until the gap is below tol."""
        self.last = self.at(variances)
        steps = 0
        while steps < 50:
            rows, products, squares = self.correlations(self.last)
            if self.gap(self.last) <= tol:
                break
            slack = 1 - self.ridge * self.last.variances
            gradient = ((self.bounds / slack) ** 2 - squares) / 2
            hessian = self.hessian(rows, products, slack)
            move = _constrained_move(hessian, gradient, self.last.variances)
            if not self._line_search(move, gradient @ move, slack):
                break
            steps += 1
        return self.last.variances, steps

    def hessian(self, rows: Array, products: Array, slack: Array) -> Array:
        by_group = self.count, self.size, -1
        outer = rows.reshape(by_group).transpose(0, 2, 1) @ products.reshape(by_group)
        hessian = (flat := outer.reshape(self.count, -1)) @ flat.T
        hessian.flat[:: self.count + 1] += self.bounds**2 * self.ridge / slack**3
        return hessian

    def _line_search(self, move: Array, slope: float, slack: Array) -> bool:
        step = 1 / np.max(self.ridge * move / (0.7 * slack), initial=1.0)
        for _ in range(25):
            point = self.at(np.maximum(self.last.variances + step * move, 0.0))
            if point.value <= self.last.value * (1 + 1e-14) + 1e-4 * step * slope:
                self.last = point
                return True
            step /= 2
        return False


def _constrained_move(hessian: Array, gradient: Array, variances: Array) -> Array:
    """Minimise the quadratic model over non-negative variances."""
    scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-30 * hessian.max()))
    scaled = hessian / scale / scale[:, None]
    scaled.flat[:: len(scale) + 1] = 1 + 1e-10
    root = dpotrf(scaled)[0]
    target = root @ (scale * variances) - dtrtrs(root, gradient / scale, trans=1)[0]
    return nnls(root, target, maxiter=50 * len(scale))[0] / scale - variances
