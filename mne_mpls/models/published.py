"""The models of Table 1 in Vega-Hernández et al. (2023), as published: ``published=True``.

For each sample ``y`` of the whitened data, the currents ``β`` in A·m solve::

    minimise  ½ ‖y − Xβ‖²  +  λ Σⱼ γⱼ |(Aβ)ⱼ| / u  +  μ ‖Bβ‖² / u²

``X`` is the whitened lead field. ``table_1.py`` gives each model's operators ``A`` and ``B``,
weights ``γ`` and sign constraint. The ratio of λ to μ is that of the caller's proportions.

The paper gives ``β`` no unit, but the balance of a linear and a quadratic penalty depends on one.
We choose the unit ``u`` so that ``λ = max ‖y‖²``, which is alpha = 100, makes ``Aβ`` zero. The same
proportions then mean the same for any recording. All samples share λ, μ, ``γ`` and ``u``.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._utils.checks import choose, number
from .._utils.typing import Array, Sparse
from ..optimize.degrees_of_freedom import degrees_of_freedom
from ..optimize.penalties import L1, L2, Penalty
from ..optimize.problem import Problem
from ..optimize.solvers import run_solver
from ..optimize.solvers.common import reduction
from ..optimize.solvers.common.singular_operator import substitution
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import Currents, LeadField
from .base import (
    DIRECTED,
    Candidate,
    Convergence,
    Model,
    Options,
    Solution,
    WindowProblem,
    depth_weights,
)
from .reference import GivenEstimate, Reference, make_reference
from .ridge import Ridge
from .window_fits import fit_windows

_SOLVERS = "auto", "amnr", "mm", "descent", "admm"
_NEED_NOISE_LEVEL = "aic", "bic", "discrepancy"
_GRID_NEIGHBOURS = 6


@dataclass(frozen=True)
class PublishedProblem(WindowProblem):
    """A model's problem for all samples."""

    problem: Problem  # at alpha = 100
    axes: Sparse  # from coefficients to currents
    unit: float  # u, in A·m
    reference: Convergence
    # Only for a ridge: the eigenvalues and eigenvectors of its penalised fields, and a basis of the
    # fields that no penalty restricts. With these, a fit's residual needs no solution.
    spectrum: tuple[Array, Array, Array] | None

    def fit_at(self, alpha: float, previous: Candidate | None) -> Candidate:
        X, Y = self.problem.X, self.problem.Y
        if self.spectrum:
            values, vectors, free = self.spectrum
            kept = values / (values + values[-1] * (alpha / 100) ** 2)
            hat = (vectors * kept) @ vectors.T + free @ free.T
            df = Y.shape[1] * float(np.trace(hat))
            return Candidate(alpha, Y - hat @ Y, df, df)
        start = previous.state.coef if previous else None
        problem = replace(self.problem.scaled(alpha / 100), start=start)
        result = run_solver(problem, "auto")
        df = degrees_of_freedom(problem, result.coef, result.solver != "admm")
        return Candidate(alpha, Y - X @ result.coef, df, df, result)

    def solve(self, chosen: Candidate, solver: str) -> Solution:
        problem = self.problem.scaled((chosen.alpha / 100) ** (2 if self.spectrum else 1))
        result = chosen.state if chosen.state and solver == "auto" else run_solver(problem, solver)
        used = np.flatnonzero(result.coef.any(axis=1) | (not result.coef.any()))
        return Solution(
            GivenEstimate(Currents(self.axes[:, used], result.coef[used])),
            Convergence.of(result),
            tuple(penalty.lam for penalty in problem.penalties),
            reference=self.reference,
            problem=replace(problem, memory={}),
            unit=self.unit,
        )


class Published(Model):
    """A row of Table 1. An operator is "" (the identity), "D" (differences) or "L" (Laplacian)."""

    linear: str | None = None  # the operator A, or None if there is no such penalty
    quadratic: str | None = None  # the operator B
    adaptive = False  # whether γⱼ is max |reference| / |referenceⱼ|, apart from depth weights
    constraint: str | None = None  # "positive" along the normal, or the sign of the "reference"
    settings: ClassVar[tuple[str, ...]] = ("sign", "reference", "solver")
    introduction, as_reference = "At each sample we solved", ", with λ chosen by GCV"
    default_depth = 0.0
    default_reference: str | None = None
    learns_noise, grid = False, np.geomspace(70, 2, 9)

    def __init__(self, lead: LeadField, options: Options) -> None:
        super().__init__(lead, options)
        # A free current has no sign, so it is held to the reference's direction.
        self.sign = "reference" if self.constraint and lead.n_axes > 1 else self.constraint
        self.grid = Ridge.grid if self.linear is None else self.grid

    @classmethod
    def resolved(cls, given: dict[str, Any], on_cortex: bool, has_cov: bool) -> dict[str, Any]:
        if isinstance(loose := given["loose"], str):
            choose("loose", loose, ("auto",))
            loose = 0.0 if on_cortex else 1.0
        elif (loose := number("loose", loose, 0, 1)) not in (0, 1):
            raise ValueError(
                f"The published models have fixed or free orientations, so loose={loose} is not "
                "possible. Use loose=0 or loose=1."
            )
        allowed: dict[str, list[Any]] = {"extent": [None], "exclude": [None]}
        if cls.linear is None:  # a ridge has no weights γ
            allowed["depth"] = [None, 0]
        allowed["sign"] = ["reference" if cls.constraint and loose == 1 else cls.constraint]
        if not (cls.adaptive or (cls.constraint and loose == 1)):
            allowed["reference"] = [None]
        for key, values in allowed.items():
            value = given[key].lower() if isinstance(given[key], str) else given[key]
            if not ((value is None or np.isscalar(value)) and value in ("auto", *values)):
                raise ValueError(
                    f"The published {given['method']!r} has no such {key}. Leave it out, or use "
                    "published=False."
                )
        choose("solver for a published model", given["solver"], _SOLVERS)
        if given["alpha"] in _NEED_NOISE_LEVEL and not has_cov:
            raise ValueError(
                f"With published=True, alpha={given['alpha']!r} needs the level of the noise. "
                "Give a noise_cov, or use alpha='gcv'."
            )
        alpha = "gcv" if given["alpha"] == "auto" else given["alpha"]
        depth = 0.0 if given["depth"] in (None, "auto") else given["depth"]
        fixed = {"alpha": alpha, "loose": loose, "depth": depth, "pairs": False, "outside": False}
        return given | fixed

    @property
    def uses_reference(self) -> bool:
        return self.adaptive or self.sign == "reference"

    def departures(self, n_windows: int, n_samples: int) -> list[str]:
        over_time = "the weights used the reference's root mean square over the samples"
        directed = [DIRECTED] * bool(self.lead.n_axes > 1 and self.sign)
        return directed + self.own_departures() + [over_time] * (self.adaptive and n_samples > 1)

    def own_departures(self) -> list[str]:
        return []

    def pose(self, window: WhitenedWindow, shared: None, first: object) -> PublishedProblem:
        lead, p = self.lead, len(self.lead.graph)
        reference = self._reference(window) if self.uses_reference else None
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
        if reference and self.adaptive:
            with np.errstate(divide="ignore"):
                weights = np.repeat((reference.sizes.max() or 1.0) / reference.sizes, parts)
        elif reference:  # a source without a direction stays zero
            weights[reference.sizes == 0] = np.inf
        operators = {
            name: sparse.kron(matrix, sparse.eye_array(parts), format="csr")
            for name, matrix in self._operators(difference).items()
        }
        main = self.quadratic if self.linear is None else self.linear
        fields, free = _fields_through(problem, operators[main]) if main else (X, X[:, :0])
        if self.options.depth:
            norms = np.linalg.norm(fields.reshape(len(fields), p, parts), axis=(0, 2))
            weights *= np.repeat(depth_weights(norms, self.options.depth), parts)
        penalties, unit = self._penalties(problem, fields, operators, weights)
        spectrum = (*np.linalg.eigh(fields @ fields.T), free) if self.linear is None else None
        behind = reference.convergence if reference else Convergence()
        return PublishedProblem(replace(problem, penalties=penalties), axes, unit, behind, spectrum)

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
        linear, quadratic = self.linear, self.quadratic
        if linear is None:  # no λ makes a ridge zero, so the largest eigenvalue sets the scale
            largest = np.linalg.eigvalsh(fields @ fields.T)[-1]
            return (L2(largest / 2, operators[quadratic] if quadratic else None),), 1.0
        correlations = fields.T @ problem.Y
        allowed = np.abs(correlations) if problem.sign is None else problem.sign * correlations
        power = float(np.sum(problem.Y**2, axis=0).max())
        unit = power / (np.max(allowed.max(axis=1) / weights, initial=0.0) or power)
        unit *= 1 - 1e-9  # at a tie, rounding would decide whether the first source enters
        l1 = L1(power, weights / unit)
        if linear:
            l1 = L1(power, weights if self.options.depth else None, operators[linear] / unit)
        if quadratic is None:
            return (l1,), unit
        return (l1, L2(power * self.options.emphasis(1), operators[quadratic] / unit)), unit

    def _reference(self, window: WhitenedWindow) -> Reference:
        source, lead = self.options.reference, self.lead
        everywhere, convergence = np.arange(len(lead.graph)), Convergence()
        if isinstance(source, Published):
            solution = fit_windows(source, [window], "gcv")[0].solution
            source, convergence = solution.estimator, solution.convergence
        if isinstance(source, GivenEstimate):
            return Reference(source, source.currents.at(everywhere, lead.n_axes), convergence)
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
