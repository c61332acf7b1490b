"""The substitution ``theta = L @ coef`` for a square L that is just short of full rank.

A mesh's Laplacian is such: one row in each connected part follows from the others. That row gives
way to a free coefficient, which is projected out, and remains as a dense function of theta.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..linear import symmetric_factor
from ..penalties import L1, L2
from ..problem import Problem, Result
from ..typing import Array, Sparse
from .majorize import minimise
from .reduction import uses

_TINY = 1e-8  # a pivot over the largest entry


def minimise_grounded(problem: Problem) -> Result | None:
    """Run MM on theta, if all penalties share such an operator.

    The gap is relative to the data that the free coefficients leave, which can only overstate it.
    """
    norm = problem.nonsmooth[0] if len(problem.nonsmooth) == 1 else None
    if not isinstance(norm, L1) or norm.operator is None or problem.sign is not None:
        return None
    operator, p = norm.operator, problem.n_coef
    if operator.shape[0] != p or not all(uses(one, operator) for one in problem.penalties):
        return None
    spare = _dependent_rows(operator)
    if not 0 < spare.sum() < min(problem.X.shape) / 4:
        return None
    kept = sparse.diags_array(1.0 * ~spare, format="csr")
    square = kept @ operator + sparse.diags_array(spare * abs(operator).max())
    try:
        factor = splu(square.tocsc(), "MMD_AT_PLUS_A", 0.1, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    if np.abs(factor.U.diagonal()).min() < _TINY * abs(operator).max():
        return None
    X, rest = (factor.solve(rows.T, "T").T for rows in (problem.X, operator[spare].toarray()))
    free = np.linalg.pinv(X[:, spare], 1e-10)
    left, rest = np.eye(len(X)) - X[:, spare] @ free, rest[:, ~spare]
    strengths, Y = norm._strengths(p)[:, 0], left @ problem.Y
    ridge = sum(one.lam for one in problem.penalties if isinstance(one, L2))
    plain = replace(
        problem,
        X=np.vstack([left @ X[:, ~spare], np.sqrt(2 * ridge) * rest]),
        Y=np.pad(Y, ((0, len(rest)), (0, 0))),
        penalties=(L1(1.0, strengths[~spare]), L1(1.0, strengths[spare], rest), L2(ridge)),
        start=None if problem.start is None else (operator @ problem.start)[~spare],
        memory={},
    )
    result, theta = minimise(plain), np.zeros((p, Y.shape[1]))
    theta[~spare] = result.coef
    theta[spare] = free @ (problem.Y - X @ theta)
    return replace(result, coef=factor.solve(theta))


def _dependent_rows(operator: Sparse) -> Array:
    """Mark the rows whose pivots vanish, which finds them if the operator is semidefinite."""
    size, identity = abs(operator).max(), sparse.eye_array(operator.shape[0])
    try:
        factor = symmetric_factor(operator + 1e-14 * size * identity)
    except RuntimeError:
        return np.zeros(operator.shape[0], bool)
    return np.abs(factor.U.diagonal())[factor.perm_c] < _TINY * size
