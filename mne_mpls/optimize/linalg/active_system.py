"""Solve with ``X.T @ X + H`` on many different subsets of the coefficients, for a sparse H."""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpotrf, dtbtrs, dtrtri, dtrtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._utils.typing import Array, Sparse

Entries: TypeAlias = tuple[Array, Array, Array]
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

    def upper_entries(self, chosen: Array) -> Entries:
        """Return the rows, columns and values in the upper triangle of a submatrix of H."""
        H, place = self.H, np.full(len(self.rank), -1)
        place[chosen] = np.arange(len(chosen))
        starts, counts = H.indptr[chosen], H.indptr[chosen + 1] - H.indptr[chosen]
        rows = np.repeat(place[chosen], counts)
        entries = np.arange(len(rows)) + (starts + counts - np.cumsum(counts))[rows]
        columns = place[H.indices[entries]]
        upper = np.flatnonzero(columns >= rows)
        return rows[upper], columns[upper], H.data[entries[upper]]

    def solve(self, part: Array, entries: Entries, diagonal: Array, right: Array) -> Array | None:
        """Solve on a subset, given by its columns and its entries of H, with a further diagonal."""
        if _is_large(part) and (found := _woodbury(part, entries, diagonal)):
            band, solved, factor = found
            right = dtbtrs(band, right, uplo="L")[0]
            right -= solved @ _solve_both(factor, right @ solved)
            return dtbtrs(band, right, uplo="L", trans="T")[0]
        dense = _dense_factor(part, entries, diagonal)
        return None if dense is None else _solve_both(dense, right)

    def hat_trace(self, chosen: Array) -> float | None:
        """Return the trace of the matrix that takes data to the values that a subset fits."""
        part, entries = self.columns[chosen], self.upper_entries(chosen)
        if _is_large(part):
            found = _woodbury(part, entries, 0.0)
            return None if found is None else part.shape[1] - np.sum(dtrtri(found[2])[0] ** 2)
        dense = _dense_factor(part, entries, 0.0)
        return None if dense is None else np.sum(dtrtrs(dense, part, trans=1)[0] ** 2)


def _is_large(part: Array) -> bool:
    return len(part) > 2 * part.shape[1]


def _dense_factor(part: Array, entries: Entries, diagonal: Array | float) -> Array | None:
    matrix = part @ part.T
    matrix[entries[:2]] += entries[2]
    matrix.flat[:: len(matrix) + 1] += diagonal
    factor, failed = dpotrf(matrix)
    return None if failed or _singular(factor.diagonal(), matrix.diagonal()) else factor


def _woodbury(part: Array, entries: Entries, diagonal: Array | float) -> tuple[Array, ...] | None:
    """Return the banded factor L of H, ``S = inv(L) @ X.T``, and the factor of I + S.T @ S."""
    rows, columns, values = entries
    matrix = np.zeros((np.max(columns - rows, initial=0) + 1, len(part)), order="F")
    matrix[columns - rows, rows] = values
    matrix[0] += diagonal
    band, failed = dpbtrf(matrix, lower=1)
    if failed or _singular(band[0], matrix[0]):
        return None
    solved = dtbtrs(band, part, uplo="L")[0]
    gram = solved.T @ solved
    gram.flat[:: len(gram) + 1] += 1
    factor, failed = dpotrf(gram)
    return None if failed else (band, solved, factor)


def _singular(pivots: Array, diagonal: Array) -> bool:
    return bool(np.any(pivots**2 <= _SINGULAR * diagonal))


def _solve_both(factor: Array, right: Array) -> Array:
    return dtrtrs(factor, dtrtrs(factor, right, trans=1)[0])[0]
