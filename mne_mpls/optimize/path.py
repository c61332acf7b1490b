"""Paths of solutions, and the choice of a point on them by cross-validation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import finite_array, number
from .._utils.typing import Array
from .degrees_of_freedom import degrees_of_freedom, gcv
from .penalties import Penalty, Quadratic
from .problem import Problem, Result, Sign, make_problem
from .solve import warn_unconverged
from .solvers import pick_solver, run_solver
from .solvers.common.singular_operator import substitution

_Fit = TypeVar("_Fit")


@dataclass(frozen=True)
class SolutionPath:
    """What :func:`solve_path` returns.

    Attributes
    ----------
    lams : ndarray, shape (n_lams,)
        The strengths.
    coefs : ndarray, shape (n_lams, p) or (n_lams, p, m)
        The solutions. Between the knots of an exact path they are linear in the strength.
    gaps : ndarray, shape (n_lams,)
        Their relative duality gaps.
    converged : bool
        Whether every solution converged.
    df : ndarray, shape (n_lams,)
        The degrees of freedom of each solution, summed over the columns of ``y``.
    gcv : ndarray, shape (n_lams,)
        The generalised cross-validation score ``(rss / N) / (1 - df / N) ** 2``, where ``rss`` is
        the residual sum of squares of the ``N`` values in ``y``. Lower is better.
    """

    lams: Array
    coefs: Array
    gaps: Array
    converged: bool
    # The problem at each strength, and whether its solver gives exact zeros.
    _solved: Sequence[tuple[Problem, bool]] = field(default=(), repr=False)

    @cached_property
    def df(self) -> Array:
        coefs = self.coefs.reshape(*self.coefs.shape[:2], -1)
        pairs = zip(self._solved, coefs)
        return np.array([degrees_of_freedom(problem, c, exact) for (problem, exact), c in pairs])

    @cached_property
    def gcv(self) -> Array:
        scores = []
        for (problem, _), coef, df in zip(self._solved, self.coefs, self.df):
            residual = problem.Y - problem.X @ coef.reshape(problem.n_coef, -1)
            scores.append(gcv(np.sum(residual**2), df, residual.size))
        return np.array(scores)


@dataclass(frozen=True)
class CrossValidation:
    """What :func:`cross_validate` returns.

    Attributes
    ----------
    lam : float
        The best strength of the first penalty.
    mu : float | None
        The best strength of the quadratic penalties, if it was searched for.
    errors : ndarray, shape (n_mus, n_lams)
        The mean squared errors on held-out rows.
    result : Result
        The fit to all rows at the best strengths.
    """

    lam: float
    mu: float | None
    errors: Array
    result: Result


def solve_path(
    X: ArrayLike,
    y: ArrayLike,
    penalties: Penalty | Sequence[Penalty],
    lams: ArrayLike | None = None,
    *,
    proportions: ArrayLike | None = None,
    sign: Sign = None,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> SolutionPath:
    """Solve for a sequence of strengths, each from the solution before it.

    Parameters
    ----------
    X : array-like, shape (n, p)
        The design matrix.
    y : array-like, shape (n,) or (n, m)
        The data.
    penalties : penalty | list of penalty
        As for :func:`solve`.
    lams : array-like | None
        Strengths for the first penalty, ideally in decreasing order. None gives every knot of
        AMNR's exact path for a 1-D ``y``, from the empty model down to the L1 penalty's strength.
    proportions : array-like, shape (n_penalties,) | None
        Share each of ``lams`` among all the penalties in these proportions.
    sign, solver, tol, max_iter
        As for :func:`solve`.

    Returns
    -------
    path : SolutionPath
        The strengths, with their solutions, degrees of freedom and GCV scores.
    """
    problem = make_problem(X, y, penalties, sign, tol=tol, max_iter=max_iter)
    if lams is None:
        from .solvers.amnr.lasso_path import knots

        if np.ndim(y) != 1 or proportions is not None or solver not in ("auto", "amnr"):
            raise ValueError("Pass lams. An exact path needs AMNR, a 1-D y and no proportions.")
        pick_solver(problem, "amnr")
        if len(problem.nonsmooth) != 1 or problem.tied:
            raise ValueError("The exact path needs exactly one L1 penalty. Pass lams instead.")
        if substitution(problem):
            raise ValueError("The exact path needs an operator of full rank. Pass lams instead.")
        grid, results = knots(problem)
        (l1,) = problem.nonsmooth
        terms = [
            tuple(p._with_lam(lam) if p is l1 else p for p in problem.penalties) for lam in grid
        ]
        results = [replace(result, solver="amnr") for result in results]
    else:
        grid, shares = _grid("lams", lams), _shares(proportions, problem)
        results = list(_on_grid(problem, grid, shares, solver))
        terms = [_at_strength(problem.penalties, lam, shares) for lam in grid]
    warn_unconverged(results)
    coefs = np.array([result.coef[:, 0] if np.ndim(y) == 1 else result.coef for result in results])
    gaps = np.array([result.gap for result in results])
    kept = replace(problem, X=problem.X.copy(), Y=problem.Y.copy(), memory={})  # for df and gcv
    exact = [result.solver in ("descent", "amnr") for result in results]
    solved = list(zip((replace(kept, penalties=penalties) for penalties in terms), exact))
    return SolutionPath(grid, coefs, gaps, all(result.converged for result in results), solved)


def cross_validate(
    X: ArrayLike,
    y: ArrayLike,
    penalties: Penalty | Sequence[Penalty],
    lams: ArrayLike,
    mus: ArrayLike | None = None,
    *,
    n_folds: int = 10,
    sign: Sign = None,
    solver: str = "auto",
    seed: int | None = 0,
) -> CrossValidation:
    """Choose the strengths of the penalties by K-fold cross-validation over the rows.

    Parameters
    ----------
    X : array-like, shape (n, p)
        The design matrix.
    y : array-like, shape (n,) or (n, m)
        The data.
    penalties : penalty | list of penalty
        As for :func:`solve`.
    lams : array-like
        Strengths to try for the first penalty. Each fold scales them by its share of the rows.
    mus : array-like | None
        Strengths to try for the quadratic penalties after the first penalty.
    n_folds : int
        The number of folds, K.
    sign, solver
        As for :func:`solve`.
    seed : int | None
        Seeds the folds.

    Returns
    -------
    choice : CrossValidation
        The best strengths and their fit.
    """
    whole, grid = make_problem(X, y, penalties, sign), _grid("lams", lams)
    n = len(whole.X)
    folds = np.random.default_rng(seed).permutation(n) % int(number("n_folds", n_folds, 2, n))
    if mus is not None and not any(isinstance(p, Quadratic) for p in whole.penalties[1:]):
        raise ValueError("mus needs a quadratic penalty after the first, as in [L1(1), L2(1)].")
    mu_grid = [None] if mus is None else _grid("mus", mus).tolist()
    errors, results = np.zeros((len(mu_grid), len(grid))), []
    for fold in range(n_folds):
        held, share = folds == fold, np.mean(folds != fold)
        training = replace(whole, X=whole.X[~held], Y=whole.Y[~held], memory={})
        for row, mu in enumerate(mu_grid):
            scaled = tuple(p._with_lam(p.lam * share) for p in _with_mu(whole.penalties, mu))
            path = _on_grid(replace(training, penalties=scaled), grid * share, None, solver)
            for column, result in enumerate(path):
                errors[row, column] += np.sum((whole.Y[held] - whole.X[held] @ result.coef) ** 2)
                results += [] if result.converged else [result]
    row, column = map(int, np.unravel_index(errors.argmin(), errors.shape))
    best = replace(whole, penalties=_with_mu(whole.penalties, mu_grid[row]))
    result = next(_on_grid(best, grid[[column]], None, solver))
    warn_unconverged([*results, result])
    if np.ndim(y) == 1:
        result = replace(result, coef=result.coef[:, 0])
    return CrossValidation(float(grid[column]), mu_grid[row], errors / whole.Y.size, result)


def warm_path(
    fit_at: Callable[[float, _Fit | None], _Fit], strengths: Iterable[float]
) -> Iterator[_Fit]:
    """Fit at each strength in turn, starting from the fit before. Every path is followed here."""
    previous = None
    for strength in strengths:
        yield (previous := fit_at(strength, previous))


def _on_grid(problem: Problem, lams: Array, shares: Array | None, solver: str) -> Iterator[Result]:
    if not problem.penalties:
        raise ValueError("A path needs at least one penalty.")
    first = problem.penalties[0]._with_lam(1.0)
    unit = replace(problem, penalties=(first, *problem.penalties[1:]))
    scalable = shares is None and unit.nonsmooth == [first] and lams.min() > 1e-12 * lams.max()
    scalable = scalable and problem.Y.shape[1] == 1 and not substitution(unit)
    if scalable and pick_solver(unit, solver) == "descent":
        from .solvers.descent.samples import path

        return (replace(result, solver="descent") for result in path(problem, lams))

    def solve_at(lam: float, previous: Result | None) -> Result:
        penalties = _at_strength(problem.penalties, lam, shares)
        start = previous.coef if previous else None
        return run_solver(replace(problem, penalties=penalties, start=start), solver)

    return warm_path(solve_at, lams)


def _at_strength(
    penalties: tuple[Penalty, ...], lam: float, shares: Array | None
) -> tuple[Penalty, ...]:
    if shares is None:
        return penalties[0]._with_lam(lam), *penalties[1:]
    return tuple(penalty._with_lam(lam * share) for penalty, share in zip(penalties, shares))


def _with_mu(penalties: tuple[Penalty, ...], mu: float | None) -> tuple[Penalty, ...]:
    if mu is None:
        return penalties
    others = (p._with_lam(mu) if isinstance(p, Quadratic) else p for p in penalties[1:])
    return penalties[0], *others


def _grid(name: str, values: ArrayLike) -> Array:
    grid = finite_array(name, values, (1,)).copy()
    if (grid < 0).any():
        raise ValueError(f"{name} must not be negative.")
    return grid


def _shares(proportions: ArrayLike | None, problem: Problem) -> Array | None:
    if proportions is None:
        return None
    shares = _grid("proportions", proportions)
    if len(shares) != len(problem.penalties) or not shares.any():
        raise ValueError(f"proportions needs {len(problem.penalties)} values, not all zero.")
    return shares / shares.sum()
