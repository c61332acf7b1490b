import json
import os
import shutil
import subprocess
import sys

import filelock
import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from conftest import LEFT, RIGHT, TIMES, assert_same, bump, local_cluster

from mne_mpls import apply_mpls_inverse
from mne_mpls.cli import main
from mne_mpls.simulation import Source, simulate
from mne_mpls.study import plan, recording
from mne_mpls.study.inputs import find_recordings

CONTRAST = "--contrast", "rare", "usual"
RARE = "0.50 × rare/left + 0.50 × rare/right"


def conditions(fwd, info, seed):
    sources = [Source(LEFT, 6, 60e-9, bump(0.1)), Source(RIGHT, 6, 60e-9, bump(0.2))]
    made = [simulate(fwd, info, sources[:k], times=TIMES, snr=15, seed=seed + k) for k in (1, 2)]
    made[0].evoked.comment, made[1].evoked.comment = "usual", RARE
    return [sim.evoked for sim in made]


@pytest.fixture
def bids(tmp_path, fwd, info):
    for subject in "01", "02":
        folder = tmp_path / "bids" / f"sub-{subject}" / "eeg"
        folder.mkdir(parents=True)
        evokeds = conditions(fwd, info, 10 * int(subject))
        mne.write_evokeds(folder / f"sub-{subject}_task-a_ave.fif", evokeds)
        fwd.save(folder / f"sub-{subject}_task-a_fwd.fif", verbose="error")
    return tmp_path / "bids"


def study(bids, *options):
    return main(["study", str(bids), "--out", str(bids.parent / "out"), "--quiet", *options])


def test_estimates_table_and_report(bids, fwd):
    assert study(bids, "--condition", "usual", *CONTRAST) == 0
    out, (usual, rare) = bids.parent / "out", mne.read_evokeds(next(bids.glob("*02/*/*ave.fif")))
    expected = apply_mpls_inverse(mne.combine_evoked([rare, usual], [1, -1]), fwd)
    assert_same(mne.read_source_estimate(out / "sub-02_task-a/rare_minus_usual"), expected, 0.02)
    table = pd.read_csv(out / "study.csv").set_index("region")
    strongest = table.groupby(["condition", "subject"]).peak_moment_nAm.idxmax()
    assert list(strongest["usual"].index) == ["sub-01", "sub-02"]
    assert strongest["usual"].str.endswith("central-lh").all()
    assert strongest["rare - usual"].str.endswith("-rh").all()
    assert "<h2>rare - usual</h2>" in (out / "report.html").read_text("utf-8")


def test_reruns_do_only_what_is_missing(bids, fwd, info, capsys, monkeypatch):
    def fitted(*options):
        assert study(bids, *options) == 0
        return int(capsys.readouterr().out.split()[1])

    real, calls = recording.write_tables, []

    def interrupted(*arguments):
        calls.append(real(*arguments))
        if len(calls) == 4:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr("mne_mpls.study.summary.study_page", lambda *_: "")  # it is slow to draw
    monkeypatch.setattr(recording, "write_tables", interrupted)
    assert study(bids) == 130 and fitted() == 1
    first = next(bids.glob("*01/*/*ave.fif"))
    os.utime(first, (0, 0))
    assert fitted() == 0 and fitted(*CONTRAST) == 2
    (bids.parent / "out/sub-02_task-a/usual-lh.stc").write_bytes(b"cut")
    assert fitted(*CONTRAST) == 1
    mne.write_evokeds(first, conditions(fwd, info, 99), overwrite=True)
    ridge = "--condition", "usual", "--method", "ridge"
    assert fitted() == 2 and fitted(*ridge) == 2 and fitted(*ridge) == 0
    monkeypatch.setattr(plan, "__version__", "another")
    assert fitted(*ridge) == 2
    monkeypatch.setattr(plan, "_code_digest", lambda: "edited")
    assert fitted(*ridge) == 2


def test_a_bad_subject_stops_no_other(bids, capsys):
    next(bids.glob("*01/*/*ave.fif")).write_bytes(b"no FIF")
    assert study(bids, "--condition", "usual") == 1
    assert "sub-01_task-a_ave.fif" in capsys.readouterr().err
    assert set(pd.read_csv(bids.parent / "out/study.csv").subject) == {"sub-02"}
    assert "sub-01_task-a_ave.fif" in (bids.parent / "out/report.html").read_text("utf-8")


def test_other_peoples_files_are_kept(bids, capsys):
    shutil.copytree(bids / "sub-01", bids.parent / "out" / "sub-01_task-a")
    assert study(bids) == 1 and "--overwrite" in capsys.readouterr().err
    assert study(bids / "sub-01" / "none") == 1 and "no file or folder" in capsys.readouterr().err


def test_the_pipelines_files_are_told_apart(tmp_path):
    names = {
        "sub-1/ses-a/eeg/sub-1_ses-a_task-x": "ave proc-clean_epo proc-ica+eog_ave proc-clean_cov",
        "sub-2/meg/sub-2_task-x": "epo proc-clean_split-01_epo proc-clean_split-02_epo fwd",
        "sub-average/eeg/sub-average_task-x": "proc-clean_ave",
    }
    for start, endings in names.items():
        (tmp_path / start).parent.mkdir(parents=True)
        for ending in endings.split():
            (tmp_path / f"{start}_{ending}.fif").touch()
    found = {
        r.subject: [path.name.split("task-x_")[1].removesuffix(".fif") for path in r.files]
        for r in find_recordings([tmp_path], None, None)
    }
    assert found == {
        "sub-1": ["ave", "proc-clean_epo", "proc-clean_cov"],
        "sub-2": ["proc-clean_split-01_epo", "proc-clean_split-02_epo", "fwd"],
    }


@pytest.mark.parametrize(
    "noise", ["proc-clean", "proc-adhoc", "task-rest_proc-clean", "task-noise_proc-clean"]
)
def test_the_pipelines_covariances_are_found(noise, tmp_path):
    folder, place = tmp_path / "sub-1" / "eeg", "recording-a_space-b"
    folder.mkdir(parents=True)
    names = [f"task-x_proc-clean_{place}_epo", f"{place}_fwd", f"{noise}_{place}_cov"]
    for name in *names, f"task-y_{place}_cov", "recording-c_cov":
        (folder / f"sub-1_{name}.fif").touch()
    (found,) = find_recordings([tmp_path], None, None)
    assert [path.name for path in found.files] == [f"sub-1_{name}.fif" for name in names]


def test_a_stored_contrast_is_fitted_from_its_trials(epochs, fwd, tmp_path, monkeypatch):
    folder, trials = tmp_path / "bids/sub-1/eeg", epochs.copy()
    folder.mkdir(parents=True)
    trials.events[:14:2, 2], trials.event_id = 3, {"weak/a": 1, "strong": 2, "weak/b": 3}
    averages = [trials["strong"].average(), trials["weak"].average()]
    mne.write_evokeds(folder / "sub-1_ave.fif", [*averages, mne.combine_evoked(averages, [1, -1])])
    trials.save(folder / "sub-1_proc-clean_epo.fif")
    fwd.save(folder / "sub-1_fwd.fif", verbose="error")
    assert study(tmp_path / "bids") == 0
    out = tmp_path / "out"
    assert set(pd.read_csv(out / "study.csv").condition) == {"strong", "weak", "strong - weak"}
    expected = apply_mpls_inverse(trials["strong"], fwd, control=trials["weak"])
    assert_same(mne.read_source_estimate(out / "sub-1/strong_minus_weak"), expected, 0.02)
    assert "sub-1_fwd.fif; noise from the trials" in (out / "report.html").read_text("utf-8")
    monkeypatch.setattr("mne_mpls.study.summary.study_page", lambda *_: "")
    (out / "sub-1/notes.txt").touch()
    assert study(tmp_path / "bids", "--condition", "weak", "--method", "ridge", "--overwrite") == 0
    assert {path.name.split("-")[0] for path in (out / "sub-1").iterdir()} == {
        "weak",
        "notes.txt",
        "record.json",
    }


def test_a_folder_of_the_first_format_resumes(bids):
    """An estimate that is asked for again replaces the old one. Other files are kept."""
    folder, stem = bids.parent / "out/sub-01_task-a", "0_50_rare_left_+_0_50_rare_right"
    folder.mkdir(parents=True)
    files = {stem + ending: 0 for ending in ("-lh.stc", "-rh.stc", "-patches.csv")}
    for name in *files, "notes.txt", "../.mne-mpls-study", "../study.csv", "../report.html":
        (folder / name).touch()
    estimate = dict.fromkeys(["regions", "strongest", "peaks", "warnings"], ())
    estimate |= {"stem": stem, "files": files, "methods": ""}
    record = {"key": "01cf", "conditions": ["usual", RARE], "estimates": {RARE: estimate}}
    (folder / "record.json").write_text(json.dumps(record))
    assert study(bids, "--condition", "rar") == 1 and all((folder / f).exists() for f in files)
    assert study(bids, "--condition", "rare") == 0
    names = {path.name.split("-")[0] for path in folder.iterdir()}
    assert names == {"rare", "notes.txt", "record.json"}
    assert set(pd.read_csv(folder.parent / "study.csv").condition) == {"rare"}


def test_two_runs_do_not_share_a_folder(bids, capsys):
    (bids.parent / "out").mkdir()
    with filelock.FileLock(bids.parent / "out/.mne-mpls-study.lock"):
        assert study(bids) == 1 and "Another study is writing" in capsys.readouterr().err


def test_a_worker_ends_with_its_command():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as command:
        code = "from mne_mpls.study.recording import _exit_with_parent\n"
        code += f"_exit_with_parent({command.pid}); print(flush=True); input()"
        with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1) as worker:
            worker.stdout.readline()
            assert psutil.Process(worker.pid).status() != psutil.STATUS_ZOMBIE
            command.kill()
            assert worker.wait(30) == 1


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_epochs_on_dask(epochs, fwd, tmp_path):
    for subject in "ab":
        (tmp_path / subject).mkdir()
        epochs.save(tmp_path / subject / "x-epo.fif")
    fwd.save(tmp_path / "x-fwd.fif")
    options = ["--fwd", tmp_path / "x-fwd.fif", "--out", tmp_path / "out", "--quiet"]
    with local_cluster() as cluster:
        options += ["--condition", "weak", "--dask", cluster.scheduler_address]
        assert main(list(map(str, ["study", *tmp_path.glob("*/x-epo.fif"), *options]))) == 0
        assert cluster.scheduler.n_tasks >= 2
    first, second = (mne.read_source_estimate(tmp_path / f"out/{s}_x/weak") for s in "ab")
    np.testing.assert_array_equal(first.data, second.data)
    assert_same(first, apply_mpls_inverse(epochs["weak"], fwd), 0.02)
