import mne
import numpy as np
import pytest
from conftest import LEFT, sphere_forward
from scipy.sparse.csgraph import connected_components

from mne_mpls import apply_mpls_inverse, difference_operator, laplacian_operator, make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source, peak_error, simulate

SURFACES = ["oct", "all", "integer", "holes", "no medial wall", "label", "one hemisphere"]
VOLUMES = ["volume", "no mri", "discrete", "two volumes"]


def restricted(fwd, keep):
    kept = np.split(keep, [fwd["src"][0]["nuse"]])
    vertices = [space["vertno"][part] for space, part in zip(fwd["src"], kept)]
    stc = mne.SourceEstimate(np.ones((keep.sum(), 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(fwd, stc)


@pytest.fixture(scope="module", params=[*SURFACES, *VOLUMES, "mixed"])
def space(request, info, fwd, fine_fwd, volume_fwd, cortex, volume):
    name, rng, positions = request.param, np.random.default_rng(0), source_graph(fwd).positions
    if name == "label":
        left = source_graph(fine_fwd).positions[: fine_fwd["src"][0]["nuse"]]
        near = np.linalg.norm(left - LEFT, axis=1) < 30
        label = mne.Label(fine_fwd["src"][0]["vertno"][near], hemi="lh", subject="fsaverage")
        return name, mne.forward.restrict_forward_to_label(fine_fwd, label)
    masks = {
        "holes": rng.random(len(positions)) < 0.5,
        "no medial wall": np.abs(positions[:, 0]) > 12,
        "one hemisphere": np.arange(len(positions)) < fwd["src"][0]["nuse"],
    }
    if name in masks:
        return name, restricted(fwd, masks[name])
    if name == "volume":
        return name, volume_fwd
    ball = {"surface": None, "sphere": (0.03, -0.02, 0.0, 0.03)}
    src = {
        "oct": lambda: cortex("oct4"),
        "all": lambda: cortex("all"),
        "integer": lambda: cortex(4),
        "no mri": lambda: mne.setup_volume_source_space(pos=14.0, sphere=(0, -0.02, 0.01, 0.075)),
        "discrete": lambda: mne.setup_volume_source_space(
            pos={"rr": positions[::2] / 1e3, "nn": source_graph(fwd).normals[::2]}
        ),
        "two volumes": lambda: (
            volume(10.0, **ball) + volume(10.0, surface=None, sphere=(-0.035, -0.025, 0.04, 0.03))
        ),
        "mixed": lambda: cortex("ico3") + volume(10.0, **ball),
    }[name]()
    return name, sphere_forward(info, src)


@pytest.mark.parametrize("method", ["multiscale", "enet-l", "nn-slasso", "snng", "ridge-l"])
@pytest.mark.filterwarnings("ignore:The source space covers only a part")
def test_every_source_space(space, method, info):
    name, fwd = space
    if name == "all" and method not in ("multiscale", "enet-l"):
        pytest.skip("slow at this size, and the smaller spaces test the same code")
    sims = [simulate(fwd, info, Source(LEFT, 8), snr=15, seed=seed) for seed in range(3)]
    inverse = make_mpls_inverse(info, fwd, method=method)
    fit, *_ = fits = [inverse.fit(sim.evoked) for sim in sims]
    other = mne.VolSourceEstimate if name in VOLUMES else mne.MixedSourceEstimate
    assert type(fit.stc) is (mne.SourceEstimate if name in SURFACES else other)
    assert all(np.array_equal(found, s["vertno"]) for found, s in zip(fit.stc.vertices, fwd["src"]))
    errors = [
        peak_error(np.linalg.norm(one.stc.data, axis=1), sim.positions, sim.centers)
        for one, sim in zip(fits, sims)
    ]
    assert np.mean(errors) < (35 if method == "ridge-l" else 20)
    assert fit.patches[0].area + fit.patches[0].volume > 0


def test_edges_are_short_and_join_most_sources(space):
    name, fwd = space
    graph = source_graph(fwd)
    assert graph.lengths.max() < 4 * graph.spacing
    pieces = connected_components(graph.adjacency)[1]
    if name != "holes":
        assert np.sort(np.bincount(pieces))[-3:].sum() > 0.9 * len(graph)


@pytest.mark.parametrize("kind", ["fwd", "volume_fwd"])
def test_operators_match_mnes_adjacency(kind, request):
    fwd = request.getfixturevalue(kind)
    adjacency = mne.spatial_src_adjacency(fwd["src"], verbose="error").toarray()
    np.fill_diagonal(adjacency, 0)
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    np.testing.assert_array_equal(laplacian_operator(fwd["src"]).toarray(), laplacian)
    assert difference_operator(fwd).shape == (adjacency.sum() / 2, fwd["nsource"])


@pytest.mark.parametrize("loose", [0, 0.5, 1])
def test_orientations_agree_with_each_other(loose, sim, fwd):
    inverse = make_mpls_inverse(sim.evoked.info, fwd, sim.noise_cov, loose=loose)
    plain, normal, vector = (
        inverse.fit(sim.evoked, pick_ori=pick).stc for pick in (None, "normal", "vector")
    )
    assert isinstance(vector, mne.VectorSourceEstimate)
    np.testing.assert_allclose(np.abs(plain.data), vector.magnitude().data, atol=1e-14)
    projected = vector.project("normal", fwd["src"])[0]
    np.testing.assert_allclose(normal.data, projected.data, atol=1e-14)
    assert (plain.data.min() < 0) == (loose == 0)


def test_orientation_errors(sim, fwd, volume_fwd):
    for forward, options, message in [
        (volume_fwd, {"loose": 0}, "volume source space has no normals"),
        (volume_fwd, {"pick_ori": "normal"}, "needs a cortical"),
        (volume_fwd, {"method": "nn-slasso", "sign": "positive"}, "sign='reference'"),
        (mne.convert_forward_solution(fwd, force_fixed=True), {"loose": 0.2}, "this one is fixed"),
    ]:
        with pytest.raises(ValueError, match=message):
            apply_mpls_inverse(sim.evoked, forward, **options)


@pytest.mark.parametrize("method", ["multiscale", "enet-l", "nn-slasso", "snng"])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("length", [1, 3, 8])
def test_few_samples(method, known, length, sim, fwd):
    evoked = sim.evoked.copy().crop(0.1, 0.1 + (length - 1) / 250)
    stc = apply_mpls_inverse(evoked, fwd, sim.noise_cov if known else None, method)
    assert stc.data.shape == (fwd["nsource"], length) and stc.tmin == pytest.approx(0.1)
    peak = source_graph(fwd).positions[stc.data[:, 0].argmax()]
    assert np.linalg.norm(peak - sim.centers[0]) < 30
