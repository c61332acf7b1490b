"""Micchelli's penalties on a polyhedral cone of variances, ``A @ v >= 0``."""

from abc import abstractmethod
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import number
from ..graph import edge_differences
from ..typing import Array, Sparse
from .structured import Structured

_FLOOR = 1e-9  # of the largest magnitude; the conic solver resolves nothing smaller


class _Cone(Structured):
    """The inner minimum is a second-order cone program, which Clarabel solves."""

    @abstractmethod
    def _constraints(self, n_coef: int) -> Sparse:
        """Return A."""

    def _variances(self, sizes: Array) -> Array:
        from clarabel import NonnegativeConeT, SecondOrderConeT

        p, scale = len(sizes), sizes.max()
        if not scale:
            return np.zeros(p)
        # The unknowns are v and t, with norm((2 * size, t - v)) <= t + v for each coefficient.
        order, identity = self._constraints(p), sparse.eye_array(p)
        blocks = [sparse.kron(identity, [[-1.0], [0.0], [side]]) for side in (1.0, -1.0)]
        matrix = sparse.block_array([[-order, None], blocks])
        offset = np.r_[np.zeros(order.shape[0]), np.kron(sizes / scale, [0.0, 2.0, 0.0])]
        cones = [NonnegativeConeT(order.shape[0])] + [SecondOrderConeT(3)] * p
        return np.maximum(_minimise(np.ones(2 * p), matrix, offset, cones)[:p], _FLOOR) * scale

    def _largest_mean(self, values: Array) -> float:
        from clarabel import NonnegativeConeT, ZeroConeT

        p = len(values)
        matrix = sparse.vstack([np.ones((1, p)), -self._constraints(p), -sparse.eye_array(p)])
        offset = np.r_[p, np.zeros(matrix.shape[0] - 1)]
        cones = [ZeroConeT(1), NonnegativeConeT(matrix.shape[0] - 1)]
        return float(values @ _minimise(-values / (values.max() or 1.0), matrix, offset, cones)) / p


class GraphWedge(_Cone):
    """The penalty that favours magnitudes that do not increase along directed edges.

    Parameters
    ----------
    lam : float
        The strength.
    edges : array-like of int, shape (n_edges, 2)
        Pairs of coefficients (parent, child), of a tree or any directed graph.
    """

    def __init__(self, lam: float, edges: ArrayLike) -> None:
        super().__init__(lam)
        self.edges = np.array(edges)
        if self.edges.shape[1:] != (2,) or self.edges.dtype.kind not in "iu":
            raise ValueError("edges must be integer pairs (parent, child), of shape (n_edges, 2).")

    def _check(self, n_coef: int) -> None:
        if self.edges.min() < 0 or self.edges.max() >= n_coef:
            raise ValueError(f"edges must index the {n_coef} coefficients, from 0.")

    def _constraints(self, n_coef: int) -> Sparse:
        return edge_differences(self.edges, n_coef)


class OrderWedge(_Cone):
    """The penalty that favours magnitudes whose differences of order k keep one sign.

    The sign is that of ``(-1) ** k``: order 1 is the wedge, order 2 favours a convex
    profile, and order 3 one whose second differences fall.

    Parameters
    ----------
    lam : float
        The strength.
    order : int
        k, at least 1.
    """

    def __init__(self, lam: float, order: int) -> None:
        super().__init__(lam)
        if number("order", order, 1) != int(order):
            raise ValueError(f"order must be a whole number, got {order}.")
        self.order = int(order)

    def _check(self, n_coef: int) -> None:
        if self.order >= n_coef:
            raise ValueError(f"order must be less than the {n_coef} coefficients.")

    def _constraints(self, n_coef: int) -> Sparse:
        steps = range(self.order + 1)
        bands = [(-1.0) ** step * comb(self.order, step) for step in steps]
        return sparse.diags_array(bands, offsets=steps, shape=(n_coef - self.order, n_coef))


def _minimise(cost: Array, matrix: Sparse, offset: Array, cones: list[Any]) -> Array:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    zero = sparse.csc_matrix((len(cost), len(cost)))
    solver = clarabel.DefaultSolver(zero, cost, sparse.csc_matrix(matrix), offset, cones, settings)
    solution = solver.solve()
    if not str(solution.status).endswith("Solved"):
        raise ArithmeticError(
            f"The penalty's inner problem failed ({solution.status}). "
            "Use a lower order or fewer coefficients."
        )
    return np.array(solution.x)
