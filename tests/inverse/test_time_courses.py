"""The estimate keeps the whole response, and its latencies have intervals."""

import mne
import numpy as np
import pytest
from conftest import LEFT, MAIN, RIGHT, TIMES, bump
from scipy.signal import find_peaks
from simulated_trials import in_brain_noise, patch_fields

from mne_mpls import make_mpls_inverse, make_template_forward
from mne_mpls.simulation import Source

PEAKS = 0.08, 0.14, 0.21
COURSE = bump(0.08, 0.012) - 1.5 * bump(0.14, 0.016) + bump(0.21, 0.022)


@pytest.fixture(scope="module")
def trials(fwd, info):
    field = patch_fields(fwd, info, [Source(LEFT, 8)])[0]

    def make(seed, count=40):
        signal = np.broadcast_to(field * COURSE, (1, count, len(field), len(TIMES)))
        return in_brain_noise(signal, fwd, info, 2.0, seed)[0].shift_time(TIMES[0])

    return make


@pytest.fixture(scope="module")
def learning(info, fwd):
    return make_mpls_inverse(info, fwd)


@pytest.fixture(scope="module")
def fits(trials, learning):
    return [learning.fit(trials(seed)) for seed in range(12)]


@pytest.fixture(scope="module")
def visual(shared_data):
    epochs = mne.read_epochs(shared_data / "visual/squares-epo.fif")
    return epochs, make_template_forward(epochs)


def posterior(epochs):
    return [channel["loc"][1] < 0 for channel in epochs.info["chs"]]


def test_each_peak_of_a_patch_is_listed(fits):
    for fit in fits[:3]:
        np.testing.assert_allclose(fit.patches[0].peak_times, PEAKS, atol=0.009)
    assert fit.patches.summary()["All peaks, ms"].iloc[0].count(",") == 2


def test_a_clean_focal_source_has_no_remainder(fits):
    assert [fit.remainder for fit in fits] == [0] * len(fits)
    assert "remainder" not in fits[0].methods_paragraph()


def test_the_standard_error_matches_the_scatter_between_recordings(fits):
    patches = [fit.patches[0] for fit in fits]
    scales = np.array([[patch.time_course @ COURSE / (COURSE @ COURSE)] for patch in patches])
    courses = np.array([patch.time_course for patch in patches]) / scales
    errors = np.array([patch.time_course_error for patch in patches]) / np.abs(scales)
    active = (TIMES > 0.06) & (TIMES < 0.24)
    assert 0.6 < errors[:, active].mean() / courses[:, active].std(axis=0, ddof=1).mean() < 1.7


def test_intervals_hold_the_true_latencies(fits):
    onset = np.interp(0.5, *(x[(TIMES > 0.1) & (TIMES < 0.14)] for x in (-COURSE / 1.5, TIMES)))
    for name, truth in ("peak_time_interval", 0.14), ("onset_interval", onset):
        low, high = np.transpose([getattr(fit.patches[0], name) for fit in fits])
        assert np.mean((low <= truth) & (truth <= high)) >= 0.75
        assert np.median(high - low) < 0.02


def test_an_average_has_no_errors(trials, learning):
    patch = learning.fit(trials(0).average()).patches[0]
    assert patch.time_course_error.shape == TIMES.shape
    assert np.isnan([*patch.time_course_error, *patch.onset_interval]).all()


def test_selecting_a_peak_keeps_its_onset_and_gives_its_own_interval(fits):
    whole, same = fits[0].patches[0], fits[0].select(0.135, 0.16).patches[0]
    assert same.onset == pytest.approx(whole.onset, abs=0.002) and same.onset < 0.135
    low, high = fits[0].select(0.19, 0.25).patches[0].peak_time_interval
    assert 0.19 < low < 0.21 < high < 0.23


def test_the_methods_name_each_step_that_changes_a_course(fits):
    for step in "filtered in time", "windows were blended", "Wiener filter", "Standard errors":
        assert step in fits[0].methods_paragraph()


def test_a_course_does_not_ripple_where_windows_meet(fwd, info, learning):
    fields = patch_fields(fwd, info, [Source(LEFT, 8), Source(RIGHT, 8)])[0]
    signal = fields @ [bump(0.15, 0.06), 2 * bump(0.1, 0.01) - 2 * bump(0.19, 0.012)]
    signal = np.broadcast_to(signal, (1, 40, *signal.shape))
    fit = learning.fit(in_brain_noise(signal, fwd, info, 1.0, 0)[0].shift_time(TIMES[0]))
    slow = min(fit.patches[:2], key=lambda patch: np.linalg.norm(patch.position - LEFT))
    assert len(slow.peak_times) == 1
    assert abs(np.corrcoef(slow.time_course, bump(0.15, 0.06))[0, 1]) > 0.99


@pytest.mark.filterwarnings("ignore:The estimate leaves")
def test_the_default_keeps_what_the_other_half_repeats(visual):
    epochs, fwd = visual
    fit = make_mpls_inverse(epochs.info, fwd).fit(epochs[::2])
    given, other = (epochs[k::2].average().data for k in (0, 1))
    whole = np.array([given - fit.residual.data, given, other])[:, posterior(epochs)]
    fast = whole - mne.filter.filter_data(whole, epochs.info["sfreq"], None, 6, method="iir")
    for (f, a, b), least in (whole, 0.85), (fast, 0.6):
        assert np.sum((f * b)[:, epochs.times > 0.05]) > least * np.sum(
            (a * b)[:, epochs.times > 0.05]
        )
    assert 0 < fit.remainder < 1 and "smooth minimum-norm remainder" in fit.methods_paragraph()
    gain = mne.convert_forward_solution(fwd, surf_ori=False)
    vector = make_mpls_inverse(epochs.info, fwd).fit(epochs[::2], pick_ori="vector").stc
    field = gain["sol"]["data"] @ vector.data.reshape(-1, len(epochs.times))
    fitted = given - given.mean(axis=0) - fit.residual.data
    np.testing.assert_allclose(field - field.mean(axis=0), fitted, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The estimate leaves")
@pytest.mark.parametrize("method", MAIN)
def test_every_main_model_shows_the_three_visual_peaks(visual, method):
    epochs, fwd = visual
    fit = make_mpls_inverse(epochs.info, fwd, method=method).fit(epochs)
    depth = -(epochs.average().data - fit.residual.data)[posterior(epochs)].min(axis=0)
    found = epochs.times[find_peaks(depth, prominence=0.03 * depth.max())[0]]
    assert np.abs(found[:, None] - [0.195, 0.29, 0.385]).min(axis=0).max() < 0.02
    assert (fit.remainder > 0) == (method == "multiscale")
