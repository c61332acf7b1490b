"""The subject's own MRI, atlases, and exports for other programs."""

import shutil

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import pytest
from conftest import TIMES, bump
from nibabel.affines import apply_affine
from recordings import response

from mne_mpls import make_mpls_inverse
from mne_mpls.simulation import Source, simulate


def peak_of(image):
    values = np.asarray(image.dataobj)
    return apply_affine(image.affine, np.unravel_index(values.argmax(), values.shape))


@pytest.fixture(scope="module")
def own(shared_data):
    """A fit on the head of MNE's sample subject, which has an MRI but no annotation."""
    found = response("Left visual, EEG")
    options = {"subjects_dir": shared_data / "subjects"}
    with pytest.warns(RuntimeWarning, match="lh.aparc.annot.*no region names"):
        return make_mpls_inverse(found.evoked.info, found.fwd, **options).fit(found.evoked)


def test_scanner_coordinates_are_those_of_the_t1(own, shared_data):
    t1, patch = nibabel.load(shared_data / "subjects/sample/mri/T1.mgz"), own.patches[0]
    voxel = apply_affine(np.linalg.inv(t1.header.get_vox2ras_tkr()), patch.position)
    row = own.patches.to_data_frame().iloc[0]
    scanner = row[["scanner_x_mm", "scanner_y_mm", "scanner_z_mm"]].to_numpy(float)
    np.testing.assert_allclose(scanner, apply_affine(t1.affine, voxel), atol=1e-3)
    assert np.linalg.norm(scanner - patch.position) > 25
    assert (row.xyz_frame, row.mni_frame, patch.region) == ("surface RAS", "MNI305", None)


def test_the_image_lies_on_the_subjects_brain(own, shared_data, tmp_path):
    own.to_nifti().to_filename(tmp_path / "x.nii.gz")
    image = nibabel.load(tmp_path / "x.nii.gz")
    aseg = nibabel.load(shared_data / "subjects/sample/mri/aseg.mgz")
    assert np.linalg.norm(peak_of(image) - own.patches[0].scanner_position) < 6
    values = image.get_fdata()
    strong = apply_affine(image.affine, np.argwhere(values > values.max() / 2))
    voxels = np.rint(apply_affine(np.linalg.inv(aseg.affine), strong)).astype(int)
    assert np.mean(aseg.get_fdata()[tuple(voxels.T)] > 0) > 0.7


def test_figures_name_the_anatomy_that_they_show(own, fit, tmp_path):
    for found, mri, cortex in (own, "MRI of sample", "cortex of sample"), (fit, *["template"] * 2):
        figure = found.plot_slices(show=False)
        texts = [text.get_text() for text in figure.texts]
        assert mri in texts[0] and f"{1e3 * found.patches[0].peak_time:.0f} ms" in texts[1]
        plt.close(figure)
        found.save_figure(tmp_path / "x.svg", overwrite=True)
        assert cortex in (tmp_path / "x.svg").read_text("utf-8")


def test_a_missing_mri_is_named(shared_data):
    found = response("Left visual, EEG")
    fit = make_mpls_inverse(found.evoked.info, found.fwd).fit(found.evoked)
    assert np.isnan(fit.patches[0].scanner_position).all()
    for method in fit.to_nifti, fit.plot_slices:
        with pytest.raises(FileNotFoundError, match="mri/T1.mgz.*subjects_dir"):
            method()


def test_the_templates_image_is_in_mni_coordinates(fit, sim, volume_fwd):
    volume = make_mpls_inverse(sim.evoked.info, volume_fwd, parc="aseg").fit(sim.evoked)
    for found in fit, volume:
        for patch in found.patches[:2]:
            image = found.to_nifti(time=patch.peak_time)
            assert np.linalg.norm(peak_of(image) - patch.mni_position) < 2
        largest = 1e9 * np.abs(found.stc.data[:, found.stc.time_as_index(patch.peak_time, True)])
        assert np.asarray(image.dataobj).max() == pytest.approx(largest.max(), rel=0.1)
    assert {patch.region for patch in volume.patches[:2]} == {
        "cerebral-cortex-lh",
        "cerebral-cortex-rh",
    }
    unnamed = make_mpls_inverse(sim.evoked.info, volume_fwd, parc=None).fit(sim.evoked)
    assert unnamed.patches[0].region is None


def test_dipoles_give_the_measured_fields(fit, sim):
    sphere = mne.make_sphere_model((0.0, 0.012, 0.045), 0.107, verbose="error")
    for dipole, patch in zip(fit.patches.to_dipoles()[:2], fit.patches):
        gain = mne.make_forward_dipole(dipole, sphere, sim.evoked.info)[0]["sol"]["data"][:, 0]
        measured = sim.evoked.data[:, sim.evoked.time_as_index(patch.peak_time, True)[0]]
        assert np.corrcoef(gain, measured)[0, 1] > 0.9 and 70 < dipole.gof[0] <= 100


def test_an_annotation_alone_names_the_templates_patches(sim, fwd, shared_data, tmp_path):
    shutil.copytree(shared_data / "subjects/fsaverage", tmp_path / "fsaverage")
    options = {"subjects_dir": tmp_path, "parc": "PALS_B12_Lobes"}
    patches = make_mpls_inverse(sim.evoked.info, fwd, **options).fit(sim.evoked).patches
    names = {patch.part: patch.region for patch in patches[:2]}
    assert names["rh"] == "LOBE.OCCIPITAL-rh"
    assert names["lh"] in ("LOBE.PARIETAL-lh", "LOBE.FRONTAL-lh")


def test_a_patch_on_the_midline_is_saved_as_labels(fwd, info, tmp_path):
    sources = [Source((x, -25, 65), 8, 60e-9, bump(0.1)) for x in (-6, 6)]
    evoked = simulate(fwd, info, sources, times=TIMES, snr=10, seed=0).evoked
    patches = make_mpls_inverse(info, fwd).fit(evoked).patches
    label = patches.to_labels()[0]
    assert isinstance(label, mne.BiHemiLabel)
    label.save(tmp_path / "patch1")
    halves = [mne.read_label(tmp_path / f"patch1-{hemi}.label") for hemi in ("lh", "rh")]
    assert sum(map(len, halves)) == len(patches[0].sources)
    assert [half.name for half in patches.to_labels(split=True)[:2]] == ["patch1-lh", "patch1-rh"]
