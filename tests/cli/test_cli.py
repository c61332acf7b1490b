import csv
import io
import re
import shutil
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT, assert_same

from mne_mpls import apply_mpls_inverse
from mne_mpls.cli import main
from mne_mpls.io.output import fit_files, write_estimate
from mne_mpls.simulation import Source, simulate

HOSTILE = '=1+1/../<img src=x onerror="alert(1)">, $a^$'


@pytest.fixture(scope="module")
def files(tmp_path_factory, sim, fwd, epochs):
    folder = tmp_path_factory.mktemp("inputs")
    evokeds = [sim.evoked.copy() for _ in range(3)]
    for evoked, name in zip(evokeds, (HOSTILE, "Left", "left")):
        evoked.comment = name
    mne.write_evokeds(folder / "x-ave.fif", evokeds)
    fwd.save(folder / "x-fwd.fif")
    sim.noise_cov.save(folder / "x-cov.fif")
    epochs.save(folder / "x-epo.fif")
    return folder


def fit_command(files, out, *extra, file="x-ave.fif"):
    words = "fit", files / file, "--fwd", files / "x-fwd.fif", "--out", out, "--quiet", *extra
    return main(list(map(str, words)))


def test_condition_names_are_escaped_in_paths_tables_and_reports(files, tmp_path):
    assert fit_command(files, tmp_path / "out", "--cov", files / "x-cov.fif") == 0
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert len({path.name.lower() for path in (tmp_path / "out").iterdir()}) == 18
    expected = apply_mpls_inverse(
        mne.read_evokeds(files / "x-ave.fif", "Left"),
        mne.read_forward_solution(files / "x-fwd.fif"),
        mne.read_cov(files / "x-cov.fif"),
    )
    assert_same(mne.read_source_estimate(tmp_path / "out" / "Left"), expected)
    with next(tmp_path.glob("out/1*patches.csv")).open(encoding="utf-8") as table:
        assert [row["condition"] for row in csv.DictReader(table)] == ["'" + HOSTILE] * 2
    page = next(tmp_path.glob("out/1*.html")).read_text("utf-8")
    assert "<img src=x" not in page and "&lt;img src=x" in page


def test_epochs_and_overwriting(files, epochs, fwd, tmp_path, capsys):
    command = files, tmp_path, "--condition", "strong", "--method", "ENET-L"
    (tmp_path / "strong-patches.csv").write_text("mine")
    assert fit_command(*command, file="x-epo.fif") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert fit_command(*command, "--overwrite", file="x-epo.fif") == 0
    expected = apply_mpls_inverse(epochs["strong"], fwd, method="enet-l")
    assert_same(mne.read_source_estimate(tmp_path / "strong"), expected)


def test_a_subjects_atlas_names_the_regions_in_table_and_figure(files, fwd, subjects_dir, tmp_path):
    shutil.copytree(subjects_dir / "fsaverage", tmp_path / "own")
    halves = [mne.Label(range(10242), hemi=h, name=f"mine-{h}", color="r") for h in ("lh", "rh")]
    mne.write_labels_to_annot(halves, "own", "aparc", True, tmp_path)
    individual = fwd.copy()
    for space in individual["src"]:
        space["subject_his_id"] = "own"
    individual.save(tmp_path / "own-fwd.fif")
    options = "--fwd", tmp_path / "own-fwd.fif", "--subjects-dir", tmp_path, "--figure", "svg"
    assert fit_command(files, tmp_path / "out", "--condition", "Left", *options) == 0
    assert set(pd.read_csv(tmp_path / "out/Left-patches.csv").region) == {"mine-lh", "mine-rh"}
    assert "mine-lh" in (tmp_path / "out/Left-figure.svg").read_text("utf-8")


@pytest.mark.parametrize(
    "kind, estimate, n_spaces, endings",
    [
        ("surface", mne.SourceEstimate, 2, ["-lh.stc", "-rh.stc"]),
        ("volume", mne.VolSourceEstimate, 1, ["-vl.stc"]),
        ("discrete", mne.VolSourceEstimate, 1, ["-vl.stc"]),
        ("volume", mne.VolSourceEstimate, 2, ["-stc.h5"]),
        ("mixed", mne.MixedSourceEstimate, 3, ["-stc.h5"]),
    ],
)
def test_estimates_are_written_under_the_names_checked(kind, estimate, n_spaces, endings, tmp_path):
    src = type("SourceSpaces", (list,), {"kind": kind})([None] * n_spaces)
    stc = estimate(np.ones((n_spaces, 2)), [np.array([k]) for k in range(n_spaces)], 0, 1)
    names = ["a" + ending for ending in endings]
    assert write_estimate(stc, tmp_path / "a") == fit_files("a", {"src": src}, [])[:-4] == names
    assert sorted(path.name for path in tmp_path.iterdir()) == names


def test_failure_midway_writes_nothing(files, tmp_path, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr("mne_mpls.io.output.report_page", full_disk)
    assert fit_command(files, tmp_path) == 1 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["ave", "epo", "fwd", "cov"])
@pytest.mark.parametrize(
    "damage", ["missing", "empty", "half", "nearly whole", "text", "other kind"]
)
def test_bad_files_get_one_line(kind, damage, files, tmp_path, capsys):
    path, whole = tmp_path / f"bad-{kind}.fif", (files / f"x-{kind}.fif").read_bytes()
    other = (files / ("x-fwd.fif" if kind == "cov" else "x-cov.fif")).read_bytes()
    if damage != "missing":
        path.write_bytes(
            {
                "empty": b"",
                "half": whole[: len(whole) // 2],
                "nearly whole": whole[:-3000],
                "text": b"a,b\n" * 99,
                "other kind": other,
            }[damage]
        )
    extra, file = ([], path) if kind in ("ave", "epo") else ([f"--{kind}", path], "x-ave.fif")
    assert fit_command(files, tmp_path / "out", *extra, file=file) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert path.name in line and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "extra, message", [(["--condition", "Right"], "'Left'"), (["--method", "sng"], "Did you mean")]
)
def test_bad_options(extra, message, files, tmp_path, capsys):
    assert fit_command(files, tmp_path, *extra) == 1 and message in capsys.readouterr().err


def test_demo_finds_the_hand_area(tmp_path, capsys, monkeypatch):
    from mne_mpls.adapters.source_graph import source_graph
    from mne_mpls.cli import demo
    from mne_mpls.datasets import template_subjects_dir

    drawn, write = [], demo.write_demo_files
    monkeypatch.setattr(
        demo, "write_demo_files", lambda *given: drawn.extend(given) or write(*given)
    )
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert not re.search(r"\bp ?=", printed)  # a probability must not look like a p-value
    distances = [int(found) for found in re.findall(r"\d\) +(\d+) mm ", printed)]
    assert len(distances) == 5 and np.mean(distances) < 25 and max(np.delete(distances, 2)) < 25
    # NN-SLASSO has several peaks of similar height, from 8 to 30 mm away, so its centre is tested.
    (found, time, title), positions = drawn[4][2], source_graph(drawn[2]).positions
    power = found.copy().crop(time, time).data[:, 0] ** 2
    assert title.startswith("nn-slasso")
    assert np.linalg.norm(np.average(positions, 0, power) - demo.HAND_AREA) < 20
    assert (tmp_path / "demo.png").stat().st_size > 50_000
    stc = mne.read_source_estimate(tmp_path / "demo")
    row = stc.get_peak(tmin=0.026, tmax=0.034, vert_as_index=True)[0]
    peak = mne.vertex_to_mni(stc.vertices[0][row], 0, "fsaverage", template_subjects_dir())
    assert np.linalg.norm(peak - (-35, -28, 55)) < 25


def test_demo_without_its_extra(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "spharapy.datasets", None)
    assert main(["demo", "--out", str(tmp_path)]) == 1
    assert "pip install" in capsys.readouterr().err
    assert main(["demo", "--out", str(tmp_path), "--simulated"]) == 0
    assert mne.read_source_estimate(tmp_path / "demo").get_peak()[1] == pytest.approx(
        0.03, abs=0.003
    )


@pytest.mark.filterwarnings("ignore:These data cannot tell")  # of a noisy difference wave
def test_erp_core_runs_as_it_is(shared_data, tmp_path):
    path = shared_data / "erpcore/sub-015_ses-P3_task-P3_ave.fif"
    assert main(["fit", str(path), "--out", str(tmp_path)]) == 0
    estimates = [mne.read_source_estimate(path) for path in tmp_path.glob("*-lh.stc")]
    assert len(estimates) == 3 and all(1e-11 < stc.data.max() < 1e-6 for stc in estimates)
    assert (tmp_path / "stimulus_target_minus_stimulus_non_target-lh.stc").exists()


def test_console_that_cannot_print_the_folder(files, tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert fit_command(files, tmp_path / "Größe", "--condition", "Left") == 0
    assert b"Gr\\xf6" in console.buffer.getvalue()


def test_a_band_against_a_control(fwd, info, files, tmp_path, capsys):
    wave = (
        np.random.default_rng(0).standard_normal((24, 1, 250)) * np.tile([1, 3], 12)[:, None, None]
    )
    field = simulate(fwd, info, Source(LEFT, 8), snr=300, seed=0).evoked.data
    field = field[:, [field.std(axis=0).argmax()]]
    noise = field.std() * np.random.default_rng(1).standard_normal((24, 64, 250))
    events = np.column_stack([np.arange(24) * 300, np.zeros(24, int), 1 + np.arange(24) % 2])
    epochs = mne.EpochsArray(field * wave + noise, info, events, 0, {"move": 1, "rest": 2})
    epochs.save(tmp_path / "b-epo.fif")
    options = "--band", 8, 30, "--control", "rest"
    assert fit_command(files, tmp_path, *options, file=tmp_path / "b-epo.fif") == 0
    with (tmp_path / "move_minus_rest_8to30Hz-patches.csv").open(encoding="utf-8") as table:
        row = next(csv.DictReader(table))
    assert (row["condition"], row["part"], row["peak_time_s"]) == ("move - rest", "lh", "")
    assert float(row["log_ratio"]) == pytest.approx(np.log(1 / 9), rel=0.15)
    assert fit_command(files, tmp_path / "none", *options) == 1
    assert "holds averages" in capsys.readouterr().err and not (tmp_path / "none").exists()
