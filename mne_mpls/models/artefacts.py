"""Non-cortical components, and how they enter NN-SLASSO, SNNG and ENET-L as further columns.

Each direction of an eye, a muscle or a deep structure, and each electrode, has one column. It is
penalised like a source, so the convex problem itself decides which of the two explains a field.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._utils.typing import Array, Sparse
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import LeadField

RIDGE = 0.7  # twice μ at alpha = 100, on a column of unit norm: ENET-L's patches, and these
LEAST_FIELD = 0.05  # of the largest singular value of a fit, below which it is not refitted


@dataclass(frozen=True)
class ArtefactComponent:
    """The part of the data that the eyes, a muscle, an electrode or a deep structure explains."""

    kind: str
    name: str
    probability: float
    fields: Array  # (m, r) for a window's components, or (m, T) for the samples


def reported_as(kind: str, name: str) -> tuple[str, str]:
    """Return the key under which parts are added up: their kind, or their electrode."""
    return kind, name * (kind == "electrode")


@dataclass(frozen=True)
class ArtefactColumns:
    """The columns of one time window. Each has unit norm after whitening."""

    window: WhitenedWindow
    fields: Array  # (m, K), as reduced data
    labels: list[tuple[str, str]]  # the kind and the name of each
    n_sources: int
    allowed: Array  # (p,), marks the sources that may be active beside them

    @classmethod
    def of(cls, lead: LeadField, window: WhitenedWindow, wanted: bool = True) -> "ArtefactColumns":
        """Take all of a lead field's components; or none, for single trials or if not wanted."""
        kinds = lead.outside if wanted and not window.single_trials else ()
        m, p = len(lead.gain), len(lead.graph)
        fields = np.vstack([np.zeros((0, m)), *(kind.fields.reshape(-1, m) for kind in kinds)]).T
        labels = [(k.kind, name) for k in kinds for name in k.names for _ in k.fields[0]]
        norms = np.linalg.norm(window.transform @ fields, axis=0)
        early = wanted and window.early and lead.deep_sources is not None
        allowed = np.asarray(lead.deep_sources) if early else np.ones(p, bool)
        return cls(window, fields / np.where(norms > 0, norms, 1.0), labels, p, allowed)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def whitened(self) -> Array:
        """The columns in the window's whitened space, (n, K)."""
        return self.window.transform @ self.fields

    def scaled(self, norm: float) -> "ArtefactColumns":
        """Give the whitened columns another norm than one."""
        return replace(self, fields=norm * self.fields)

    def beside(self, difference: Sparse, unit: float, copies: int = 1) -> Sparse:
        """Extend the operator of a smoothness penalty by a ridge on these columns' amplitudes.

        ``unit`` is the columns' squared norm, divided by that penalty's strength at alpha = 100.
        """
        (n_rows, p), count = difference.shape, len(self) * copies
        widened = sparse.csr_array(difference, copy=True)
        widened.resize(n_rows, p + count)
        ridge = np.sqrt(RIDGE / 2 * unit) * sparse.eye_array(count, p + count, k=p, format="csr")
        return sparse.vstack([widened, ridge], format="csr")  # far faster than block_diag

    def sizes_in(self, parts: tuple[ArtefactComponent, ...]) -> Array:
        """Give each column the whitened size that its kind has among some fitted components."""
        fields = {reported_as(part.kind, part.name): part.fields for part in parts}
        sizes = {key: np.linalg.norm(self.window.transform @ fields[key]) for key in fields}
        return np.array([sizes.get(reported_as(*label), 0.0) for label in self.labels])

    def only(self, kept: Array) -> "ArtefactColumns":
        """Keep the columns that a mask marks."""
        return replace(self, fields=self.fields[:, kept], labels=list(compress(self.labels, kept)))

    def components(self, amplitudes: Array, fitted: Array) -> tuple[ArtefactComponent, ...]:
        """Add up the columns of each kind, but take each electrode by itself.

        ``amplitudes``, (K, r), and the whole model's field ``fitted``, (n, r), are those of the
        window's components. A probability is the weight that the extended Bayesian information
        criterion (Chen and Chen, 2008) gives the fit, against the same fit without that part.
        """
        if not amplitudes.any():
            return ()
        Y, parts = self.window.components, []
        refit = np.linalg.lstsq(fitted, Y, rcond=LEAST_FIELD)[0]  # undoes the shrinkage
        residual = Y - fitted @ refit
        by_kind: dict[tuple[str, str], list[int]] = {}
        for column in np.argsort(-np.linalg.norm(amplitudes, axis=1), kind="stable"):
            if amplitudes[column].any():
                by_kind.setdefault(reported_as(*self.labels[column]), []).append(column)
        for columns in by_kind.values():
            fields = self.fields[:, columns] @ amplitudes[columns] @ refit
            gain = np.sum((residual + self.window.transform @ fields) ** 2) - np.sum(residual**2)
            cost = len(columns) * Y.shape[1] * np.log(len(Y)) + 2 * np.log(self.n_sources)
            probability = float(expit((gain - cost) / 2))
            parts.append(ArtefactComponent(*self.labels[columns[0]], probability, fields))
        return as_stimulus_artefact(tuple(parts)) if self.window.early else tuple(parts)


def joined(parts: list[ArtefactComponent], more: ArtefactComponent) -> list[ArtefactComponent]:
    """Add a component to that of its kind, or else to the list."""
    same = [reported_as(p.kind, p.name) == reported_as(more.kind, more.name) for p in parts]
    fields = more.fields + sum(part.fields for part in compress(parts, same))
    return [*compress(parts, np.logical_not(same)), replace(more, fields=fields)]


def as_stimulus_artefact(parts: tuple[ArtefactComponent, ...]) -> tuple[ArtefactComponent, ...]:
    """Just after a stimulus, what is not the brain's is the stimulator's, whatever it resembles."""
    deep = tuple(part for part in parts if part.kind == "deep")
    if not (rest := [part for part in parts if part.kind != "deep"]):
        return deep
    probability = min(sum(part.probability for part in rest), 1.0)
    fields = np.asarray(sum(part.fields for part in rest))
    return *deep, ArtefactComponent("electrode", "stimulus artefact", probability, fields)
