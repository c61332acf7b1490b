"""What makes many samples quick: AMNR's continuation, and systems on changing active sets."""

import numpy as np
import pytest
from scipy import sparse

from mne_mpls import L1, L2, solve
from mne_mpls.optimize.linalg.active_system import ActiveSystems


def chain(p):
    return sparse.eye_array(p - 1, p, format="csr") - sparse.eye_array(p - 1, p, k=1)


@pytest.mark.parametrize("smoothing", [0, 0.1, 20])
@pytest.mark.parametrize("signs", ["none", "positive", "changing"])
@pytest.mark.parametrize("drift", [0.03, 1])
def test_amnr_reaches_the_same_solution_from_the_previous_sample(smoothing, signs, drift):
    rng = np.random.default_rng(0)
    X, steps = rng.standard_normal((15, 300)), rng.standard_normal((15, 12))
    Y = steps[:, :1] + drift * steps.cumsum(axis=1)
    Y[:, 7] = 0
    weights = np.where(np.arange(300) % 50, rng.uniform(0.5, 2, 300), np.inf)
    penalties = [L1(0.5, weights), L2(smoothing, chain(300))]
    sign = {"none": np.zeros((300, 12)), "positive": np.ones((300, 12))}.get(
        signs, np.sign(X.T @ Y)
    )
    together = solve(X, Y, penalties, sign=sign, solver="amnr")
    apart = [solve(X, y, penalties, sign=s, solver="amnr") for y, s in zip(Y.T, sign.T)]
    assert together.converged
    assert np.allclose(together.coef.T, [result.coef for result in apart], atol=1e-9)
    assert drift == 1 or together.n_iter < 0.7 * sum(result.n_iter for result in apart)


@pytest.mark.parametrize("size", [5, 20, 21, 150])
def test_active_systems_match_dense_algebra(size):
    rng = np.random.default_rng(size)
    X, D = rng.standard_normal((10, 200)), chain(200)[:, rng.permutation(200)]
    systems = ActiveSystems(X, D.T @ D, {})
    chosen = systems.ordered(rng.choice(200, size, replace=False))
    part, diagonal, right = X[:, chosen], rng.random(size), rng.standard_normal(size)
    matrix = part.T @ part + (D.T @ D).toarray()[np.ix_(chosen, chosen)]
    found = systems.solve(part.T, systems.upper_entries(chosen), diagonal, right)
    assert np.allclose(found, np.linalg.solve(matrix + np.diag(diagonal), right))
    assert systems.hat_trace(chosen) == pytest.approx(
        np.trace(part @ np.linalg.solve(matrix, part.T))
    )
    assert systems.hat_trace(systems.ordered(np.arange(200))) is None  # a whole chain is singular
