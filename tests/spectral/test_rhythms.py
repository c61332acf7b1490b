import mne
import numpy as np
import pytest
from conftest import LEFT, RIGHT, TIMES, assert_same, bump
from recordings import score_map
from simulated_trials import in_brain_noise, oscillations, patch_fields

from mne_mpls import (
    apply_mpls_inverse_epochs,
    compute_band_power,
    compute_induced_power,
    make_mpls_inverse,
    make_template_forward,
)
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source, simulate


@pytest.fixture(scope="module")
def plain(info, fwd):
    return make_mpls_inverse(info, fwd)


@pytest.fixture(scope="module")
def waves(fwd, info):
    """Alpha at LEFT in the first condition, and at RIGHT in the second; and the true powers."""
    fields, currents = patch_fields(fwd, info, [Source(LEFT, 8), Source(RIGHT, 8)])
    courses = oscillations(0, (2, 20, 2, 500), (8, 13))
    signal = fields @ (courses * np.eye(2)[:, None, :, None])
    return in_brain_noise(signal, fwd, info, 1.0, 0), 1e-6 * np.abs(currents).sum(axis=0)


def power_near(power, fwd, place):
    near = np.linalg.norm(source_graph(fwd).positions - place, axis=1) < 30
    return np.maximum(power[near], 0).sum() / np.maximum(power, 0).sum()


def test_power_alone_from_any_input(waves, plain, fwd):
    (epochs, _), moments = waves
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    csd = mne.time_frequency.csd_fourier(epochs, 6, 15, verbose="error")
    for inst in epochs, raw, csd:
        power = compute_band_power(inst, plain, 7, 14).data[:, 0]
        assert power_near(power, fwd, LEFT) > 0.9
        assert np.sqrt(power).sum() == pytest.approx(moments[0], rel=0.5)


def test_power_is_the_mean_square_of_the_current(plain, fwd, info):
    """A wave that is locked to the events is in their average too."""
    times = np.arange(500) / 250
    wave = Source(LEFT, 8, 60e-9, np.sin(20 * np.pi * times))
    trials = [simulate(fwd, info, wave, times=times, snr=10, seed=k) for k in range(10)]
    epochs = mne.EpochsArray([sim.evoked.data for sim in trials], info)
    moment = np.sqrt(compute_band_power(epochs, plain, 7, 14).data).sum()
    expected = np.sqrt(np.mean(plain.fit(epochs).stc.data ** 2, axis=1)).sum()
    assert moment == pytest.approx(expected, rel=0.15)


def test_increases_and_decreases(waves, plain, fwd):
    change = compute_band_power(waves[0][0], plain, 8, 13, control=waves[0][1]).data[:, 0]
    assert power_near(change, fwd, LEFT) > 0.9 and power_near(-change, fwd, RIGHT) > 0.9


@pytest.fixture(scope="module")
def halving(fwd, info):
    """A large rhythm at RIGHT loses a tenth of its amplitude, and a small one at LEFT half."""
    fields = patch_fields(fwd, info, [Source(LEFT, 8), Source(RIGHT, 8)])[0]
    courses = oscillations(1, (2, 30, 2, 500), (8, 13))
    signal = fields @ (courses * np.array([[1, 9], [2, 10]])[:, None, :, None])
    return in_brain_noise(signal, fwd, info, 0.5, 1)


def test_relative_change_is_the_logarithm_of_the_ratio(halving, plain, fwd):
    fit = plain.fit_band(halving[0], 7, 14, halving[1], relative=True)
    change, first = fit.stc.data[:, 0], fit.patches[0]
    assert change.min() == pytest.approx(np.log(1 / 4), rel=0.15)
    assert power_near(-change, fwd, LEFT) > 0.8 and np.median(np.abs(change)) < 1e-4
    assert first.log_ratio == pytest.approx(change.min(), rel=0.01) and first.probability > 0.9
    assert np.linalg.norm(first.position - LEFT) < 20 and first.time_course[0] < 0
    assert list(fit.patches.to_data_frame())[20:23] == ["size_high", "log_ratio", "p_value"]
    assert fit.p_value == fit.patches[0].p_value == 0.005
    row = fit.patches.summary().iloc[0]
    assert -80 < int(row["Change"][:-1]) < -68 and "Peak, ms" not in row
    assert "7 to 14 Hz" in fit.methods_paragraph()
    assert fit.probability.data.shape == (len(change), 1)
    (brain,) = (axes for axes in fit.plot().axes if axes.get_title() == "Fall, 7 to 14 Hz")
    assert brain.child_axes[0].get_ylim()[1] == pytest.approx(-change.min())
    with pytest.raises(ValueError, match="needs a control"):
        compute_band_power(halving[0], plain, 7, 14, relative=True)


def test_induced_power_follows_a_fall_and_ignores_the_evoked(plain, fwd, info):
    fields = 1e-6 * patch_fields(fwd, info, [Source(LEFT, 8), Source(RIGHT, 8)])[0]
    (noise,) = in_brain_noise(np.zeros((1, 40, 64, 750)), fwd, info, 0.5, 2)
    times = noise.times - 1
    wave = 2 * oscillations(2, (40, 1, 750), (15, 25))
    burst = 10 * np.sin(40 * np.pi * times) * (np.abs(times - 0.5) < 0.2)
    steady = noise.get_data() + np.outer(fields[:, 1], burst)
    falling = steady + fields[:, :1] * wave * np.where(np.abs(times - 1) < 0.5, 0.5, 1)
    stc = compute_induced_power(mne.EpochsArray(falling, info, tmin=-1), plain, 13, 27)
    during = stc.data[:, np.abs(times - 1) < 0.3].mean(axis=1)
    course = stc.data[during.argmin()]
    assert during.min() == pytest.approx(np.log(1 / 4), rel=0.15)
    assert power_near(-during, fwd, LEFT) > 0.8
    assert times[course < np.log(5 / 8)][[0, -1]] == pytest.approx([0.5, 1.5], abs=0.06)
    np.testing.assert_allclose(stc.times, times, atol=1e-9)
    with pytest.warns(RuntimeWarning, match="from the baseline"):
        stc = compute_induced_power(mne.EpochsArray(steady, info, tmin=-1), plain, 13, 27)
    assert np.abs(stc.data).max() < 0.4


def test_bad_baselines(waves, plain):
    epochs = waves[0][0].copy().shift_time(-0.5)
    messages = {None: "pair of times", (-500, 0): "in seconds", (-0.008, 0): "too short"}
    for baseline, message in messages.items():
        with pytest.raises(ValueError, match=message):
            compute_induced_power(epochs, plain, 8, 13, baseline)
    with pytest.raises(ValueError, match="5 or more trials"):
        compute_induced_power(epochs[:4], plain, 8, 13)


def test_an_average_of_noise_does_not_enter_the_filter(waves, plain):
    """Random signs keep the ongoing activity, and change the noise in the average."""
    epochs, signs = waves[0][0], np.random.default_rng(0).choice([-1, 1], (20, 1, 1))
    signs[0], flipped = 1, epochs.copy()
    flipped._data *= signs
    first, second = (
        next(apply_mpls_inverse_epochs(trials, plain, return_generator=True))
        for trials in (epochs, flipped)
    )
    assert_same(first, second, 0.1)


def test_trials_of_a_pure_response_have_no_induced_power(plain, epochs, fwd):
    near = np.linalg.norm(source_graph(fwd).positions - LEFT, axis=1) < 15
    stcs = apply_mpls_inverse_epochs(epochs["weak"], plain, pick_ori="normal")
    power = np.var([stc.data[near] for stc in stcs], axis=0).sum(axis=0)
    assert 0.5 < power[np.abs(TIMES - 0.1) < 0.03].mean() / power[TIMES < 0].mean() < 2


def test_bad_bands(waves, plain):
    epochs = waves[0][0]
    for band, message in ((13, 8), "below fmax"), ((8, 200), "half the sampling rate"):
        with pytest.raises(ValueError, match=message):
            compute_band_power(epochs, plain, *band)
    with pytest.raises(TypeError, match="An average has lost"):
        compute_band_power(epochs.average(), plain, 8, 13)
    with pytest.warns(RuntimeWarning, match="Nothing in this band"):
        compute_band_power(epochs[:10], plain, 30, 40, control=epochs[10:])


@pytest.mark.filterwarnings("ignore:These channels look faulty", "ignore:.*do not alternate")
def test_real_rhythms(shared_data):
    scores = []
    for file, conditions, band, places in [
        ("alpha-2", ["closed"], (8, 13), [(-15, -85, 15), (15, -85, 15)]),
        ("fists", ["right", "rest"], (10, 25), [(-38, -22, 56)]),
        ("seizure", [], (1, 5), [(38, -2, -28)]),
    ]:
        stored = mne.read_epochs(shared_data / "rhythms" / f"{file}-epo.fif")
        epochs, *control = [stored[name] for name in conditions] or [stored]
        fwd = make_template_forward(stored)
        inverse = make_mpls_inverse(epochs.info, fwd)
        stc = compute_band_power(epochs, inverse, *band, *control, relative=bool(control))
        power = np.maximum(-stc.data[:, 0] if control else stc.data[:, 0], 0)  # moving lowers it
        scores.append(score_map(power, source_graph(fwd).positions, places))
    errors, shares = np.transpose(scores)
    assert errors.max() < 30 and shares.mean() > 0.5


def test_trials_keep_the_datas_rank(waves, plain, fwd):
    stc = apply_mpls_inverse_epochs(waves[0][0][:8], plain, pick_ori="normal")[0]
    assert np.linalg.matrix_rank(stc.data, 1e-6 * np.linalg.norm(stc.data, 2)) >= 63
    assert power_near(stc.data.var(axis=1), fwd, LEFT) > 0.7


def test_a_source_of_one_condition_is_found(plain, fwd, info):
    sources = [Source(LEFT, 6, 60e-9, bump(0.1)), Source(RIGHT, 6, 40e-9, bump(0.12))]
    trials = [
        simulate(fwd, info, sources[: 1 + k % 2], times=TIMES, snr=0, seed=k) for k in range(40)
    ]
    events = np.column_stack([np.arange(40) * 200, np.zeros(40, int), 1 + np.arange(40) % 2])
    epochs = mne.EpochsArray([sim.evoked.data for sim in trials], info, events, TIMES[0])
    stcs = apply_mpls_inverse_epochs(epochs, plain, pick_ori="vector")
    change = (sum(stcs[1::2]) - sum(stcs[::2])).magnitude().data[:, np.searchsorted(TIMES, 0.12)]
    assert power_near(change**2, fwd, RIGHT) > 0.7
