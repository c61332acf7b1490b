"""The arguments that MNE's tutorials give to an inverse method."""

import mne
import numpy as np
import pytest
from conftest import assert_same

from mne_mpls import apply_mpls_inverse


def test_a_prepared_inverse_with_a_label_and_the_residual(sim, inverse, fit, subjects_dir):
    (label,) = mne.read_labels_from_annot(
        "fsaverage", regexp="^postcentral-lh", subjects_dir=subjects_dir
    )
    stc, residual = apply_mpls_inverse(sim.evoked, inverse, label=label, return_residual=True)
    assert_same(stc, fit.stc.in_label(label), 1e-9)
    np.testing.assert_array_equal(residual.data, fit.residual.data)
    with pytest.raises(ValueError, match="already has its noise_cov.*no lambda2"):
        apply_mpls_inverse(sim.evoked, inverse, 1 / 9)


@pytest.mark.parametrize(
    "given, loose", [({"fixed": True}, 0), ({"loose": {"surface": 0.5, "volume": 1}}, 0.5)]
)
def test_orientations_in_mnes_words(given, loose, sim, fwd, subjects_dir):
    found = apply_mpls_inverse(sim.evoked, fwd, subjects_dir=subjects_dir, **given)
    assert_same(found, apply_mpls_inverse(sim.evoked, fwd, loose=loose), 1e-9)


@pytest.mark.parametrize(
    "given, message",
    [({"fixed": True, "loose": 0.2}, "contradicts"), ({"loose": {"volume": 1}}, "'surface'")],
)
def test_contradictory_orientations(given, message, sim, fwd):
    with pytest.raises(ValueError, match=message):
        apply_mpls_inverse(sim.evoked, fwd, **given)
