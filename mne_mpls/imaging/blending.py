"""One estimator from those of several windows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..optimize.typing import Array
from .belief import Belief, Claim
from .evidence import Evidence
from .lead_field import Currents
from .observation import Observation
from .selection import AlphaPath, Candidate, Estimator, Model, select
from .windows import Window


@dataclass(frozen=True)
class Part:
    """A trained model, and its share in the estimate. Without a share it takes any samples."""

    share: Window | None
    transform: Array
    estimator: Estimator
    belief: Belief | None = None
    unmixing: Array | None = None  # (r, n), gives the courses of the components of its claims


@dataclass(frozen=True)
class Won:
    """What a kind of generator outside the source space wins, over all windows."""

    kind: str
    name: str
    probability: float
    fields: Array  # (m, T)


def train_parts(
    model: Model, evidence: Evidence, alpha: float | str, judge: Model | None = None
) -> tuple[list[Part], list[Candidate], AlphaPath]:
    """Fit each observation, with its own choice of alpha, and return the path of the first.

    A ``judge`` is an average over models. It takes out what is no source, and lends its belief.
    """
    parts, chosen, paths = [], [], []
    for share, observation in evidence.parts:
        unmixing, own, belief = np.linalg.pinv(observation.components), observation, None
        if judge:
            own, belief = _sources_alone(judge, observation, unmixing)
        candidate, path = select(model, own, alpha)
        estimator = candidate.estimator()
        if judge:
            estimator = _Cleaned(estimator, own.components @ unmixing)
        belief = belief or candidate.belief
        parts.append(Part(share, observation.transform, estimator, belief, unmixing))
        chosen.append(candidate)
        paths.append(path)
    return parts, chosen, paths[0]


@dataclass(frozen=True)
class _Cleaned:
    estimator: Estimator
    cleaning: Array  # (n, n)

    def __call__(self, samples: Array) -> tuple[Currents, float]:
        return self.estimator(self.cleaning @ samples)


def _sources_alone(
    judge: Model, observation: Observation, unmixing: Array
) -> tuple[Observation, Belief]:
    """Leave the sources their field, and their share of what nothing explains.

    All of that would give them a blink's misfit, which is larger than most responses.
    """
    average = select(judge, observation, "auto")[0]
    assert average.belief
    currents = average.estimator()(observation.components)[0]
    left = max(average.belief.inside, 1e-6) * average.residual
    components = observation.transform @ currents.fields(judge.lead.gain) + left
    samples, maps = components @ unmixing @ observation.samples, np.asarray(currents.maps)
    own = replace(observation, components=components, samples=samples, averaged=maps)
    return own, average.belief


def blended_currents(parts: list[Part], data: Array) -> tuple[Currents, float]:
    """Return the currents of reduced data, and the worst duality gap over the samples."""
    maps, courses, gap = [], [], 0.0
    for part in parts:
        if part.share is None:
            return part.estimator(part.transform @ data)
        currents, own_gap = part.estimator(part.transform @ data[:, part.share.times])
        own = sparse.csr_array(currents.courses * part.share.weights)
        shifted = own.data, own.indices + part.share.start, own.indptr
        courses.append(sparse.csr_array(shifted, shape=(own.shape[0], data.shape[1])))
        maps.append(currents.maps)
        gap = max(gap, own_gap)
    if all(isinstance(own, np.ndarray) for own in maps):
        joined = np.hstack(maps)
    else:
        joined = sparse.hstack([sparse.csr_array(own) for own in maps], format="csr")
    return Currents(joined, sparse.vstack(courses, format="csr")), gap


def won_outside(parts: list[Part], data: Array, presence: Array) -> list[Won]:
    """Add up the claims of each kind, but those of each electrode by themselves."""
    found: dict[tuple[str, str], list[tuple[Claim, Array]]] = {}
    for part in parts:
        share = part.share or Window(0, np.ones(data.shape[1]))
        for claim in part.belief.claims if part.belief else ():
            courses = np.zeros((claim.fields.shape[1], data.shape[1]))
            own = part.unmixing @ (part.transform @ data[:, share.times])
            courses[:, share.times] = own * share.weights
            key = claim.kind, claim.name * (claim.kind == "electrode")
            found.setdefault(key, []).append((claim, claim.fields @ courses))
    won = []
    for pairs in found.values():
        claims, fields = zip(*pairs)
        powers = np.sum(np.square(fields), axis=1) + 1e-300  # (claims, T)
        main = powers.max(axis=1).argmax()
        chance = claims[main].chance * presence[powers[main].argmax()]
        won.append(Won(claims[main].kind, claims[main].name, float(chance), np.sum(fields, axis=0)))
    return won
