"""Rules, lists and proportions for the strengths of the penalties."""

import json
from dataclasses import replace

import numpy as np
import pytest
from conftest import LEFT, MAIN, assert_same

from mne_mpls import L1, L2, apply_mpls_inverse, difference_operator, make_mpls_inverse
from mne_mpls.models.multiscale import model as multiscale
from mne_mpls.models.registry import METHODS
from mne_mpls.simulation import Source, simulate


def fitted(sim, fwd, method, **options):
    return make_mpls_inverse(sim.evoked.info, fwd, sim.noise_cov, method, **options).fit(sim.evoked)


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize("rule", ["gcv", "aic", "bic", "cv"])
def test_rules_choose_a_minimum_inside_their_path(method, rule, sim, fwd, recwarn):
    fit = fitted(sim, fwd, method, alpha=rule)
    alphas, scores = fit.path.alphas, fit.path.scores
    assert scores[alphas == fit.alpha] == pytest.approx(scores.min())
    assert (np.diff(alphas) < 0).all()
    explained = any("has no minimum" in str(warning.message) for warning in recwarn)
    assert (alphas[-1] < fit.alpha < alphas[0]) != explained
    for center, latency in zip(sim.centers, (0.1, 0.2)):
        peak = fit.stc.get_peak(tmin=latency - 0.01, tmax=latency + 0.01, vert_as_index=True)[0]
        assert np.linalg.norm(sim.positions[peak] - center) < 25


def test_the_grid_is_extended_to_the_minimum(fwd, info):
    sim = simulate(fwd, info, Source(LEFT, 20), snr=30, seed=0)
    fit = fitted(sim, fwd, "enet-l", alpha="aic", extent=0)
    assert fit.path.alphas[-1] < fit.alpha < METHODS["enet-l"].grid[-1]


def test_a_rule_without_a_minimum_says_why(fwd, info):
    sim = simulate(fwd, info, Source(LEFT, 20, time_course=[1.0]), times=[0.1], snr=200, seed=0)
    with pytest.warns(RuntimeWarning, match="GCV has no minimum.*keeps falling"):
        assert fitted(sim, fwd, "ridge", published=True).alpha == 0.01
    noise = simulate(fwd, info, [], seed=0)
    with pytest.warns(RuntimeWarning, match="BIC has no minimum.*no source improves"):
        assert not fitted(noise, fwd, "lasso", published=True, alpha="bic").stc.data.any()


@pytest.mark.parametrize("method", [*MAIN, "ridge"])
def test_gcv_chooses_from_a_list(method, sim, fwd):
    fit = fitted(sim, fwd, method, alpha=np.array([20, 95, 50]))
    assert fit.path.rule == "gcv" and fit.path.alphas.tolist() == [95, 50, 20]
    assert fit.alpha == fit.path.alphas[fit.path.scores.argmin()] < 95
    assert json.loads(json.dumps(fit.settings))["alpha"] == [95, 50, 20]
    assert_same(fitted(sim, fwd, method, alpha=[20]).stc, fitted(sim, fwd, method, alpha=20).stc)


@pytest.mark.parametrize("method", MAIN[1:])
def test_more_of_the_smooth_penalty_widens_the_estimate(method, sim, fine_fwd):
    def estimate(proportions):
        return fitted(sim, fine_fwd, method, alpha=20, proportions=proportions).stc

    assert_same(estimate([3, 3]), estimate(None))
    powers = (np.sum(estimate(shares).data ** 2, axis=1) for shares in ([20, 1], [1, 20]))
    sparse, smooth = (power.sum() ** 2 / np.sum(power**2) for power in powers)
    assert smooth > 1.2 * sparse


def test_proportions_multiply_the_callers_penalties(sim, fwd):
    D = difference_operator(fwd)
    shared = fitted(sim, fwd, [L1(1), L2(0.1, D)], alpha=20, proportions=[1, 4])
    assert_same(shared.stc, fitted(sim, fwd, [L1(1), L2(0.4, D)], alpha=20).stc)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "snng", "proportions": [1, 2, 3]}, "'snng' has 2; got 3"),
        ({"method": "lasso", "proportions": [1, 2]}, "'lasso' has 1; got 2"),
        ({"proportions": [1, 2]}, "'multiscale' has 1"),
        ({"method": "enet-l", "proportions": [0, 1]}, "must be positive"),
        ({"method": "enet-l", "proportions": [1, np.nan]}, "proportions"),
        ({"alpha": []}, "alpha"),
        ({"alpha": [10, 200]}, "alpha"),
        ({"alpha": [[10, 20]]}, "alpha"),
    ],
)
def test_bad_strengths_are_refused(options, message, info, fwd):
    with pytest.raises(ValueError, match=message):
        make_mpls_inverse(info, fwd, **options)


def test_snng_has_not_converged_if_its_reference_has_not(sim, fwd, monkeypatch):
    assert fitted(sim, fwd, "snng").converged
    monkeypatch.setattr(multiscale, "SAMPLER", replace(multiscale.SAMPLER, converged=1e-9))
    with pytest.warns(RuntimeWarning, match="reference estimate did not converge"):
        fit = fitted(sim, fwd, "snng")
    assert not fit.converged and "did not converge" in fit.methods_paragraph()
    apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, "snng", reference="eloreta")  # no warning
