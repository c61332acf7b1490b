"""The multiscale model: a Bayesian average over sparse sets of cortical patches.

An *atom* is a candidate source: a Gaussian patch of one of several widths, a bilateral pair of
patches, or a non-cortical component such as the eyes. ``Aₐ`` is its whitened field. A set of atoms
``S`` explains the ``r`` principal components ``Y`` of a time window as::

    Y = Σ Aₐ θₐ + E,      θₐ ~ N(0, I),      E ~ N(0, I),      a in S

With ``θ`` integrated out, the negative log posterior of a set is a penalised least-squares cost::

    ½ tr(Yᵀ C⁻¹ Y)  +  (r / 2) log det C  +  λ |S|,      C = I + Σ Aₐ Aₐᵀ

where λ is the sparsity penalty. The estimate is the posterior mean of the currents over all sets,
not the best single set. This is Bayesian variable selection with a spike-and-slab prior (George and
McCulloch, 1997), on patches like those of multiple sparse priors (Friston et al., 2008).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._utils.typing import Array
from ...parameters import PARAMETERS, SAMPLER
from ...preprocessing.whitened_window import WhitenedWindow
from ...sources.lead_field import LeadField
from ..base import (
    PATCH_WIDTH,
    Candidate,
    Convergence,
    LinearFilter,
    Model,
    Options,
    Solution,
    WindowProblem,
    no_currents,
)

if TYPE_CHECKING:  # the sampler is loaded only if this model runs
    from .sampler import Posterior


@dataclass(frozen=True)
class MultiscaleProblem(WindowProblem):
    """The posterior over sets of atoms in one window."""

    model: "Multiscale"
    window: WhitenedWindow
    posterior: "Posterior"
    entry: float  # the λ at which one atom just enters
    strongest: float  # the same in the strongest window, which is λ at alpha = 100

    def automatic(self, grid: Sequence[float]) -> Iterator[Candidate]:
        """Yield the empty model, and that of the prior which expects about one atom."""
        penalty = np.log(self.model.dictionary.blocks.count) + np.log(self.posterior.most_atoms)
        yield self._empty(100.0)
        yield self._sampled(min(100 * np.sqrt(penalty / self.strongest), 99.0), penalty)

    def fit_at(self, alpha: float, previous: Candidate | None) -> Candidate:
        penalty = self.strongest * (alpha / 100) ** 2
        empty = alpha == 100 or penalty >= self.entry
        return self._empty(alpha) if empty else self._sampled(alpha, penalty)

    def solve(self, chosen: Candidate, solver: str) -> Solution:
        return chosen.state

    def _empty(self, alpha: float) -> Candidate:
        Y = self.window.components
        nothing = Solution(no_currents(self.model.lead, len(Y)), Convergence("gibbs"))
        return Candidate(alpha, Y, 0.0, 0.0, nothing, 2 * self.entry)

    def _sampled(self, alpha: float, penalty: float) -> Candidate:
        """Average over the posterior. Its error is half the difference of two sets of chains."""
        window, lead, dictionary = self.window, self.model.lead, self.model.dictionary
        chains = max(round(window.effort * SAMPLER.steps / self.posterior.most_atoms), 1)
        log_odds, seed = np.log(dictionary.blocks.count) - penalty, self.model.options.seed
        halves = [self.posterior.sample(log_odds, chains, seed, stream) for stream in (0, 1)]
        maps, half_difference, summary, artefacts = dictionary.read(halves, window)
        courses = window.unmixing @ window.samples
        gram = courses @ courses.T
        error, size = (np.sum(x @ gram * x) for x in (half_difference, maps))
        # A trace of current beside a large artefact matters little, however uncertain it is.
        weight = np.sqrt(window.power_share) * summary.source_share * min(summary.count, 1.0)
        error = float(weight * np.sqrt(error / (size + 1e-300)))
        solution = Solution(
            LinearFilter(maps, window.unmixing),
            Convergence("gibbs", error, error < SAMPLER.converged),
            artefacts=artefacts,
            summary=replace(summary, from_group=window.group_prior is not None),
        )
        Y, fitted = window.components, lead.gain @ maps + sum(part.fields for part in artefacts)
        # Each atom has its amplitudes, a place, a width and an orientation.
        df = summary.count * (Y.shape[1] + 3 + lead.n_axes - 1)
        score = 2 * (self.entry - np.logaddexp(0, self.entry - penalty))
        return Candidate(alpha, Y - window.transform @ fitted, df, 0.0, solution, score)


class Multiscale(Model):
    """The model of ``method="multiscale"``.

    A numeric alpha sets λ to ``(alpha / 100)²`` times the penalty at which one atom just enters.
    """

    title, smoothing, settings = "the multiscale model of mne-mpls", PATCH_WIDTH, ("extent",)
    default_depth, default_extent = 1.0, None  # None stands for several widths
    grid, main, bayesian = np.geomspace(90, 4, 8), True, True

    def __init__(self, lead: LeadField, options: Options) -> None:
        from .dictionary import Dictionary

        super().__init__(lead, options)
        self.dictionary = Dictionary(lead, options)

    @property
    def widths(self) -> tuple[float, ...]:
        return tuple(self.dictionary.patches.widths)

    def prepare(self, basis: Array) -> Array:
        """Return the atoms' fields in a whitened space."""
        return (basis / np.abs(basis).max()).astype(np.float32) @ self.dictionary.blocks.fields

    def pose(self, window: WhitenedWindow, shared: Array, first: Any) -> MultiscaleProblem:
        from .sampler import Posterior

        Y, blocks = window.components, self.dictionary.blocks
        power = PARAMETERS.atom_power * np.sum(Y**2) / Y.shape[1]
        most_atoms = Y.shape[1] + PARAMETERS.spare_atoms
        posterior = Posterior(blocks, shared, window.whitener, Y, power, most_atoms)
        posterior.log_prior = self.dictionary.log_prior(window, posterior.scales)
        entry = max(posterior.log_evidence() + np.log(blocks.count), 1e-6)
        return MultiscaleProblem(self, window, posterior, entry, first.entry if first else entry)
