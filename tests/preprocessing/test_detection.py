"""An obvious response is found however it was cut, and noise alone stays empty."""

import mne
import numpy as np
import pytest
from conftest import LEFT

from mne_mpls import apply_mpls_inverse, make_mpls_inverse, make_template_forward
from mne_mpls.simulation import Source, peak_error, score, simulate

T = np.arange(-150, 100) / 250
WAVES = {
    "ramp": np.where(T < 0, np.clip(1 + T / 0.5, 0, 1), np.exp(-((T / 0.05) ** 2))),
    "spike": np.exp(-((T / 0.04) ** 2)),
    "steady state": np.sin(24 * np.pi * T),
    "sustained": np.ones(len(T)),
}


def error(stc, sim):
    assert stc.data.any()
    return peak_error(np.linalg.norm(stc.data, axis=1), sim.positions, sim.centers)


@pytest.mark.filterwarnings("ignore:These data cannot tell")
@pytest.mark.parametrize("wave", WAVES)
def test_a_response_before_zero_is_no_baseline(wave, fwd, info):
    sim = simulate(fwd, info, Source(LEFT, 6, time_course=WAVES[wave]), times=T, seed=0)
    inverse = make_mpls_inverse(info, fwd)
    fit, shifted = (inverse.fit(sim.evoked.copy().shift_time(t, False)) for t in (T[0], 0))
    assert error(fit.stc, sim) < 15
    assert np.corrcoef(fit.stc.data.ravel(), shifted.stc.data.ravel())[0, 1] > 0.95
    assert score(fit.stc, fwd, sim)["amplitude_error"] < 0.3


def test_only_trials_tell_a_steady_state_from_a_rhythm(fwd, info):
    source = Source(LEFT, 6, time_course=WAVES["steady state"])
    trials = [simulate(fwd, info, source, times=T, snr=0, seed=k).evoked.data for k in range(12)]
    epochs, inverse = mne.EpochsArray(trials, info, tmin=T[0]), make_mpls_inverse(info, fwd)
    with pytest.warns(RuntimeWarning, match="cannot tell.*Give the Epochs"):
        from_average = inverse.fit(epochs.average()).patches[0]
    from_trials = inverse.fit(epochs).patches[0]
    assert from_average.probability < 0.5 and from_trials.probability > 0.9
    assert np.linalg.norm(from_average.position - from_trials.position) < 15


def test_noise_that_was_reduced_to_a_few_components_is_no_response(fwd, info):
    inverse, false = make_mpls_inverse(info, fwd), []
    for seed in range(3):
        sim = simulate(
            fwd, info, Source(LEFT, 6, time_course=WAVES["spike"]), times=T, snr=0, seed=seed
        )
        maps = np.linalg.svd(sim.evoked.data, full_matrices=False)[0][:, :6]
        sim.evoked.data = maps @ maps.T @ sim.evoked.data
        fit = inverse.fit(sim.evoked)
        assert error(fit.stc, sim) < 15 and fit.patches[0].probability > 0.5
        false.append(sum(abs(p.peak_time) > 0.1 and p.probability > 0.5 for p in fit.patches))
    assert np.mean(false) <= 1


def test_a_cropped_response_with_a_covariance_far_too_large(sim, fwd):
    cov = sim.noise_cov.copy()
    cov["data"] *= 300
    with pytest.warns(RuntimeWarning, match="level is taken from the data"):
        stc = apply_mpls_inverse(sim.evoked.copy().crop(0.06, 0.14), fwd, cov)
    peak = sim.positions[np.linalg.norm(stc.data, axis=1).argmax()]
    assert np.linalg.norm(peak - sim.centers[0]) < 15


def test_data_too_short_to_estimate_noise_give_an_estimate_and_a_warning(fwd, info):
    noise = simulate(fwd, info, [], seed=0)
    short = noise.evoked.copy().crop(0.1, 0.112)
    with pytest.warns(RuntimeWarning, match="tell their own noise"):
        assert apply_mpls_inverse(short, fwd).data.any()
    with pytest.warns(RuntimeWarning, match="estimate is empty. Average more trials"):
        assert not apply_mpls_inverse(short, fwd, noise.noise_cov).data.any()
    assert apply_mpls_inverse(short, fwd, noise.noise_cov, alpha=50).data.any()


@pytest.mark.filterwarnings("ignore:Nothing in the data", "ignore:These data cannot tell")
@pytest.mark.parametrize("with_cov", [True, False], ids=["covariance", "none"])
def test_filtered_and_corrected_noise_has_no_likely_patch(with_cov, fwd, info):
    sims = [simulate(fwd, info, [], times=T[100:], seed=seed) for seed in range(40)]
    inverse = make_mpls_inverse(info, fwd, sims[0].noise_cov if with_cov else None)
    fits = (inverse.fit(sim.evoked.filter(None, 40).apply_baseline()) for sim in sims)
    highest = [max((patch.probability for patch in fit.patches), default=0) for fit in fits]
    assert np.mean(highest) < 0.2 and max(highest) < 0.9


@pytest.mark.filterwarnings("ignore:These data are too short", "ignore:These data cannot tell")
def test_cropping_a_p3_does_not_move_its_sources(shared_data):
    agreements = []
    for path in sorted((shared_data / "erpcore").glob("*_ave.fif")):
        evoked = mne.read_evokeds(path, 0).pick("eeg")
        inverse = make_mpls_inverse(evoked.info, make_template_forward(evoked))
        stcs = inverse.fit(evoked).stc.crop(0.3, 0.6), inverse.fit(evoked.crop(0.3, 0.6)).stc
        agreements.append(np.corrcoef([np.linalg.norm(stc.data, axis=1) for stc in stcs])[0, 1])
    assert np.mean(agreements) > 0.85


def test_a_faint_difference_wave_is_not_emptied_by_a_crop(shared_data):
    path = shared_data / "erpcore/sub-015_ses-P3_task-P3_ave.fif"
    evoked = mne.read_evokeds(path, 2).pick("eeg").crop(0.3, 0.6)
    with pytest.warns(RuntimeWarning, match="cannot tell"):
        fit = make_mpls_inverse(evoked.info, make_template_forward(evoked)).fit(evoked)
    assert 0 < max(patch.probability for patch in fit.patches) < 0.5
