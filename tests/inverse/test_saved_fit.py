"""A saved fit gives another process all that the fit itself gives."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT, TIMES, bump

from mne_mpls import make_mpls_inverse, read_fit, solve
from mne_mpls.simulation import Source, simulate


def reread(fit, folder):
    fit.save(folder / "x-fit.h5", overwrite=True)
    return read_fit(folder / "x-fit.h5")


def assert_alike(found, fit):
    assert type(found.stc) is type(fit.stc) and fit.stc.data.any()
    np.testing.assert_allclose(found.stc.data, fit.stc.data, 1e-9, 1e-12 * fit.stc.data.max())
    np.testing.assert_allclose(found.stc.times, fit.stc.times, atol=1e-12)
    np.testing.assert_array_equal(found.residual.data, fit.residual.data)
    assert not mne.utils.object_diff(found.residual.info, fit.residual.info)
    for table in "patches", "outside":
        pd.testing.assert_frame_equal(*(getattr(f, table).to_data_frame() for f in (found, fit)))
    for name in "alpha gap converged explained_variance p_value settings versions".split():  # noqa: SIM905
        np.testing.assert_equal(getattr(found, name), getattr(fit, name))
    assert found.methods_paragraph() == fit.methods_paragraph()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "nn-slasso", "pick_ori": "vector"},
        {"method": "enet-l", "pick_ori": "normal"},
        {"method": "snng"},
        {"method": "ridge-l"},
    ],
)
def test_a_fit_of_trials_and_its_selection(options, epochs, fwd, tmp_path):
    fit = make_mpls_inverse(epochs.info, fwd, **options).fit(epochs)
    found = reread(fit, tmp_path)
    assert_alike(found, fit)
    assert found.patches[0].p_value == 0.005
    assert_alike(found.select(0.08, 0.12), fit.select(0.08, 0.12))
    assert_alike(reread(fit.select(0.08, 0.12), tmp_path), fit.select(0.08, 0.12))


def test_a_published_fit_keeps_its_problem(sim, fwd, tmp_path):
    evoked = sim.evoked.copy().crop(0.096, 0.104)
    inverse = make_mpls_inverse(evoked.info, fwd, None, "snng", published=True, alpha=10)
    assert_alike(found := reread(fit := inverse.fit(evoked), tmp_path), fit)
    np.testing.assert_allclose(solve(**found.problem).coef, fit.stc.data, atol=1e-15)


def test_a_band_and_a_scalp_map_in_a_volume(epochs, volume_fwd, tmp_path):
    inverse = make_mpls_inverse(epochs.info, volume_fwd)
    band = inverse.fit_band(epochs["strong"], 4, 12, epochs["weak"], relative=True, verbose="error")
    for fit in band, *inverse.fit_maps(epochs.average().data[:, 50]):
        assert_alike(found := reread(fit, tmp_path), fit)
        np.testing.assert_array_equal(found.to_nifti().dataobj, fit.to_nifti().dataobj)


_SCRIPT = """
from mne_mpls import read_fit
fit = read_fit("x-fit.h5")
fit.save_figure("figure.svg")  # before anything else has loaded Matplotlib
fit.save_report("again.html"), fit.to_nifti().to_filename("again.nii")
fit.select(0.09, 0.11).patches.to_data_frame().to_csv("again.csv", float_format="%.10g")
assert fit.patches.to_dipoles() and fit.patches.to_labels() and fit.plot(show=False)
"""


def test_another_process_needs_no_file_of_the_subject(shared_data, tmp_path, monkeypatch):
    folder, subjects = shared_data / "sample", tmp_path / "subjects"
    shutil.copytree(shared_data / "subjects/sample", subjects / "sample")
    info = mne.read_evokeds(folder / "test-ave.fif.gz", 0, proj=False).pick("eeg").info
    sphere = mne.make_sphere_model(info=info, head_radius=0.11, verbose="error")
    trans, src = folder / "sample_audvis_trunc-trans.fif", folder / "sample-oct5-src.fif"
    head = mne.make_forward_solution(info, trans, src, sphere, verbose="error")
    times = np.arange(-60, 120) / info["sfreq"]
    course = np.interp(times, TIMES, bump(0.1))
    evoked = simulate(head, info, Source(LEFT, 8, 60e-9, course), times=times, seed=0).evoked
    fit = make_mpls_inverse(info, head, subjects_dir=subjects, parc="aseg").fit(evoked)
    fit.save(tmp_path / "x-fit.h5"), fit.save_report(tmp_path / "first.html")
    fit.to_nifti().to_filename(tmp_path / "first.nii")
    fit.select(0.09, 0.11).patches.to_data_frame().to_csv(
        tmp_path / "first.csv", float_format="%.10g"
    )
    subjects.rename(tmp_path / "moved")
    environment = os.environ | {"MNE_MPLS_CACHE": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", _SCRIPT], cwd=tmp_path, env=environment, check=True)
    for kind in "html", "nii", "csv":
        assert (tmp_path / f"again.{kind}").read_bytes() == (
            tmp_path / f"first.{kind}"
        ).read_bytes()
    assert fit.patches[0].region and not (tmp_path / "cache").exists()
    with pytest.raises(FileNotFoundError, match="SUBJECTS_DIR"):
        read_fit(tmp_path / "x-fit.h5").plot_slices(show=False)
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path / "moved"))
    assert read_fit(tmp_path / "x-fit.h5").plot_slices(show=False).axes


def test_a_damaged_file_gives_an_error_or_the_same_fit(fit, tmp_path):
    fit.save(path := tmp_path / "x-fit.h5")
    whole, refused = path.read_bytes(), 0
    for place in np.linspace(0, len(whole) - 64, 25).astype(int):
        for content in whole[:place], whole[:place] + b"\xa5" * 64 + whole[place + 64 :]:
            path.write_bytes(content)
            try:
                assert_alike(read_fit(path), fit)
            except ValueError as error:
                refused += "is damaged" in str(error)
    assert refused >= 40


def test_other_files_are_named(fit, tmp_path):
    fit.save(path := tmp_path / "x-fit.h5")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(ValueError, match="later release.*Upgrade"):
        read_fit(path)
    fit.stc.save(tmp_path / "x", ftype="h5")
    with pytest.raises(ValueError, match="not a saved fit"):
        read_fit(tmp_path / "x-stc.h5")
    with pytest.raises(FileNotFoundError, match="absent"):
        read_fit(tmp_path / "absent.h5")


def test_a_file_of_format_version_1_still_opens(tmp_path):
    """The file holds a simulated dipole in a sphere. Never write it again."""
    fit = read_fit(Path(__file__).parent / "stored" / "version-1-fit.h5")
    assert 1e9 * fit.stc.data.max() == pytest.approx(36.61, rel=1e-5) and fit.p_value == 0.005
    for patch in fit.patches[0], fit.select(0.05, 0.15).patches[0]:
        assert patch.position.round().tolist() == [50.0, 25.0, 50.0]
        assert patch.peak_time_interval[0] < 0.1 < patch.peak_time_interval[1]
    fit.save_report(tmp_path / "fit.html")
