"""The interface of a model, and what several models share.

A model is prepared once for a lead field. For each time window it yields one ``Candidate`` for each
penalty strength alpha. The chosen candidate gives an ``Estimator``, which turns data into currents.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..optimize.penalties import Penalty
from ..optimize.problem import Problem
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.graph import SourceGraph
from ..sources.lead_field import Currents, LeadField
from .artefacts import LEAST_FIELD, ArtefactComponent
from .posterior_summary import PosteriorSummary

# Takes whitened samples; returns their currents, and the worst duality gap of any solver that ran.
Estimator: TypeAlias = Callable[[Array], tuple[Currents, float]]
COST_PER_DF = 2.0  # in log-likelihood, which alpha="auto" charges the sparse models; AIC charges 1
DEBIASED = "the amplitudes were refitted by least squares"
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
    published: bool = False

    def emphasis(self, index: int) -> float:
        """Return the proportion of one penalty, relative to that of the first."""
        given = index < len(self.proportions)
        return self.proportions[index] / self.proportions[0] if given else 1.0

    def shared(self) -> "Options":
        """Return the settings that also apply to a second model within the same fit."""
        return Options(pairs=self.pairs, seed=self.seed, published=self.published)


@dataclass(frozen=True)
class Objective:
    """What was minimised, for the record of a fit."""

    strengths: tuple[float, ...] = ()  # λ and μ of the model's formula
    # Only a published model has these two.
    unit: float = 1.0  # of the currents in that formula, in A·m
    problem: Problem | None = None


@dataclass(frozen=True)
class Candidate:
    """A model fitted at one alpha."""

    alpha: float
    residual: Array  # (n, k), in standard deviations of noise and forward-model error
    df: float  # degrees of freedom
    complexity_cost: float  # in log-likelihood, which alpha="auto" charges
    gap: float
    converged: bool
    estimator: Callable[[], Estimator]  # made only if the candidate is chosen
    score: float | None = None  # a Bayesian model's own criterion for alpha="auto"
    summary: PosteriorSummary | None = None  # the multiscale model's, if that has run
    solver: str = "direct"
    finish: Callable[[], "Candidate"] | None = None  # solves it in full, if it is chosen
    objective: Objective = Objective()
    reference_converged: bool = True
    artefacts: Callable[[], tuple[ArtefactComponent, ...]] = tuple  # the non-cortical components


class Model(ABC):
    """A source model, prepared for one lead field."""

    title: str  # its name in a methods paragraph
    formula = ""  # its penalty, whose strengths are λ and μ
    departures: tuple[str, ...] = (DEBIASED,)  # from the paper, beyond those of all models
    settings: ClassVar[tuple[str, ...]] = ()  # which of extent, sign, reference and solver it takes
    default_depth, default_reference = 0.8, "eloreta"
    default_extent: float | None = 10.0  # mm
    grid: Array  # the alphas that a rule chooses from, falling
    main = False  # if so, it is fitted in time windows, together with non-cortical components
    bayesian = False  # if so, its prior sets alpha="auto", and ``path`` is given no alphas

    def __init__(self, lead: LeadField, options: Options) -> None:
        self.lead, self.options = lead, options

    @classmethod
    def with_defaults(cls, options: Options) -> Options:
        """Replace the automatic settings by this model's defaults."""
        unset = [key for key in ("depth", "extent", "reference") if getattr(options, key) is None]
        return replace(options, **{key: getattr(cls, f"default_{key}") for key in unset})

    @property
    def widths(self) -> tuple[float, ...]:
        """The widths of its patches or the length of its smoothing, in mm, if it has any."""
        return (self.options.extent,) if "extent" in self.settings else ()

    def target(self, window: WhitenedWindow) -> tuple[Array, Array]:
        """Return the columns of data that the path is fitted to, and their standard deviations."""
        return window.components, np.ones(window.components.shape[1])

    @abstractmethod
    def path(self, window: WhitenedWindow, alphas: Sequence[float]) -> Iterator[Candidate]:
        """Yield a candidate for each alpha in turn."""


@dataclass(frozen=True)
class LinearFilter:
    """An estimator with fixed source maps, whose time courses are linear in the data."""

    maps: Array | Sparse  # (p * d, k)
    filters: Array  # (k, n)

    def __call__(self, samples: Array) -> tuple[Currents, float]:
        return Currents(self.maps, self.filters @ samples), 0.0

    def matrix(self) -> Array:
        """Return the filter as one matrix, (p * d, n)."""
        return self.maps @ self.filters


def warm_path(
    solve: Callable[[float, Any, str], tuple[Candidate, Any]], alphas: Sequence[float], solver: str
) -> Iterator[Candidate]:
    """Call ``solve(alpha, start, solver)`` for each alpha, starting from the previous solution.

    The quickest solver compares the alphas, so that the choice does not depend on the solver. The
    solver that the caller named then solves the chosen alpha from zero.
    """

    def from_zero(alpha: float) -> Candidate:
        return solve(alpha, None, solver)[0]

    start, deferred = None, solver != "auto" and len(alphas) > 1
    for alpha in alphas:
        candidate, start = solve(alpha, start, "auto" if deferred else solver)
        yield replace(candidate, finish=partial(from_zero, alpha) if deferred else None)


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
