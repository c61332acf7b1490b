import mne
import numpy as np
import pytest
from conftest import LEFT, RIGHT, TIMES, assert_same, bump, sphere_forward

from mne_mpls import apply_mpls_inverse, fit_group
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source, simulate

UNSHARED = (45, 25, 25)
EARLY, LATE = np.searchsorted(TIMES, [0.1, 0.2])


def recorded(fwd, info, sources, seed, snr=5):
    return simulate(fwd, info, sources, times=TIMES, snr=snr, seed=seed).evoked


def error(stc, sample, place, fwd):
    return np.linalg.norm(source_graph(fwd).positions[stc.data[:, sample].argmax()] - place)


@pytest.fixture(scope="module")
def study(fwd, info):
    """Condition "b" has a second source; the subjects have different bad channels."""
    sources, subjects = [Source(LEFT, 6, 60e-9, bump(0.1)), Source(RIGHT, 6, 60e-9, bump(0.2))], {}
    for k in range(3):
        subjects[f"s{k}"] = {
            c: recorded(fwd, info, sources[:n], 9 * k + n, 10) for n, c in ((1, "a"), (2, "b"))
        }
        subjects[f"s{k}"]["b"].info["bads"] = [info.ch_names[k]]
        subjects[f"s{k}"]["b"].data[k] = np.nan
    return subjects


@pytest.fixture(scope="module")
def group(study, fwd):
    return fit_group(study, fwd)


@pytest.mark.filterwarnings("ignore:Subject .*(Nothing in these data|cannot tell)")
def test_the_group_prior_helps_and_keeps_a_source_of_one_subject(fwd, info, monkeypatch):
    shared = Source(LEFT, 6, 60e-9, bump(0.1))
    evokeds = [recorded(fwd, info, shared, seed, -12) for seed in range(6)]
    evokeds += [recorded(fwd, info, shared, seed, 5) for seed in (6, 7)]
    evokeds.append(recorded(fwd, info, [shared, Source(UNSHARED, 6, 60e-9, bump(0.2))], 8))
    together = fit_group(evokeds, fwd).stcs
    monkeypatch.setattr("mne_mpls.models.multiscale.group_prior.LEAST_UNIFORM", 1.0)  # no prior
    errors = [
        np.mean([error(stc, EARLY, LEFT, fwd) for stc in stcs[:6]])
        for stcs in (together, fit_group(evokeds, fwd).stcs)
    ]
    assert errors[0] < 0.75 * errors[1] and error(together[-1], LATE, UNSHARED, fwd) < 20


def test_a_source_of_one_condition_stays_out_of_the_other(group, fwd):
    for stcs in group.stcs.values():
        assert error(stcs["b"], LATE, RIGHT, fwd) < 20 and error(stcs["a"], EARLY, LEFT, fwd) < 20
        assert stcs["a"].data[:, LATE].sum() < 0.3 * stcs["b"].data[:, LATE].sum()
    assert_same(group.stc, sum(stc for stcs in group.stcs.values() for stc in stcs.values()) / 6)


def test_a_faint_difference_of_sides_survives(fwd, info):
    """It is below the noise of any one subject, yet the joint fit must not remove it."""
    sizes, subjects = {"left": (50e-9, 65e-9), "right": (65e-9, 50e-9)}, []
    for k in range(4):
        sources = {
            side: [Source(at, 6, size, bump(0.1)) for at, size in zip((LEFT, RIGHT), pair)]
            for side, pair in sizes.items()
        }
        subjects.append({c: recorded(fwd, info, sources[c], 2 * k + (c == "left")) for c in sizes})
    right = source_graph(fwd).positions[:, 0] > 0
    shares = [
        [stcs[side].data[right, EARLY].sum() / stcs[side].data[:, EARLY].sum() for side in sizes]
        for stcs in fit_group(subjects, fwd).stcs
    ]
    assert np.mean(np.subtract(*np.transpose(shares))) == pytest.approx(15 / 115, abs=0.06)


def test_trials_are_taken_and_left_as_they_are(epochs, fwd):
    before = epochs.get_data()
    with pytest.warns(RuntimeWarning, match="same data as subject 0"):
        stcs = fit_group([{name: epochs[name] for name in ("weak", "strong")}] * 2, fwd).stcs[0]
    for name, stc in stcs.items():
        alone = apply_mpls_inverse(epochs[name], fwd)
        assert stc.data.sum(axis=0).max() == pytest.approx(alone.data.sum(axis=0).max(), rel=0.3)
    np.testing.assert_array_equal(epochs.get_data(), before)


def test_labels_and_workers_change_nothing(study, group, fwd):
    swapped = study | {"s1": {"a": study["s1"]["b"], "b": study["s1"]["a"]}}
    stcs = fit_group(swapped, fwd, n_jobs=2).stcs
    assert_same(stcs["s1"]["a"], group.stcs["s1"]["b"])
    assert_same(stcs["s0"]["a"], group.stcs["s0"]["a"])


def test_table_patches_and_picture(group):
    table = group.to_data_frame(0.18, 0.22).set_index(["subject", "condition", "region"])
    assert table.index.is_unique and len(table) == 3 * 2 * len(table.index.levels[2]) > 390
    assert table.mean_moment_nAm["s2", "b"].idxmax() == group.patches[1].region
    assert table.peak_time_s.dropna().between(0.179, 0.221).all()
    assert np.linalg.norm(group.patches[0].position - LEFT) < 20
    assert any(group.patches[0].region in axes.get_title() for axes in group.plot().axes)


@pytest.mark.parametrize("spheres", [True, False])
def test_other_heads_and_montages(spheres, fwd, info, cortex, subjects_dir, tmp_path):
    few = mne.pick_info(info, range(0, 64, 2))
    other = sphere_forward(few, cortex("oct4"))
    for space in other["src"]:
        space["subject_his_id"] = "someone"
    for name in ("someone", "fsaverage") * spheres:
        (tmp_path / name).symlink_to(subjects_dir / "fsaverage")
    source = Source(LEFT, 8, 60e-9, bump(0.1))
    evokeds = [recorded(other, few, source, 0, 10), recorded(fwd, info, source, 1, 10)]
    group = fit_group(evokeds, [other, fwd], subjects_dir=tmp_path if spheres else None)
    assert [len(stc.data) for stc in group.stcs] == [other["nsource"], fwd["nsource"]]
    assert len(group.stc.data) == fwd["nsource"]
    morphed = 2 * group.stc - group.stcs[1]
    assert error(morphed, EARLY, LEFT, fwd) < 25
    np.testing.assert_allclose(morphed.data.sum(axis=0), group.stcs[0].data.sum(axis=0), 1e-6)


def test_the_subject_at_fault_is_named(study, fwd):
    short = study["s0"]["a"].copy().crop(0)
    with pytest.raises(ValueError, match="Subject 'late', condition 'a'.*times"):
        fit_group(study | {"late": {"a": short}}, fwd)
    with pytest.raises(ValueError, match="3 subjects, but fwd has 2"):
        fit_group(study, [fwd, fwd])
    with pytest.raises(TypeError, match="no option 'method'"):
        fit_group(study, fwd, method="lasso")


def test_a_subject_without_data_is_empty_and_named(study, fwd):
    real = study["s0"]["a"]
    with pytest.warns(RuntimeWarning, match="Subject 1: The data are zero"):
        stcs = fit_group([real, mne.EvokedArray(0 * real.data, real.info, real.tmin)], fwd).stcs
    assert error(stcs[0], EARLY, LEFT, fwd) < 20 and not stcs[1].data.any()


def test_a_covariance_at_the_wrong_level_is_named(fwd, info):
    source = Source(LEFT, 6, 60e-9, bump(0.1))
    sim, other = (simulate(fwd, info, source, times=TIMES, seed=seed) for seed in (0, 1))
    loud = sim.noise_cov.copy()
    loud["data"] *= 1e4
    with pytest.warns(RuntimeWarning, match="Subject 1: The whitened noise") as caught:
        fit_group([sim.evoked, other.evoked], fwd, [sim.noise_cov, loud])
    assert len(caught) == 1
