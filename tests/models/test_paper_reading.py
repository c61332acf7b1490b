"""The reading under which the paper's claim holds, its rule for alpha, and sources at time zero."""

import mne
import numpy as np
import pytest
from conftest import LEFT, MAIN, sphere_forward
from oracle import excess
from recordings import response
from scipy.stats import chi2

from mne_mpls import L1, apply_mpls_inverse, make_mpls_inverse
from mne_mpls.simulation import Source, score, simulate

READING = {"published": True, "solver": "amnr", "loose": 0, "depth": 1, "alpha": "discrepancy"}
UP = 0.0, 0.0, 1.0  # the same as the placeholders of MNE's grids


@pytest.fixture(scope="module")
def discrete(info, volume):
    grid = volume(12.0)[0]
    points = grid["rr"][grid["vertno"]]
    src = mne.setup_volume_source_space("fsaverage", {"rr": points, "nn": 0 * points + UP})
    return sphere_forward(info, src)


def one_map(fwd, info, centre, seed=0):
    source = Source(centre, 10, time_course=[1.0], orientation=UP)
    return simulate(fwd, info, source, times=[0.0], noise="white", seed=seed)


def test_shallow_and_deep_sources_are_found_without_false_ones(discrete, info):
    errors, counts = [], []
    for seed, centre in enumerate([(-8, 48, 5), (20, -43, 60), (-22, -90, -2), (41, -8, -30)] * 2):
        sim = one_map(discrete, info, centre, seed)
        inverse = make_mpls_inverse(info, discrete, sim.noise_cov, "nn-slasso", **READING)
        fit = inverse.fit(sim.evoked)
        errors.append(score(fit.stc, discrete, sim)["peak_error"])
        counts.append(len(fit.patches))
    assert np.mean(errors) < 18 and np.mean(counts) < 1.5


def test_depth_weights_are_the_norms_of_the_fields(discrete, info):
    sim = one_map(discrete, info, LEFT)
    fit = make_mpls_inverse(info, discrete, sim.noise_cov, "lasso", **READING).fit(sim.evoked)
    (penalty,), X, y = (fit.problem[key] for key in ("penalties", "X", "y"))
    assert np.corrcoef(penalty.weights.ravel(), np.linalg.norm(X, axis=0))[0, 1] > 1 - 1e-9
    in_nam = [L1(penalty.lam, penalty.weights.ravel() / 1e9)]
    assert excess(X / 1e9, y, in_nam, 1e9 * fit.stc.data) < 1e-5


@pytest.mark.parametrize("method", ["ridge-l", "lasso", "enet-l", "snng"])
def test_the_rule_stops_where_the_residual_could_be_noise(method, discrete, info):
    sim, options = one_map(discrete, info, LEFT), READING | {"depth": 0, "solver": "auto"}
    fit = make_mpls_inverse(info, discrete, sim.noise_cov, method, **options).fit(sim.evoked)
    most, larger = chi2.ppf(0.99, 63), fit.path.alphas > fit.alpha
    power = np.sum(fit.residual.data**2) * sim.evoked.nave / sim.noise_cov.data.diagonal().mean()
    assert 0.85 * most < power < 1.02 * most and (fit.path.rss[larger] > most).all()
    assert "discrepancy principle" in fit.methods_paragraph()


@pytest.mark.parametrize("method", MAIN)
def test_the_rule_serves_the_adapted_models(method, sim, fwd):
    stc = apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, method, alpha="discrepancy")
    assert score(stc, fwd, sim)["peak_error"] < 25


def test_the_rule_says_when_it_lacks_the_noise(discrete, info):
    with pytest.raises(ValueError, match="level of the noise"):
        make_mpls_inverse(info, discrete, None, "nn-slasso", **READING)
    sim = one_map(discrete, info, LEFT)
    sim.evoked.nave *= 1e-4
    with pytest.warns(RuntimeWarning, match="no larger than the noise"):
        assert not apply_mpls_inverse(
            sim.evoked, discrete, sim.noise_cov, "lasso", **READING
        ).data.any()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["lasso", "nn-slasso"])
def test_rounding_lets_no_source_in_at_the_largest_alpha(method, discrete, info):
    sims = [one_map(discrete, info, LEFT, seed) for seed in range(40)]
    options = READING | {"alpha": 100}
    inverse = make_mpls_inverse(info, discrete, sims[0].noise_cov, method, **options)
    assert not any(inverse.fit(sim.evoked).stc.data.any() for sim in sims)


@pytest.mark.filterwarnings("ignore:These channels look faulty")
def test_an_overfit_by_gcv_names_the_better_rule(shared_data):
    r = response("faces")
    with pytest.warns(RuntimeWarning, match="fits the noise.*discrepancy"):
        apply_mpls_inverse(r.evoked.copy().crop(0.16, 0.16), r.fwd, method="snng", published=True)


@pytest.mark.parametrize("n_times", [1, 3])
def test_a_flat_channel_is_named_in_a_few_samples(n_times, sim, fwd):
    evoked = sim.evoked.copy().apply_proj().crop(0.1, 0.1 + (n_times - 1) / 250)
    evoked.data[evoked.ch_names.index("O2")] = 0
    with pytest.warns(RuntimeWarning, match="O2 is flat"):
        apply_mpls_inverse(evoked, fwd, method="lasso", published=True, alpha=50)


@pytest.mark.parametrize("method", MAIN)
def test_a_cortical_field_at_time_zero_is_cortical(method, fwd, info):
    times = np.arange(-400, 81) / 8000
    fast = mne.create_info(info.ch_names, 8000, "eeg").set_montage(info.get_montage())
    source = Source(LEFT, 5, time_course=np.exp(-0.5 * (times / 3e-4) ** 2))
    sim = simulate(fwd, fast, source, times=times, snr=10, noise="white", seed=0)
    assert score(apply_mpls_inverse(sim.evoked, fwd, method=method), fwd, sim)["peak_error"] < 20
