"""The randomisation test of one person's trials."""

import mne
import numpy as np
import pytest
from conftest import TIMES

from mne_mpls import compute_stability, make_mpls_inverse
from mne_mpls.fitting.trial_checks import _blocks_of_copies
from mne_mpls.stats.randomisation import p_values, relabellings, sign_flips
from mne_mpls.stats.trial_test import Dipoles, run_trial_test


@pytest.fixture(scope="module")
def plain(info, fwd):
    return make_mpls_inverse(info, fwd)


def like(epochs, data, **options):
    return mne.EpochsArray(data, epochs.info, tmin=TIMES[0], **options)


def test_few_trials_have_every_shuffle_once():
    assert len(np.unique(sign_flips(6, 0), axis=0)) == len(sign_flips(6, 0)) == 32
    for count, expected in (2, 15), (3, 10):
        labels = relabellings(true := np.arange(6) < count, 0)
        assert len(labels) == expected and (labels.sum(axis=1) == count).all()
        assert np.array_equal(labels[0], true)
    assert p_values(np.array([0.5, 2, 9]), np.array([1.0, 2, 3])).tolist() == [1, 0.75, 0.25]


@pytest.mark.parametrize(
    "counts, noisier", [((8,), 1), ((30,), 1), ((5, 60), 1), ((20, 20), 3), ((10, 40), 3)]
)
def test_p_values_of_noise_are_uniform(counts, noisier):
    rng, found = np.random.default_rng(0), []
    dipoles = Dipoles.of(rng.standard_normal((6, 3)), rng.standard_normal((6, 3, 10)))
    for seed in range(200):
        trials = rng.standard_normal((sum(counts), 10, 12)) * rng.lognormal(
            0, 0.5, (sum(counts), 1, 1)
        )
        trials[: counts[0]] *= noisier
        trials += 5 * rng.standard_normal((10, 12)) * (len(counts) == 2)  # in both conditions
        found.append(run_trial_test(np.split(trials, counts[:-1]), dipoles, seed).p_value)
    # Three standard errors of 200 draws.
    assert np.mean(np.array(found) <= 0.05) < 0.097 and np.mean(found) == pytest.approx(
        0.5, abs=0.062
    )


def test_a_response_has_its_p_value_in_the_tables_and_the_report(plain, epochs, tmp_path):
    fit = plain.fit(epochs)
    assert fit.p_value == fit.patches[0].p_value == 0.005
    assert fit.patches.to_data_frame().columns[21] == "p_value"
    assert fit.patches.summary()["p-value"][0] == "0.005"
    assert "199 random flips" in fit.methods_paragraph()
    fit.save_report(tmp_path / "page.html")
    assert "<th>p-value</th>" in (tmp_path / "page.html").read_text("utf-8")
    assert fit.select(0.24, 0.26).patches[0].p_value > 0.05  # the same place, at a silent time
    average = plain.fit(epochs.average())
    assert np.isnan([average.p_value, average.patches[0].p_value]).all()
    assert "p-value" not in average.patches.summary()


def test_every_model_has_the_same_test(epochs, fwd):
    halves, found = (epochs["weak"][::2], epochs["weak"][1::2]), set()
    for method, options in ("enet-l", {}), ("lasso", {"loose": 0}), ("ridge", {"published": True}):
        inverse = make_mpls_inverse(epochs.info, fwd, method=method, alpha=50, **options)
        found.add(inverse.fit(*halves, verbose="error").p_value)
    assert len(found) == 1 and found.pop() > 0.05


def test_overlapping_and_repeated_trials_form_blocks():
    signal = np.random.default_rng(0).standard_normal(9000)

    def blocks(starts):
        traces = np.array([signal[start : start + 100] for start in starts])
        return _blocks_of_copies(traces - traces[:, :20].mean(axis=1, keepdims=True)).tolist()

    assert blocks(range(0, 700, 70)) == list(range(10))
    assert blocks([0, 200, 0, 400, 200]) == [0, 1, 0, 2, 1]
    assert blocks([0, 20, 40, 500, 520]) == [0, 0, 0, 1, 1]
    chain = blocks(range(0, 8000, 20))
    assert chain == sorted(chain) and set(np.bincount(chain)) == {20}


def test_repeated_noise_is_no_response(plain, epochs):
    noise = 1e-6 * np.random.default_rng(0).standard_normal((12, 64, len(TIMES)))
    with pytest.warns(RuntimeWarning) as caught:
        fit = plain.fit(like(epochs, np.tile(noise, (8, 1, 1))))
    assert "overlap or repeat" in str(caught[0].message) and "12 blocks" in str(caught[0].message)
    assert fit.p_value > 0.05 and not fit.patches


@pytest.mark.filterwarnings("ignore:These channels look faulty", "ignore:The estimate leaves")
@pytest.mark.parametrize("in_control", [False, True])
def test_offsets_are_named(in_control, plain, epochs):
    offsets = 2e-5 * np.random.default_rng(0).standard_normal((64, 1))
    given = [like(epochs, epochs["weak"].get_data() + offsets)]
    given = [epochs["strong"].apply_baseline(), *given] if in_control else given
    with pytest.warns(RuntimeWarning, match="offset.*apply_baseline"):
        plain.fit(*given)
    assert plain.fit(*(inst.apply_baseline() for inst in given)).p_value == 0.005


def test_a_huge_trial_is_named(plain, epochs):
    data = epochs.get_data()
    data[7] += 1e-3 * np.random.default_rng(0).standard_normal(data.shape[1:])
    with pytest.warns(RuntimeWarning) as caught:
        assert plain.fit(like(epochs, data)).p_value == 0.005
    messages = " ".join(str(warning.message) for warning in caught)
    assert "Trial 7 of" in messages and "epochs.selection, [7]" in messages
    assert "more trials" not in messages


def test_stability_learns_the_noise_from_the_trials(plain, epochs):
    """A source whose sign varies from trial to trial stands out in every average."""
    signs = np.resize([1, -1], (40, 1, 1)) * np.random.default_rng(0).uniform(0.5, 3, (40, 1, 1))
    varying = like(epochs, 1e-7 * np.random.default_rng(1).standard_normal((40, 64, len(TIMES))))
    varying._data += signs * epochs.average().data
    assert plain.fit(varying.average(), verbose="error").patches
    assert compute_stability(varying, plain, 10).data.max() <= 0.3
