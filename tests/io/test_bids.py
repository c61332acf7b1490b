"""Raw BIDS datasets, as mne-bids writes them."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath, write_raw_bids

from mne_mpls import make_template_forward
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.cli import main
from mne_mpls.io.preparation import Preparation
from mne_mpls.study.inputs import find_recordings
from mne_mpls.template.electrodes import read_cap
from mne_mpls.template.registration import register_cap

PEOPLE, RUNS, HAND = (1, 3, 7, 11, 13, 15), (3, 7), (-45, -25, 55)


def real_run(shared_data, person, run):
    raw = mne.io.read_raw_edf(shared_data / f"people/S{person:03}R{run:02}.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})
    return raw


def write(raw, root, person, run, **options):
    place = BIDSPath(f"{person:02}", task="fists", run=run, root=root)
    options |= {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
    return write_raw_bids(raw, place, **options).fpath


def test_from_a_dataset_to_a_group_result(shared_data, tmp_path, monkeypatch):
    """Real EEG, with a response at the hand area that is twice as large after one of two cues."""
    monkeypatch.setattr("mne_mpls.study.summary.study_page", lambda *_: "")  # it is slow to draw
    fwd = make_template_forward(real_run(shared_data, 1, 3), spacing="ico3")
    fwd.save(tmp_path / "x-fwd.fif", verbose="error")
    gain = mne.convert_forward_solution(fwd, force_fixed=True)["sol"]["data"]
    near = np.linalg.norm(source_graph(fwd).positions - HAND, axis=1).argsort()[:4]
    field = gain[:, near[gain[:, near].std(axis=0).argmax()]]
    wave = 5e-6 * np.outer(field / field.std(), np.hanning(32))
    for person in PEOPLE:
        for run in RUNS:
            raw, onsets = real_run(shared_data, person, run).crop(0, 60), np.arange(2, 58, 1.5)
            for k, start in enumerate(raw.time_as_index(onsets + 0.1)):
                raw[:, start : start + 32] = raw[:, start : start + 32][0] + (2 - k % 2) * wave
            raw.set_annotations(mne.Annotations(onsets, 0, np.resize(["a", "b"], len(onsets))))
            write(raw, tmp_path / "bids", person, run)
    options = ["--contrast", "a", "b", "--window", "-0.1", "0.35", "--quiet", "--fwd"]
    assert (
        main(
            [
                "study",
                str(tmp_path / "bids"),
                *options,
                f"{tmp_path}/x-fwd.fif",
                "--out",
                f"{tmp_path}/out",
            ]
        )
        == 0
    )
    first = pd.read_csv(tmp_path / "out/clusters.csv").iloc[0]
    assert (first.task, first.n_subjects, first.sign, first.p_value) == ("fists", 6, 1, 1 / 32)
    assert first.tmin_s < 0.2 < first.tmax_s
    assert np.linalg.norm(first[["x_mni_mm", "y_mni_mm", "z_mni_mm"]].to_numpy(float) - HAND) < 25
    record = json.loads((tmp_path / "out/sub-01_task-fists/record.json").read_text())
    assert "2 runs were joined" in record["estimates"]["a"]["preparation"][0]


@pytest.fixture
def runs(shared_data, tmp_path):
    paths = []
    for run, bad in zip(RUNS, ("C3", "Pz")):
        raw = real_run(shared_data, 1, run).set_channel_types({"Fp1": "eog"})
        raw.info["bads"] = [bad]
        paths.append(write(raw, tmp_path / "bids", 1, run))
    return paths


def test_the_sidecars_give_events_bad_channels_and_types(runs):
    for path in runs:
        table = pd.read_csv(events := str(path).replace("eeg.vhdr", "events.tsv"), sep="\t")
        table = table.replace("left", "sinister").assign(response_time=table.index / 100)
        table["correct"] = ["n/a", *[1] * (len(table) - 1)] if path == runs[0] else 1
        table.to_csv(events, sep="\t", index=False)
    (found,), _ = Preparation(bads=["oz"]).load(runs, "sinister", None)
    assert sorted(found.data.info["bads"]) == ["C3", "Oz", "Pz"] and len(found.data.drop_log) == 16
    assert found.data.get_channel_types(["Fp1"]) == ["eog"]
    query = "trial_type == 'rest' and correct and response_time < 0.07"
    assert len(Preparation().load(runs, query, None)[0][0].data.drop_log) == 7
    marker = f"S{table.value[table.trial_type == 'sinister'].iloc[0]}"  # in the file itself
    assert len(Preparation().load(runs, marker, None)[0][0].data.drop_log) == 16


def test_a_file_is_still_read_if_its_sidecars_cannot_be_used(runs):
    raw = mne.io.read_raw(runs[0], preload=True).crop(0, 10)
    raw.save(cleaned := runs[0].with_name(runs[0].name.replace("eeg.vhdr", "clean_eeg.fif")))
    with pytest.warns(RuntimeWarning, match="no valid BIDS name"):
        assert Preparation().read([cleaned]).n_times == raw.n_times
    table = runs[0].with_name(runs[0].name.replace("eeg.vhdr", "channels.tsv"))
    table.write_text(table.read_text("utf-8").replace("Cz\t", "Other\t"), "utf-8")
    with pytest.warns(RuntimeWarning, match="channels.tsv has channels that the file lacks"):
        assert "Cz" in Preparation().read(runs[:1]).ch_names


def test_a_sidecar_is_an_input_of_a_study(runs, tmp_path):
    (found,) = find_recordings([tmp_path / "bids"], None, None)
    endings = {path.name.rpartition("_")[2] for path in found.files}
    assert endings >= {"eeg.eeg", "eeg.vmrk", "events.tsv", "channels.tsv"}
    assert (found.name, found.subject, found.runs) == ("sub-01_task-fists", "sub-01", tuple(runs))
    assert find_recordings(runs, None, None) == [found]


def test_fit_takes_one_persons_folder(runs, shared_data, tmp_path, capsys):
    write(real_run(shared_data, 3, 3), tmp_path / "bids", 3, 3)
    words = ["--condition", "left", "--method", "ridge", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "bids"), *words]) == 1
    assert "holds 2 recordings" in capsys.readouterr().err
    assert main(["fit", str(tmp_path / "bids/sub-01"), *words, "--task", "feet"]) == 1
    assert "['fists']" in capsys.readouterr().err
    assert main(["fit", str(tmp_path / "bids/sub-01"), *words]) == 0
    assert "2 runs were joined" in (tmp_path / "out/left-report.html").read_text("utf-8")


@pytest.mark.parametrize("system", ["CTF", "EEGLAB", "CapTrak", None])
def test_positions_are_read_in_their_frame(system, tmp_path):
    montage = mne.channels.make_standard_montage("biosemi128")
    info = mne.create_info(montage.ch_names, 100.0, "eeg")
    path = write(mne.io.RawArray(np.zeros((128, 200)), info), tmp_path, 1, 1)
    places = np.array(list(montage.get_positions()["ch_pos"].values()))
    given = places[:, [1, 0, 2]] * [1, -1, 1] if system in ("CTF", "EEGLAB") else places
    table = pd.DataFrame({"name": montage.ch_names} | dict(zip("xyz", 1e3 * given.T)))
    table.to_csv(path.with_name("sub-01_electrodes.tsv"), sep="\t", index=False)
    path.with_name("sub-01_electrodes.json").write_text("{}")
    if system:
        frame = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": "mm"}
        path.with_name("sub-01_coordsystem.json").write_text(json.dumps(frame))
    expected = register_cap(read_cap(info.set_montage(montage))).positions
    for option in None, str(path.with_name("sub-01_electrodes.tsv")):
        found = register_cap(read_cap(Preparation(montage=option).read([path]).info))
        assert np.linalg.norm(found.positions - expected, axis=1).max() < 8 and not found.warning
