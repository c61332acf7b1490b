"""Each model on one sample of a 64 × 5124 lead field: ``python -m benchmarks.models``."""

import warnings
from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import breadth_first_tree

import mne_mpls as m
from mne_mpls.adapters.source_graph import source_graph

from .common import publish
from .problems import recording, template, timed, whitened


def main() -> None:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    fwd, info = template(64, "ico4")
    X, Y = whitened(fwd, recording(fwd, info, 100))
    y, graph = Y[:, 20], source_graph(fwd)
    lam, row_lam = 0.1 * np.abs(X.T @ y).max(), 0.1 * np.linalg.norm(X.T @ Y, axis=1).max()
    D, L, ridge = (
        m.difference_operator(fwd),
        m.laplacian_operator(fwd),
        m.solve(X, y, m.L2(10.0)).coef,
    )
    garrote = m.L1(lam * np.abs(ridge).max(), m.adaptive_weights(ridge))
    seed = int(np.abs(ridge).argmax())
    tree = np.transpose(breadth_first_tree(graph.adjacency, seed).nonzero())
    exact = ("descent", "amnr", "admm", "mm")
    models = {
        "Ridge I": ([m.L2(1.0)], None, ["direct"]),
        "Ridge L": ([m.L2(1.0, L)], None, ["direct"]),
        "LASSO": ([m.L1(lam)], None, exact),
        "NNG": ([garrote], np.sign(ridge), exact),
        "SNNG": ([garrote, m.L2(0.1, D)], np.sign(ridge), exact),
        "NN-SLASSO": ([m.L1(lam), m.L2(0.1, D)], "positive", exact),
        "ENET-L, singular Laplacian": ([m.L1(lam, operator=L), m.L2(0.1, L)], None, ["admm"]),
        "Fusion LASSO": ([m.L1(lam / 2, operator=D)], None, ["admm"]),
        "Fused LASSO": ([m.L1(lam), m.L1(lam / 4, operator=D)], None, ["admm"]),
        "L1CP": ([m.L1(lam), m.CorrelationPenalty(1e-6, X)], None, ["descent"]),
        "Weighted fusion": ([m.L1(lam), m.WeightedFusion(0.01, X)], None, ["descent"]),
        "L21, 100 samples": ([m.L21(row_lam)], None, ["newton", "mm"]),
        "Log rows, 100 samples": ([m.LogL21(row_lam, row_lam)], None, ["mm"]),
        "Box": ([m.Box(lam, 0, 50 * np.abs(ridge))], None, ["alternating"]),
        "Wedge": (
            [m.Wedge(lam, np.linalg.norm(graph.positions - graph.positions[seed], axis=1))],
            None,
            ["alternating"],
        ),
        "Composite wedge": ([m.Wedge(lam, np.arange(len(graph)) // 100)], None, ["alternating"]),
        "Group": ([m.Group(lam / 2, np.arange(len(graph)) // 4)], None, ["alternating"]),
        "Tree": ([m.GraphWedge(lam, tree)], None, ["alternating"]),
        "Order 2": ([m.OrderWedge(lam / 2, 2)], None, ["alternating"]),
    }
    m.solve(X, y, m.L1(lam), solver="amnr"), m.solve(X, y, m.L1(lam))  # compile
    rows = []
    for name, (penalties, sign, solvers) in models.items():
        cells = []
        for solver in solvers:
            call = partial(
                m.solve,
                X,
                Y if "samples" in name else y,
                penalties,
                sign=sign,
                solver=solver,
                tol=1e-4,
                max_iter=30 if name in ("Tree", "Order 2") else None,
            )
            seconds, result = timed(call, 0.1)
            verdict = "" if result.converged else ", not converged"
            cells.append(f"{solver} {seconds:.2g} s (gap {result.gap:.0e}{verdict})")
            print(name, cells[-1], result.n_iter, flush=True)
        rows.append((name, "; ".join(cells)))
    publish("models", pd.DataFrame(rows, columns=["Model", "Solvers, with `tol=1e-4`"]))


if __name__ == "__main__":
    main()
