"""Vega-Hernández et al.: a bell, a square and a point among 200 coefficients.

The paper does not say how it chose the strength. Each model here takes the one with the least
error on an exact path or grid, and each algorithm is then timed at that strength.
"""

import warnings
from time import perf_counter

import numpy as np
import pandas as pd
from common import parser, report

from mne_mpls import L1, L2, adaptive_weights, solve, solve_path
from mne_mpls.simulation import auc, relative_error

J = np.arange(1, 201)
TRUTH = np.exp(-0.015 * (J - 50) ** 2) * (abs(J - 50) < 20) + (abs(J - 100) < 5) + (J == 150)
D = np.diff(np.eye(200), axis=0)
LAPLACIAN = 2 * np.eye(200) - np.eye(200, k=1) - np.eye(200, k=-1)


def run(X: np.ndarray, y: np.ndarray) -> list[dict]:
    rows, lams = [], np.abs(X.T @ y).max() * np.geomspace(3, 0.003, 10)

    def fit(
        name: str, build: object, sign: object = None, solvers: tuple = ("amnr", "mm")
    ) -> np.ndarray:
        shares = np.array([penalty.lam for penalty in build(1.0)])
        path = solve_path(
            X,
            y,
            build(1.0),
            lams * shares.sum(),
            proportions=shares,
            sign=sign,
            solver=solvers[0].replace("amnr", "descent"),
            tol=1e-4,
        )
        best = np.argmin([relative_error(coef, TRUTH) for coef in path.coefs])
        for solver in solvers:
            started = perf_counter()
            result = solve(
                X,
                y,
                build(lams[best]),
                sign=sign,
                solver=solver,
                tol=1e-4,
                max_iter=None if solver != "mm" else 100,
            )
            ms = 1e3 * (perf_counter() - started)
            row = {"AUC": auc(result.coef, TRUTH), "error": relative_error(result.coef, TRUTH)}
            rows.append(
                {
                    "Model": name,
                    "Solver": solver,
                    "n": len(y),
                    "ms": ms,
                }
                | row
            )
        return path.coefs[best]

    references = {
        "OLS": np.linalg.pinv(X) @ y,
        "ridge": fit("Ridge I", lambda lam: [L2(lam)], solvers=("direct",)),
        "fusion": fit("Fusion LASSO", lambda lam: [L1(lam, operator=D)]),
    }
    fit("Ridge L", lambda lam: [L2(100 * lam, LAPLACIAN)], solvers=("direct",))
    fit("LASSO", lambda lam: [L1(lam)])
    fit("Fused LASSO", lambda lam: [L1(lam / 3), L1(lam, operator=D)], solvers=("admm", "mm"))
    fit("SLASSO", lambda lam: [L1(lam), L2(10 * lam, D)])
    fit("NN-SLASSO", lambda lam: [L1(lam), L2(10 * lam, D)], "positive")
    fit("ENET-L", lambda lam: [L1(lam, operator=LAPLACIAN), L2(10 * lam, LAPLACIAN)])
    for name, reference in references.items():
        weights, sign = (
            adaptive_weights(reference / np.abs(reference).max(), 1e-9) / 10,
            np.sign(reference),
        )
        fit(f"ALASSO ({name})", lambda lam, w=weights: [L1(lam, w)])
        fit(f"NNG ({name})", lambda lam, w=weights: [L1(lam, w)], sign)
        fit(f"SNNG ({name})", lambda lam, w=weights: [L1(lam, w), L2(10 * lam, D)], sign)
    return rows


def main() -> None:
    arguments, rng, rows = parser(__doc__).parse_args(), np.random.default_rng(0), []
    warnings.filterwarnings("ignore", "Solver 'mm' did not converge")  # 100 steps, as in the paper
    for n in (10, 50, 100):
        for _ in range(arguments.repeats or (100 if arguments.full else 1)):
            X = rng.standard_normal((n, 200))
            rows += run(X, X @ TRUTH + rng.standard_normal(n))
    medians = pd.DataFrame(rows).pivot_table(
        ["AUC", "error", "ms"], ["Model", "Solver"], "n", "median"
    )
    medians.columns = [f"{measure}, n={n}" for measure, n in medians.columns]
    report(arguments.out, "bell", medians)


if __name__ == "__main__":
    main()
