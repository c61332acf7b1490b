"""Folders that earlier releases wrote lose nothing in a rerun."""

import os
import shutil
import subprocess
import sys
import tarfile

import mne
import pandas as pd
import pytest
from conftest import LEFT, RIGHT, TIMES, bump, sphere_forward
from recordings import ROOT

from mne_mpls.cli import main
from mne_mpls.simulation import Source, simulate


@pytest.fixture(scope="module", params=["e3128b5", "83a8947"])
def written(request, tmp_path_factory, info, cortex):
    """Run a release's own code, from the repository's history. Ridge needs no compilation."""
    folder = tmp_path_factory.mktemp(request.param)
    archive = ["git", "archive", "-o", folder / "code.tar", request.param, "mne_mpls"]
    if not shutil.which("git") or subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        pytest.skip("needs the repository's history")
    with tarfile.open(folder / "code.tar") as code:
        code.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    few = mne.pick_info(info, range(0, 64, 2))
    (fwd := sphere_forward(few, cortex("oct4"))).save(folder / "x-fwd.fif", verbose="error")
    for subject in range(2):
        made = [
            simulate(fwd, few, Source(place, 8, 60e-9, bump(0.1)), times=TIMES, seed=subject).evoked
            for place in (LEFT, RIGHT)
        ]
        made[0].comment, made[1].comment = "a", "b"
        mne.write_evokeds(folder / f"s{subject}-ave.fif", made)
    command = [sys.executable, "-m", "mne_mpls", *words(folder, "--contrast", "a", "b")]
    subprocess.run(command, cwd=folder, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    return folder


def words(folder, *more):
    options = "--fwd", folder / "x-fwd.fif", "--method", "ridge", "--out", folder / "out", "--quiet"
    return list(map(str, ["study", *sorted(folder.glob("*-ave.fif")), *options, *more]))


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_wrong_file_changes_nothing(written, tmp_path, capsys):
    shutil.copytree(written, tmp_path, dirs_exist_ok=True)
    for flag in "--cov", "--fwd":
        assert main(words(tmp_path, flag, tmp_path / "s0-ave.fif")) == 1
    other = mne.make_ad_hoc_cov(mne.create_info(["A", "B"], 100.0, "eeg"))
    other.save(tmp_path / "other-cov.fif")
    assert main(words(tmp_path, "--cov", tmp_path / "other-cov.fif", "--overwrite")) == 1
    assert "shares no channels" in capsys.readouterr().err
    before = contents(written / "out")
    assert {name: contents(tmp_path / "out").get(name) for name in before} == before


def test_asking_for_one_condition_keeps_the_others(written, tmp_path, capsys):
    shutil.copytree(written, tmp_path, dirs_exist_ok=True)
    clusters = "task,contrast,n_subjects,sign,p_value\n,a - b,6,1,0.03125\n"
    (tmp_path / "out/clusters.csv").write_text(clusters)  # as 83a8947 writes for a larger group
    assert main(words(tmp_path, "--condition", "a")) == 0
    assert "keeps 4 estimates" in capsys.readouterr().err
    before, after = contents(written / "out"), contents(tmp_path / "out")
    others = [name for name in before if name.name.startswith(("b-", "a_minus_b-"))]
    assert len(others) >= 12 and all(after[name] == before[name] for name in others)
    old, new = (pd.read_csv(folder / "out/study.csv") for folder in (written, tmp_path))
    assert list(new)[: old.shape[1]] == list(old) and len(new) == len(old)
    kept = [t.query("condition != 'a'")[list(old)].reset_index(drop=True) for t in (old, new)]
    pd.testing.assert_frame_equal(*kept)
    assert (tmp_path / "out/clusters.csv").read_text() == clusters
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<h2>a - b</h2>" in page and "0.03125" in page and "Run it again" in page


def test_estimates_from_many_channels_are_kept_beside_those_from_few(written, tmp_path, capsys):
    shutil.copytree(written, tmp_path, dirs_exist_ok=True)
    names = mne.read_evokeds(tmp_path / "s0-ave.fif", 0).ch_names
    assert main(words(tmp_path, "--bads", *names[8:])) == 0
    assert "far fewer channels" in capsys.readouterr().err
    before = {name: text for name, text in contents(written / "out").items() if text}  # no lock
    assert contents(tmp_path / "out/earlier-1") == before
    assert main(words(tmp_path, "--bads", *names[7:])) == 0
    assert not (tmp_path / "out/earlier-2").exists()
