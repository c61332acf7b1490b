"""The atoms of the multiscale model, their prior probabilities, and the currents that they give."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from ..._utils.typing import Array
from ...parameters import PARAMETERS
from ...preprocessing.whitened_window import WhitenedWindow
from ...sources.bilateral import BilateralPairs
from ...sources.lead_field import LeadField
from ...sources.patch_dictionary import PatchDictionary
from ..artefacts import ArtefactComponent, as_stimulus_artefact
from ..base import Options
from ..posterior_summary import PosteriorSummary
from .sampler import AtomBlocks, Family

_RULED_OUT = 1e4  # in log odds: more than the data of any window can give an atom
# The prior for rhythms. Its bound on the current density is this share of what a typical patch
# needs, and a higher density becomes less likely by this power.
_DENSITY_BOUND, _DENSITY_TAIL = 0.1, 3.5


class Dictionary:
    """Patches, bilateral pairs of them, and the non-cortical components."""

    def __init__(self, lead: LeadField, options: Options) -> None:
        widths = PARAMETERS.widths if options.extent is None else [options.extent]
        self.lead, self.patches = lead, (patches := PatchDictionary(lead, widths))
        # Pairs of the narrowest patches would be as many as all others, with no new fields.
        paired = range(min(1, len(widths) - 1), len(widths))
        self.pairs = BilateralPairs(patches, paired) if options.pairs else None
        powers = patches.relative(patches.sizes) ** (2 - 2 * options.depth)
        pair_share = PARAMETERS.pair_share * bool(self.pairs)
        shares = [
            PARAMETERS.eye_share if kind.kind == "eyes" else PARAMETERS.artefact_share
            for kind in lead.outside
        ]
        source_share = 1 - sum(shares)
        prior = source_share * (1 - pair_share) * _uniform(patches.scale)
        families = [Family(patches.fields, prior, powers)]
        areas = [np.maximum(widths, PARAMETERS.widths[0])[patches.scale] ** 2]
        if pairs := self.pairs:
            prior = source_share * pair_share * _uniform(patches.scale[pairs.first])
            both = np.sqrt(powers[pairs.first] * powers[pairs.second])
            families.append(Family(pairs.fields(patches.fields), prior, both))
            areas.append(areas[0][pairs.first])
        self._n_inside = len(families)  # the families that are sources of the forward
        for kind, share in zip(lead.outside, shares):
            ones = np.ones(len(kind.names))
            families.append(Family(kind.fields, share * ones / len(ones), ones))
        self.blocks = AtomBlocks(families)
        self._inverse_areas = self.blocks.dealt([1 / area for area in areas])

    def log_prior(self, window: WhitenedWindow, moments: Array) -> Array:
        """Return each atom's log prior probability in a window.

        ``moments`` are those that the atoms need to reach their prior power, in any unit.
        """
        logs = self.blocks.log_prior.astype(float)
        sources = logs[: len(self._inverse_areas)]  # a view, without the non-cortical atoms
        if window.extended:  # moves probability from narrow or deep patches to wide ones
            densities, total = moments[: len(sources)] * self._inverse_areas, logsumexp(sources)
            excess = densities / (_DENSITY_BOUND * np.median(densities[0]))
            sources -= _DENSITY_TAIL * np.log(np.maximum(excess, 1.0))
            sources += total - logsumexp(sources)
        if window.early and self.lead.deep_sources is not None:
            sources -= _RULED_OUT * self._by_atom(~self.lead.deep_sources)
        else:
            # These fields resemble a deep cortical one, and are rare. While the cortex can respond,
            # each is just one atom.
            parts = np.split(logs, self.blocks.ends)[self._n_inside :]
            for kind, part in zip(self.lead.outside, parts):
                if kind.kind in ("deep", "heart"):
                    np.minimum(part, -np.log(self.blocks.count), out=part)
        if window.group_prior is not None:
            sources += self._by_atom(np.log(window.group_prior))
        return logs.astype(np.float32)

    def _by_atom(self, values: Array) -> Array:
        """Give each patch the value of the source at its centre, and each pair the mean of two."""
        single = values[self.patches.centres].astype(float)
        paired = [(single[self.pairs.first] + single[self.pairs.second]) / 2] if self.pairs else []
        return self.blocks.dealt([single, *paired])

    def read(
        self, halves: list[tuple[Array, Array]], window: WhitenedWindow
    ) -> tuple[Array, Array, PosteriorSummary, tuple[ArtefactComponent, ...]]:
        """Return the mean currents of two sets of chains, half their difference, and a summary.

        The non-cortical components come last.
        Patches that are too faint to matter are left out, which keeps the estimate sparse.
        """
        patches, unit, (means, included) = self.patches, np.abs(window.basis).max(), zip(*halves)
        coefs = self.blocks.split(np.concatenate(means, axis=1))
        inclusions = self.blocks.split_atoms((included[0] + included[1]) / 2)
        coef, inclusion = coefs[0].astype(float), inclusions[0].astype(float)
        if self.pairs:
            self.pairs.add_to_singles(coefs[1], coef)
            for members in (self.pairs.first, self.pairs.second):
                inclusion += np.bincount(members, inclusions[1], len(inclusion))
        sizes = np.sqrt(np.einsum("qdr,qdr->q", coef, coef)) * patches.sizes
        kept = np.flatnonzero(sizes >= 1e-4 * sizes.max() + 1e-300)
        first, second = np.hsplit(patches.currents(kept, coef[kept]) / (2 * unit * patches.unit), 2)
        outside = [
            np.add(*np.dsplit(x.astype(float), 2)) / (2 * unit) for x in coefs[self._n_inside :]
        ]
        artefacts = tuple(self._artefacts(outside, inclusions[self._n_inside :]))
        artefacts = as_stimulus_artefact(artefacts) if window.early else artefacts
        of_sources = np.linalg.norm(self.lead.gain @ (first + second)) + 1e-300
        of_artefacts = np.linalg.norm(sum(artefact.fields for artefact in artefacts)) + 1e-300
        summary = PosteriorSummary(
            patches.centres[kept],
            np.take(patches.widths, patches.scale[kept]),
            inclusion[kept],
            sizes[kept] / (sizes.sum() or 1.0),
            float(sum(map(np.sum, inclusions))),
            float(of_sources / (of_sources + of_artefacts)),
        )
        return first + second, first - second, summary, artefacts

    def _artefacts(
        self, coefs: list[Array], inclusions: list[Array]
    ) -> Iterator[ArtefactComponent]:
        """Add up the atoms of each non-cortical kind, but take each electrode by itself."""
        for kind, coef, inclusion in zip(self.lead.outside, coefs, inclusions):
            atoms = np.arange(len(inclusion))
            for group in atoms[inclusion > 0.01, None] if kind.kind == "electrode" else [atoms]:
                if (probability := float(inclusion[group].sum())) > 0.01:
                    fields = np.einsum("qdm,qdr->mr", kind.fields[group], coef[group])
                    name = kind.names[group[inclusion[group].argmax()]]
                    yield ArtefactComponent(kind.kind, name, min(probability, 1.0), fields)


def _uniform(scales: Array) -> Array:
    """Make each width equally likely, and each place within a width."""
    return 1 / (np.bincount(scales)[scales] * len(np.unique(scales)))
