"""The patches' probabilities, radii and sizes hold, even with forward-model error."""

import shutil

import mne
import numpy as np
import pytest
from conftest import LEFT, TIMES, bump, sphere_forward
from scipy.stats import binom, spearmanr

from mne_mpls import make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source, simulate
from mne_mpls.stats.watershed import LEVEL


@pytest.fixture(scope="module")
def subject_fwd(fine_fwd):
    fwd = fine_fwd.copy()
    for space in fwd["src"]:
        space["subject_his_id"] = "someone"
    return fwd


def test_radii_and_size_intervals_cover_the_true_values(info, cortex, subject_fwd):
    rng, moved = np.random.default_rng(0), info.copy()
    for channel in moved["chs"]:
        channel["loc"][:3] += rng.normal(0.002, 0.002, 3)
    true = sphere_forward(moved, cortex("all"), skull=0.0067)  # as wrong as in the calibration
    graph, inverse, rows = source_graph(true), make_mpls_inverse(info, subject_fwd), []
    shallow = np.flatnonzero(np.linalg.norm(graph.positions - (0, -18, 5), axis=1) > 58)
    for k, center in enumerate(rng.choice(shallow, 30)):
        source = Source(int(center), rng.uniform(5, 25), flat=bool(k % 2))
        sim = simulate(true, info, source, snr=10, seed=rng)
        patch = inverse.fit(sim.evoked).patches[0]
        error = np.linalg.norm(patch.position - sim.centers[0])
        area = graph.sizes[sim.profiles[0] >= LEVEL].sum()
        covered = patch.area_interval[0] < area < patch.area_interval[1]
        rows.append((error, patch.radius, patch.probability, patch.area / area, covered, area))
    error, radius, probability, ratio, covered, area = np.transpose(rows)
    least = binom.ppf(0.02, 30, 0.9)
    assert np.sum(error < radius) >= least and np.median(radius) < 15 and probability.mean() > 0.9
    # The median size is calibrated on real head shapes; a sphere's fields are smoother.
    assert 1 / 1.5 < np.median(ratio) < 1.5 and covered.sum() >= least
    assert spearmanr(area, ratio * area)[0] > 0.6


def test_radius_grows_with_less_data_and_on_the_template(info, fine_fwd, subject_fwd):
    def radius(fwd, snr=15, step=1):
        sims = [simulate(fwd, info, Source(LEFT, 8), snr=snr, seed=seed) for seed in range(3)]
        evokeds = [sim.evoked.pick(info.ch_names[::step]) for sim in sims]
        inverse = make_mpls_inverse(evokeds[0].info, fwd)
        return np.mean([inverse.fit(evoked).patches[0].radius for evoked in evokeds])

    worse = radius(subject_fwd, -5), radius(subject_fwd, step=4), radius(fine_fwd)
    assert 1.1 * radius(subject_fwd) < min(worse)


def test_patch_has_a_name_and_its_times(fit, sim):
    left, right = sorted(fit.patches, key=lambda patch: patch.position[0])
    assert left.region in ("postcentral-lh", "precentral-lh") and right.region.endswith("-rh")
    np.testing.assert_allclose(left.mni_position, left.position)
    assert (left.tmin, left.tmax) == pytest.approx((0.067, 0.133), abs=0.012)
    active = fit.probability.data
    near = np.linalg.norm(sim.positions - sim.centers[0], axis=1)
    then, later = np.searchsorted(TIMES, [0.1, 0.2])
    assert active.shape == fit.stc.data.shape and active.min() >= 0 and active.max() <= 1
    assert near[active[:, then].argmax()] < 15 and active[near < 15, later].max() < 0.01
    assert active[near > 50, then].max() < 0.01


def test_a_source_in_several_windows_is_one_patch(fine_fwd, info):
    places = LEFT, (25, -90, 10), (40, 30, 30), (-50, -50, -10), (50, -20, 10), (-20, 50, 20)
    courses = [bump(0.0, 0.01) + bump(0.27, 0.01), *(bump(0.045 * k, 0.01) for k in range(1, 6))]
    sources = [Source(place, 6, time_course=course) for place, course in zip(places, courses)]
    evoked = simulate(fine_fwd, info, sources, times=TIMES, snr=10, seed=0).evoked
    evoked.pick(info.ch_names[::2])
    fit = make_mpls_inverse(evoked.info, fine_fwd).fit(evoked)
    (patch,) = [p for p in fit.patches if np.linalg.norm(p.position - LEFT) < 25]
    assert "windows" in fit.methods_paragraph() and patch.tmin < 0 and patch.tmax > 0.27


def test_a_volume_has_names_and_a_wide_interval(volume_fwd, info):
    sim = simulate(volume_fwd, info, Source(LEFT, 10), seed=0)
    patch = make_mpls_inverse(info, volume_fwd).fit(sim.evoked).patches[0]
    assert patch.region.endswith("-lh") and patch.area_interval[1] > 20 * patch.area_interval[0]


@pytest.mark.parametrize("method", ["enet-l", "nn-slasso", "snng"])
def test_the_three_models_give_their_uncertainty(method, sim, fwd):
    fit = make_mpls_inverse(sim.evoked.info, fwd, sim.noise_cov, method).fit(sim.evoked)
    probable = [patch for patch in fit.patches if patch.probability > 0.9]
    gaps = np.array([np.linalg.norm(sim.centers - patch.position, axis=1) for patch in probable])
    assert gaps.min(axis=0).max() < 25 and gaps.min(axis=1).max() < 25
    for patch, distances in zip(probable, gaps):
        assert distances.min() < patch.radius < 30
        assert 0 < patch.area_interval[0] <= patch.area <= patch.area_interval[1] < 1e4
    likeliest = sim.positions[fit.probability.data.max(axis=1).argmax()]
    assert np.linalg.norm(sim.centers - likeliest, axis=1).min() < 25


@pytest.mark.parametrize("method", ["enet-l", "nn-slasso"])
def test_the_data_set_a_smooth_models_area_unless_the_caller_does(method, info, subject_fwd):
    sim = simulate(subject_fwd, info, Source(LEFT, 6), snr=15, seed=0)
    true = source_graph(subject_fwd).sizes[sim.profiles[0] >= LEVEL].sum()
    automatic, chosen = (
        make_mpls_inverse(info, subject_fwd, method=method, **options).fit(sim.evoked).patches[0]
        for options in ({}, {"extent": 20})
    )
    assert true / 2 < automatic.area < 2 * true and chosen.area > 3 * true


def test_other_models_give_no_uncertainty(sim, fwd):
    fit = make_mpls_inverse(sim.evoked.info, fwd, sim.noise_cov, "lasso").fit(sim.evoked)
    patch = fit.patches[0]
    assert fit.probability is None and patch.region and "Radius" not in repr(fit.patches)
    assert np.isnan([patch.probability, patch.radius, *patch.area_interval]).all()


def test_a_subjects_annotation_names_the_patches(
    subject_fwd, info, subjects_dir, tmp_path, monkeypatch
):
    evoked = simulate(subject_fwd, info, Source(LEFT, 5), seed=0).evoked
    assert make_mpls_inverse(info, subject_fwd).fit(evoked).patches[0].region is None
    with pytest.raises(FileNotFoundError, match="subject 'someone', which is not in"):
        make_mpls_inverse(info, subject_fwd, subjects_dir=tmp_path)
    shutil.copytree(subjects_dir / "fsaverage", tmp_path / "someone")
    halves = [
        mne.Label(np.arange(10242), hemi=h, name=f"half-{h}", color="r") for h in ("lh", "rh")
    ]
    mne.write_labels_to_annot(halves, "someone", "halves", subjects_dir=tmp_path)
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("MNE_MPLS_CACHE", str(subjects_dir.parent))
    inverse = make_mpls_inverse(info, subject_fwd, subjects_dir="~", parc="halves")
    patch = inverse.fit(evoked).patches[0]
    assert patch.region == "half-lh"
    np.testing.assert_allclose(patch.mni_position, patch.position, atol=1e-3)


def test_table_only_gains_columns_at_its_end(fit):
    released = "patch part peak_vertex x_mm y_mm z_mm n_sources area_mm2 volume_mm3 peak_time_s"
    released += " peak_moment_nAm region"
    assert list(fit.patches.to_data_frame())[:12] == released.split()
    assert "." not in "".join(fit.patches.summary()["MNI, mm"])
