"""The models of Table 1 in Vega-Hernández et al. (2023), as published: ``published=True``.

For each sample ``y`` of the whitened data, the currents ``β`` in A·m solve::

    minimise  ½ ‖y − Xβ‖²  +  λ Σⱼ γⱼ |(Aβ)ⱼ| / u  +  μ ‖Bβ‖² / u²

``X`` is the whitened lead field. ``TABLE_1`` gives each model's operators ``A`` and ``B``, weights
``γ`` and sign constraint. The ratio of λ to μ is that of the caller's proportions.

The paper gives ``β`` no unit, but the balance of a linear and a quadratic penalty depends on one.
We choose the unit ``u`` so that ``λ = max ‖y‖²``, which is alpha = 100, makes ``Aβ`` zero. The same
proportions then mean the same for any recording. All samples share λ, μ, ``γ`` and ``u``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..optimize.degrees_of_freedom import degrees_of_freedom
from ..optimize.penalties import L1, L2, Penalty
from ..optimize.problem import Problem
from ..optimize.solvers import run_solver
from ..optimize.solvers.common import reduction
from ..optimize.solvers.common.singular_operator import substitution
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import Currents, LeadField
from .base import Candidate, Estimator, Model, Objective, Options
from .reference import GivenEstimate, Reference, make_reference
from .ridge import Ridge
from .selection import select


@dataclass(frozen=True)
class Row:
    """A model. An operator is "" (the identity), "D" (differences) or "L" (the Laplacian)."""

    title: str
    linear: str | None  # the operator A, or None if there is no such penalty
    quadratic: str | None  # the operator B
    adaptive: bool = False  # whether γⱼ is max |reference| / |referenceⱼ|, and not 1
    sign: str | None = None  # "positive" along the normal, or that of the "reference"
    reference: str = "ridge-l"  # the default, where one is needed

    @property
    def formula(self) -> str:
        """The penalty, as a methods paragraph gives it."""
        linear = " Σ γⱼ|βⱼ|" if self.adaptive else f"‖{self.linear}β‖₁"
        terms = [linear] * (self.linear is not None)
        terms += [f"‖{self.quadratic}β‖²"] * (self.quadratic is not None)
        return " + ".join(f"{strength}{term}" for strength, term in zip("λμ", terms))


TABLE_1 = {
    "ridge": Row("ridge regression (Ridge I)", None, ""),
    "ridge-l": Row("ridge regression on the Laplacian (Ridge L)", None, "L"),
    "lasso": Row("the LASSO", "", None),
    "fusion": Row("the fusion LASSO", "L", None),
    "slasso": Row("the smooth LASSO (SLASSO)", "", "D"),
    "enet-l": Row("the elastic net on the Laplacian (ENET-L)", "L", "L"),
    "alasso": Row("the adaptive LASSO", "", None, adaptive=True, reference="ols"),
    "nng": Row("the non-negative garrote", "", None, True, "reference", "ols"),
    "snng": Row("the smooth non-negative garrote (SNNG)", "", "L", True, "positive"),
    "nn-slasso": Row("the non-negative smooth LASSO (NN-SLASSO)", "", "D", sign="positive"),
}
TABLE_1["enet-l-plain"] = TABLE_1["enet-l"]
_GRID_NEIGHBOURS = 6


@dataclass(frozen=True)
class _PosedProblem:
    """A model's problem for some data, at alpha = 100."""

    problem: Problem
    axes: Sparse  # from coefficients to currents
    unit: float  # u, in A·m
    fields: Array  # the design matrix of what the first penalty acts on
    free_fields: Array  # an orthonormal basis of the fields that no penalty restricts
    reference_converged: bool

    @property
    def is_ridge(self) -> bool:
        return not self.problem.nonsmooth

    def solve(self, alpha: float, start: Array | None, solver: str) -> tuple[Candidate, Array]:
        """Return the fit at some alpha, and its coefficients."""
        full, share = self.problem, (alpha / 100) ** (2 if self.is_ridge else 1)
        penalties = tuple(penalty._with_lam(penalty.lam * share) for penalty in full.penalties)
        problem = replace(full, penalties=penalties, start=start)
        result = run_solver(problem, solver)
        if self.is_ridge:
            df = self.ridge_fit(alpha)[1]
        else:
            df = degrees_of_freedom(problem, result.coef, result.solver != "admm")
        used = np.flatnonzero(result.coef.any(axis=1) | (not result.coef.any()))
        strengths = tuple(penalty.lam for penalty in penalties)
        candidate = Candidate(
            alpha,
            full.Y - full.X @ result.coef,
            df,
            df,
            result.gap,
            result.converged,
            partial(GivenEstimate, Currents(self.axes[:, used], result.coef[used])),
            solver=result.solver,
            objective=Objective(strengths, self.unit, replace(problem, start=None, memory={})),
            reference_converged=self.reference_converged,
        )
        return candidate, result.coef

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors that a ridge's fits share."""
        return np.linalg.eigh(self.fields @ self.fields.T)

    def ridge_fit(self, alpha: float) -> tuple[Array, float]:
        """Return a ridge's residual and degrees of freedom, which need no solution."""
        Y, (values, vectors) = self.problem.Y, self.spectrum
        kept = values / (values + values[-1] * (alpha / 100) ** 2)
        hat = (vectors * kept) @ vectors.T + self.free_fields @ self.free_fields.T
        return Y - hat @ Y, Y.shape[1] * float(np.trace(hat))


class Published(Model):
    """A row of Table 1. It is given one window, which holds all the whitened samples."""

    departures, grid = (), np.geomspace(70, 2, 9)

    def __init__(self, lead: LeadField, options: Options, row: Row) -> None:
        super().__init__(lead, options)
        self.row, self.title, self.formula = row, row.title, row.formula
        # A free current has no sign, so it is held to the reference's direction.
        self.sign = "reference" if row.sign and lead.n_axes > 1 else row.sign
        self.needs_reference = row.adaptive or self.sign == "reference"
        self.grid = Ridge.grid if row.linear is None else self.grid

    def path(self, window: WhitenedWindow, alphas: Sequence[float]) -> Iterator[Candidate]:
        """Compare alphas with the quickest solver. The caller's then solves the chosen one."""
        if self not in window.cache:
            window.cache[self] = self._pose(window)
        posed, start = window.cache[self], None

        def finish(alpha: float) -> Candidate:
            return posed.solve(alpha, None, self.options.solver)[0]

        def solved_again(alpha: float) -> Estimator:  # so that a path need not keep its solutions
            return posed.solve(alpha, None, "auto")[0].estimator()

        if len(alphas) == 1:
            yield finish(alphas[0])
            return
        for alpha in alphas:
            estimator = partial(solved_again, alpha)
            if posed.is_ridge:
                residual, df = posed.ridge_fit(alpha)
                candidate = Candidate(alpha, residual, df, df, 0.0, True, estimator)
            else:
                candidate, start = posed.solve(alpha, start, "auto")
            yield replace(candidate, estimator=estimator, finish=partial(finish, alpha))

    def _pose(self, window: WhitenedWindow) -> _PosedProblem:
        lead, row, p = self.lead, self.row, len(self.lead.graph)
        reference = self._reference(window) if self.needs_reference else None
        sign, difference, gain = None, lead.graph.difference(), window.transform @ lead.gain
        if reference and self.sign == "reference":
            directions = reference.directions(lead)
            axes, difference = _block_diagonal(directions[:, :, None]), lead.difference(directions)
            along = np.einsum("pd,pdt->pt", directions, reference.components)
            by_data = (gain @ axes).T @ window.samples
            sign = np.where(np.where(along == 0, by_data, along) < 0, -1, 1).astype(np.int8)
        elif lead.n_axes == 1:
            axes = sparse.eye_array(p, format="csr")
            sign = np.ones((p, 1), np.int8) if self.sign else None
        else:  # the x, y and z parts of each current are three coefficients
            axes = _block_diagonal(lead.axes)
        X, parts = gain @ axes, axes.shape[1] // p
        problem = Problem(X, window.samples, (), sign, n_jobs=self.options.n_jobs)
        weights = np.ones(p * parts)
        if reference and row.adaptive:
            with np.errstate(divide="ignore"):
                weights = np.repeat((reference.sizes.max() or 1.0) / reference.sizes, parts)
        elif reference:  # a source without a direction stays zero
            weights[reference.sizes == 0] = np.inf
        operators = {
            name: sparse.kron(matrix, sparse.eye_array(parts), format="csr")
            for name, matrix in self._operators(difference).items()
        }
        first = row.quadratic if row.linear is None else row.linear
        fields, free = _fields_through(problem, operators[first]) if first else (X, X[:, :0])
        penalties, unit = self._penalties(problem, fields, operators, weights)
        problem = replace(problem, penalties=penalties)
        settled = not reference or reference.converged
        return _PosedProblem(problem, axes, unit, fields, free, settled)

    def _operators(self, difference: Sparse) -> dict[str, Sparse]:
        """Return I, D and L. L is the mesh's own on a cortex, and assumes zeros around a volume."""
        graph, laplacian = self.lead.graph, difference.T @ difference
        missing = np.maximum(_GRID_NEIGHBOURS - laplacian.diagonal(), 0) * ~graph.on_surface
        laplacian = laplacian + sparse.diags_array(missing)
        return {"": sparse.eye_array(len(graph)), "D": difference, "L": laplacian}

    def _penalties(
        self, problem: Problem, fields: Array, operators: dict[str, Sparse], weights: Array
    ) -> tuple[tuple[Penalty, ...], float]:
        """Return the penalties at alpha = 100, and the unit u."""
        linear, quadratic = self.row.linear, self.row.quadratic
        if linear is None:  # no λ makes a ridge zero, so the largest eigenvalue sets the scale
            largest = np.linalg.eigvalsh(fields @ fields.T)[-1]
            return (L2(largest / 2, operators[quadratic] if quadratic else None),), 1.0
        correlations = fields.T @ problem.Y
        allowed = np.abs(correlations) if problem.sign is None else problem.sign * correlations
        power = float(np.sum(problem.Y**2, axis=0).max())
        unit = power / (np.max(allowed.max(axis=1) / weights, initial=0.0) or power)
        l1 = L1(power, None, operators[linear] / unit) if linear else L1(power, weights / unit)
        if quadratic is None:
            return (l1,), unit
        return (l1, L2(power * self.options.emphasis(1), operators[quadratic] / unit)), unit

    def _reference(self, window: WhitenedWindow) -> Reference:
        source, lead = self.options.reference, self.lead
        everywhere, converged = np.arange(len(lead.graph)), True
        if isinstance(source, Published):
            chosen = select(source, window, "gcv")[0]
            source, converged = chosen.estimator(), chosen.converged
        if isinstance(source, GivenEstimate):
            return Reference(source, source.currents.at(everywhere, lead.n_axes), converged)
        return make_reference(source, lead, window)


def _block_diagonal(blocks: Array) -> Sparse:
    steps = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, steps[:-1], steps)).tocsr()


def _fields_through(problem: Problem, operator: Sparse) -> tuple[Array, Array]:
    """Return the design matrix of ``θ = operator @ β``, and a basis of the unpenalised fields."""
    probe = replace(problem, penalties=(L1(1.0, operator=operator),), memory={})
    if change := substitution(probe):
        return change.design[: len(problem.X)], change.null_fields
    if reduction.why_unsupported(probe):
        raise ValueError(
            "This source space has too many unconnected parts for a penalty on its Laplacian: a "
            "constant on each would explain all the data. Use a whole cortex, or published=False."
        )
    return reduction.without_operator(probe)[0].X, problem.X[:, :0]
