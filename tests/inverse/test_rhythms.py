import mne
import numpy as np
import pytest
from conftest import LEFT, RIGHT, TIMES, bump

from benchmarks import rhythm_scenes, simulated_trials
from mne_mpls import apply_mpls_inverse_epochs, compute_band_power, make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source, simulate


@pytest.fixture(scope="module")
def plain(info, fwd):
    return make_mpls_inverse(info, fwd)


@pytest.fixture(scope="module")
def waves(fwd, info):
    """Alpha at LEFT in the first condition, and at RIGHT in the second; and the true powers."""
    fields, currents = simulated_trials.patch_fields(fwd, info, [Source(LEFT, 8), Source(RIGHT, 8)])
    courses = rhythm_scenes.oscillations(
        np.random.default_rng(0), (2, 20, 2, 500), (8, 13), 250
    ).real
    signal = fields @ (courses * np.eye(2)[:, None, :, None])
    return simulated_trials.in_brain_noise(signal, fwd, info, 1.0, 0), 1e-6 * np.abs(currents).sum(
        axis=0
    )


def in_place(power, fwd, place):
    near = np.linalg.norm(source_graph(fwd).positions - place, axis=1) < 30
    return np.maximum(power[near], 0).sum() / np.maximum(power, 0).sum()


def test_power_alone_from_any_input(waves, plain, fwd):
    (epochs, _), moments = waves
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    csd = mne.time_frequency.csd_fourier(epochs, 6, 15, verbose="error")
    for inst in epochs, raw, csd:
        power = compute_band_power(inst, plain, 7, 14).data[:, 0]
        assert in_place(power, fwd, LEFT) > 0.9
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


def test_rises_and_falls(waves, plain, fwd):
    change = compute_band_power(waves[0][0], plain, 8, 13, control=waves[0][1]).data[:, 0]
    assert in_place(change, fwd, LEFT) > 0.9 and in_place(-change, fwd, RIGHT) > 0.9


def test_bad_bands(waves, plain):
    epochs = waves[0][0]
    for band, message in ((13, 8), "below fmax"), ((8, 200), "half the sampling rate"):
        with pytest.raises(ValueError, match=message):
            compute_band_power(epochs, plain, *band)
    with pytest.raises(TypeError, match="An average has lost"):
        compute_band_power(epochs.average(), plain, 8, 13)
    with pytest.warns(RuntimeWarning, match="Nothing in this band"):
        compute_band_power(epochs[:10], plain, 30, 40, control=epochs[10:])


@pytest.mark.filterwarnings("ignore:These channels look faulty")
def test_real_rhythms(shared_data):
    scores = []
    for case in map(rhythm_scenes.known, ("alpha-2 closed", "fists right rest", "seizure")):
        (epochs, *control), inverse = case.data, make_mpls_inverse(case.data[0].info, case.fwd)
        stc = compute_band_power(epochs, inverse, *case.band, *control, relative=bool(control))
        scores.append(case.score(stc.data[:, 0]))
    assert max(own["peak_error"] for own in scores) < 30
    assert np.mean([own["in_place"] for own in scores]) > 0.5


def test_trials_keep_the_datas_rank(waves, plain, fwd):
    stc = apply_mpls_inverse_epochs(waves[0][0][:8], plain, pick_ori="normal")[0]
    assert np.linalg.matrix_rank(stc.data, 1e-6 * np.linalg.norm(stc.data, 2)) >= 63
    assert in_place(stc.data.var(axis=1), fwd, LEFT) > 0.7


def test_a_source_of_one_condition_is_found(plain, fwd, info):
    sources = [Source(LEFT, 6, 60e-9, bump(0.1)), Source(RIGHT, 6, 40e-9, bump(0.12))]
    trials = [
        simulate(fwd, info, sources[: 1 + k % 2], times=TIMES, snr=0, seed=k) for k in range(40)
    ]
    events = np.column_stack([np.arange(40) * 200, np.zeros(40, int), 1 + np.arange(40) % 2])
    epochs = mne.EpochsArray([sim.evoked.data for sim in trials], info, events, TIMES[0])
    stcs = apply_mpls_inverse_epochs(epochs, plain, pick_ori="vector")
    change = (sum(stcs[1::2]) - sum(stcs[::2])).magnitude().data[:, np.searchsorted(TIMES, 0.12)]
    assert in_place(change**2, fwd, RIGHT) > 0.7
