"""Solve with ``X.T @ X + H`` on many different subsets of the coefficients, for a sparse H."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpotrf, dtbtrs, dtrtri, dtrtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._utils.typing import Array, Sparse

_SINGULAR = 1e-12  # a squared pivot below this share of its diagonal entry


class ActiveSystems:
    """Factors a small subset densely, and a large one by Woodbury's identity.

    The coefficients are ordered once so that H is banded, and then so is each of its submatrices.
    A method returns None if it meets a singular matrix.
    """

    def __init__(self, X: Array, H: Sparse, memory: dict) -> None:
        self.columns, self.H = np.ascontiguousarray(X.T), sparse.csr_array(H)
        if "band order" not in memory:
            memory["band order"] = np.argsort(reverse_cuthill_mckee(self.H, symmetric_mode=True))
        self.rank = memory["band order"]

    def ordered(self, chosen: Array) -> Array:
        """Sort some coefficients as the other methods need them."""
        return chosen[np.argsort(self.rank[chosen])]

    def upper_entries(self, chosen: Array) -> tuple[Array, Array, Array]:
        """Return the rows, columns and values in the upper triangle of a submatrix of H."""
        H, place = self.H, np.full(len(self.rank), -1)
        place[chosen] = np.arange(len(chosen))
        starts, counts = H.indptr[chosen], H.indptr[chosen + 1] - H.indptr[chosen]
        rows = np.repeat(place[chosen], counts)
        entries = np.arange(len(rows)) + (starts + counts - np.cumsum(counts))[rows]
        columns = place[H.indices[entries]]
        upper = columns >= rows
        return rows[upper], columns[upper], H.data[entries[upper]]

    def solve(self, chosen: Array, diagonal: Array, right: Array) -> Array | None:
        """Solve on a subset, with a further diagonal."""
        if self._is_large(chosen) and (found := self._woodbury(chosen, diagonal)):
            band, solved, factor = found
            right = dtbtrs(band, right, uplo="L")[0]
            right -= solved @ _solve_both(factor, right @ solved)
            return dtbtrs(band, right, uplo="L", trans="T")[0]
        factor = self._dense_factor(chosen, diagonal)
        return None if factor is None else _solve_both(factor, right)

    def hat_trace(self, chosen: Array) -> float | None:
        """Return the trace of the matrix that takes data to the values that a subset fits."""
        if self._is_large(chosen):
            found = self._woodbury(chosen, 0.0)
            return found and len(found[2]) - float(np.sum(dtrtri(found[2])[0] ** 2))
        if (factor := self._dense_factor(chosen, 0.0)) is None:
            return None
        return float(np.sum(dtrtrs(factor, self.columns[chosen], trans=1)[0] ** 2))

    def _is_large(self, chosen: Array) -> bool:
        return len(chosen) > 2 * self.columns.shape[1]

    def _dense_factor(self, chosen: Array, diagonal: Array | float) -> Array | None:
        (rows, columns, values), part = self.upper_entries(chosen), self.columns[chosen]
        matrix = part @ part.T
        matrix[rows, columns] += values
        matrix.flat[:: len(matrix) + 1] += diagonal
        factor, failed = dpotrf(matrix)
        return None if failed or _singular(factor.diagonal(), matrix.diagonal()) else factor

    def _woodbury(
        self, chosen: Array, diagonal: Array | float
    ) -> tuple[Array, Array, Array] | None:
        """Return the banded factor L of H, ``S = inv(L) @ X.T``, and the factor of I + S.T @ S."""
        rows, columns, values = self.upper_entries(chosen)
        matrix = np.zeros((np.max(columns - rows, initial=0) + 1, len(chosen)), order="F")
        matrix[columns - rows, rows] = values
        matrix[0] += diagonal
        band, failed = dpbtrf(matrix, lower=1)
        if failed or _singular(band[0], matrix[0]):
            return None
        solved = dtbtrs(band, self.columns[chosen], uplo="L")[0]
        gram = solved.T @ solved
        gram.flat[:: len(gram) + 1] += 1
        factor, failed = dpotrf(gram)
        return None if failed else (band, solved, factor)


def _singular(pivots: Array, diagonal: Array) -> bool:
    return bool(np.any(pivots**2 <= _SINGULAR * diagonal))


def _solve_both(factor: Array, right: Array) -> Array:
    return dtrtrs(factor, dtrtrs(factor, right, trans=1)[0])[0]
