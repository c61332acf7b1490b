"""MM for the L21 penalty, on a working set and with extrapolation.

A step majorises the norm of each row by a parabola (Similä, 2007). The next one starts from a point
extrapolated from all steps on this working set (Anderson acceleration; Walker and Ni, 2011), if
that does not raise the objective.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from ...._utils.typing import Array
from ..common.row_screening import RowScreen
from ..common.variances import Point, RowFit, Variances, choose_entering

_STEPS = 25  # between changes of the working set
_LEAST_FACTOR = 0.3  # by which an extrapolation may shrink the root of a variance


def solve_rows(
    atoms: Array,
    Y: Array,
    bounds: Array,
    ridge: Array,
    start: tuple[Array, Array] | None,
    tol: float,
    max_iter: int,
) -> RowFit:
    """Solve the problem of ``newton.solve_rows``. An iteration is a round on one working set."""
    groups, variances = start or (np.zeros(0, int), np.zeros(0))
    power, n_iter, screen = float(np.sum(Y**2)) / 2 or 1.0, 0, RowScreen(atoms, bounds)
    while True:
        model = Variances(atoms[groups].astype(float), Y, bounds[groups], ridge[groups])
        if len(groups):
            variances, n_iter = _descend(model, variances), n_iter + 1
        model.last = point = _pruned(model, model.at(variances))
        coef, residual = model.solution(point.variances)
        kept = point.variances > 0
        groups, coef, variances = groups[kept], coef[kept], point.variances[kept]
        ratio = screen.ratios(residual)
        ratio[groups] = 0.0
        gap, new = model.gap(point, ratio.max()) / power, choose_entering(ratio, len(groups))
        if gap <= tol or n_iter >= max_iter or not len(new) + len(groups):
            return RowFit(groups, variances, coef, residual, gap, n_iter)
        # New groups start with the variance that each would take alone, divided by their number.
        curvatures = np.sum(atoms[new].astype(float) ** 2, axis=(1, 2)) + ridge[new] * ratio[new]
        groups = np.r_[groups, new]
        variances = np.r_[variances, (ratio[new] - 1) / (curvatures * len(new))]


def _descend(model: Variances, variances: Array) -> Array:
    """Take some accelerated steps on a working set."""
    atoms = model.rows.reshape(model.count, model.size, -1)
    n, squared_bounds = atoms.shape[2], model.bounds**2
    grams = (atoms.transpose(0, 2, 1) @ atoms).reshape(model.count, -1)
    identity = np.eye(n).ravel()

    def step(variances: Array) -> tuple[float, Array]:
        """Return twice the objective at some variances, and the minimum of its majoriser there."""
        covariance = (variances @ grams + identity).reshape(n, n)
        residual = dposv(covariance.T, model.Y, overwrite_a=1)[1]
        products = (model.rows @ residual).reshape(model.count, -1)
        sizes = variances * np.sqrt(np.einsum("ij,ij->i", products, products))
        penalty = squared_bounds @ (variances / (1 - model.ridge * variances))
        return np.vdot(model.Y, residual) + penalty, sizes / (model.bounds + model.ridge * sizes)

    roots, moves = np.empty((2, _STEPS, model.count))
    value, after = step(variances)
    for k in range(_STEPS):
        roots[k] = np.sqrt(after)
        moves[k] = model.bounds * (roots[k] - np.sqrt(variances))
        if k:  # the mixture of the steps' ends whose own step would be shortest
            differences = moves[:k] - moves[k]
            gram = differences @ differences.T
            gram.flat[:: k + 1] *= 1 + 1e-10
            shares = dposv(gram, differences @ moves[k])[1]
            ahead = shares @ (roots[k] - roots[:k])
            # Zero is a fixed point of a variance that ought to grow. Go away from it, not towards.
            mixed = roots[k] + ahead * np.sign(ahead @ (model.bounds * moves[k]))
            variances = np.maximum(mixed, _LEAST_FACTOR * roots[k]) ** 2
        if not (
            k and (model.ridge * variances).max() < 1 and (found := step(variances))[0] <= value
        ):
            variances, found = after, step(after)
        value, after = found
    return after


def _pruned(model: Variances, point: Point) -> Point:
    """Set rows to zero where that is optimal given the others. MM alone only approaches zero."""
    rows, _, squares = model.correlations(point)
    curvature = np.sum(rows.reshape(model.count, model.size * len(model.Y)) ** 2, axis=1)
    leaving = np.sqrt(squares) < model.bounds * (1 - curvature * point.variances)
    order = np.flatnonzero(leaving)[np.argsort((curvature * point.variances)[leaving])]
    while len(order):
        variances = point.variances.copy()
        variances[order] = 0.0
        if (trial := model.at(variances)).value <= point.value:
            return trial
        order = order[: len(order) // 2]
    return point
