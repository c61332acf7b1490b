"""The base of NN-SLASSO and the LASSO family: one amplitude for each source, in a fixed direction.

A subclass lists its penalties. This class builds the design matrix, and poses the problem.
"""

from abc import abstractmethod
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..optimize.degrees_of_freedom import degrees_of_freedom
from ..optimize.linalg.factors import sparse_inverse
from ..optimize.penalties import L1, Penalty
from ..optimize.problem import Problem, Result
from ..optimize.solvers import pick_solver, run_solver
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.coarsening import coarsen
from ..sources.lead_field import LeadField
from ..sources.mirrored import with_mirrored_pairs
from . import base
from .artefacts import ArtefactColumns, ArtefactComponent
from .base import (
    COST_PER_DF,
    PAIR_WEIGHT,
    Candidate,
    Convergence,
    Estimator,
    Model,
    Options,
    Solution,
    WindowProblem,
)
from .reference import make_reference, prepare_reference
from .sample_solver import BATCH, Design, SampleSolver

_ITERATIVE_TOLERANCE = 1e-3  # far below the noise; the exact solvers need none
_TILT = 0.05  # of a plateau towards the reference; otherwise the solver's ripple would be its peak
_ROUGH_TOLERANCE = 0.02  # enough to compare the alphas of plateaus


@dataclass(frozen=True)
class PenaltyScales:
    """What a model builds its penalties from. Strengths are those at alpha = 100."""

    correlations: Array  # of each column with the data: the largest over the samples
    depth_weights: Array
    reference_sizes: Array  # of the reference estimate's currents, at most 1
    difference: Sparse  # D, between neighbouring sources
    column_power: float  # the typical squared norm of a column of X
    smoothness: float  # the strength of ‖Dβ‖² that gives patches the chosen extent

    def zeroing_strength(self, weights: Array) -> float:
        """Return the smallest λ at which ``λ Σ weightsⱼ |βⱼ|`` makes the estimate zero."""
        return float(np.max(self.correlations[weights > 0] / weights[weights > 0], initial=0.0))

    def lasso(self) -> Penalty:
        """Return the LASSO penalty with depth weights."""
        return L1(self.zeroing_strength(self.depth_weights), self.depth_weights)


@dataclass(frozen=True)
class AmplitudeProblem(WindowProblem):
    """A regression on a few of a window's samples, or on its principal components."""

    model: "AmplitudeModel"
    window: WhitenedWindow
    design: Design
    problem: Problem  # at alpha = 100
    scales: Array | float  # the standard deviations of its columns of data

    def fit_at(self, alpha: float, previous: Candidate | None) -> Candidate:
        model, problem = self.model, self.problem.scaled(alpha / 100)
        problem = replace(problem, start=previous.state[1].coef if previous else None)
        rough = model.plateaus and not model.by_sample
        problem = replace(problem, tol=_ROUGH_TOLERANCE) if rough else problem
        # An iterative solver takes too long to run twice, so the caller's compares the alphas too.
        result = run_solver(problem, model.options.solver if model.iterative else "auto")
        df = degrees_of_freedom(problem, result.coef, result.solver in ("descent", "amnr"))
        if rough:  # the chosen alpha will go on from where its solver stopped
            problem = replace(problem, memory={k: copy(v) for k, v in problem.memory.items()})
        residual = (problem.Y - problem.X @ result.coef) / self.scales
        return Candidate(alpha, residual, df, COST_PER_DF * df, (problem, result))

    def solve(self, chosen: Candidate, solver: str) -> Solution:
        (problem, result), model, reference = chosen.state, self.model, self.design.reference
        if problem.tol != model.tol:
            result = run_solver(replace(problem, start=result.coef, tol=model.tol), solver)
        solver = pick_solver(problem, solver)
        return Solution(
            self._estimator(problem.penalties, result.coef, solver),
            Convergence(solver, result.gap, result.converged),
            tuple(penalty.lam for penalty in problem.penalties),
            self._artefacts(result),
            reference.summary,
            reference.convergence,
        )

    def _estimator(self, penalties: tuple[Penalty, ...], coef: Array, solver: str) -> Estimator:
        model, design, window = self.model, self.design, self.window
        if model.by_sample:
            n_jobs = model.options.n_jobs
            problem = Problem(design.X, window.components, penalties, tol=model.tol, n_jobs=n_jobs)
            problem = replace(problem, memory=self.problem.operator_memory())
            return SampleSolver(design, window, problem, solver)
        if not coef.any():
            return base.no_currents(model.lead, len(design.X))
        if model.plateaus:
            sizes = design.reference.sizes[:, None]
            coef = coef * (1 + _TILT * sizes / (sizes.max() or 1.0))
        return base.debiased(design.maps(slice(None)) @ coef, design.X @ coef)

    def _artefacts(self, result: Result) -> tuple[ArtefactComponent, ...]:
        """Describe the non-cortical components, from the solutions at the training samples."""
        if not len(outside := self.design.outside):
            return ()
        to_components = np.linalg.lstsq(self.problem.Y, self.window.components, rcond=1e-6)[0]
        amplitudes = result.coef @ to_components
        return outside.components(amplitudes[-len(outside) :], self.design.X @ amplitudes)


class AmplitudeModel(Model):
    """A sum of penalties on the amplitudes, all multiplied by ``alpha / 100``."""

    settings: ClassVar[tuple[str, ...]] = ("sign", "reference", "solver")
    non_negative = False  # whether sign="auto" constrains the amplitudes
    adaptive = False  # whether the reference estimate weights the penalty
    iterative = False  # too slow to solve at each sample, so fitted to the principal components
    plateaus = False  # nothing but differences is penalised
    bilateral = False  # whether it can take mirrored pairs of sources as further sources

    def __init__(self, lead: LeadField, options: Options) -> None:
        super().__init__(lead, options)
        self.sign = _resolve_sign(options.sign, self.non_negative, lead)
        one_sign = not isinstance(self.sign, np.ndarray) or not np.ptp(self.sign)
        smooth = "extent" in self.settings
        # The design's sources, and what takes their currents to those of the lead field's.
        self.sources, self.folding = lead, None
        free = lead.n_axes > 1 and not isinstance(self.sign, np.ndarray)
        if self.bilateral and options.pairs and free and isinstance(options.reference, str):
            self.sources, self.folding = with_mirrored_pairs(lead)
        graph = self.sources.graph
        self.cells = coarsen(graph, options.extent) if smooth and one_sign else None
        if self.cells and isinstance(self.sign, np.ndarray):
            self.sign = self.sign[: len(self.cells.graph)]
        if self.cells:
            count = len(self.cells.graph)
            self.notes = (f"Neighbouring locations shared one amplitude, in {count} cells.",)
        self.by_sample = self.sign is not None or not self.iterative
        self.grid = np.geomspace(60, 10, 4) if self.iterative else np.geomspace(80, 10, 8)
        self.tol = _ITERATIVE_TOLERANCE if self.iterative else None
        if self.plateaus:
            self.grid = np.geomspace(6, 2, 3)  # wide plateaus cost least, and narrow only here
            self.tol = _TILT / 10  # the tilt outweighs the ripple that this leaves
        if self.plateaus and not self.by_sample:
            self.notes = ("Areas of equal amplitude were tilted slightly towards the reference.",)

    @property
    def uses_reference(self) -> bool:
        tilted = self.plateaus and not self.by_sample
        return self.lead.n_axes > 1 or isinstance(self.sign, str) or self.adaptive or tilted

    @abstractmethod
    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        """Return the model's penalties at alpha = 100."""

    def own_departures(self) -> list[str]:
        paired = ["bilateral pairs were further sources"] * (self.folding is not None)
        return paired + super().own_departures()

    def operator(self, directions: Array) -> Sparse | None:
        """Return an invertible matrix, if the penalties act on it times the amplitudes."""
        return None

    def target(self, window: WhitenedWindow) -> tuple[Array, Array]:
        if self.by_sample:
            samples = window.denoise(window.samples[:, window.training])
            return samples, window.scales(samples)
        # At their peak amplitude, so that a penalty's bounds in A·m keep their meaning.
        peaks = np.abs(window.span.T @ window.samples).max(axis=1)
        sizes = np.linalg.norm(window.span.T @ window.components, axis=1)
        return window.span * peaks, peaks / sizes

    def prepare(self, basis: Array) -> Any:
        return prepare_reference(self.options.reference, self.sources, basis, self.main)

    def pose(self, window: WhitenedWindow, shared: Any, first: object) -> AmplitudeProblem:
        design, (target, scales) = self._design(window, shared), self.target(window)
        Y = target / scales if self.by_sample else target
        signs = design.signs(window.samples, window.training)
        problem = Problem(design.X, Y, (), signs, tol=self.tol)
        penalties = self.penalties(self._scales(window, design, problem))
        penalties = [p._with_lam(p.lam * self.options.emphasis(k)) for k, p in enumerate(penalties)]
        problem = replace(problem, penalties=tuple(penalties))
        return AmplitudeProblem(self, window, design, problem, 1.0 if self.by_sample else scales)

    def _design(self, window: WhitenedWindow, shared: Any) -> Design:
        lead = self.sources
        reference = make_reference(self.options.reference, lead, window, shared)
        directions = reference.directions(lead)
        rows = np.arange(directions.size + 1)
        axes = sparse.csr_array((directions.flatten(), rows[:-1] // lead.n_axes, rows))
        axes = axes @ self.cells.spreading if self.cells else axes
        columns, operator = (axes.T @ lead.gain.T) @ window.transform.T, self.operator(directions)
        columns = columns if operator is None else sparse_inverse(operator)(columns)
        if len(outside := ArtefactColumns.of(lead, window, self.main)):
            outside = outside.scaled(base.typical(np.linalg.norm(columns, axis=1)))
            columns = np.vstack([columns, outside.whitened.T])
        parts = self.folding, operator, self.sign, reference, outside
        return Design(columns.T, directions, axes, *parts)

    def _correlations(self, window: WhitenedWindow, design: Design, Y: Array) -> Array:
        """Return each column's largest correlation with the data that its sign allows."""
        if not self.by_sample:
            products = np.abs(design.X.T @ Y)
            tied = any(penalty.ties_rows for penalty in self.options.penalties)
            return np.linalg.norm(products, axis=1) if tied else products.max(axis=1)
        clean, largest = window.denoise(window.samples), np.zeros(design.X.shape[1])
        of_span, courses = design.X.T @ window.span, window.span.T @ clean / window.scales(clean)
        # With one scalp map, the largest correlation is at one of its two extremes.
        extremes = np.array([courses.argmin(), courses.argmax()])
        tried = extremes if len(courses) == 1 else np.arange(clean.shape[1])
        for batch in np.split(tried, np.arange(BATCH, len(tried), BATCH)):
            products, sign = of_span @ courses[:, batch], design.signs(window.samples, batch)
            sizes = np.abs(products)
            usable = sizes if sign is None else np.where(sign, sign * products, sizes)
            largest = np.maximum(largest, usable.max(axis=1))
        return largest

    def _scales(self, window: WhitenedWindow, design: Design, problem: Problem) -> PenaltyScales:
        norms, outside = problem.column_norms[: design.axes.shape[1]], design.outside
        sizes, allowed, lead = design.reference.sizes, outside.allowed, self.sources
        paired = np.arange(len(sizes)) >= len(self.lead.graph)
        if self.cells:
            graph, sizes = self.cells.graph, self.cells.spreading.T @ sizes
            difference, allowed = graph.difference(), self.cells.spreading.T @ allowed > 0
            paired = self.cells.spreading.T @ paired > 0
        else:
            graph, difference = lead.graph, lead.difference(design.directions)
        weights, power = base.depth_weights(norms, self.options.depth), base.typical(norms) ** 2
        weights[paired] *= PAIR_WEIGHT
        weights[~allowed | ((sizes == 0) & isinstance(design.sign, str))] = np.inf
        smoothness = power * base.smoothness(graph, self.options.extent)
        if len(outside):
            weights = np.r_[weights, np.ones(len(outside))]
            difference = outside.beside(difference, power / (smoothness or np.inf))
        correlations = self._correlations(window, design, problem.Y)
        sizes = sizes / (sizes.max() or 1)
        return PenaltyScales(correlations, weights, sizes, difference, power, smoothness)


def _resolve_sign(
    sign: str | Array | None, non_negative: bool, lead: LeadField
) -> str | Array | None:
    """Return None, "reference", or a column of signs."""
    if isinstance(sign, str) and sign == "auto":
        sign = None if not non_negative else "positive" if lead.n_axes == 1 else "reference"
    if sign is None or (isinstance(sign, str) and sign == "reference"):
        return sign
    if not lead.oriented.all():
        raise ValueError(
            "A fixed sign refers to the cortical normal. In a volume use sign='reference'."
        )
    if isinstance(sign, str):
        return np.full((len(lead.graph), 1), 1 if sign == "positive" else -1, np.int8)
    return sign.reshape(-1, 1).astype(np.int8)
