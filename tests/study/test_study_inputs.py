"""A study fits what was stored, and knows whose recordings it has."""

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import assert_same

from mne_mpls import apply_mpls_inverse
from mne_mpls.cli import main
from mne_mpls.io.preparation import Preparation
from mne_mpls.study.inputs import find_recordings
from mne_mpls.study.plan import Plan, RecordingData
from mne_mpls.study.subjects import subjects_of


@pytest.fixture(scope="module")
def trials(epochs):
    trials = epochs.copy()
    trials.metadata = pd.DataFrame({"correct": np.arange(40) % 3 > 0, "rt": np.arange(40) / 40})
    return trials


def stored(folder, trials, **averages):
    """Write a folder as mne-bids-pipeline does, and open it as a study would."""
    (inner := folder / "sub-1/eeg").mkdir(parents=True)
    for name, evoked in averages.items():
        evoked.comment, evoked.nave = name, round(evoked.nave)
    mne.write_evokeds(inner / "sub-1_ave.fif", list(averages.values()))
    trials.save(inner / "sub-1_proc-clean_epo.fif")
    plan = Plan(folder, {"method": "multiscale"}, [], [], False, False, Preparation())
    data = RecordingData(find_recordings([folder], None, None)[0], plan)
    return data, plan.requested(data.contents)


def test_the_trials_are_those_of_the_stored_average(trials, tmp_path):
    chosen = trials["strong"]["correct"]
    data, requests = stored(tmp_path, trials, strong=chosen.average().crop(0, 0.2))
    found, control = data.response_and_control(requests["strong"])
    assert list(found.selection) == list(chosen.selection) and found.tmin == 0 and control is None


def test_an_average_with_other_weights_is_fitted_itself(trials, tmp_path):
    both = mne.combine_evoked(trials.average(by_event_type=True), [0.9, 0.1])
    data, requests = stored(tmp_path, trials, weak=both)
    with pytest.warns(RuntimeWarning, match="reproduces the stored average 'weak'"):
        found, _ = data.response_and_control(requests["weak"])
    np.testing.assert_allclose(found.data, both.data, atol=1e-11)


def test_renamed_conditions_keep_their_trials_and_their_test(trials, tmp_path):
    quiet, loud = trials.average(by_event_type=True)
    averages = {"quiet": quiet, "loud": loud}
    averages["strong - weak"] = mne.combine_evoked([loud, quiet], [1, -1])
    data, requests = stored(tmp_path, trials, **averages)
    assert requests["strong - weak"].pair == ["loud", "quiet"]
    for pair in data.read(["loud", "quiet"]), data.response_and_control(requests["strong - weak"]):
        assert [list(epochs.selection) for epochs in pair] == [[*range(k, 40, 2)] for k in (1, 0)]


def test_a_condition_may_be_a_query_of_the_metadata(trials, fwd, tmp_path, capsys):
    trials.save(tmp_path / "x-epo.fif")
    fwd.save(tmp_path / "x-fwd.fif", verbose="error")
    words = ["study", str(tmp_path / "x-e*.fif"), "--out", str(tmp_path / "out"), "--condition"]
    assert main([*words, "correct and rt > 0.3"]) == 0
    expected = apply_mpls_inverse(trials["correct and rt > 0.3"], fwd)
    assert_same(mne.read_source_estimate(tmp_path / "out/x/correct_and_rt_0_3"), expected, 0.02)
    assert main([*words, "speed > 1"]) == 1 and "['correct', 'rt']" in capsys.readouterr().err


def test_a_condition_and_its_control_may_have_other_bad_channels(epochs, fwd):
    first, second = epochs["strong"], epochs["weak"]
    first.info["bads"], second.info["bads"] = ["Cz"], ["Pz"]
    found = apply_mpls_inverse(first, fwd, control=second)
    assert first.info["bads"] == ["Cz"]
    both = (inst.copy().drop_channels(["Cz", "Pz"]) for inst in (first, second))
    assert_same(found, apply_mpls_inverse(next(both), fwd, control=next(both)))


@pytest.mark.parametrize(
    "names, subjects",
    [
        ("S01_run1 S01_run2 S02_run1", "S01 S01 S02_run1"),
        ("sub-01-run1 sub-01-run2", "sub-01 sub-01"),
        ("S001R03 S001R07", "S001 S001"),
        ("anna-Session2-oddball anna-Session1-oddball", "anna-oddball anna-oddball"),
    ],
)
def test_names_that_suggest_runs(names, subjects):
    with pytest.warns(RuntimeWarning, match="--subject-pattern"):
        assert subjects_of(names.split(), names.split(), None) == subjects.split()


def test_names_that_do_not_suggest_runs():
    names = ["P1", "P2", "part3", "part4", "monday1", "monday2", "a_run1", "b_run1"]
    assert subjects_of(names, names, None) == names
    assert subjects_of(names[:3], ["x_S1_a", "S1/b", "S2"], r"S\d") == ["S1", "S1", "S2"]
    with pytest.raises(ValueError, match="matches no part of 'T2'"):
        subjects_of(names[:2], ["S1", "T2"], r"S\d")


@pytest.mark.filterwarnings("ignore:Names such as")
@pytest.mark.parametrize(
    "paths, count",
    [("S1/run1 S1/run2 S1/run3 S2/run1 S2/run2", 2), ("S1/eeg/data S2/eeg/data S3/eeg/data", 3)],
)
def test_a_folder_may_name_the_subject(paths, count, tmp_path):
    files = [tmp_path / f"{path}-epo.fif" for path in paths.split()]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    assert len({found.subject for found in find_recordings(files, None, None)}) == count


def test_another_file_of_the_same_name_replaces_nothing(epochs, fwd, tmp_path, capsys):
    fwd.save(tmp_path / "x-fwd.fif", verbose="error")
    words = "--fwd", f"{tmp_path}/x-fwd.fif", "--method", "ridge", "--out", f"{tmp_path}/out"
    for status, name in enumerate(["weak", "strong"]):
        (tmp_path / name).mkdir()
        epochs[name].average().save(tmp_path / name / "clean-ave.fif")
        assert main(["study", f"{tmp_path}/{name}/clean-ave.fif", *words]) == status
    assert "holds the results of another file" in capsys.readouterr().err


def test_macos_files_are_skipped_and_wildcards_expanded(tmp_path):
    for name in "a-ave.fif", "._a-ave.fif", "b-ave.fif":
        (tmp_path / name).touch()
    for given in [tmp_path], [tmp_path / "*.fif"], sorted(tmp_path.iterdir()):
        assert [found.name for found in find_recordings(given, None, None)] == ["a", "b"]
