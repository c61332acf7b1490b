"""With published=True, the estimate solves the paper's objective and nothing else."""

import mne
import numpy as np
import pytest
from conftest import LEFT, assert_same
from oracle import excess

from mne_mpls import (
    L1,
    L2,
    apply_mpls_inverse,
    apply_mpls_inverse_epochs,
    compute_band_power,
    difference_operator,
    laplacian_operator,
    make_mpls_inverse,
    make_template_forward,
    solve,
    solve_path,
)
from mne_mpls.models.multiscale.model import Multiscale
from mne_mpls.simulation import Source, score, simulate

pytestmark = pytest.mark.filterwarnings("ignore:GCV chose alpha")
THREE = ["nn-slasso", "snng", "enet-l"]
# Table 1: the operators of the linear and the quadratic penalty, and the sign constraint.
TABLE = {
    "ridge": (None, "I", False),
    "ridge-l": (None, "L", False),
    "lasso": ("I", None, False),
    "fusion": ("L", None, False),
    "slasso": ("I", "D", False),
    "enet-l": ("L", "L", False),
    "alasso": ("I", None, False),
    "nng": ("I", None, True),
    "snng": ("I", "L", True),
    "nn-slasso": ("I", "D", True),
}


@pytest.fixture(scope="module")
def head(info):
    """A boundary-element lead field, small enough for cvxpy."""
    return make_template_forward(info, spacing="ico3")


@pytest.fixture(scope="module")
def maps(head, info):
    source = Source(LEFT, 12, time_course=[1.0, 0.6])
    return simulate(head, info, source, times=[0.1, 0.104], nave=20, seed=0)


def fitted(sim, fwd, method, **options):
    info, cov = sim.evoked.info, sim.noise_cov
    return make_mpls_inverse(info, fwd, cov, method, published=True, **options).fit(sim.evoked)


def excess_in_nam(problem, currents):
    """Compare with cvxpy, which needs numbers near 1, so currents are in nA·m."""
    terms = []
    for term in problem["penalties"]:
        if term.operator is None:
            terms.append(L1(term.lam, term.weights * 1e-9))
        else:
            terms.append(type(term)(term.lam, operator=term.operator * 1e-9))
    return excess(problem["X"] * 1e-9, problem["y"], terms, currents * 1e9, problem["sign"])


@pytest.mark.parametrize("method", THREE)
@pytest.mark.parametrize("solver", ["amnr", "mm"])
def test_six_pairs_reach_the_minimum_of_cvxpy(method, solver, maps, head, monkeypatch):
    monkeypatch.setattr(Multiscale, "__init__", lambda *_: pytest.fail("The default was built."))
    fit = fitted(maps, head, method, solver=solver, alpha=[30, 10, 3], proportions=(0.7, 0.3))
    assert fit.converged and fit.settings["solver"] == solver and fit.stc.data.any()
    first = fit.problem | {"y": fit.problem["y"][:, 0]}
    assert excess_in_nam(first, fit.stc.data[:, 0]) < 2e-6
    linear, quadratic = fit.problem["penalties"]
    assert linear.lam / quadratic.lam == pytest.approx(0.7 / 0.3)


@pytest.mark.parametrize("method", TABLE)
def test_the_problem_is_that_of_table_1(method, maps, head):
    fit, (linear, quadratic, signed) = fitted(maps, head, method, alpha=10), TABLE[method]
    operators = {"I": np.eye(head["nsource"]), "D": difference_operator(head).toarray()}
    operators["L"] = laplacian_operator(head).toarray()
    expected = [(kind, name) for kind, name in ((L1, linear), (L2, quadratic)) if name]
    for term, (kind, name) in zip(fit.problem["penalties"], expected, strict=True):
        matrix = operators["I"] if term.operator is None else term.operator.toarray()
        assert type(term) is kind
        assert np.allclose(matrix / matrix.max(), operators[name] / operators[name].max())
    assert (fit.problem["sign"] is not None) == signed
    again = solve(**fit.problem).coef
    assert np.abs(again - fit.stc.data).max() < 1e-6 * np.abs(again).max()


@pytest.mark.parametrize("method", ["ridge", "ridge-l", "enet-l", "nn-slasso"])
def test_the_path_has_the_gcv_of_the_problem(method, maps, head):
    fit = fitted(maps, head, method, alpha=[40, 10, 3])
    lams = [term.lam for term in fit.problem["penalties"]]
    shares = (fit.path.alphas / fit.alpha) ** (2 if "ridge" in method else 1)
    path = solve_path(**fit.problem, lams=sum(lams) * shares, proportions=lams)
    assert fit.path.scores == pytest.approx(path.gcv, rel=2e-3)


def test_the_design_is_mnes_whitened_lead_field(maps, head):
    problem = fitted(maps, head, "lasso", alpha=10).problem
    evoked = maps.evoked  # it has the projector of the average reference
    whitener = np.sqrt(evoked.nave) * mne.cov.compute_whitener(maps.noise_cov, evoked.info)[0]
    fixed = mne.convert_forward_solution(head, True, True)
    X, y = whitener @ fixed["sol"]["data"], whitener @ evoked.data
    # Whiteners may differ by a rotation, which leaves these products as they are.
    assert np.allclose(problem["y"].T @ problem["y"], y.T @ y, rtol=1e-4)
    assert np.abs(problem["X"].T @ problem["y"] - X.T @ y).max() < 1e-4 * np.abs(X.T @ y).max()


@pytest.mark.parametrize("method", ["lasso", "alasso", "nng", "snng", "nn-slasso"])
def test_alpha_100_is_the_least_that_gives_zero(method, maps, head):
    below, at = (np.abs(fitted(maps, head, method, alpha=a).stc.data).max() for a in (99, 100))
    assert at < 1e-9 * below


@pytest.mark.parametrize("reference", ["ols", "ridge", "ridge-l", "lasso", "fusion", "enet-l"])
def test_snng_is_weighted_by_its_reference(reference, maps, head):
    problem = fitted(maps, head, "snng", reference=reference, alpha=10).problem
    if reference == "ols":
        currents = np.linalg.pinv(problem["X"]) @ problem["y"]
    else:
        currents = fitted(maps, head, reference).stc.data
    sizes, inverse = np.linalg.norm(currents, axis=1), 1 / problem["penalties"][0].weights
    assert inverse / inverse.max() == pytest.approx(sizes / sizes.max(), abs=1e-6)


@pytest.mark.parametrize("method", THREE)
@pytest.mark.parametrize("space", ["volume", "free cortex"])
def test_free_currents_keep_their_direction(method, space, fwd, volume_fwd, info):
    fwd, direction = volume_fwd if space == "volume" else fwd, np.array([-0.6, 0, 0.8])
    source = Source(LEFT, 10, time_course=[1.0, -1.0], orientation=direction)
    sim = simulate(fwd, info, source, times=[0.1, 0.104], snr=20, seed=0)
    fit = fitted(sim, fwd, method, loose=1, pick_ori="vector")
    assert score(fit.stc, fwd, sim)["peak_error"] < 25 and fit.explained_variance > 0.8
    peak = fit.stc.data[np.linalg.norm(fit.stc.data, axis=(1, 2)).argmax()]
    assert (direction @ peak / np.linalg.norm(peak, axis=0) * [1, -1]).min() > 0.8


@pytest.mark.parametrize("method, loose", [("nng", 0), ("nn-slasso", 1)])
def test_signs_from_a_sparse_reference_turn_with_the_data(method, loose, sim, fwd):
    evoked = sim.evoked.copy().crop(0.1, 0.2).decimate(25, verbose="error")
    options = {"published": True, "reference": "lasso", "alpha": 3, "loose": loose}
    inverse = make_mpls_inverse(evoked.info, fwd, sim.noise_cov, method, **options)
    negated = mne.combine_evoked([evoked], [-1])
    first, second = (inverse.fit(data, pick_ori="vector").stc for data in (evoked, negated))
    assert_same(second, -first, 1e-6)


@pytest.mark.parametrize("method", THREE)
def test_without_a_covariance_the_estimate_scales_with_the_data(method, maps, head):
    larger = mne.EvokedArray(1e3 * maps.evoked.data, maps.evoked.info)
    options = {"method": method, "published": True, "alpha": 10}
    stcs = [apply_mpls_inverse(evoked, head, **options) for evoked in (maps.evoked, larger)]
    assert_same(stcs[1], 1e3 * stcs[0])


def test_a_published_fit_has_patches_and_a_report_but_no_probabilities(maps, head, tmp_path):
    fit = fitted(maps, head, "nn-slasso")
    assert fit.path.rule == "gcv" and fit.path.alphas[-1] < fit.alpha < fit.path.alphas[0]
    assert np.isnan(fit.patches[0].probability) and fit.probability is None and not fit.outside
    fit.save_report(tmp_path / "report.html")
    assert "At each sample we solved" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "multiscale"}, "'multiscale' is not one of them"),
        ({"method": "fused"}, "'fused' is not one of them"),
        ({"method": L1(1)}, "list of penalties is not one"),
        ({"method": "ridge", "depth": 0.8}, "no such depth"),
        ({"extent": 10}, "no such extent"),
        ({"sign": "negative"}, "no such sign"),
        ({"loose": 0.2}, "loose=0 or loose=1"),
        ({"reference": "multiscale"}, "Unknown reference"),
        ({"method": "lasso", "reference": "ols"}, "no such reference"),
        ({"solver": "newton"}, "solver for a published model"),
        ({"alpha": "bic"}, "Give a noise_cov"),
    ],
)
def test_what_the_paper_lacks_is_refused(options, message, info, fwd):
    with pytest.raises(ValueError, match=message):
        make_mpls_inverse(info, fwd, **{"method": "snng", "published": True} | options)


def test_only_averages_are_taken(epochs, fwd):
    inverse = make_mpls_inverse(epochs.info, fwd, method="lasso", published=True, alpha=30)
    assert_same(inverse.fit(epochs).stc, inverse.fit(epochs.average()).stc)
    with pytest.raises(ValueError, match="published=False"):
        apply_mpls_inverse_epochs(epochs, inverse)
    with pytest.raises(ValueError, match="published=False"):
        compute_band_power(epochs, inverse, 8, 30)
