"""Speed of the solvers and of whole calls, beside other packages, on one thread.

Run ``python -m benchmarks.speed.against_peers``.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial

import mne
import numpy as np
import pandas as pd
import skglm
from mne.inverse_sparse import mixed_norm
from mne.inverse_sparse.mxne_optim import mixed_norm_solver
from mne.minimum_norm import apply_inverse, make_inverse_operator
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from mne_mpls import L1, L2, L21, apply_mpls_inverse, difference_operator, laplacian_operator, solve
from mne_mpls.adapters.source_graph import source_graph

from ..baselines.lasso_solvers import PEER_GAP, Work, time_peers
from ..common import announce_head, has_data, publish, timed
from ..scenarios.erps import make_erp
from ..scenarios.heads import SFREQ
from ..scenarios.people import PEOPLE, Case
from ..scenarios.workloads import oscillating_patches, template_head, whitened

SPACINGS, FRACTIONS = ("ico4", "ico5"), (0.1, 0.02)


def sample_problems(spacing: str) -> Iterator[tuple[str, Work]]:
    fwd, info = template_head(64, spacing)
    X, Y = whitened(fwd, oscillating_patches(fwd, info, 100))
    steps = 10 / source_graph(fwd).spacing  # smoothness of 10 mm
    screened = splu(
        sparse.csc_array(sparse.eye_array(X.shape[1]) + steps**2 / 6 * laplacian_operator(fwd))
    )
    patches = screened.solve(screened.solve(X.T)).T
    patches = np.asfortranarray(patches / np.linalg.norm(patches, axis=0))
    for fraction in FRACTIONS:
        lam, where = fraction * np.abs(X.T @ Y).max(), f"{X.shape[1]}, λ = {fraction}"
        yield f"LASSO, {where}", Work(X, Y, lam)
        rows = np.sqrt(0.2 * fraction * steps**4) * difference_operator(
            fwd
        )  # as the named model has it
        yield f"NN-SLASSO, {where}", Work(X, Y, lam, rows=rows)
        yield (
            f"ENET-L, {where}",
            Work(patches, Y, fraction * np.abs(patches.T @ Y).max(), 0.15 * fraction),
        )


def ours(work: Work, **options: object) -> np.ndarray:
    penalties = [L1(work.lam), L2(work.ridge)] + ([] if work.rows is None else [L2(0.5, work.rows)])
    return solve(
        work.X, work.Y, penalties, sign=None if work.rows is None else "positive", **options
    ).coef


def row(name: str, seconds: float, gap: float, peers: dict[str, tuple[float, float]]) -> dict:
    fastest = min(peers, key=lambda peer: peers[peer][0])
    print(name, seconds, peers, flush=True)
    return {
        "Work": name,
        "Ours, ms": f"{seconds * 1e3:.0f}",
        "Our gap": f"{max(gap, 1e-16):.0e}",
        "Fastest peer": fastest,
        "Its ms": f"{peers[fastest][0] * 1e3:.0f}",
        "Its gap": f"{max(peers[fastest][1], 1e-16):.0e}",
        "Speed-up": f"{peers[fastest][0] / seconds:.1f}",
    }


def sample_rows() -> Iterator[dict]:
    for spacing in SPACINGS:
        for name, work in sample_problems(spacing):
            ours(work)
            seconds, coef = timed(partial(ours, work))
            product = timed(partial(np.matmul, work.X.T, work.Y), 0.2)[0]
            yield row(name, seconds, work.worst_gap(coef), time_peers(work, 3.0)) | {
                "Ours / XᵀY": f"{seconds / product:.0f}"
            }


def row_gap(X: np.ndarray, Y: np.ndarray, lam: float, coef: np.ndarray) -> float:
    residual = Y - X @ coef
    scale = lam / max(np.linalg.norm(X.T @ residual, axis=1).max(), lam)
    primal = np.sum(residual**2) / 2 + lam * np.linalg.norm(coef, axis=1).sum()
    return (primal - scale * np.sum(residual * Y) + scale**2 * np.sum(residual**2) / 2) / (
        np.sum(Y**2) / 2
    )


def tied_rows() -> Iterator[dict]:
    for spacing in SPACINGS:
        fwd, info = template_head(64, spacing)
        X, Y = whitened(fwd, oscillating_patches(fwd, info, 100))
        lam = 0.1 * np.linalg.norm(X.T @ Y, axis=1).max()

        def by_mne(X: np.ndarray = X, Y: np.ndarray = Y, lam: float = lam) -> np.ndarray:
            found, active, _ = mixed_norm_solver(
                Y, X, lam, tol=PEER_GAP / 2, debias=False, n_orient=1
            )
            coef = np.zeros((X.shape[1], Y.shape[1]))
            coef[active] = found
            return coef

        model = skglm.MultiTaskLasso(lam / len(X), fit_intercept=False, tol=PEER_GAP * lam / len(X))
        model.fit(X, Y)
        seconds, fitted = timed(partial(model.fit, X, Y))
        peers = {"skglm": (seconds, row_gap(X, Y, lam, fitted.coef_.T))}
        seconds, coef = timed(by_mne)
        peers["MNE"] = seconds, row_gap(X, Y, lam, coef)
        seconds, result = timed(partial(solve, X, Y, L21(lam)))
        yield row(
            f"Row-sparse, {X.shape[1]}, λ = 0.1", seconds, row_gap(X, Y, lam, result.coef), peers
        )


def python_seconds(setup: str, statement: str, **env: str) -> float:
    code = f"{setup}\nfrom time import time\nt = time()\n{statement}\nprint(time() - t)"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | env, capture_output=True, check=True
    )
    return float(done.stdout.split()[-1])


def eloreta(evoked: mne.Evoked, fwd: mne.Forward, cov: mne.Covariance) -> object:
    return apply_inverse(evoked, make_inverse_operator(evoked.info, fwd, cov), method="eLORETA")


def trials_against_average() -> tuple[str, str]:
    ratios = []
    for seed, person in enumerate(PEOPLE["test"][:5]):
        epochs, erp = Case("test", person, 64, False, seed, 200).injected()
        trials, average = (
            timed(partial(apply_mpls_inverse, data, erp.fwd), 2)[0] for data in (epochs, erp.evoked)
        )
        ratios.append(trials / average)
    return (
        "200 real trials with injected sources, of five people",
        f"{np.median(ratios):.1f} times their average ({min(ratios):.1f}–{max(ratios):.1f})",
    )


def whole_calls() -> Iterator[tuple[str, str]]:
    fwd, info = template_head(64, "ico4")
    X, Y = whitened(fwd, oscillating_patches(fwd, info, 2000))
    work = Work(X, Y, 0.02 * np.abs(X.T @ Y).max())
    # In turns, as a shared machine's speed drifts. The first pair compiles.
    pairs = [[timed(partial(ours, work, n_jobs=jobs), 0)[0] for jobs in (1, 2)] for _ in range(8)]
    low, middle, high = np.quantile([one / two for one, two in pairs[1:]], [0, 0.5, 1])
    speed = f"{middle:.1f} times as fast ({low:.1f}–{high:.1f})"
    yield "Two threads against one, LASSO on 2000 samples", speed

    sim = oscillating_patches(fwd, info, 100)
    evoked, cov = sim.evoked, sim.noise_cov
    apply_mpls_inverse(evoked, fwd, cov)
    default = timed(lambda: apply_mpls_inverse(evoked, fwd, cov), 3)[0]
    linear = timed(partial(eloreta, evoked, fwd, cov), 3)[0]
    mxne = timed(lambda: mixed_norm(evoked, fwd, cov, "sure", random_state=0))[0]
    yield "The whole default call, 64 × 5124, loose", f"{default:.2f} s"
    yield '`mixed_norm(alpha="sure")`', f"{mxne:.0f} s, {mxne / default:.0f} times ours"
    yield (
        "`make_inverse_operator` and eLORETA",
        f"{linear:.2f} s; ours takes {default / linear:.2f} times that",
    )

    ratios = []
    for number in range(2, 24, 4):  # those with 64 electrodes
        erp = make_erp("test", number, np.arange(-50, 200) / SFREQ)
        white = mne.make_ad_hoc_cov(erp.evoked.info)
        default = timed(partial(apply_mpls_inverse, erp.evoked, erp.fwd))[0]
        ratios.append(default / timed(partial(eloreta, erp.evoked, erp.fwd, white), 0.8)[0])
    yield (
        "Six one-second ERPs, 64 × 5124",
        f"{np.median(ratios):.1f} times eLORETA's whole call ({min(ratios):.1f}–{max(ratios):.1f})",
    )

    if has_data("people", "sample"):
        yield trials_against_average()

    bare, usable = (
        min(python_seconds("import mne", statement) for _ in range(3))
        for statement in ("import mne_mpls", "from mne_mpls import apply_mpls_inverse")
    )
    yield "`import mne_mpls` after `import mne`", f"{bare:.3f} s"
    yield (
        "`from mne_mpls import apply_mpls_inverse`, which also loads MNE's own classes",
        f"{usable:.2f} s",
    )
    setup = (
        "import mne; mne.set_log_level('error'); import mne_mpls as m;"
        "from benchmarks.scenarios.workloads import *; f, i = template_head(64, 'ico4');"
        "e = oscillating_patches(f, i, 100).evoked"
    )
    with tempfile.TemporaryDirectory() as cache:
        for label in (
            "First default call ever, which compiles",
            "First default call of a later process",
        ):
            seconds = python_seconds(setup, "m.apply_mpls_inverse(e, f)", NUMBA_CACHE_DIR=cache)
            yield (
                label,
                f"{seconds:.1f} s",
            )
        first = python_seconds(setup, "m.solve([[1.0]], [1.0], m.L1(0.1))", NUMBA_CACHE_DIR=cache)
        yield "Compiling the descent", f"{first:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("solvers", "calls"))
    only = parser.parse_args().only
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    announce_head()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for child processes
    with threadpool_limits(1):
        if only != "calls":
            publish("speed-solvers", pd.DataFrame([*sample_rows(), *tied_rows()]).fillna(""))
        if only != "solvers":
            publish("speed-calls", pd.DataFrame(whole_calls(), columns=["Work", "Result"]))


if __name__ == "__main__":
    main()
