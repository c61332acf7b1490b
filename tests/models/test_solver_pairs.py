"""AMNR and MM estimate each of the three models."""

import numpy as np
import pytest
from conftest import assert_same
from recordings import response

from mne_mpls import make_mpls_inverse
from mne_mpls.inverse.methods_text import _SOLVERS
from mne_mpls.models.sample_solver import nearest_neighbour_order


@pytest.mark.filterwarnings("ignore:The fast field")  # its stimulus artefact
@pytest.mark.parametrize(
    "method, quickest", [("nn-slasso", "descent"), ("snng", "descent"), ("enet-l", "newton")]
)
def test_both_solvers_agree_with_the_quickest_on_a_real_response(method, quickest, shared_data):
    r, fits = response("sep-2"), {}
    for solver, named in ("auto", quickest), ("amnr", "amnr"), ("mm", "mm"):
        inverse = make_mpls_inverse(r.evoked.info, r.fwd, r.cov, method, solver=solver)
        fit = fits[solver] = inverse.fit(r.evoked)
        assert fit.converged and fit.settings["solver"] == named
        assert_same(fit.stc, fits["auto"].stc, 0.02)
        assert f"solved by {_SOLVERS[named]}" in fit.methods_paragraph()


def test_mm_does_not_stall_on_a_small_group_that_must_grow(shared_data):
    r = response("faces")
    fit = make_mpls_inverse(r.evoked.info, r.fwd, r.cov, "enet-l", solver="mm").fit(r.evoked)
    assert fit.converged and fit.gap <= 1e-6


def test_samples_are_solved_next_to_their_like():
    samples = np.array([[3, 0.1, -2.1, 1, -2.9]])
    order, turns = nearest_neighbour_order(samples, symmetric=True)
    assert list(samples[0, order] * turns) == [0.1, 1, 2.1, 2.9, 3]
    order, turns = nearest_neighbour_order(samples, symmetric=False)
    assert list(samples[0, order] * turns) == [0.1, 1, 3, -2.1, -2.9]
