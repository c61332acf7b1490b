"""ENET-L, the elastic net on a smoothness operator ``L``.

The published model solves, for each sample ``y`` of the whitened data::

    minimise  ½ ‖y − Xβ‖²  +  λ ‖Lβ‖₁  +  μ ‖Lβ‖²

``X`` is the whitened lead field, ``β`` the source amplitudes and ``L`` the Laplacian of the mesh.
It is from Table 1 of Vega-Hernández et al. (2023), "Active-set strategy based on a general modified
Newton-Raphson algorithm for variable selection in highly ill-posed inverse problems".
``published.py`` solves just that. With ``θ = Lβ`` it is an ordinary elastic net, whose estimate
is a sum of a few columns of ``L⁻¹``. For the Laplacian those reach over the whole cortex.

``ElasticNetL`` therefore takes Gaussian patches as the columns of ``L⁻¹``, and solves::

    minimise  ½ ‖Y − Σⱼ Aⱼ θⱼ‖²  +  λ Σⱼ wⱼ ‖θⱼ‖  +  μ Σⱼ ‖θⱼ‖²

``Aⱼ`` is the whitened field of patch j, with one column for each orientation, and ``Y`` holds a
time window's principal components. It also departs from the paper in these ways:

- ``θⱼ`` holds all of a patch's orientations and components, so they are zero or not together.
- The columns of each ``Aⱼ`` are made nearly orthonormal, as in the standardised group LASSO (Simon
  and Tibshirani, 2012). Otherwise a source whose orientation gives a weak field is misplaced.
- Bilateral pairs of patches are further columns, and so are the eyes, muscles and electrodes.
- The weights ``wⱼ`` set how far the weaker fields of deep patches are offset.
- The amplitudes are refitted by least squares, which undoes the penalties' shrinkage.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..optimize.degrees_of_freedom import row_degrees_of_freedom
from ..optimize.solvers import newton
from ..optimize.solvers.amnr import row_amnr
from ..optimize.solvers.common.row_screening import correlation_norms
from ..optimize.solvers.common.variances import RowFit
from ..optimize.solvers.mm import row_mm
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.bilateral import BilateralPairs
from ..sources.dipoles import standardising
from ..sources.lead_field import LeadField
from ..sources.patch_dictionary import PatchDictionary
from .artefacts import RIDGE, ArtefactColumns
from .base import (
    COST_PER_DF,
    DEBIASED,
    PAIR_WEIGHT,
    PATCH_WIDTH,
    Candidate,
    Convergence,
    LinearFilter,
    Model,
    Options,
    Solution,
    WindowProblem,
    debiased,
    no_currents,
)
from .lasso_family import ElasticNet

TOLERANCE = 1e-5  # of the relative duality gap; the fields are in single precision
_MM_TOLERANCE = 1e-6  # the other solvers' last step goes far below theirs, but MM's does not
_MOST_STEPS = 2000
_SOLVERS = {"newton": newton.solve_rows, "amnr": row_amnr.solve_rows, "mm": row_mm.solve_rows}
# A non-cortical column cannot turn to fit the data, as a patch can, so its penalty is lighter. With
# 1, half of a blink goes to the cortex. With 0.66, the columns take part of real sources.
_OUTSIDE_WEIGHT = 0.8
_LEAK_LENGTH = 75.0  # mm over which a column of the inverse Laplacian decays


@dataclass(frozen=True)
class GroupProblem(WindowProblem):
    """The groups of columns in one window: patches, pairs, and then the non-cortical columns."""

    model: "ElasticNetL"
    A: Array  # (groups, d, n)
    Y: Array
    weights: Array  # (groups,)
    lam: float  # λ at alpha = 100, the least that makes the estimate zero
    ridge: float  # twice μ at alpha = 100
    to_moments: Array  # (patches and pairs, d, d); its transpose takes θⱼ to dipole moments
    outside: ArtefactColumns

    def fit_at(self, alpha: float, previous: Candidate | None) -> Candidate:
        start = None
        if previous:
            most = 0.99 / (self.ridge * previous.alpha / 100)
            start = previous.state.groups, np.minimum(previous.state.variances, most)
        penalties = self._penalties(alpha)
        fit = newton.solve_rows(self.A, self.Y, *penalties, start, TOLERANCE, _MOST_STEPS)
        df = row_degrees_of_freedom(self.A, fit, *penalties)
        return Candidate(alpha, fit.residual, df, COST_PER_DF * df, fit)

    def solve(self, chosen: Candidate, solver: str) -> Solution:
        fit, alpha = chosen.state, chosen.alpha
        if solver != "auto":
            tol = _MM_TOLERANCE if solver == "mm" else TOLERANCE
            fit = _SOLVERS[solver](self.A, self.Y, *self._penalties(alpha), None, tol, _MOST_STEPS)
        amplitudes = np.zeros((len(self.A), self.Y.shape[1]))
        amplitudes[fit.groups] = fit.coef[:, 0]
        return Solution(
            self._estimator(fit),
            Convergence("newton" if solver == "auto" else solver, fit.gap, fit.gap <= TOLERANCE),
            (self.lam * alpha / 100, self.ridge * alpha / 200),
            self.outside.components(amplitudes[len(self.to_moments) :], self.Y - fit.residual),
        )

    def _penalties(self, alpha: float) -> tuple[Array, Array]:
        """Return each group's λwⱼ, and twice its μ."""
        l1 = self.lam * self.weights * alpha / 100
        return l1, np.full(len(l1), self.ridge * alpha / 100)

    def _estimator(self, fit: RowFit) -> LinearFilter:
        patches, pairs, to_moments = self.model.patches, self.model.pairs, self.to_moments
        if not (used := fit.groups < len(to_moments)).any():
            return no_currents(self.model.lead, len(self.Y))
        moments, groups = np.zeros((len(to_moments), *fit.coef.shape[1:])), fit.groups[used]
        moments[groups] = to_moments[groups].transpose(0, 2, 1) @ fit.coef[used]
        singles, paired = np.split(moments, [len(patches.fields)])
        if pairs:
            pairs.add_to_singles(paired / 2, singles)
        active = np.flatnonzero(singles.any(axis=(1, 2)))
        return debiased(patches.currents(active, singles[active]), self.Y - fit.residual)


class ElasticNetL(Model):
    """The model of ``method="enet-l"``."""

    title = "the elastic net on smooth patches (ENET-L)"
    formula, symbols, n_penalties = "λ Σ wⱼ‖θⱼ‖ + μ Σ‖θⱼ‖², with θ = Lβ", ("β", "w", "L"), 2
    smoothing = PATCH_WIDTH
    settings, main, default_extent = ("extent", "solver"), True, 12.0
    grid = np.geomspace(80, 33, 4)  # below this, it adds patches to explain a wrong head model

    def __init__(self, lead: LeadField, options: Options) -> None:
        super().__init__(lead, options)
        if options.solver not in ("auto", *_SOLVERS):
            raise ValueError(
                f"Solver {options.solver!r} cannot take 'enet-l', which ties its rows over time. "
                f"Use {', '.join(map(repr, _SOLVERS))}, or method='enet-l-plain'."
            )
        self.patches = patches = PatchDictionary(lead, [options.extent])
        self.pairs = BilateralPairs(patches, range(1), equal=True) if options.pairs else None
        self.fields, self.centres = patches.fields, patches.centres
        if self.pairs:  # each patch of a pair has half of its current
            paired = self.pairs.fields(self.fields) / 2
            self.fields = np.concatenate([self.fields, paired], dtype=np.float32)
            self.centres = np.r_[self.centres, self.centres[self.pairs.first]]

    def own_departures(self) -> list[str]:
        return ["bilateral pairs of patches were further sources"] * self.options.pairs + [
            "Gaussian patches, with standardised fields, took the place of the columns of L⁻¹",
            "all orientations and components of a patch were zero or not together",
            DEBIASED,
        ]

    def pose(self, window: WhitenedWindow, shared: None, first: object) -> GroupProblem:
        """Whiten and standardise the fields. A non-cortical group has only one column."""
        Y, outside = window.components, ArtefactColumns.of(self.lead, window)
        (q, d, m), size = self.fields.shape, np.abs(window.transform).max()
        whitener = (window.transform.T / size).astype(np.float32)
        fields = (self.fields.reshape(-1, m) @ whitener).reshape(q, d, -1)
        grams = np.einsum("qin,qjn->ijq", fields, fields)
        powers = np.maximum(grams.trace(), 1e-8 * grams.max())  # as for MEG at a sphere's centre
        mixing = standardising(grams, powers)
        A = np.zeros((q + len(outside), *fields.shape[1:]), np.float32)
        np.matmul(mixing, fields, out=A[:q])
        A[q:, 0], weights = outside.whitened.T, np.full(len(A), _OUTSIDE_WEIGHT)
        of_depth = (powers / np.median(powers)) ** ((self.options.depth - 1) / 2)
        of_depth[len(self.patches.fields) :] *= PAIR_WEIGHT
        weights[:q] = np.where(outside.allowed[self.centres], of_depth, np.inf)
        lam = np.max(correlation_norms(A, Y) / weights) or 1.0
        ridge, to_moments = RIDGE * self.options.emphasis(1), mixing.astype(float)
        to_moments /= size * self.patches.unit
        return GroupProblem(self, A, Y, weights, lam, ridge, to_moments, outside)


class PlainElasticNetL(ElasticNet):
    """The model of ``method="enet-l-plain"``: an elastic net on ``Lβ``, with depth weights."""

    title, settings = "the elastic net on the Laplacian (ENET-L)", ("reference", "solver")
    formula, symbols = "λ Σ wⱼ|(Lβ)ⱼ| + μ‖Lβ‖²", ("β", "w", "L")

    def own_departures(self) -> list[str]:
        return ["the Laplacian was made invertible", DEBIASED]

    def operator(self, directions: Array) -> Sparse:
        """Make the Laplacian invertible, by zeros around a volume or a leak on a surface."""
        difference, graph = self.lead.difference(directions), self.lead.graph
        laplacian = difference.T @ difference
        leak = 1.5 * (graph.spacing / _LEAK_LENGTH) ** 2
        missing_neighbours = np.maximum(6 - laplacian.diagonal(), 1e-6)
        return laplacian + sparse.diags_array(np.where(graph.on_surface, leak, missing_neighbours))
