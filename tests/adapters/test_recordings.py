"""The same recording, described in another way, gives the same estimate."""

import mne
import numpy as np
import pytest
from conftest import LEFT, assert_same, two_sources
from mne.io.constants import FIFF
from mne.utils import catch_logging

from mne_mpls import (
    apply_mpls_inverse,
    apply_mpls_inverse_epochs,
    apply_mpls_inverse_raw,
    make_mpls_inverse,
)
from mne_mpls.simulation import Source, score, simulate
from mne_mpls.template.anatomy import fsaverage_trans

with_and_without_covariance = pytest.mark.parametrize(
    "method, known", [("multiscale", True), ("multiscale", False), ("nn-slasso", True)]
)


def rebuilt(evoked, data, info):
    return mne.EvokedArray(data, info, evoked.tmin, nave=evoked.nave)


def rereferenced(sim, info, weights):
    """Subtract a weighted sum of the channels from the data, and likewise from the noise."""
    operator = np.eye(64) - weights
    cov = mne.Covariance(operator @ sim.noise_cov.data @ operator.T, info.ch_names, [], [], 5000)
    return rebuilt(sim.evoked, operator @ sim.evoked.data, info), cov


def variant(name, sim, fwd, info):
    evoked, cov = sim.evoked.copy(), sim.noise_cov.copy()
    if name == "order":
        evoked.reorder_channels(evoked.ch_names[::-1])
    elif name == "case":
        evoked = rebuilt(evoked, evoked.data, info).rename_channels(str.upper)
    elif name == "other channels":
        extra = mne.create_info(["EOG", "STI", "REF"], 250.0, ["eog", "stim", "ref_meg"])
        extra = rebuilt(evoked, np.ones((3, len(evoked.times))), extra)
        evoked.add_channels([extra], force_update_info=True)
    elif name == "one electrode":
        evoked, cov = rereferenced(sim, info, np.eye(64)[10])
    elif name == "absent mastoids":
        evoked = rebuilt(evoked, evoked.data + 1e-5 * np.sin(40 * evoked.times), info)
    elif name == "applied average":
        evoked = rebuilt(evoked, evoked.data, info).set_eeg_reference()
    elif name == "applied projector":
        evoked.apply_proj()
    elif name == "surface oriented":
        fwd = mne.convert_forward_solution(fwd, surf_ori=True)
    elif name == "nave":
        evoked.nave *= 4
        cov["data"] *= 4
    return evoked, fwd, cov


@with_and_without_covariance
@pytest.mark.parametrize(
    "name",
    [
        "order",
        "case",
        "other channels",
        "one electrode",
        "absent mastoids",
        "applied average",
        "applied projector",
        "surface oriented",
        "nave",
    ],
)
def test_same_estimate(name, method, known, sim, fwd, info):
    evoked, other, cov = variant(name, sim, fwd, info)
    expected = apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov if known else None, method)
    assert_same(apply_mpls_inverse(evoked, other, cov if known else None, method), expected)


@pytest.mark.parametrize("method", ["multiscale", "enet-l", "nn-slasso", "snng", "ridge-l"])
@pytest.mark.filterwarnings("ignore:The EEG varies by")
def test_the_estimate_scales_with_the_data(method, sim, fwd):
    estimates = []
    for factor in (1e-3, 1e6):
        evoked, cov = sim.evoked.copy(), sim.noise_cov.copy()
        evoked.data *= factor
        cov["data"] *= factor**2
        estimates.append(apply_mpls_inverse(evoked, fwd, cov, method) / factor)
    assert_same(*estimates)


def test_bad_channel_may_hold_nan(sim, fwd, inverse):
    evoked = sim.evoked.copy()
    evoked.data[evoked.ch_names.index("Cz")] = np.nan
    with pytest.raises(ValueError, match=r"NaN or infinity in channels \['Cz'\]"):
        inverse.fit(evoked)
    evoked.info["bads"] = ["Cz"]
    with pytest.raises(ValueError, match="bad or missing.*Cz"):
        inverse.fit(evoked)
    dropped = apply_mpls_inverse(sim.evoked.copy().drop_channels("Cz"), fwd, sim.noise_cov)
    assert_same(apply_mpls_inverse(evoked, fwd, sim.noise_cov), dropped)


@with_and_without_covariance
def test_same_estimate_from_disk(method, known, fwd, info, tmp_path):
    """Files round their numbers, which now and then changes one of the sampler's draws."""
    fwd.save(tmp_path / "a-fwd.fif")
    stored_fwd, differences = mne.read_forward_solution(tmp_path / "a-fwd.fif"), []
    for seed in range(1, 6):
        sim = two_sources(fwd, info, seed)
        sim.evoked.save(tmp_path / "a-ave.fif", overwrite=True)
        sim.noise_cov.save(tmp_path / "a-cov.fif", overwrite=True)
        evoked = mne.read_evokeds(tmp_path / "a-ave.fif")[0]
        cov = mne.read_cov(tmp_path / "a-cov.fif") if known else None
        expected = apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov if known else None, method)
        found = apply_mpls_inverse(evoked, stored_fwd, cov, method)
        differences.append(
            np.linalg.norm(found.data - expected.data) / np.linalg.norm(expected.data)
        )
    assert np.mean(differences) < 1e-3


def test_diagonal_covariance_from_disk(fwd, info, tmp_path):
    sim = simulate(fwd, info, Source(LEFT), noise="white", seed=0)
    variances = sim.noise_cov.data.diagonal().copy()
    evoked = rebuilt(sim.evoked, sim.evoked.data, info)
    mne.Covariance(variances, info.ch_names, [], [], 5000).save(tmp_path / "a-cov.fif")
    stc = apply_mpls_inverse(evoked, fwd, mne.read_cov(tmp_path / "a-cov.fif"))
    full = mne.Covariance(np.diag(variances), info.ch_names, [], [], 5000)
    assert_same(stc, apply_mpls_inverse(evoked, fwd, full))
    assert score(stc, fwd, sim)["peak_error"] < 15


@pytest.mark.parametrize("noise", ["cleaned", "as recorded", "none"])
@pytest.mark.parametrize("cause, rank", [("ica", 60), ("interpolation", 61), ("sss", 40)])
def test_rank_loss_is_detected(cause, rank, noise, sim, fwd, info):
    if cause == "interpolation":
        unit = mne.EvokedArray(np.eye(64), info)
        unit.info["bads"] = ["C3", "P4"]
        operator = unit.interpolate_bads(origin=(0, 0.012, 0.045)).data
    else:
        weakest = np.linalg.eigh(sim.noise_cov.data)[1][:, 1 : 64 - rank]
        operator = np.eye(64) - weakest @ weakest.T
    evoked, cleaned = rereferenced(sim, info, np.eye(64) - operator)
    evoked.data = evoked.data.astype(np.float32).astype(float)
    cov = {"cleaned": cleaned, "as recorded": sim.noise_cov, "none": None}[noise]
    with catch_logging() as log:
        stc = apply_mpls_inverse(evoked, fwd, cov, verbose=True)
        assert f"Rank {rank};" in log.getvalue()
    assert score(stc, fwd, sim)["peak_error"] < 15


@pytest.mark.parametrize(
    "rank, expected", [("full", 63), ("info", 63), (50, 50), ({"eeg": 45}, 45)]
)
def test_given_rank(rank, expected, sim, fwd):
    with catch_logging() as log:
        apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, rank=rank, verbose=True)
        assert f"Rank {expected};" in log.getvalue()


def test_projectors_act_on_the_forward_too(sim, fwd, inverse):
    vector = np.random.default_rng(0).standard_normal((1, 64))
    data = dict(nrow=1, ncol=64, row_names=None, col_names=sim.evoked.ch_names, data=vector)
    clean = sim.evoked.copy().add_proj(mne.Projection(data=data, desc="artefact"))
    dirty = clean.copy()
    dirty.data += 1e-4 * vector.T * np.sin(30 * clean.times)
    expected = apply_mpls_inverse(clean.apply_proj(), fwd, sim.noise_cov)
    assert_same(apply_mpls_inverse(dirty, fwd, sim.noise_cov), expected)
    with pytest.raises(ValueError, match="projectors that the inverse lacks"):
        inverse.fit(dirty)


@pytest.fixture(scope="module")
def meg_and_eeg(info, cortex):
    names = info.ch_names + [f"MEG {k}" for k in range(64)]
    both = mne.create_info(names, 250.0, ["eeg"] * 64 + ["mag"] * 64)
    both["dev_head_t"] = mne.transforms.Transform("meg", "head")
    both.set_montage(info.get_montage())
    for electrode, coil in zip(info["chs"], both["chs"][64:]):
        outward = electrode["loc"][:3] - (0, 0.012, 0.045)
        frame = np.linalg.svd(outward[None])[2][::-1]
        coil["loc"] = np.r_[electrode["loc"][:3] + 0.3 * outward, frame.ravel()]
    src = cortex("ico3")  # moved to the head frame: MNE 1.10 checks the coils in the wrong one
    to_head = np.linalg.inv(fsaverage_trans()["trans"])
    for space in src:
        space["rr"] = mne.transforms.apply_trans(to_head, space["rr"])
    sphere = mne.make_sphere_model((0.0, 0.012, 0.045), 0.107)
    return both, mne.make_forward_solution(both, None, src, sphere)


@pytest.mark.parametrize("picks", ["meg", ["meg", "eeg"]])
@pytest.mark.parametrize("known", [True, False])
def test_meg(picks, known, meg_and_eeg):
    info, fwd = meg_and_eeg
    sim = simulate(fwd, info, Source((-40, 0, 95), 5), seed=0)
    evoked = rebuilt(sim.evoked, sim.evoked.data, info).pick(picks)
    fit = make_mpls_inverse(evoked.info, fwd, sim.noise_cov if known else None).fit(evoked)
    assert score(fit.stc, fwd, sim)["peak_error"] < 15
    assert fit.residual.ch_names == evoked.ch_names


def test_other_compensation_grade_is_refused(meg_and_eeg):
    info = meg_and_eeg[0].copy()
    for channel in info["chs"][64:]:
        channel["coil_type"] += 3 << 16
    with pytest.raises(ValueError, match="compensation grade"):
        make_mpls_inverse(info, meg_and_eeg[1])


@pytest.mark.parametrize("factor", [1e-3, 30.0])
def test_wrong_noise_level_warns(factor, sim, fwd):
    cov = sim.noise_cov.copy()
    cov["data"] /= factor
    with pytest.warns(RuntimeWarning, match="units.*rank.*nave"):
        apply_mpls_inverse(sim.evoked, fwd, cov)


def test_zero_and_noiseless_data(sim, fwd, info):
    with pytest.warns(RuntimeWarning, match="data are zero"):
        fit = make_mpls_inverse(info, fwd).fit(rebuilt(sim.evoked, 0 * sim.evoked.data, info))
    assert not fit.stc.data.any() and not fit.patches
    clean = simulate(fwd, info, Source(LEFT), snr=400, seed=0)
    clean.evoked.data[:, clean.evoked.times < 0] = 0
    assert score(apply_mpls_inverse(clean.evoked, fwd), fwd, clean)["peak_error"] < 15


def test_wrong_kind_of_recording(sim, fwd, epochs, inverse):
    with pytest.raises(TypeError, match="Use apply_mpls_inverse_epochs"):
        apply_mpls_inverse_raw(epochs, inverse)
    with pytest.raises(TypeError, match="Use apply_mpls_inverse_raw"):
        inverse.fit(mne.io.RawArray(sim.evoked.data, sim.evoked.info))
    for function in (apply_mpls_inverse_epochs, apply_mpls_inverse_raw):
        with pytest.raises(TypeError, match=r"Use apply_mpls_inverse\."):
            function(sim.evoked, inverse)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda e: e.del_proj().rename_channels(lambda name: f"x{name}"), "share no good"),
        (
            lambda e: e.del_proj().set_channel_types(dict.fromkeys(e.ch_names, "seeg")),
            "intracranial.*stc_near_sensors",
        ),
        (
            lambda e: mne.preprocessing.compute_current_source_density(e, (0, 0.012, 0.045, 0.095)),
            "current-source-density",
        ),
        (
            lambda e: mne.set_bipolar_reference(e.del_proj(), e.ch_names[::2], e.ch_names[1::2]),
            "bipolar",
        ),
        (lambda e: e.pick(["Cz", "Fz"]), "3 or more"),
    ],
)
def test_unusable_data(change, message, sim, fwd):
    with pytest.raises(ValueError, match=message):
        apply_mpls_inverse(change(sim.evoked.copy()), fwd)


def test_bipolar_channel_beside_the_eeg_is_ignored(sim, fwd, info, fit):
    extra = mne.create_info(["HEOG"], 250.0, "eeg")
    extra["chs"][0]["coil_type"] = FIFF.FIFFV_COIL_EEG_BIPOLAR
    evoked = rebuilt(sim.evoked, sim.evoked.data, info)
    evoked.add_channels([rebuilt(evoked, evoked.data[:1], extra)], force_update_info=True)
    with pytest.warns(RuntimeWarning, match="Leaving out 1 channels.*HEOG"):
        assert_same(apply_mpls_inverse(evoked, fwd, sim.noise_cov), fit.stc)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "nn-slaso"}, "Did you mean 'nn-slasso'"),
        ({"alpha": 150}, "alpha must be"),
        ({"alpha": "gvc"}, "Did you mean 'gcv'"),
        ({"extent": -1}, "extent must be"),
        ({"loose": 2}, "loose must be"),
        ({"sign": "positive"}, "no setting 'sign'.*nn-slasso"),
        ({"pick_ori": "vectors"}, "Did you mean 'vector'"),
        ({"noise_cov": "snng"}, "method='snng'"),
        ({"fwd": "a-fwd.fif"}, "read_forward_solution"),
        (
            {"method": "snng", "reference": mne.SourceEstimate(np.ones((2, 1)), [[0], [0]], 0, 1)},
            "other vertices",
        ),
    ],
)
def test_bad_arguments(options, message, sim, fwd):
    with pytest.raises((ValueError, TypeError), match=message):
        apply_mpls_inverse(sim.evoked, **{"fwd": fwd} | options)
