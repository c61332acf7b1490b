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
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._utils.typing import Array
from ...parameters import PARAMETERS, SAMPLER
from ...preprocessing.whitened_window import WhitenedWindow
from ..artefacts import ArtefactComponent
from ..base import Candidate, LinearFilter, Model, no_currents
from ..posterior_summary import PosteriorSummary

if TYPE_CHECKING:  # the sampler is loaded only if this model runs
    from .dictionary import Dictionary
    from .sampler import Posterior


class Multiscale(Model):
    """The model of ``method="multiscale"``.

    A numeric alpha sets λ to ``(alpha / 100)²`` times the penalty at which one atom just enters.
    """

    title, settings = "the multiscale model of mne-mpls", ("extent",)
    default_depth, default_extent = 1.0, None  # None stands for several widths
    grid, main, bayesian = np.geomspace(90, 4, 8), True, True

    @cached_property
    def dictionary(self) -> "Dictionary":
        from .dictionary import Dictionary

        return Dictionary(self.lead, self.options)

    @property
    def widths(self) -> tuple[float, ...]:
        return tuple(self.dictionary.patches.widths)

    def path(self, window: WhitenedWindow, alphas: Sequence[float]) -> Iterator[Candidate]:
        """Without alphas, yield the empty model and then that of the prior's own penalty."""
        Y, posterior = window.components, self._posterior(window)
        log_atoms = np.log(self.dictionary.blocks.count)
        entry = max(posterior.log_evidence() + log_atoms, 1e-6)  # the λ at which one atom enters
        strongest = window.cache.setdefault("entry penalty", entry)  # of the first window
        automatic = log_atoms + np.log(posterior.most_atoms)  # expects about one atom a priori
        for alpha in alphas or (100.0, min(100 * np.sqrt(automatic / strongest), 99.0)):
            penalty = strongest * (alpha / 100) ** 2 if alphas else automatic
            if alpha == 100 or (alphas and penalty >= entry):
                nothing = partial(no_currents, self.lead, len(Y))
                yield Candidate(alpha, Y, 0.0, 0.0, 0.0, True, nothing, 2 * entry, None, "gibbs")
                continue
            maps, summary, parts, error = self._posterior_mean(
                posterior, log_atoms - penalty, window
            )
            fitted = self.lead.gain @ maps + sum(part.fields for part in parts)
            # Each atom has its amplitudes, a place, a width and an orientation.
            df = summary.count * (Y.shape[1] + 3 + self.lead.n_axes - 1)
            report = Y - window.transform @ fitted, df, 0.0, error, error < SAMPLER.converged
            estimator = partial(LinearFilter, maps, np.linalg.pinv(Y))
            score = 2 * (entry - np.logaddexp(0, entry - penalty))
            yield Candidate(
                alpha, *report, estimator, score, summary, "gibbs", artefacts=partial(tuple, parts)
            )

    def _posterior(self, window: WhitenedWindow) -> "Posterior":
        from .sampler import Posterior

        Y, blocks, unit = window.components, self.dictionary.blocks, np.abs(window.basis).max()
        if self not in window.cache:
            window.cache[self] = (window.basis / unit).astype(np.float32) @ blocks.fields
        power = PARAMETERS.atom_power * np.sum(Y**2) / Y.shape[1]
        most_atoms = Y.shape[1] + PARAMETERS.spare_atoms
        posterior = Posterior(blocks, window.cache[self], window.whitener, Y, power, most_atoms)
        posterior.log_prior = self.dictionary.log_prior(window, posterior.scales)
        return posterior

    def _posterior_mean(
        self, posterior: "Posterior", log_odds: float, window: WhitenedWindow
    ) -> tuple[Array, PosteriorSummary, tuple[ArtefactComponent, ...], float]:
        """Return the mean currents, their summary, the artefacts, and a part of the error.

        The error is that of sampling: half the difference between two independent sets of chains.
        """
        chains = max(round(window.effort * SAMPLER.steps / posterior.most_atoms), 1)
        halves = [
            posterior.sample(log_odds, chains, self.options.seed, stream) for stream in (0, 1)
        ]
        maps, half_difference, summary, artefacts = self.dictionary.read(halves, window)
        courses = np.linalg.pinv(window.components) @ window.samples
        gram = courses @ courses.T
        error, size = (np.sum(x @ gram * x) for x in (half_difference, maps))
        # A trace of current beside a large artefact matters little, however uncertain it is.
        weight = np.sqrt(window.power_share) * summary.source_share * min(summary.count, 1.0)
        summary = replace(summary, from_group=window.group_prior is not None)
        return maps, summary, artefacts, float(weight * np.sqrt(error / (size + 1e-300)))
