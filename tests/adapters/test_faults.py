"""Faults in a recording either give a warning or do not move the sources."""

import mne
import numpy as np
import pytest
from conftest import LEFT, TIMES, assert_same, sphere_forward
from mne.utils import catch_logging
from recordings import response

from mne_mpls import (
    apply_mpls_inverse,
    apply_mpls_inverse_epochs,
    apply_mpls_inverse_raw,
    make_mpls_inverse,
)
from mne_mpls.adapters.mni import mni_affine
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source, score, simulate


def damaged(data, row, fault):
    """Refer the data to P9, which is then zero, and break a channel."""
    data = data - data[..., [23], :]
    size = np.abs(data).max()
    data[..., row, :] = {
        "flat": 0.0,
        "railing": np.clip(data[..., row, :] + size, None, size),
        "unlike": np.random.default_rng(0).normal(0, size, data[..., row, :].shape),
        None: data[..., row, :],
    }[fault]
    return data


@pytest.mark.parametrize("fault", ["flat", "railing", "unlike"])
def test_faulty_channel_is_named(fault, sim, fwd, info, epochs):
    row, inverse = info.ch_names.index("C3"), make_mpls_inverse(info, fwd)
    evoked = mne.EvokedArray(damaged(sim.evoked.data, row, fault), info, TIMES[0])
    trials = mne.EpochsArray(damaged(epochs.get_data()[:4], row, fault), info)
    for call in (
        lambda: inverse.fit(evoked),
        lambda: apply_mpls_inverse_epochs(trials, inverse),
        lambda: apply_mpls_inverse_raw(mne.io.RawArray(evoked.data, info), inverse),
    ):
        with pytest.warns(RuntimeWarning) as said:
            call()
        assert f": C3 is {fault}" in str(said[0].message) and "P9" not in str(said[0].message)
        assert said[0].filename == __file__
    evoked.info["bads"] = ["C3"]
    assert score(apply_mpls_inverse(evoked, fwd), fwd, sim)["peak_error"] < 15


def test_rank_loss_hidden_by_rounding(sim, fwd, info):
    removed = np.linalg.eigh(sim.noise_cov.data)[1][:, 5:9]
    cleaning = np.eye(64) - removed @ removed.T
    rng = np.random.default_rng(0)
    noise = cleaning @ rng.multivariate_normal([0] * 64, sim.noise_cov.data, 5000).T
    step = np.sqrt(np.linalg.eigvalsh(sim.noise_cov.data)[1]) / 10
    cov = mne.Covariance(np.cov(np.round(noise / step) * step), info.ch_names, [], [], 5000)
    data = np.round(cleaning @ sim.evoked.data / step * 5) * step / 5
    with catch_logging() as log:
        stc = apply_mpls_inverse(mne.EvokedArray(data, info, nave=30), fwd, cov, verbose=True)
        assert "Rank 59;" in log.getvalue()
    assert score(stc, fwd, sim)["peak_error"] < 15


@pytest.fixture(scope="module")
def meg(shared_data):
    r = response("Left visual, MEG")
    info = mne.create_info(r.evoked.ch_names, 250.0, r.evoked.get_channel_types())
    info["dev_head_t"] = r.evoked.info["dev_head_t"]
    for channel, given in zip(info["chs"], r.evoked.info["chs"]):
        channel.update(loc=given["loc"], coil_type=given["coil_type"], coord_frame=1)
    return info, r.fwd, r.positions


@pytest.mark.parametrize("case", ["rounded", "empty room"])
def test_maxwell_filtered(case, meg):
    info, fwd, _ = meg

    def maxwell(frame):
        raw = mne.io.RawArray(np.eye(306) * 1e-12, info)
        return mne.preprocessing.maxwell_filter(raw, (0, 0, 0.04), coord_frame=frame)

    def stored(data):
        steps = np.where(np.array(info.get_channel_types()) == "mag", 1e-15, 1e-13)[:, None]
        return np.round(data / steps) * steps if case == "rounded" else data

    head, errors = maxwell("head"), []
    room = (head if case == "rounded" else maxwell("meg")).get_data() * 1e12
    for seed, place in enumerate([(-40, -20, 80), (45, -10, 50), (10, -70, 50)]):
        sim = simulate(fwd, info, Source(place, 5), times=TIMES, snr=0, noise="white", seed=seed)
        rng = np.random.default_rng(seed)
        noise = np.sqrt(sim.noise_cov.data.diagonal())[:, None] * rng.standard_normal((306, 3000))
        cov = mne.Covariance(np.cov(stored(room @ noise)), info.ch_names, [], [], 3000)
        evoked = mne.EvokedArray(stored(head.get_data() * 1e12 @ sim.evoked.data), head.info)
        errors.append(score(apply_mpls_inverse(evoked, fwd, cov), fwd, sim)["peak_error"])
    assert max(errors) < 15


def test_moved_head_and_changed_compensation(meg):
    info, fwd, _ = meg
    evoked, inverse = simulate(fwd, info, Source(100), seed=0).evoked, make_mpls_inverse(info, fwd)
    move = evoked.info["dev_head_t"]["trans"] + np.eye(4, k=3) * 0.02
    evoked.info["dev_head_t"] = mne.transforms.Transform("meg", "head", move)
    with pytest.warns(RuntimeWarning, match="head position.* 20 mm from the forward"):
        inverse.fit(evoked)
    for channel in evoked.info["chs"]:
        channel["coil_type"] += 3 << 16
    with pytest.raises(ValueError, match="compensation grade"):
        inverse.fit(evoked)


def test_volume_of_another_subject_reaches_mni(meg, shared_data):
    surface = mne.read_bem_surfaces(shared_data / "sample/sample-1280-1280-1280-bem.fif")[-1]
    src = mne.setup_volume_source_space(pos=8.0, surface=surface | {"rr": surface["rr"] * 1e3})
    fwd = meg[1].copy()
    fwd["src"] = src
    points, to_mni = source_graph(fwd).positions, np.loadtxt(shared_data / "sample/mri-to-mni.txt")
    true = mne.transforms.apply_trans(to_mni, points / 1e3)
    found = mne.transforms.apply_trans(mni_affine(fwd), points)
    assert np.linalg.norm(found - true * 1e3, axis=1).mean() < 8


@pytest.mark.filterwarnings("ignore:The scalp maps are far less smooth")
def test_unexplained_response_warns(sim, fwd):
    shuffled = sim.evoked.copy()
    shuffled.data = np.random.default_rng(0).permutation(shuffled.data)
    with pytest.warns(RuntimeWarning, match=r"clear response at \d+ ms unexplained"):
        apply_mpls_inverse(shuffled, fwd)


def test_nan_in_a_bad_span(epochs, fwd, info):
    raw = mne.io.RawArray(np.hstack(epochs.get_data()[:10]), info)
    inverse = make_mpls_inverse(info, fwd)
    raw.set_annotations(mne.Annotations(1.0, 0.4, "BAD_gap"))
    expected = apply_mpls_inverse_raw(raw, inverse)
    raw[3, 260:300] = np.nan
    found = apply_mpls_inverse_raw(raw, inverse, buffer_size=20)
    assert np.isnan(found.data[:, 260:300]).all()
    found.data[:, 260:300] = expected.data[:, 260:300]
    assert_same(found, expected)
    raw[3, 600] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity.*annotate"):
        apply_mpls_inverse_raw(raw, inverse)


@pytest.mark.parametrize("spacing, tolerance", [("ico3", 1e-6), ("ico4", 1e-6), ("oct5", 0.15)])
def test_areas_follow_the_full_mesh_also_in_a_label(spacing, tolerance, cortex):
    src, full = cortex(spacing), source_graph(cortex("all"))
    graph = source_graph(src)
    assert graph.sizes.sum() == pytest.approx(full.sizes.sum())
    inside = np.linalg.norm(graph.positions - LEFT, axis=1) < 25
    for space, kept in zip(src, np.split(inside, 2)):
        space.update(vertno=space["vertno"][kept], use_tris=np.array([[]], int))
    assert source_graph(src).sizes.sum() == pytest.approx(graph.sizes[inside].sum(), rel=tolerance)


def test_use_cps_is_followed(sim, info, cortex):
    fwd = sphere_forward(info, mne.add_source_space_distances(cortex("ico3"), dist_limit=0))
    found = []
    for cps in True, False:
        free = mne.convert_forward_solution(fwd, True, False, use_cps=cps)
        fixed = mne.convert_forward_solution(fwd, True, True, use_cps=cps)
        # MNE rounds a fixed forward to single precision, which could change a draw of the sampler.
        found.append(apply_mpls_inverse(sim.evoked, free, method="enet-l", loose=0))
        assert_same(found[-1], apply_mpls_inverse(sim.evoked, fixed, method="enet-l"))
    assert np.abs(found[0].data - found[1].data).max() > 0.05 * np.abs(found[0].data).max()
