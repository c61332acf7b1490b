"""The same objectives, written independently for cvxpy."""

import cvxpy as cp
import numpy as np

from mne_mpls import L1, L2, L21


def difference(p, order=1):
    return np.diff(np.eye(p), order, axis=0)


def regression(n=20, p=40, m=None, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + 0.7 * rng.standard_normal((n, 1))
    truth = np.zeros((p, m or 1))
    truth[2:6], truth[p // 2] = 1 + rng.random(m or 1), -2
    y = X @ truth + 0.3 * rng.standard_normal((n, m or 1))
    return X, y if m else y[:, 0]


def _term(penalty, coef, constraints):
    theta = coef if penalty.operator is None else penalty.operator @ coef
    if isinstance(penalty, L2):
        return penalty.lam * cp.sum_squares(theta)
    assert isinstance(penalty, L1 | L21)
    weights = np.ones(theta.shape[0]) if penalty.weights is None else penalty.weights
    held = np.isinf(weights)
    if held.any():
        constraints.append(theta[np.flatnonzero(held)] == 0)
    sizes = cp.norm(theta, 2 if isinstance(penalty, L21) else 1, axis=1)
    return penalty.lam * np.where(held, 0, weights) @ sizes


def least(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    return problem.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)


def excess(X, y, penalties, coef, sign=None, max_norm=None):
    """Return the objective of feasible coefficients above cvxpy's, over half the power of y."""
    Y = y.reshape(len(y), -1)
    variable, constraints = cp.Variable((X.shape[1], Y.shape[1])), []
    objective = cp.sum_squares(Y - X @ variable) / 2
    objective += sum(_term(penalty, variable, constraints) for penalty in penalties)
    if sign is not None:
        signs = {"positive": 1, "negative": -1}[sign] if isinstance(sign, str) else sign
        signs = np.broadcast_to(
            np.reshape(signs, (-1, 1)) if np.ndim(signs) < 2 else signs, variable.shape
        )
        constraints.append(cp.multiply(signs, variable) >= 0)
    if max_norm is not None:
        constraints.append(cp.norm1(variable) <= max_norm)
    best = least(objective, constraints)
    variable.value = coef.reshape(variable.shape)
    assert all(np.max(constraint.violation()) <= 1e-10 for constraint in constraints)
    return (objective.value - best) / (np.sum(y**2) / 2 or 1)
