"""Each stage of the default, on a case that goes wrong without it."""

import mne
import numpy as np
import pytest
from conftest import LEFT, MAIN, RIGHT, TIMES, assert_same, bump, sphere_forward
from mne.utils import catch_logging

from mne_mpls import apply_mpls_inverse, make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.parameters import SamplerSettings
from mne_mpls.simulation import Source, score, simulate
from mne_mpls.template.atlas import medial_wall

EARS = (-45, -22, 8), (47, -20, 8)
PLACES = [LEFT, RIGHT, (45, 20, 20), (-50, -55, 5), (25, -40, 65), (-20, 55, 10), (55, -30, -10)]


def share_near(stc, fwd, place, radius=25):
    power = np.sum(stc.data**2, axis=1)
    near = np.linalg.norm(source_graph(fwd).positions - place, axis=1) < radius
    return power[near].sum() / power.sum()


def logged(*arguments, **options):
    with catch_logging() as log:
        return apply_mpls_inverse(*arguments, verbose=True, **options), log.getvalue()


@pytest.fixture(scope="module")
def train(fine_fwd, info):
    """Seven components, one after another."""
    sources = [Source(p, 8, time_course=bump(0.04 * k + 0.03, 0.012)) for k, p in enumerate(PLACES)]
    return simulate(fine_fwd, info, sources, times=TIMES, snr=15, seed=0)


@pytest.mark.parametrize("method", MAIN)
def test_many_components_are_followed_in_windows(method, train, fwd):
    stc, log = logged(train.evoked, fwd, method=method)
    assert "windows above the noise" in log
    moments = [stc.copy().crop(t, t) for t in TIMES[train.time_courses.argmax(axis=1)]]
    assert np.mean([share_near(m, fwd, c) for m, c in zip(moments, train.centers)]) > 0.85


def test_distant_times_do_not_move_a_component(train, fwd):
    changed = train.evoked.copy()
    changed.data[:, TIMES > 0.17] = changed.data[:, TIMES > 0.17][:, ::-1] * 2
    before, after = (apply_mpls_inverse(e, fwd).crop(0.06, 0.08) for e in (train.evoked, changed))
    # They do change its width, as the noise is learned from the whole epoch.
    assert np.corrcoef(after.data.ravel(), before.data.ravel())[0, 1] > 0.95


def test_a_few_overlapping_sources_are_pooled(fine_fwd, fwd, info):
    sources = [
        Source(p, 8, time_course=bump(0.12 + 0.02 * k, 0.03)) for k, p in enumerate(PLACES[:3])
    ]
    sim = simulate(fine_fwd, info, sources, times=TIMES, snr=25, seed=0)
    stc, log = logged(sim.evoked, fwd, sim.noise_cov)
    assert "3 components above the noise" in log
    assert score(stc, fwd, sim)["peak_error"] < 12


def test_pairs_find_both_hemispheres(fine_fwd, fwd, info):
    sources = [Source(ear, 6, orientation=(0, 0.5, 1)) for ear in EARS]
    sims = [simulate(fine_fwd, info, sources, snr=-3, seed=seed) for seed in range(8)]
    weaker = {}
    for pairs in True, False:
        stcs = (apply_mpls_inverse(sim.evoked, fwd, pairs=pairs) for sim in sims)
        weaker[pairs] = np.mean([min(share_near(s, fwd, ear) for ear in EARS) for s in stcs])
    assert weaker[True] > 0.2 and weaker[True] > 1.5 * weaker[False]


@pytest.mark.parametrize("method", ["multiscale", "enet-l"])
def test_a_lateral_source_gets_no_mirror_image(method, fine_fwd, fwd, info):
    sim = simulate(fine_fwd, info, Source(EARS[0], 8), seed=0)
    assert share_near(apply_mpls_inverse(sim.evoked, fwd, method=method), fwd, EARS[1]) < 0.01


def test_the_average_does_not_hang_on_the_seed(fine_fwd, info):
    sims = [simulate(fine_fwd, info, Source(EARS[0], 10), snr=0, seed=seed) for seed in range(4)]
    inverse = make_mpls_inverse(info, fine_fwd)
    firsts = [inverse.fit(sim.evoked).stc.data for sim in sims]
    np.testing.assert_array_equal(inverse.fit(sims[0].evoked).stc.data, firsts[0])
    reseeded = make_mpls_inverse(info, fine_fwd, seed=1)
    others = [reseeded.fit(sim.evoked) for sim in sims]
    change = np.mean(
        [np.linalg.norm(b.stc.data - a) / np.linalg.norm(a) for a, b in zip(firsts, others)]
    )
    assert 0 < change < 0.1 and all(other.converged for other in others)
    assert change / 3 < np.mean([other.gap for other in others]) < 2 * change


def test_chains_that_disagree_say_so(train, fwd, monkeypatch):
    hasty = SamplerSettings(burn_in=1, sweeps=1, steps=1)
    for module in "sampler", "model":
        monkeypatch.setattr(f"mne_mpls.models.multiscale.{module}.SAMPLER", hasty)
    monkeypatch.setattr("mne_mpls.preprocessing.average.MISSED", 1.0)
    with pytest.warns(RuntimeWarning, match="chains did not converge"):
        fit = make_mpls_inverse(train.evoked.info, fwd).fit(train.evoked)
    assert not fit.converged and fit.gap > 0.25


def test_a_wrong_head_makes_no_false_sources_in_clean_data(cortex, fwd, info):
    moved = info.copy()
    for channel, shift in zip(moved["chs"], np.random.default_rng(0).normal(0, 0.003, (64, 3))):
        channel["loc"][:3] += shift
    sim = simulate(sphere_forward(moved, cortex("ico3")), info, Source(LEFT, 8), snr=50, seed=0)
    assert share_near(apply_mpls_inverse(sim.evoked, fwd), fwd, LEFT) > 0.95


def test_the_alpha_of_auto_gives_the_same_estimate(fit, sim, fwd):
    assert fit.path.alphas[fit.path.scores.argmin()] == fit.alpha
    assert_same(apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, alpha=fit.alpha), fit.stc, 0.01)


def test_the_medial_wall_is_left_out(fwd, info):
    wall, positions = medial_wall(fwd["src"]), source_graph(fwd).positions
    assert 0.05 < wall.mean() < 0.12 and np.median(np.abs(positions[wall, 0])) < 12
    sim = simulate(fwd, info, Source(int(np.flatnonzero(wall)[20]), 6), seed=0)
    default, everywhere = (apply_mpls_inverse(sim.evoked, fwd, exclude=e) for e in ("auto", None))
    assert len(default.data) == len(wall) and default.data.any() and not default.data[wall].any()
    assert everywhere.data[wall].any()


@pytest.mark.filterwarnings("ignore:The estimate leaves")  # the left source is ruled out
@pytest.mark.parametrize("method", [*MAIN, "ridge-l", "enet-l-plain"])
def test_a_label_is_excluded(method, sim, fwd):
    label = mne.Label(fwd["src"][0]["vertno"], hemi="lh", name="left")
    fit = make_mpls_inverse(sim.evoked.info, fwd, method=method, exclude=[label]).fit(sim.evoked)
    assert not fit.stc.lh_data.any() and fit.settings["exclude"] == ["label left"]
    peak = fit.stc.get_peak(tmin=0.19, tmax=0.21, vert_as_index=True)[0]
    assert np.linalg.norm(sim.positions[peak] - sim.centers[1]) < 30


def test_bad_exclusions(info, fwd, volume_fwd):
    left, right = (mne.Label(s["vertno"], hemi=h) for s, h in zip(fwd["src"], ("lh", "rh")))
    for forward, options, message in [
        (fwd, {"exclude": left + right}, "leaves no source"),
        (fwd, {"exclude": mne.Label([1], hemi="lh", subject="sample")}, "label.morph"),
        (fwd, {"exclude": [3]}, "must be 'auto', None, an mne.Label"),
        (fwd, {"exclude": "wall"}, "Unknown exclude"),
        (fwd, {"pairs": "no"}, "True or False"),
        (volume_fwd, {"exclude": left}, "Labels are cortical"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            make_mpls_inverse(info, forward, **options)


@pytest.mark.parametrize("factor", [0.1, 10, 1e6])
@pytest.mark.parametrize("trials", [False, True])
def test_the_estimate_scales_with_the_data(factor, trials, train, epochs, fwd):
    given = epochs if trials else train.evoked
    scaled = given.copy().apply_function(lambda x: factor * x)
    inverse = make_mpls_inverse(given.info, fwd)
    assert_same(inverse.fit(scaled, verbose="error").stc / factor, inverse.fit(given).stc, 0.01)


@pytest.mark.parametrize("method", MAIN)
def test_the_seed_reaches_every_model_that_samples(method, train, fwd):
    first, again, other = (
        make_mpls_inverse(train.evoked.info, fwd, method=method, seed=seed).fit(train.evoked)
        for seed in (5, 5, 6)
    )
    assert np.array_equal(first.stc.data, again.stc.data)
    assert np.array_equal(first.stc.data, other.stc.data) == (method in ("enet-l", "nn-slasso"))
    assert first.patches[0].radius == again.patches[0].radius != other.patches[0].radius


@pytest.mark.parametrize("seed", [None, 0.5, "1", True, -1])
def test_bad_seeds(seed, info, fwd):
    with pytest.raises((TypeError, ValueError), match="seed must be"):
        make_mpls_inverse(info, fwd, seed=seed)
