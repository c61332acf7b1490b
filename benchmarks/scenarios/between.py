"""Studies whose subjects differ in their noise, or in the size of a source."""

from functools import cache

import mne
import numpy as np

from mne_mpls.group.power_maps import power_filter
from mne_mpls.inverse.prepared import pipeline_of

from .groups import STRONG, Study
from .people import prepared_inverse

_EVEN, _FEW, _RAMP = np.repeat([0.0, 1], 8), np.repeat([0.0, 1], [12, 6]), np.linspace(0, 1, 16)
# Each subject's covariate. Where it is 1: the noise, the share of the trials, and the added µV.
STUDIES = {
    "None; one group twice as noisy": (_EVEN, 2, 1, 0),
    "None; one group with half the trials": (_EVEN, 1, 0.5, 0),
    "None; both, and that group has 6 of 18": (_FEW, 2, 0.5, 0),
    "None; the noise doubles along a covariate": (_RAMP, 2, 1, 0),
    "3 µV more in one group": (_EVEN, 1, 1, 3),
    "3 µV more for two standard deviations of a covariate": (_RAMP, 1, 1, 1.5 / _RAMP.std()),
    "3 µV more over the whole range of a covariate": (_RAMP, 1, 1, 3),
}
TIME = 0.25  # s, of the source that differs


@cache
def shared_filter(cap: int) -> np.ndarray:
    pipeline = pipeline_of(prepared_inverse(cap))
    return power_filter(pipeline, pipeline.places)


@cache
def _quiet_trials(name: str, cap: int, person: int) -> mne.EpochsArray:
    return Study(name, (64, 19).index(cap)).noise(person, 160)


def subjects_of(study: Study, kind: str) -> tuple[list[mne.EpochsArray], np.ndarray]:
    """Inject two sources. Each subject is a random person's trials, with new signs."""
    (covariate, noise, share, added), rng, found = STUDIES[kind], study.rng(), []
    sites = [study.site(rng) for _ in range(2)]
    for x in covariate:
        pool = _quiet_trials(study.set, study.cap, int(rng.integers(5)))
        chosen = rng.permutation(len(pool))[: round(80 * share**x)]
        trials = noise**x * pool.get_data(item=chosen) * rng.choice([-1, 1], (len(chosen), 1, 1))
        for k, size in enumerate(rng.uniform(*STRONG, 2) + [0, 1e-6 * added * x]):
            trials += size * study.source(rng, sites[k], k, pool.times).signal
        found.append(mne.EpochsArray(trials, pool.info, tmin=pool.tmin, proj=False))
    return found, sites[1]
