"""The measures by which a change to the default is judged, shared by the ablation and the refit."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np

from mne_mpls import apply_mpls_inverse, make_mpls_inverse
from mne_mpls.parameters import PARAMETERS

from .scenarios import people
from .scenarios.responses import panel, response
from .scoring import window_power


@contextmanager
def changed_parameters(**values: Any) -> Iterator[None]:
    """Override some of the frozen parameters, within this process."""
    assert set(values) <= set(vars(PARAMETERS)), values
    with patch.dict(vars(PARAMETERS), values):
        yield


@cache
def _recordings() -> dict[str, list]:
    cases = people.cases("tune", 2)
    with_blinks = [(person, cap) for person, cap in people.caps_of("tune") if person[1] == "0"]
    return {
        "injected": [case.injected()[1] for case in cases],
        "noise": [case.noise().average() for case in cases],
        "blinks": [people.blinks(*person_cap)[0].average() for person_cap in with_blinks],
    }


def real_errors(**options: Any) -> np.ndarray:
    """Return the localisation error of each real response, in mm."""
    errors = []
    for r in map(response, panel()):
        inverse = make_mpls_inverse(r.evoked.info, r.fwd, r.cov, **options)
        power = window_power(apply_mpls_inverse(r.evoked, inverse), r.window)
        errors.append(r.score(power)["peak_error"])
    return np.array(errors)


def tuning_losses(**options: Any) -> dict[str, np.ndarray]:
    """Return three losses on the tuning set's real EEG, with one value for each recording.

    They are the localisation error of injected sources in mm, the highest probability of a patch in
    noise alone, and the probability that is missing from the eyes in an average of blinks.
    """
    losses: dict[str, list] = {name: [] for name in _recordings()}
    inverses = {
        cap: make_mpls_inverse(people.recording("S001", cap).info, people.template(cap), **options)
        for cap in (19, 64)
    }
    for erp in _recordings()["injected"]:
        stc = apply_mpls_inverse(erp.evoked, inverses[erp.evoked.info["nchan"]])
        scores = [erp.score(part, window_power(stc, part.window)) for part in erp.components]
        losses["injected"].append(np.mean([score["peak_error"] for score in scores]))
    for evoked in _recordings()["noise"]:
        patches = inverses[evoked.info["nchan"]].fit(evoked).patches
        losses["noise"].append(max((found.probability for found in patches), default=0.0))
    for evoked in _recordings()["blinks"]:
        outside = inverses[evoked.info["nchan"]].fit(evoked).outside
        losses["blinks"].append(
            1 - sum(part.probability for part in outside if part.kind == "eyes")
        )
    return {name: np.array(values) for name, values in losses.items()}


def paired_change(changed: np.ndarray, default: np.ndarray) -> tuple[float, float]:
    """Return the mean change of a loss over the recordings, and its standard error."""
    differences = changed - default
    return differences.mean(), differences.std(ddof=1) / np.sqrt(len(differences))
