"""Loth and Preux: the homotopy, the descent and coordinate descent on a path of 100 strengths."""

import warnings
from time import perf_counter

import numpy as np
import pandas as pd
from common import parser, report
from sklearn.linear_model import lasso_path

from mne_mpls import L1, solve, solve_path

CORRELATIONS = (0, 0.1, 0.2, 0.5, 0.9, 0.95)


def trial(n: int, p: int, correlation: float, rng: np.random.Generator) -> dict[str, float]:
    """Time each method on equally correlated features, with fading coefficients and an SNR of 3."""
    X = np.sqrt(1 - correlation) * rng.standard_normal((n, p)) + np.sqrt(
        correlation
    ) * rng.standard_normal((n, 1))
    signal = X @ ((-1.0) ** np.arange(p) * np.exp(-np.arange(p) / 10))
    y = signal + signal.std() / 3 * rng.standard_normal(n)
    lams = np.abs(X.T @ y).max() * np.geomspace(1, 0.01, 100)
    methods = {
        "homotopy (amnr)": lambda: solve(X, y, L1(lams[-1]), solver="amnr"),
        "descent, 100 strengths": lambda: solve_path(X, y, L1(1), lams, solver="descent"),
        "descent, last strength": lambda: solve(X, y, L1(lams[-1]), solver="descent"),
        "coordinate descent": lambda: lasso_path(X, y, alphas=lams / n),
    }
    times = {}
    for name, method in methods.items():
        started = perf_counter()
        method()
        times[name] = 1e3 * (perf_counter() - started)
    return times


def main() -> None:
    arguments, rng, rows = parser(__doc__).parse_args(), np.random.default_rng(0), []
    warnings.filterwarnings("ignore", "Objective did not converge")
    sizes = (
        [(100, 1000), (100, 5000), (100, 20000), (1000, 100), (5000, 100)]
        if arguments.full
        else [(100, 1000)]
    )
    trial(10, 20, 0, rng)  # compile
    for n, p in sizes:
        for correlation in CORRELATIONS * (arguments.repeats or (10 if arguments.full else 1)):
            for method, ms in trial(n, p, correlation, rng).items():
                rows.append({"n × p": f"{n} × {p}", "Method": method, "r": correlation, "ms": ms})
    table = pd.DataFrame(rows).pivot_table("ms", ["n × p", "Method"], "r", sort=False)
    report(arguments.out, "loth", table.round().astype(int).add_prefix("ms, r = "))


if __name__ == "__main__":
    main()
