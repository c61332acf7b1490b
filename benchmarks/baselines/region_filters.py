"""eLORETA and LCMV as filters for regions, scored by the connectivity that they recover."""

from collections.abc import Callable
from itertools import product

import mne
import numpy as np
from mne.beamformer import apply_lcmv, make_lcmv
from mne.minimum_norm import apply_inverse, make_inverse_operator
from sklearn.metrics import average_precision_score

from ..common import cached
from ..scenarios.networks import BAND, atlas_labels

MEASURES = ("coh", "imcoh", "wpli")


def precisions(courses: object, sfreq: float, links: np.ndarray) -> dict[str, float]:
    from mne_connectivity import spectral_connectivity_epochs

    band = {"fmin": BAND[0], "fmax": BAND[1], "faverage": True, "mode": "fourier"}
    found = spectral_connectivity_epochs(courses, method=MEASURES, sfreq=sfreq, **band)
    below = np.tril_indices(len(links), -1)
    return {
        measure: average_precision_score(links[below], np.abs(c.get_data("dense")[..., 0][below]))
        for measure, c in zip(MEASURES, found)
    }


def _region_weights(stc: mne.SourceEstimate, fwd: mne.Forward) -> np.ndarray:
    return mne.extract_label_time_course(stc, atlas_labels(), fwd["src"], mode="mean_flip")


def _unit_samples(info: mne.Info) -> mne.Evoked:
    """Return the data whose estimate is a linear method's filter."""
    return mne.EvokedArray(np.eye(info["nchan"]), info)


def eloreta_weights(info: mne.Info, fwd: mne.Forward, snr: float) -> np.ndarray:
    inverse = make_inverse_operator(info, fwd, mne.make_ad_hoc_cov(info))
    stc = apply_inverse(_unit_samples(info), inverse, snr**-2, "eLORETA", "normal")
    return _region_weights(stc, fwd)


@cached
def network_peer_scores(make: Callable, name: str, number: int) -> dict[str, dict]:
    epochs, fwd, links = make(name, number)
    rows = {f"eLORETA {snr}": eloreta_weights(epochs.info, fwd, snr) for snr in (1, 3)}
    turned, cov = mne.convert_forward_solution(fwd, surf_ori=True), mne.compute_covariance(epochs)
    for pick, reg in product(("normal", "max-power"), (0.05, 0.01)):
        filters = make_lcmv(epochs.info, turned, cov, reg, pick_ori=pick, reduce_rank=False)
        stc = apply_lcmv(_unit_samples(epochs.info), filters)
        rows[f"LCMV {pick} {reg}"] = _region_weights(stc, fwd)
    sfreq, data = epochs.info["sfreq"], epochs.get_data()
    return {peer: precisions(weights @ data, sfreq, links) for peer, weights in rows.items()}
