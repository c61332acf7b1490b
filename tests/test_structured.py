import cvxpy as cp
import numpy as np
import pytest
from oracle import difference, least, regression

from mne_mpls import (
    L1,
    Box,
    CorrelationPenalty,
    GraphWedge,
    Group,
    OrderWedge,
    Wedge,
    WeightedFusion,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
P = 16
LABELS = np.arange(P) // 4
SUMS = np.eye(4)[LABELS].T
TREE = np.array([((child - 1) // 2, child) for child in range(1, P)])
GRAPH = np.vstack([TREE, [(1, 5), (3, 14), (9, 4)]])
ORDER = np.random.default_rng(0).permutation(P)
CASES = {
    "box": (Box(2.0, 0.2, 1.0), lambda v: [v >= 0.2, v <= 1]),
    "open box": (Box(2.0, 0, np.r_[np.full(8, np.inf), np.ones(8)]), lambda v: [v[8:] <= 1]),
    "wedge": (Wedge(2.0), lambda v: [difference(P) @ v <= 0]),
    "ordered wedge": (Wedge(2.0, ORDER), lambda v: [cp.diff(v[np.argsort(ORDER)]) <= 0]),
    "composite": (Wedge(2.0, LABELS), lambda v: [cp.diff(SUMS @ v) <= 0]),
    "group": (Group(2.0, LABELS), lambda v: [v == v[4 * LABELS]]),
    "tree": (GraphWedge(2.0, TREE), lambda v: [v[TREE[:, 0]] >= v[TREE[:, 1]]]),
    "graph": (GraphWedge(2.0, GRAPH), lambda v: [v[GRAPH[:, 0]] >= v[GRAPH[:, 1]]]),
    "convex": (OrderWedge(2.0, 2), lambda v: [difference(P, 2) @ v >= 0]),
    "cubic": (OrderWedge(2.0, 3), lambda v: [difference(P, 3) @ v <= 0]),
}


def omega(coef, variances):
    return sum(cp.quad_over_lin(coef[i], variances[i]) + variances[i] for i in range(P)) / 2


@pytest.mark.parametrize("name", CASES)
def test_value_matches_cvxpy(name):
    (penalty, constraints), variances = CASES[name], cp.Variable(P)
    coef = np.random.default_rng(1).standard_normal(P) * (LABELS != 1)
    assert penalty.value(coef) == pytest.approx(
        2 * least(omega(coef, variances), constraints(variances)), rel=1e-6
    )


@pytest.mark.parametrize("name", CASES)
def test_alternating_matches_cvxpy(name):
    (penalty, constraints), (X, y) = CASES[name], regression(10, P)
    coef, variances = cp.Variable(P), cp.Variable(P)
    best = least(
        cp.sum_squares(y - X @ coef) / 2 + 2 * omega(coef, variances), constraints(variances)
    )
    result = solve(X, y, penalty)
    found = np.sum((y - X @ result.coef) ** 2) / 2 + penalty.value(result.coef)
    assert result.solver == "alternating"
    assert -1e-7 < (found - best) / (y @ y / 2) <= result.gap + 1e-7 < 2e-6


@pytest.mark.parametrize("solver", ["admm", "descent", "mm"])
@pytest.mark.parametrize("name", ["l1cp", "fusion"])
def test_correlation_penalties_match_their_pairwise_sums(name, solver):
    X, y = regression(10, P)
    i, j = np.triu_indices(P, 1)
    r, coef = np.corrcoef(X.T)[i, j], cp.Variable(P)
    if name == "l1cp":
        penalty = CorrelationPenalty(0.1, X)
        pairs = (coef[i] - coef[j]) ** 2 @ (1 / (1 - r)) + (coef[i] + coef[j]) ** 2 @ (1 / (1 + r))
    else:
        penalty = WeightedFusion(0.1, X, 2.0)
        pairs = (coef[i] - cp.multiply(np.sign(r), coef[j])) ** 2 @ (r**2 / (1 - abs(r))) / P
    objective = cp.sum_squares(y - X @ coef) / 2 + cp.norm1(coef) + 0.1 * pairs
    best = least(objective)
    coef.value = solve(X, y, [L1(1.0), penalty], solver=solver).coef
    assert objective.value == pytest.approx(best, abs=1e-6 * y @ y)


def test_dense_penalties_state_their_limit():
    with pytest.raises(ValueError, match="limit is 10000"):
        WeightedFusion(1.0, np.ones((2, 10_001)))
