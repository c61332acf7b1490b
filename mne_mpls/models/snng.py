"""SNNG, the smooth non-negative garrote.

A garrote starts from a reference estimate, and multiplies each source's current in it by a factor
that is zero or more. The unknown ``βⱼ`` is the norm of source j's current after that, and ``refⱼ``
its norm in the reference, so the factor is ``βⱼ / refⱼ``. SNNG solves::

    minimise  ½ ‖Y − Σⱼ βⱼ Xⱼ‖²  +  λ Σⱼ wⱼ βⱼ / refⱼ  +  μ ‖Dβ‖²      subject to  β ≥ 0

``Y`` holds a time window's whitened principal components. ``Xⱼ`` is the field that source j has in
them, if it keeps the reference's direction and time course at unit norm. ``D`` takes differences
between neighbouring sources. So sources that are weak in the reference are removed first, and those
that are zero in it stay zero.

``alpha`` is a percentage that scales both λ and μ. At 100, λ is the smallest that makes the
estimate zero, and μ smooths over a length of ``extent`` mm.

The model is from Table 1 of Vega-Hernández et al. (2023), "Active-set strategy based on a general
modified Newton-Raphson algorithm for variable selection in highly ill-posed inverse problems".
``published.py`` solves it as published. This file departs from the paper in these ways:

- One factor serves a whole time window. The paper solves each sample by itself.
- The weights ``1 / refⱼ`` are on the L1 penalty, as in the garrote of Breiman (1995). The paper's
  table prints them on the quadratic one.
- The weights ``wⱼ`` offset the weaker fields of deep sources.
- The default reference is the multiscale model's estimate.
- Once alpha is chosen, the solution is rescaled by least squares, which undoes its shrinkage.
- The eyes, muscles and electrodes are further columns, with no sign; see ``artefacts.py``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from ..optimize.degrees_of_freedom import degrees_of_freedom
from ..optimize.penalties import L1, L2
from ..optimize.problem import Problem
from ..optimize.solvers import run_solver
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import Currents, LeadField
from .artefacts import ArtefactColumns
from .base import (
    COST_PER_DF,
    DEBIASED,
    Candidate,
    Convergence,
    Estimator,
    Model,
    Solution,
    WindowProblem,
    depth_weights,
    smoothness,
    typical,
)
from .enet_l import ElasticNetL
from .reference import Reference, make_reference, prepare_reference

ON_LINEAR_PENALTY = "the reference weighted the linear penalty, and not the quadratic one"


@dataclass(frozen=True)
class ScaledReference(Estimator):
    """An estimator that multiplies each source of a reference estimator by a factor."""

    reference: Estimator
    factors: Array  # (p * d,)

    def __call__(self, samples: Array) -> tuple[Currents, float]:
        currents, gap = self.reference(samples)
        maps = sparse.diags_array(self.factors, format="csr") @ currents.maps
        return Currents(maps, currents.courses), gap


@dataclass(frozen=True)
class GarroteProblem(WindowProblem):
    """A regression on the reference's active sources, followed by the non-cortical columns."""

    lead: LeadField
    problem: Problem  # at alpha = 100, with one row for each of the window's n × r values
    reference: Reference
    support: Array  # the active sources
    ref: Array  # their sizes in the reference
    outside: ArtefactColumns

    def fit_at(self, alpha: float, previous: Candidate | None) -> Candidate:
        start = previous.state.coef if previous else None
        problem = replace(self.problem.scaled(alpha / 100), start=start)
        result = run_solver(problem, "auto")
        df = degrees_of_freedom(problem, result.coef, result.solver != "admm")
        residual = (problem.Y - problem.X @ result.coef).reshape(len(self.outside.whitened), -1)
        return Candidate(alpha, residual, df, COST_PER_DF * df, result)

    def solve(self, chosen: Candidate, solver: str) -> Solution:
        problem, count = self.problem.scaled(chosen.alpha / 100), len(self.support)
        result = chosen.state if solver == "auto" else run_solver(problem, solver)
        beta, factors = result.coef[:, 0], np.zeros(len(self.lead.graph))
        if (fitted := problem.X @ beta).any():
            # One scale serves all sources. Scaling each patch would inflate the faint ones.
            scale = (fitted @ problem.Y[:, 0]) / (fitted @ fitted)
            factors[self.support] = beta[:count] / self.ref * scale
        fitted, (l1, l2) = fitted.reshape(chosen.residual.shape), problem.penalties
        return Solution(
            ScaledReference(self.reference.estimator, np.repeat(factors, self.lead.n_axes)),
            Convergence.of(result),
            (l1.lam * self.ref.max(), l2.lam),
            self.outside.components(beta[count:].reshape(-1, chosen.residual.shape[1]), fitted),
            self.reference.summary,
            self.reference.convergence,
        )


class SmoothNonNegativeGarrote(Model):
    """The model of ``method="snng"``."""

    title = "the smooth non-negative garrote (SNNG)"
    formula, n_penalties = "λ Σ wⱼβⱼ/refⱼ + μ‖Dβ‖²", 2
    symbols: tuple[str, ...] = "β", "w", "ref", "D"
    implied_sign, uses_reference = "reference", True
    settings: ClassVar[tuple[str, ...]] = ("reference", "solver", "extent")
    default_depth = 0.4  # the reference has offset depth already; more would favour deep sources
    default_reference = "multiscale"
    main = True
    grid = np.geomspace(80, 5, 9)  # of alpha

    def own_departures(self) -> list[str]:
        shared = "one factor on each source of the reference served all samples"
        return [ON_LINEAR_PENALTY] * (self.n_penalties > 1) + [shared, DEBIASED]

    def prepare(self, basis: Array) -> Any:
        return prepare_reference(self.options.reference, self.lead, basis, windowed=False)

    def pose(self, window: WhitenedWindow, shared: Any, first: object) -> GarroteProblem:
        lead, Y = self.lead, window.components
        gain = window.transform @ lead.gain
        reference = make_reference(self.options.reference, lead, window, shared)
        (outside, outside_weights), r = self._outside(window, reference), Y.shape[1]
        # The problem has only the reference's active sources, or one dummy source if it has none.
        usable = (reference.sizes > 0) & outside.allowed
        support = np.flatnonzero(usable) if usable.any() else np.arange(1)
        ref = np.maximum(reference.sizes[support], 1e-300)
        fields = gain.T.reshape(len(lead.graph), lead.n_axes, -1)  # (p, d, n)
        unit_currents = reference.components[support] / ref[:, None, None]  # (support, d, r)
        X = (fields[support].transpose(0, 2, 1) @ unit_currents).reshape(len(support), -1).T
        y = Y.ravel()  # X and y have one row for each of the n × r values
        norms = np.linalg.norm(fields, axis=(1, 2))
        weights = depth_weights(norms, self.options.depth)[support] * ref.max() / ref  # unitless
        column_power, count = typical(norms) ** 2 / lead.n_axes, len(support)
        full_mu = smoothness(lead.graph, self.options.extent) * column_power
        full_mu *= self.options.emphasis(1)
        # Each non-cortical column has an amplitude of either sign in each component.
        outside = outside.scaled(np.sqrt(column_power))
        X = np.hstack([X * usable.any(), np.kron(outside.whitened, np.eye(r))])
        weights = np.r_[weights, np.repeat(outside_weights, r)]
        sign = (np.arange(len(weights)) < count).astype(np.int8)
        full_lam = max(np.max(np.where(sign, X.T @ y, np.abs(X.T @ y)) / weights), 0.0)
        D = outside.beside(
            lead.graph.difference()[:, support], column_power / (full_mu or np.inf), r
        )
        penalties = L1(full_lam, weights), L2(full_mu, D)
        problem = Problem(X, y[:, None], penalties, sign[:, None])
        return GarroteProblem(lead, problem, reference, support, ref, outside)

    @cached_property
    def _enet_l(self) -> Model:
        return ElasticNetL(self.lead, ElasticNetL.with_defaults(self.options.shared()))

    def _outside(
        self, window: WhitenedWindow, reference: Reference
    ) -> tuple[ArtefactColumns, Array]:
        """Return the non-cortical columns and their weights.

        The garrote's rule holds for them too: the weight of a kind is the field of the reference's
        sources, divided by the field of that kind. If the reference fits none, ENET-L stands in.
        """
        outside = ArtefactColumns.of(self.lead, window, self.main)
        if window.early or not len(outside):
            return outside, np.ones(len(outside))
        if reference.artefacts is None:
            reference = make_reference(self._enet_l, self.lead, window)
        sizes, currents = (
            outside.sizes_in(reference.artefacts or ()),
            reference.components.reshape(-1, reference.components.shape[2]),
        )
        of_sources = np.linalg.norm(window.transform @ (self.lead.gain @ currents))
        return outside.only(sizes > 0), (of_sources or 1.0) / sizes[sizes > 0]


class NonNegativeGarrote(SmoothNonNegativeGarrote):
    """The model of ``method="nng"``: SNNG with ``extent = 0``, which makes μ zero."""

    title, settings = "the non-negative garrote", ("reference", "solver")
    formula, symbols, n_penalties = "λ Σ wⱼβⱼ/refⱼ", ("β", "w", "ref"), 1
    default_extent, default_reference, main = 0.0, "enet-l", False
