"""The problem that every solver takes, and the result that every solver returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._utils.checks import choose, finite_array, number
from .._utils.typing import Array, Sparse
from .penalties import L1, Penalty, Quadratic
from .penalties.base import Nonsmooth

Sign: TypeAlias = str | ArrayLike | None


@dataclass(frozen=True)
class Result:
    """What :func:`solve` returns.

    Attributes
    ----------
    coef : ndarray, shape (p,) or (p, m)
        The coefficients.
    gap : float
        An upper bound on how far the objective is above its minimum, divided by
        ``norm(y) ** 2 / 2``: the relative duality gap, of the worst column if they are separate
        problems. For a penalty that is not convex, it is zero at any stationary point.
    converged : bool
        Whether the solver met its tolerance.
    n_iter : int
        Iterations, or changes of the active set, summed over the problems.
    solver : str
        The solver that ran.
    lam : ndarray, shape (m,) | None
        With ``max_norm`` or ``max_nonzero``: the L1 strength at which each column stopped.
    """

    coef: Array
    gap: float
    converged: bool
    n_iter: int
    solver: str = ""
    lam: Array | None = None


@dataclass(frozen=True)
class Problem:
    """Minimise ``norm(Y - X @ coef) ** 2 / 2`` plus the penalties."""

    X: Array  # (n, p)
    Y: Array  # (n, m)
    penalties: tuple[Penalty, ...]
    sign: Array | None = None  # (p, 1) or (p, m) of -1, 0 (free) and 1
    start: Array | None = None  # (p, m)
    max_norm: float | None = None
    max_nonzero: int | None = None
    tol: float | None = None
    max_iter: int | None = None
    n_jobs: int | None = None
    # A cache of factorisations, for further problems with the same X and operators.
    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def n_coef(self) -> int:
        return self.X.shape[1]

    @property
    def bounded(self) -> bool:
        return self.max_norm is not None or self.max_nonzero is not None

    @property
    def tied(self) -> bool:
        return any(penalty.ties_rows for penalty in self.penalties)

    @cached_property
    def nonsmooth(self) -> list[Nonsmooth]:
        """The penalties that are not quadratic; at zero strength only L1 still matters."""
        found = [p for p in self.penalties if isinstance(p, Nonsmooth)]
        return [p for p in found if p.lam or (isinstance(p, L1) and p.operator is None)]

    @cached_property
    def hessian(self) -> Sparse | Array:
        """The Hessian of the quadratic penalties: sparse, unless one of them is dense."""
        terms = [p for p in self.penalties if isinstance(p, Quadratic) and p.lam]
        parts = [self._hessian_of(index, penalty) for index, penalty in enumerate(terms)]
        return sum(parts[1:], parts[0]) if parts else sparse.csr_array((self.n_coef, self.n_coef))

    def _hessian_of(self, index: int, penalty: Quadratic) -> Sparse | Array:
        """Along a path only the strength changes, so an operator is multiplied out once."""
        if penalty.operator is None:
            return penalty._hessian(self.n_coef)
        if self.memory.get(key := f"hessian {index}", [None])[0] is not penalty.operator:
            unit = sparse.csr_array(penalty._with_lam(1.0)._hessian(self.n_coef)).sorted_indices()
            self.memory[key] = penalty.operator, unit
        return penalty.lam * self.memory[key][1]

    def operator_memory(self) -> dict[str, Any]:
        """Copy the part of ``memory`` that depends on the operators alone, and is small."""
        return {key: value for key, value in self.memory.items() if key.startswith("hessian")}

    @cached_property
    def column_norms(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->j", self.X, self.X))

    def objective(self, coef: Array) -> float:
        terms = (p._value(p._apply(coef)) for p in self.penalties if p.lam)
        return float(np.sum((self.Y - self.X @ coef) ** 2)) / 2 + sum(terms)

    def scaled(self, factor: float) -> "Problem":
        """Return the problem with every penalty's strength multiplied by a factor."""
        return replace(self, penalties=tuple(p._with_lam(p.lam * factor) for p in self.penalties))

    def columns(self, chosen: slice) -> "Problem":
        """Return the problem of some of the columns."""
        sign = self.sign if self.sign is None or self.sign.shape[1] == 1 else self.sign[:, chosen]
        start = None if self.start is None else self.start[:, chosen]
        return replace(self, Y=self.Y[:, chosen], sign=sign, start=start)


def make_problem(
    X: ArrayLike,
    y: ArrayLike,
    penalties: Penalty | Sequence[Penalty],
    sign: Sign = None,
    start: ArrayLike | None = None,
    **options: Any,
) -> Problem:
    """Validate the arguments of a public function, and gather them in a problem."""
    X, y = finite_array("X", X, (2,)), finite_array("y", y, (1, 2))
    if len(y) != len(X):
        raise ValueError(f"X has {len(X)} rows but y has {len(y)}. Put observations in rows.")
    Y = y.reshape(len(y), -1)
    shape = X.shape[1], Y.shape[1]
    penalties = check_penalties(penalties, shape[0])
    for name, low in (("max_norm", 0), ("max_nonzero", 0), ("tol", 1e-300), ("max_iter", 1)):
        if options.get(name) is not None:
            number(name, options[name], low)
    first = None
    if start is not None:
        first = finite_array("start", start, (1, 2))
        if first.shape != (shape[0], *y.shape[1:]):
            raise ValueError(f"start has shape {first.shape}, but needs the shape of the result.")
        first = first.reshape(shape)
    return Problem(X, Y, penalties, check_signs(sign, shape), first, **options)


def check_penalties(penalties: Penalty | Sequence[Penalty], n_coef: int) -> tuple[Penalty, ...]:
    """Return the penalties as a tuple, after checking that each fits the coefficients."""
    found = tuple(penalties) if isinstance(penalties, Sequence) else (penalties,)
    for penalty in found:
        if not isinstance(penalty, Penalty):
            raise TypeError(f"Expected penalties such as [L1(0.1), L2(0.5)], got {penalties!r}.")
        penalty._check(n_coef)
    return found


def join(results: Sequence[Result]) -> Result:
    """Join the results of consecutive blocks of columns."""
    if len(results) == 1:
        return results[0]
    coef, gap = np.hstack([r.coef for r in results]), max(r.gap for r in results)
    return Result(coef, gap, all(r.converged for r in results), sum(r.n_iter for r in results))


def check_signs(sign: Sign, shape: tuple[int, int]) -> Array | None:
    """Return sign constraints as a matrix of one column, or of the coefficients' shape."""
    if sign is None:
        return None
    if isinstance(sign, str):
        positive = choose("sign", sign, ("positive", "negative")) == "positive"
        return np.full((shape[0], 1), 1 if positive else -1, np.int8)
    signs = finite_array("sign", sign, (1, 2))
    if signs.shape not in (shape[:1], shape) or not np.isin(signs, (-1, 0, 1)).all():
        raise ValueError(
            f"sign must hold 1, -1 or 0 (free) for each of the {shape[0]} coefficients; "
            f"got an array of shape {signs.shape}."
        )
    return signs.reshape(shape[0], -1).astype(np.int8)
