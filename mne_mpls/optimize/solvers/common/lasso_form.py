"""The arrays that the compiled AMNR and descent kernels take: a weighted LASSO."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...._utils.typing import Array, Sparse
from ...linalg.cholesky import Design, padded
from ...penalties import L1
from ...problem import Problem
from .reduction import without_operator


@dataclass(frozen=True)
class LassoForm:
    """A weighted LASSO, with the function that maps its solution back to the original problem."""

    design: Design
    hessian: Sparse | Array
    lam: float
    signs: Array  # (1, p) or (m, p)
    start: Array | None
    restore: Callable[[Array], Array]


def lasso_form(problem: Problem) -> LassoForm:
    """Remove the operator of the L1 penalties, and merge them into one."""
    (problem, restore), memory, p = without_operator(problem), problem.memory, problem.n_coef
    if "columns" not in memory:
        memory["columns"] = padded(problem.X.T), problem.column_norms
    terms: list[Any] = problem.nonsmooth or [L1(0.0)]
    if len(terms) == 1:
        lam, weights = terms[0].lam, terms[0]._with_lam(1.0)._strengths(p)
    else:
        lam, weights = 1.0, sum(term._strengths(p) for term in terms)
    hessian = problem.hessian
    signs = np.zeros((1, p), np.int8) if problem.sign is None else problem.sign.T.copy()
    columns, norms = memory["columns"]
    design = Design(columns, len(problem.X), norms, weights.ravel(), *_compressed_rows(hessian))
    return LassoForm(design, hessian, lam, signs, problem.start, restore)


def _compressed_rows(matrix: Sparse | Array) -> tuple[Array, Array, Array]:
    if isinstance(matrix, np.ndarray):
        index = np.arange(len(matrix) + 1, dtype=np.uint32)
        return index * np.uint32(len(matrix)), np.tile(index[:-1], len(matrix)), matrix.ravel()
    rows = sparse.csr_array(matrix)
    rows = rows if rows.has_sorted_indices else rows.sorted_indices()
    return rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data
