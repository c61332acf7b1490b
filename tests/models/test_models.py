import json
from copy import deepcopy

import mne
import numpy as np
import pytest
from conftest import LEFT, MAIN, RIGHT, TIMES, assert_same, bump
from mne.minimum_norm import apply_inverse, make_inverse_operator
from mne.utils import catch_logging, object_diff

from mne_mpls import (
    L1,
    L2,
    L21,
    Box,
    CorrelationPenalty,
    GraphWedge,
    Group,
    LogL21,
    Wedge,
    WeightedFusion,
    apply_mpls_inverse,
    difference_operator,
    make_mpls_inverse,
)
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.models.registry import METHODS
from mne_mpls.simulation import Source, score, simulate


def eloreta(sim, fwd, **options):
    inverse = make_inverse_operator(sim.evoked.info, fwd, sim.noise_cov)
    return apply_inverse(sim.evoked, inverse, method="eLORETA", **options)


@pytest.fixture(scope="module")
def fixed(fwd):
    return mne.convert_forward_solution(fwd, force_fixed=True)


@pytest.mark.parametrize("method", METHODS)
def test_every_model_fits_in_amperes(method, sim, fwd):
    fit = make_mpls_inverse(
        sim.evoked.info, fwd, sim.noise_cov, method.upper(), pick_ori="vector"
    ).fit(sim.evoked)
    assert fit.converged and fit.explained_variance > 0.4
    assert score(fit.stc, fwd, sim)["auc"] > 0.55
    field = fwd["sol"]["data"] @ fit.stc.data.reshape(-1, len(TIMES))
    np.testing.assert_allclose(
        field - field.mean(axis=0) + fit.residual.data, sim.evoked.data, atol=1e-11
    )
    assert ("Vega-Hernández" in fit.methods_paragraph()) == (method != "multiscale")
    assert json.dumps(fit.settings)


def test_main_models_halve_eloretas_distance(fine_fwd, fwd, info):
    rng, distances = np.random.default_rng(7), []
    for seed in range(4):
        centers = rng.choice(fine_fwd["nsource"], 1 + seed % 2)
        sources = [Source(c, 10, time_course=bump(0.1 + 0.1 * k)) for k, c in enumerate(centers)]
        sim = simulate(fine_fwd, info, sources, times=TIMES, seed=seed)
        stcs = [eloreta(sim, fwd)] + [
            apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, m) for m in MAIN
        ]
        distances.append([score(stc, fwd, sim)["earth_movers_distance"] for stc in stcs])
    linear, *ours = np.mean(distances, axis=0)
    assert max(ours) < linear / 2


def test_default_recovers_place_amplitude_and_time(fit, sim, fwd):
    scores = score(fit.stc, fwd, sim)
    assert scores["peak_error"] < 10 and scores["amplitude_error"] < 0.3
    assert len(fit.patches) == 2
    for patch in fit.patches:
        nearest = np.linalg.norm(sim.centers - patch.position, axis=1).argmin()
        assert abs(np.corrcoef(patch.time_course, sim.time_courses[nearest])[0, 1]) > 0.95


def test_patch_area_follows_the_true_extent(fine_fwd, info):
    inverse, areas = make_mpls_inverse(info, fine_fwd), []
    for width in (0, 10, 20):
        sim = simulate(fine_fwd, info, Source(LEFT, width), snr=20, seed=0)
        areas.append(inverse.fit(sim.evoked).patches[0].area)
    assert areas[0] < areas[1] < areas[2] and 870 / 3 < areas[1] < 870 * 3  # the true mm²


def test_patches_as_table_and_labels(fit, fwd):
    table, labels = fit.patches.to_data_frame(), fit.patches.to_labels()
    assert sorted(table.part) == ["lh", "rh"] and (table.volume_mm3 == 0).all()
    np.testing.assert_allclose(sorted(table.peak_time_s), [0.1, 0.2], atol=0.013)
    for patch, label in zip(fit.patches, labels):
        np.testing.assert_array_equal(fit.stc.in_label(label).data, fit.stc.data[patch.sources])
        assert patch.peak_vertex in label.vertices


@pytest.mark.parametrize("method", MAIN)
def test_weak_early_component_survives(method, fwd, info):
    sources = [Source(LEFT, 8, 15e-9, bump(0.04, 0.008)), Source(RIGHT, 8, 120e-9, bump(0.2, 0.03))]
    sim = simulate(fwd, info, sources, times=TIMES, snr=20, seed=2)
    stc = apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, method)
    early = stc.data[:, np.abs(TIMES - 0.04).argmin()]
    assert np.linalg.norm(source_graph(fwd).positions[early.argmax()] - sim.centers[0]) < 25


def test_noise_alone_is_empty(fwd, info, recwarn):
    sims = [simulate(fwd, info, [], seed=seed) for seed in range(20)]
    assert sum(apply_mpls_inverse(s.evoked, fwd, s.noise_cov).data.any() for s in sims) <= 1
    assert sum("estimate is empty" in str(warning.message) for warning in recwarn) >= 1


def test_noise_without_a_covariance_is_empty_or_in_doubt(fwd, info):
    inverse = make_mpls_inverse(info, fwd)
    for seed in range(20):
        with pytest.warns(RuntimeWarning, match="estimate is empty|may be one of noise"):
            fit = inverse.fit(simulate(fwd, info, [], seed=seed).evoked)
        assert all(patch.probability < 0.7 for patch in fit.patches)


@pytest.mark.parametrize("method", [*MAIN, "lasso"])
def test_alpha_is_a_percentage_of_what_zeroes_the_estimate(method, sim, fwd):
    below, at = (
        apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, method, alpha=a) for a in (97, 100)
    )
    assert below.data.any() and not at.data.any()


@pytest.mark.parametrize("method", MAIN)
def test_extent_widens_the_estimate(method, sim, fine_fwd):
    def spread(extent):
        power = np.sum(
            apply_mpls_inverse(
                sim.evoked, fine_fwd, sim.noise_cov, method, alpha=25, extent=extent
            ).data
            ** 2,
            axis=1,
        )
        return power.sum() ** 2 / np.sum(power**2)

    assert spread(20) > 1.5 * spread(3)


def test_signs(sim, fixed):
    def run(**options):
        return apply_mpls_inverse(
            sim.evoked, fixed, sim.noise_cov, "nn-slasso", alpha=30, **options
        ).data

    assert run().min() == 0 < run().max()
    assert run(sign="negative").min() < 0 == run(sign="negative").max()
    flipped = sim.evoked.copy()
    flipped.data *= -1
    mirrored = apply_mpls_inverse(
        flipped, fixed, sim.noise_cov, "nn-slasso", alpha=30, sign="reference"
    )
    np.testing.assert_allclose(mirrored.data, -run(sign="reference"), atol=1e-13)


@pytest.mark.parametrize("pick_ori", ["vector", "normal"])
def test_garrote_scales_a_given_reference(pick_ori, sim, fwd):
    reference = eloreta(sim, fwd, pick_ori=pick_ori)
    stc = apply_mpls_inverse(
        sim.evoked, fwd, sim.noise_cov, "snng", reference=reference, pick_ori=pick_ori
    )
    found, given = (s.data.reshape(len(s.data), -1) for s in (stc, reference))
    factors = np.sum(found * given, axis=1) / np.sum(given**2, axis=1)
    assert factors.min() == 0 and 0 < np.mean(factors > 0) < 0.3
    np.testing.assert_allclose(found, factors[:, None] * given, atol=1e-5 * np.abs(found).max())


@pytest.mark.parametrize(
    "reference", ["ols", "ridge", "sLORETA", "dspm", "fusion", "lasso", "multiscale", "magnitudes"]
)
def test_other_references(reference, fwd, info):
    sources, scores = [Source(LEFT, 10, 60e-9, bump(0.1)), Source(RIGHT, 8, 60e-9, bump(0.2))], []
    for seed in (1, 2, 3):
        sim = simulate(fwd, info, sources, times=TIMES, snr=10, nave=30, seed=seed)
        own = eloreta(sim, fwd) if reference == "magnitudes" else reference
        fit = make_mpls_inverse(info, fwd, sim.noise_cov, "snng", reference=own).fit(sim.evoked)
        assert 0 < fit.stc.data.any(axis=1).mean() < 0.3
        scores.append((score(fit.stc, fwd, sim)["earth_movers_distance"], fit.explained_variance))
    if reference != "ols":  # which amplifies noise, and so misleads the garrote
        distance, explained = np.mean(scores, axis=0)
        assert distance < 30 and explained > 0.75  # the noise is a tenth


def test_own_penalties(fwd, info):
    sim = simulate(fwd, info, Source(LEFT, 10), seed=0)
    distance = source_graph(fwd).distances(int(sim.profiles[0].argmax()))

    def run(method, **options):
        return apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, method, alpha=30, **options)

    assert_same(run([L1(1.0)]), run("lasso"), 1e-9)
    edges = source_graph(fwd).edges
    outward = np.take_along_axis(edges, distance[edges].argsort(axis=1), axis=1)
    gain = mne.convert_forward_solution(fwd, force_fixed=True)["sol"]["data"]
    for penalties in (
        [L1(1), L2(0.1, difference_operator(fwd))],
        [L1(1), CorrelationPenalty(1e-5, gain)],
        [L1(1), WeightedFusion(1, gain)],
        L21(1),
        LogL21(1, 1e-8),
        GraphWedge(1, outward),
        Box(1, 0, 1e-8 * (distance < 30)),
        Wedge(1, distance),
    ):
        assert score(run(penalties), fwd, sim)["peak_error"] < 20, penalties
    cells = source_graph(fwd).positions // 25 @ (1, 100, 10_000)
    power = np.sum(run(Group(1, cells)).data ** 2, axis=1)
    assert power[np.isin(cells, cells[distance < 15])].sum() > 0.8 * power.sum()
    # A group spreads its current by sensitivity, so the centre says more than the peak.
    assert np.linalg.norm(np.average(sim.positions, axis=0, weights=power) - sim.centers[0]) < 15


@pytest.mark.parametrize("solver", ["amnr", "admm", "mm"])
def test_solvers_agree_on_a_lead_field(solver, sim, fwd):
    options = {"method": "snng", "alpha": 30}
    expected = apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, **options)
    assert_same(
        apply_mpls_inverse(sim.evoked, fwd, sim.noise_cov, solver=solver, **options), expected, 0.05
    )


@pytest.mark.parametrize("crop", [None, 0.0])
def test_log_says_where_the_noise_came_from(crop, sim, fwd):
    with catch_logging() as log:
        stc = apply_mpls_inverse(sim.evoked.copy().crop(crop), fwd, verbose=True)
        assert "estimated from the data" in log.getvalue()
    with catch_logging() as log:
        apply_mpls_inverse(sim.evoked, fwd)
        assert not log.getvalue()
    peak = source_graph(fwd).positions[stc.get_peak(vert_as_index=True)[0]]
    assert np.linalg.norm(sim.centers - peak, axis=1).min() < 15


def test_inputs_are_not_modified(sim, fwd):
    inputs = sim.evoked, fwd, sim.noise_cov
    before = deepcopy((sim.evoked.data, sim.evoked.info, dict(fwd), dict(sim.noise_cov)))
    for method in MAIN:
        apply_mpls_inverse(*inputs, method, pick_ori="vector")
    assert not object_diff(
        before, (sim.evoked.data, sim.evoked.info, dict(fwd), dict(sim.noise_cov))
    )


@pytest.mark.parametrize("penalty", ["smooth", "rows", "fused"])
def test_degrees_of_freedom_are_the_divergence(penalty):
    from oracle import difference, regression

    from mne_mpls import solve
    from mne_mpls.optimize.degrees_of_freedom import degrees_of_freedom, row_degrees_of_freedom
    from mne_mpls.optimize.problem import make_problem
    from mne_mpls.optimize.solvers.newton import solve_rows

    X, Y = regression(12, 40, 2)
    penalties = {
        "smooth": [L1(2), L2(1, difference(40))],
        "rows": [L21(4), L2(0.5)],
        "fused": [L1(3, operator=difference(40))],
    }[penalty]
    coef, divergence = solve(X, Y, penalties, tol=1e-12).coef, 0
    for nudge in 1e-4 * np.eye(Y.size).reshape(-1, *Y.shape):
        divergence += (
            np.sum(nudge * (X @ (solve(X, Y + nudge, penalties, tol=1e-12).coef - coef))) / 1e-8
        )
    if penalty == "rows":
        terms = np.full(40, 4.0), np.ones(40)
        df = row_degrees_of_freedom(
            X.T[:, None], solve_rows(X.T[:, None], Y, *terms, None, 1e-12, 999), *terms
        )
    else:
        df = degrees_of_freedom(make_problem(X, Y, penalties), coef, penalty == "smooth")
    assert df == pytest.approx(divergence, rel=0.01)


def test_fusion_peaks_at_its_source(fine_fwd, info):
    inverse, errors = make_mpls_inverse(info, fine_fwd, method="fusion"), []
    for place in LEFT, (50, -20, 5), (25, -90, 10):
        sim = simulate(fine_fwd, info, Source(place, 8), seed=0)
        peak = inverse.fit(sim.evoked).stc.get_peak(vert_as_index=True)[0]
        errors.append(np.linalg.norm(sim.positions[peak] - sim.centers[0]))
    assert np.mean(errors) < 20  # a plateau is about 60 mm across


def test_joined_sources_give_nearly_the_same_estimate(fine_fwd, info, monkeypatch):
    evoked, maps = simulate(fine_fwd, info, Source(LEFT, 20), seed=0).evoked, []
    for most in (25_000, 0):
        monkeypatch.setattr("mne_mpls.sources.coarsening._MANY", most)
        fit = make_mpls_inverse(info, fine_fwd, None, "nn-slasso", extent=32, alpha=20).fit(evoked)
        assert ("shared one amplitude" in fit.methods_paragraph()) == (most == 0)
        maps.append(fit.stc)
    fine, joined = (stc.data.max(axis=1) for stc in maps)
    assert len(np.unique(joined)) < 0.6 * len(np.unique(fine))
    assert np.corrcoef(fine, joined)[0, 1] > 0.8 and joined.sum() == pytest.approx(fine.sum(), 0.3)
