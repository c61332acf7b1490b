import mne
import numpy as np
import pytest
from conftest import assert_same

from mne_mpls import apply_mpls_inverse, make_mpls_inverse, make_template_forward


@pytest.mark.parametrize(
    "options, said, unsaid",
    [
        (
            {},
            ["Bayesian variable", "4, 7, 12 or 20 mm", "exponent of 1"],
            ["Vega", "reference est"],
        ),
        ({"seed": 5}, ["posterior mean", "Gibbs sampling with the random seed 5"], []),
        ({"depth": None, "extent": 7}, ["no depth weighting", "deviation of 7 mm"], ["20 mm"]),
        ({"extent": 0}, ["point sources"], ["Gaussian"]),
        ({"method": "nn-slasso"}, ["was a dipole scan", "sign of the reference"], ["non-negative"]),
        ({"method": "nn-slasso", "loose": 0}, ["non-negative", "outward"], ["reference est"]),
        ({"method": "snng"}, ["was the multiscale model", "exponent of 0.4"], ["constrained"]),
        ({"method": "lasso", "solver": "descent"}, ["Loth M, Preux P"], ["Smoothness"]),
        ({"method": "fusion", "loose": 0, "alpha": 5}, ["tilted", "was eLORETA"], []),
        ({"method": "enet-l"}, ["Unlike in that paper", "Gaussian patches", "pairs", "μ = "], []),
        ({"method": "enet-l", "pairs": False, "depth": 0}, ["refitted"], ["pairs", "had depth"]),
        ({"method": "lasso", "published": True}, ["λ = ", "generalised cross"], ["Unlike", "μ"]),
        ({"method": "ridge", "alpha": [9, 3]}, ["cross-validation from 9, 3%"], ["refitted"]),
        ({}, ["[state the head model", "to the average", "30 trials", "Desikan"], []),
        ({"alpha": 100}, ["estimate was empty"], []),
    ],
)
def test_paragraph_says_what_was_done(options, said, unsaid, sim, fwd):
    inverse = make_mpls_inverse(sim.evoked.info, fwd, sim.noise_cov, **options)
    text = inverse.fit(sim.evoked, verbose="error").methods_paragraph()
    assert [words for words in said + unsaid if words in text] == said


def test_paragraph_gives_the_numbers_of_the_problem(epochs, tmp_path):
    mne.write_forward_solution(
        tmp_path / "a-fwd.fif", make_template_forward(epochs, spacing="ico3")
    )
    fwd = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    options = {"published": True, "alpha": 30, "proportions": [3, 1], "solver": "amnr"}
    inverse = make_mpls_inverse(epochs.info, fwd, method="nn-slasso", **options)
    fit = inverse.fit(epochs["strong"], control=epochs["weak"][:12])
    linear, quadratic = fit.problem["penalties"]
    for words in (
        f"λ = {linear.lam:.3g} and μ = {quadratic.lam:.3g}",
        f"units of {1e9 / linear.weights[0]:.3g} nA·m",
        f"duality gap of {fit.gap:.1e}",
        "Newton-Raphson",
        "conductivities of 0.3, 0.006 and 0.3 S/m",
        "the average of 20 trials, minus the average of 12 trials",
    ):
        assert words in fit.methods_paragraph()


def test_paragraph_takes_numpys_numbers(sim, fwd):
    evoked = sim.evoked.copy()
    evoked.nave = np.int32(12)  # as MNE reads it from a file
    options = {"alpha": np.float32(30), "outside": np.True_, "published": np.False_}
    fit = make_mpls_inverse(evoked.info, fwd, method="enet-l", **options).fit(evoked)
    assert "the average of 12 trials." in fit.methods_paragraph()


def test_paragraph_of_an_empty_fit(sim, inverse):
    fit = inverse.fit(mne.EvokedArray(0 * sim.evoked.data, sim.evoked.info), verbose="error")
    assert "no model was fitted" in fit.methods_paragraph()
    assert "alpha" not in fit.methods_paragraph()


def test_no_extent_is_the_automatic_one(sim, fwd, fit):
    assert_same(apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, extent=None), fit.stc)
