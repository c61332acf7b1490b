"""The interface of a model, and what several models share.

A ``Model`` is prepared once for a lead field, and poses a ``WindowProblem`` for each time window.
That gives a ``Candidate`` at each penalty strength alpha, and the ``Solution`` of the chosen one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..optimize.path import warm_path
from ..optimize.penalties import Penalty
from ..optimize.problem import Problem, Result
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.graph import SourceGraph
from ..sources.lead_field import Currents, LeadField
from .artefacts import LEAST_FIELD, ArtefactComponent
from .posterior_summary import PosteriorSummary

COST_PER_DF = 2.0  # in log-likelihood, which alpha="auto" charges the sparse models; AIC charges 1
PAIR_WEIGHT = 1.03  # on the penalty of a bilateral pair, so that a lone source wins a tie
DEBIASED = "the amplitudes were refitted by least squares"
DIRECTED = "each source's direction was taken from a reference estimate"
PATCH_WIDTH = "Patches had a standard deviation"
_SMOOTHNESS = 0.1


@dataclass(frozen=True)
class Options:
    """The caller's settings. None stands for "auto", until ``Model.with_defaults`` resolves it."""

    extent: Any = None
    sign: str | Array | None = "auto"
    reference: Any = None  # see reference.py
    depth: Any = None
    solver: str = "auto"
    n_jobs: int | None = None
    penalties: tuple[Penalty, ...] = ()
    pairs: bool = True
    seed: int = 0
    proportions: tuple[float, ...] = ()  # of the penalties' strengths; none for equal ones

    def emphasis(self, index: int) -> float:
        """Return the proportion of one penalty, relative to that of the first."""
        given = index < len(self.proportions)
        return self.proportions[index] / self.proportions[0] if given else 1.0

    def shared(self) -> "Options":
        """Return the settings that also apply to a second model within the same fit."""
        return Options(pairs=self.pairs, seed=self.seed)


class Estimator(ABC):
    """What turns whitened samples into currents, once alpha is chosen."""

    @abstractmethod
    def __call__(self, samples: Array) -> tuple[Currents, float]:
        """Return the samples' currents, and the worst duality gap of any solver that ran."""


@dataclass(frozen=True)
class LinearFilter(Estimator):
    """An estimator with fixed source maps, whose time courses are linear in the data."""

    maps: Array | Sparse  # (p * d, k)
    filters: Array  # (k, n)

    def __call__(self, samples: Array) -> tuple[Currents, float]:
        return Currents(self.maps, self.filters @ samples), 0.0

    def matrix(self) -> Array:
        """Return the filter as one matrix, (p * d, n)."""
        return self.maps @ self.filters


@dataclass(frozen=True)
class Convergence:
    """Which solver ran, and how near it came to the exact answer."""

    solver: str | None = None  # None if nothing was fitted
    gap: float = 0.0  # the relative duality gap, or the sampler's relative standard error
    converged: bool = True

    @classmethod
    def of(cls, result: Result) -> "Convergence":
        return cls(result.solver, result.gap, result.converged)


@dataclass(frozen=True)
class Candidate:
    """A model's fit at one alpha, as a rule for alpha judges it."""

    alpha: float
    residual: Array  # (n, k), in standard deviations of noise and forward-model error
    df: float  # degrees of freedom
    complexity_cost: float  # in log-likelihood, which alpha="auto" charges
    state: Any = None  # what the next alpha starts from, and the solution is made of
    score: float | None = None  # a Bayesian model's own criterion for alpha="auto"


@dataclass(frozen=True)
class Solution:
    """A model's fit to one window, at the chosen alpha."""

    estimator: Estimator
    convergence: Convergence
    strengths: tuple[float, ...] = ()  # λ and μ of the model's formula
    artefacts: tuple[ArtefactComponent, ...] = ()  # the non-cortical components
    summary: PosteriorSummary | None = None  # the multiscale model's, if that has run
    reference: Convergence = Convergence()  # of the model behind a reference estimate
    problem: Problem | None = None  # if ``solve`` can repeat the fit from it
    unit: float | None = None  # of the currents in that problem's formula, in A·m


class WindowProblem(ABC):
    """A model's problem for the data of one window."""

    @abstractmethod
    def fit_at(self, alpha: float, previous: Candidate | None) -> Candidate:
        """Fit with the quickest solver, so that the choice of alpha does not depend on it."""

    @abstractmethod
    def solve(self, chosen: Candidate, solver: str) -> Solution:
        """Solve at a candidate's alpha. A solver that the caller named starts from zero."""

    def automatic(self, grid: Sequence[float]) -> Iterator[Candidate]:
        """Yield the candidates from which alpha="auto" chooses."""
        return warm_path(self.fit_at, grid)


class Model(ABC):
    """A source model, prepared for one lead field. Its class declares what it needs and offers."""

    settings: ClassVar[tuple[str, ...]] = ()  # which of extent, sign, reference and solver it takes
    implied_sign: ClassVar[str | None] = None  # a value of sign that it has in any case
    n_penalties = 1
    default_depth = 0.8
    default_reference: str | None = "eloreta"
    default_extent: float | None = 10.0  # mm
    grid: Array  # the alphas that a rule chooses from, falling
    # Whether the noise is learned from the data. If not, it fits only the samples of one average.
    learns_noise = True
    # Whether it is fitted in time windows, with non-cortical components and without the medial
    # wall, and its patches get probabilities.
    main = False
    bayesian = False  # whether its estimate is a posterior mean, which a sampler computes

    # For the methods paragraph.
    title: str
    introduction = "We adapted"
    as_reference = ""  # what follows its title, if it gives another model's reference
    formula = ""  # its penalty, whose strengths are λ and μ
    symbols: tuple[str, ...] = ()  # the others in the formula
    smoothing = "Smoothing had a length scale"  # what the extent is
    notes: tuple[str, ...] = ()  # further sentences on its settings

    def __init__(self, lead: LeadField, options: Options) -> None:
        self.lead, self.options = lead, options
        self.sign: str | Array | None = None  # a name or a column of signs, if they are constrained

    @property
    def has_chosen_extent(self) -> bool:
        """Whether the caller has changed the width of its patches."""
        return self.options.extent != self.default_extent

    @classmethod
    def resolved(cls, given: dict[str, Any], on_cortex: bool, has_cov: bool) -> dict[str, Any]:
        """Refuse the caller's arguments if they do not suit, and fill in those that it fixes."""
        return given

    @classmethod
    def with_defaults(cls, options: Options) -> Options:
        """Replace the automatic settings by this model's defaults."""
        unset = [key for key in ("depth", "extent", "reference") if getattr(options, key) is None]
        return replace(options, **{key: getattr(cls, f"default_{key}") for key in unset})

    @property
    def widths(self) -> tuple[float, ...]:
        """The widths of its patches or the length of its smoothing, in mm, if it has any."""
        return (self.options.extent,) if "extent" in self.settings else ()

    @property
    def uses_reference(self) -> bool:
        """Whether a reference estimate has any effect, with these settings."""
        return False

    def departures(self, n_windows: int, n_samples: int) -> list[str]:
        """List how a fit in so many time windows differs from the paper's model."""
        outside = "non-cortical components, such as eye activity, were further penalised columns"
        directed = self.lead.n_axes > 1 and self.uses_reference
        clauses = {
            "the data were reduced to their principal components": True,
            "the model was fitted in separate time windows": n_windows > 1,
            outside: self.lead.deep_sources is not None,
            "the penalty had depth weights": self.options.depth,
            DIRECTED: directed,
        }
        return [clause for clause, applies in clauses.items() if applies] + self.own_departures()

    def own_departures(self) -> list[str]:
        """List the departures from the paper that other models do not share."""
        return [DEBIASED]

    def target(self, window: WhitenedWindow) -> tuple[Array, Array]:
        """Return the columns of data that the path is fitted to, and their standard deviations."""
        return window.components, np.ones(window.components.shape[1])

    def prepare(self, basis: Array) -> Any:
        """Compute what all windows with this whitening ``basis`` share."""
        return None

    @abstractmethod
    def pose(self, window: WhitenedWindow, shared: Any, first: Any) -> WindowProblem:
        """Pose a window's problem. ``first`` is that of the strongest window, if it is another."""


def sign_name(sign: str | Array | None) -> str | None:
    """Name a model's constraint: "positive", "negative", "reference", "given" or None."""
    if not isinstance(sign, np.ndarray):
        return sign
    return "positive" if (sign > 0).all() else "negative" if (sign < 0).all() else "given"


def debiased(maps: Array, fitted: Array) -> LinearFilter:
    """Keep the source maps of a shrunken estimate, and refit their amplitudes by least squares.

    ``fitted`` holds the whitened field of each map, with any non-cortical components beside it.
    """
    directions, sizes, mixing = np.linalg.svd(fitted, full_matrices=False)
    kept = sizes > LEAST_FIELD * sizes[0]
    return LinearFilter(maps @ (mixing[kept].T / sizes[kept]), directions[:, kept].T)


def no_currents(lead: LeadField, n: int) -> LinearFilter:
    """Return the estimator of an empty model."""
    return LinearFilter(sparse.csr_array((lead.gain.shape[1], 1)), np.zeros((1, n)))


def depth_weights(norms: Array, depth: float) -> Array:
    """Return penalty weights, of median 1, that offset the weaker fields of deep sources."""
    floored = np.maximum(norms, 1e-3 * norms.max())
    return (floored / typical(floored * (norms > 0))) ** depth


def typical(norms: Array) -> float:
    """Return the median over the sources that are not excluded."""
    return float(np.median(norms[norms > 0]))


def smoothness(graph: SourceGraph, extent: float) -> float:
    """Return the strength μ of the squared differences, for unit columns and alpha = 100.

    It scales with the spacing of the sources, so that a patch's width does not depend on the mesh.
    """
    return _SMOOTHNESS * (extent / graph.spacing) ** (4 if graph.on_surface.any() else 5)
