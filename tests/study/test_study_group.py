"""A study that is large enough to be a group."""

import json
import math
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT, RIGHT, TIMES, assert_same, bump, sphere_forward

from mne_mpls import fit_group
from mne_mpls.cli import main
from mne_mpls.simulation import Source, simulate

pytestmark = pytest.mark.filterwarnings("ignore:Without trials, the test assumes")
ASKED = "--condition", "usual", "--contrast", "rare", "usual"


def study(folder, *options):
    files = sorted(folder.glob("*-ave.fif"))
    given = "--fwd", folder / "head-fwd.fif", "--out", folder / "out", "--quiet"
    return main(list(map(str, ["study", *files, *given, *options])))


@pytest.fixture(scope="module")
def done(tmp_path_factory, info, cortex):
    folder, few = tmp_path_factory.mktemp("group"), mne.pick_info(info, range(0, 64, 2))
    fwd = sphere_forward(few, cortex("oct4"))
    fwd.save(folder / "head-fwd.fif", verbose="error")
    sources = [Source(LEFT, 8, 60e-9, bump(0.1)), Source(RIGHT, 8, 60e-9, bump(0.2))]
    for subject in range(6):
        made = [
            simulate(fwd, few, sources[:k], times=TIMES, snr=10, seed=9 * subject + k).evoked
            for k in (1, 2)
        ]
        made[0].comment, made[1].comment = "usual", "rare"
        mne.write_evokeds(folder / f"s{subject}-ave.fif", made)
    assert study(folder, *ASKED) == 0
    return folder


@pytest.fixture
def again(done, tmp_path, monkeypatch, capsys):
    """Run on a copy, and return how many estimates were fitted."""
    shutil.copytree(done, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr("mne_mpls.study.summary.study_page", lambda *_: "")  # it is slow to draw

    def run(*options, status=0):
        capsys.readouterr()
        assert study(tmp_path, *options) == status
        return int(capsys.readouterr().out.split()[1])

    return run


def groups(folder):
    records = (json.loads(path.read_text()) for path in folder.glob("out/*/record.json"))
    return [record["estimates"]["usual"]["group"] for record in records if record["estimates"]]


def test_the_contrast_is_tested(done):
    first = pd.read_csv(done / "out/clusters.csv").iloc[0]
    assert (first.contrast, first.n_subjects, first.sign) == ("rare - usual", 6, 1)
    assert first.p_value == 1 / 32 and first.tmin_s < 0.2 < first.tmax_s
    assert math.dist(first[["x_mni_mm", "y_mni_mm", "z_mni_mm"]], RIGHT) < 30
    assert all(name.endswith("-rh") for name in first.regions.split("; "))
    page = (done / "out/report.html").read_text("utf-8")
    assert first.regions in page and "fitted in the group" in page and "5 other recordings" in page


def test_the_command_and_fit_group_give_the_same_estimates(done, again, tmp_path):
    again("--overwrite")
    files = sorted(done.glob("*-ave.fif"))
    subjects = [{evoked.comment: evoked for evoked in mne.read_evokeds(path)} for path in files]
    group = fit_group(subjects, mne.read_forward_solution(done / "head-fwd.fif"))
    for subject, stcs in enumerate(group.stcs):
        for name, stc in stcs.items():
            assert_same(mne.read_source_estimate(tmp_path / f"out/s{subject}/{name}"), stc)


def test_a_subject_without_a_response_has_an_estimate_but_no_patches(again, tmp_path):
    evoked = mne.read_evokeds(tmp_path / "s0-ave.fif", "usual")
    evoked.data = 1e-6 * np.random.default_rng(0).standard_normal(evoked.data.shape)
    evoked.save(tmp_path / "s6-ave.fif")
    again(*ASKED[:2])
    assert mne.read_source_estimate(tmp_path / "out/s6/usual").data.any()
    assert pd.read_csv(tmp_path / "out/s6/usual-patches.csv").empty
    assert "rests on the group's prior" in (tmp_path / "out/s6/record.json").read_text()


def test_a_rerun_keeps_all_estimates_even_if_the_cache_is_damaged(again, done, tmp_path):
    next(tmp_path.glob("out/s0/.votes/*")).write_bytes(b"cut")
    shutil.rmtree(tmp_path / "out/s1/.votes")
    assert again(*ASKED) == 0
    assert (tmp_path / "out/clusters.csv").read_text() == (done / "out/clusters.csv").read_text()


def test_a_change_of_group_refits_every_recording(again, done, tmp_path):
    (tmp_path / "s5-ave.fif").write_bytes(b"no FIF")
    shutil.rmtree(tmp_path / "out/s5")
    assert again(*ASKED[:2], status=1) == 5
    assert len({*groups(tmp_path), *groups(done)}) == 2
    assert (tmp_path / "out/clusters.csv").read_text() == (done / "out/clusters.csv").read_text()


def test_separate_fits_use_no_group_prior(again, tmp_path):
    assert again(*ASKED, "--separate", "--overwrite") == 12 and groups(tmp_path) == [None] * 6
    assert not [*tmp_path.glob("out/*/*-change-*"), *tmp_path.glob("out/*-t-*")]
    assert not (tmp_path / "out/clusters.csv").exists()


def test_a_rerun_that_asks_for_less_keeps_the_rest(done, tmp_path, capsys):
    shutil.copytree(done, tmp_path, dirs_exist_ok=True)
    assert study(tmp_path, *ASKED[:2]) == 0 and "keep the tests" in capsys.readouterr().err
    for path in (path for path in done.glob("out/**/*.*") if path.suffix in (".csv", ".stc")):
        found = (tmp_path / path.relative_to(done)).read_bytes()
        assert sorted(found.splitlines()) == sorted(path.read_bytes().splitlines())
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<h2>Test: rare minus usual</h2><img" in page and "<h2>rare - usual</h2>" in page


def results(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    named = {path.relative_to(folder): path for path in found}
    return {name: path.read_bytes() for name, path in named.items() if "/." not in f"/{name}"}


def test_a_part_of_a_group_runs_and_the_whole_is_kept(again, done, tmp_path, capsys):
    (tmp_path / "s5-ave.fif").write_bytes(b"no FIF")
    assert study(tmp_path, *ASKED) == 1 and "s5-ave.fif" in capsys.readouterr().err
    assert results(tmp_path / "out") == results(done / "out")
    for subject in 3, 4, 5:
        (tmp_path / f"s{subject}-ave.fif").unlink()
    assert study(tmp_path, *ASKED) == 0 and "kept in" in capsys.readouterr().err
    assert set(pd.read_csv(tmp_path / "out/study.csv").subject) == {"s0", "s1", "s2"}
    assert again(*ASKED) == 0 and not (tmp_path / "out/earlier-2").exists()
    assert results(tmp_path / "out/earlier-1") == results(done / "out")


def test_a_test_of_83a8947_that_found_no_cluster_is_kept(again, done, tmp_path):
    header = "task,contrast,n_subjects,sign,p_value\n"
    for path in tmp_path / "out/.contents.json", *tmp_path.glob("out/*-t-*"):
        path.unlink()
    (tmp_path / "out/clusters.csv").write_text(header)
    shutil.copy(tmp_path / "s0-ave.fif", tmp_path / "s6-ave.fif")
    assert again(*ASKED[:2]) == 7
    assert (tmp_path / "out/clusters.csv").read_text() == header
    tests = json.loads((tmp_path / "out/.contents.json").read_text())["tests"]
    assert "It found no cluster" in tests["rare minus usual"]["section"]


def test_conditions_keep_sharing_one_prior(again):
    assert again("--condition", "rare") == 12 and again("--condition", "usual") == 0


def test_the_runs_of_a_subject_count_once(again, tmp_path):
    for subject in range(6):
        shutil.copy(tmp_path / f"s{subject}-ave.fif", tmp_path / f"s{subject}_run2-ave.fif")
    again(*ASKED)
    assert set(pd.read_csv(tmp_path / "out/clusters.csv").n_subjects) == {6}
    record = json.loads((tmp_path / "out/s0_run2/record.json").read_text())
    assert "5 other" in record["estimates"]["usual"]["methods"]
