"""Degrees of freedom: the divergence of the fitted values with respect to the data."""

from dataclasses import replace

import numpy as np
from numpy.linalg import lstsq
from scipy import sparse

from .._utils.typing import Array
from .linalg.active_system import ActiveSystems
from .linalg.factors import NormalEquations
from .penalties import L1
from .problem import Problem
from .solvers.common import reduction
from .solvers.common.singular_operator import substitution
from .solvers.common.variances import RowFit

_NEAR_ZERO = 1e-3  # entries below this fraction of the largest are zeros of an iterative solver
_THETA_ERROR = 1e-6  # of the largest entry of an operator's output, after an exact solver
_ENFORCING = 100.0  # a constraint's relative weight; the trace errs by its inverse square
_ZERO_CURVATURE = 1e4  # relative curvature that holds an operator's output at zero


def degrees_of_freedom(problem: Problem, coef: Array, exact_zeros: bool) -> float:
    """Sum the trace of the hat matrix over the columns.

    L1 penalties add no curvature away from their zeros, so the result is exact for them. Other
    penalties contribute the curvature of their majoriser (Hunter and Li, 2005).
    """
    if not problem.nonsmooth and problem.sign is None and coef.shape[1] > 1:  # a linear fit
        return coef.shape[1] * degrees_of_freedom(problem, np.ones((len(coef), 1)), exact_zeros)
    if (through_operator := _through_operator(problem, coef, exact_zeros)) is not None:
        return through_operator
    if problem.tied and coef.shape[1] > 1 and not any(isinstance(p, L1) for p in problem.nonsmooth):
        return coef.shape[1] * _trace(problem, coef, exact_zeros)
    if exact_zeros and (of_active_sets := _of_active_sets(problem, coef)) is not None:
        return of_active_sets
    return sum(_trace(problem, coef[:, [j]], exact_zeros) for j in range(coef.shape[1]))


def gcv(rss: float, df: float, count: int) -> float:
    """Return the generalised cross-validation score of a fit to ``count`` values."""
    return rss / count / (1 - df / count) ** 2 if df < count else np.inf


def _through_operator(problem: Problem, coef: Array, exact_zeros: bool) -> float | None:
    """Count in ``theta = L @ coef``, if all penalties share an L that the solvers substitute."""
    problem, change = replace(problem, start=coef), substitution(problem)
    if not change and reduction.why_unsupported(problem):
        return None
    plain = change.plain(problem) if change else reduction.without_operator(problem)[0]
    if plain is problem:  # it has no such operator
        return None
    operator = problem.penalties[0].operator
    assert plain.start is not None and operator is not None
    # Zeros of theta come back from the coefficients with rounding errors.
    theta, summed = plain.start, abs(operator) @ np.abs(coef)
    errors = np.maximum(_THETA_ERROR * np.abs(theta).max(axis=0), 1e-12 * summed.max(axis=0))
    theta = np.where(np.abs(theta) > errors, theta, 0.0) if plain.nonsmooth else np.ones_like(theta)
    if not change:
        return degrees_of_freedom(plain, theta, exact_zeros)
    # Heavy rows enforce the constraints, and each that is in use adds 1 to the trace.
    fields, constraints = np.split(plain.X, [len(problem.X)])
    curvature = np.max(plain.column_norms**2 + plain.hessian.diagonal())
    weight = _ENFORCING * np.sqrt(curvature) / np.abs(constraints).max()
    enforced = replace(plain, X=np.vstack([fields, weight * constraints]))
    in_use = sum(np.linalg.matrix_rank(constraints[:, used]) for used in theta.T != 0 if used.any())
    unpenalised = coef.shape[1] * change.null_fields.shape[1]
    return degrees_of_freedom(enforced, theta, exact_zeros) - in_use + unpenalised


def _of_active_sets(problem: Problem, coef: Array) -> float | None:
    """Return quickly what ``_trace`` would, for plain L1 penalties and a sparse quadratic term."""
    terms, hessian = problem.nonsmooth, problem.hessian
    if not terms or not all(isinstance(p, L1) and p.operator is None for p in terms):
        return None
    if isinstance(hessian, np.ndarray) or not hessian.nnz:
        return None
    systems = ActiveSystems(problem.X, hessian, problem.memory)
    sets = [systems.ordered(np.flatnonzero(used)) for used in coef.T != 0 if used.any()]
    traces = [systems.hat_trace(chosen) for chosen in sets]
    return None if None in traces else float(sum(filter(None, traces)))


def _trace(problem: Problem, coef: Array, exact_zeros: bool) -> float:
    if not (largest := np.abs(coef).max()):
        return 0.0
    matrix, free = problem.hessian, np.ones(len(coef), bool)
    for penalty in problem.nonsmooth:
        theta = penalty._apply(coef)
        if isinstance(penalty, L1):
            zero = np.abs(theta[:, 0]) <= (0 if exact_zeros else _NEAR_ZERO * largest)
            large = _ZERO_CURVATURE * np.mean(problem.column_norms**2)
            curvature = np.where(zero, np.inf if penalty.operator is None else large, 0.0)
        else:
            curvature = penalty._curvature(theta, 1e-9 * largest)[:, 0]
        if penalty.operator is not None:
            matrix = matrix + penalty.operator.T @ (penalty.operator * curvature[:, None])
        else:
            free &= np.isfinite(curvature)
            if curvature[free].any():
                matrix = matrix + sparse.diags_array(np.where(free, curvature, 0.0), format="csr")
    X, matrix = problem.X[:, free], matrix[free][:, free]
    if not abs(matrix).sum():
        return float(np.linalg.matrix_rank(X)) if X.size else 0.0
    return NormalEquations(X, matrix, definite=False).hat_trace()


def row_degrees_of_freedom(atoms: Array, fit: RowFit, bounds: Array, ridge: Array) -> float:
    """Return the exact value for an L21 penalty, including the data's effect on the variances."""
    if not len(fit.groups):
        return 0.0
    chosen, v = atoms[fit.groups].astype(float), fit.variances
    (k, _, n), ridge = chosen.shape, ridge[fit.groups]
    rows = (chosen * np.sqrt(v)[:, None, None]).reshape(-1, n)
    precision = np.linalg.inv(np.eye(n) + rows.T @ rows)
    directions = chosen.transpose(0, 2, 1) @ (chosen @ fit.residual)  # (k, n, m)
    jacobian = (precision @ directions).reshape(k, -1)
    hessian = directions.reshape(k, -1) @ jacobian.T
    hessian += np.diag(bounds[fit.groups] ** 2 * ridge / (1 - ridge * v) ** 3)
    # A ridge makes the Hessian definite.
    solved = (
        np.linalg.solve(hessian, jacobian) if ridge.all() else lstsq(hessian, jacobian, 1e-12)[0]
    )
    via_variances = np.vdot(jacobian, solved)
    return float(fit.residual.shape[1] * (n - np.trace(precision)) + via_variances)
