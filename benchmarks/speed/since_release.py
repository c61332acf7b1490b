"""Time of the main calls and the slowest jobs, beside the last release.

Run ``python -m benchmarks.speed.since_release``.
"""

import argparse
import importlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from types import ModuleType

import mne
import numpy as np
import pandas as pd
from scipy import sparse

import mne_mpls

from ..common import ROOT, timed
from ..scenarios.erps import make_erp
from ..scenarios.workloads import (
    oscillating_patches,
    simulated,
    simulated_epochs,
    template_head,
    whitened,
)

LAST_RELEASE = "03b46aa"
ROUNDS = 2  # in which the two take turns; each keeps its better time
_FIRST_USE = """
import sys, time, mne
sys.path.append({folder!r})
mne.set_log_level("error")
caps = [mne.channels.make_standard_montage(name) for name in ("biosemi64", "biosemi32")]
infos = [mne.create_info(cap.ch_names, 250.0, "eeg").set_montage(cap) for cap in caps]
started = time.perf_counter()
import {name} as m, {name}.simulation as s
fwd = m.make_template_forward(infos[0])
evoked = s.simulate(fwd, infos[0], s.Source((-40, -25, 55)), seed=0).evoked
for method in "multiscale", "nn-slasso":
    assert m.apply_mpls_inverse(evoked, fwd, method=method).data.any()
first = time.perf_counter()
m.make_template_forward(infos[1])
print(first - started, time.perf_counter() - first)
"""


@cache
def release(commit: str) -> ModuleType:
    """Import a release from the repository's history, under another name."""
    folder, name = ROOT / ".cache" / "releases", f"mpls_{commit}"
    if not (folder / name).is_dir():
        command = ["git", "archive", f"--prefix={name}/", f"{commit}:mne_mpls"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    sys.path.append(str(folder))
    return importlib.import_module(name)


def first_use(package: ModuleType) -> list[float]:
    """Time a first use with empty caches, and MNE's settings as they come."""
    code = _FIRST_USE.format(name=package.__name__, folder=os.path.dirname(package.__path__[0]))
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("MNE_", "OMP_", "OPENB"))}
    with tempfile.TemporaryDirectory() as cache:
        settings |= {"MNE_MPLS_CACHE": cache, "NUMBA_CACHE_DIR": cache}
        return list(
            map(float, subprocess.check_output([sys.executable, "-c", code], env=settings).split())
        )


def jobs(m: ModuleType) -> Iterator[tuple[str, Callable[[], object]]]:
    fwd, info = template_head(64, "ico4")
    X, Y = whitened(fwd, oscillating_patches(fwd, info, 100))
    D, lam = m.difference_operator(fwd), 0.1 * np.abs(X.T @ Y[:, 20]).max()
    singular = m.laplacian_operator(fwd)
    L = singular + 0.1 * sparse.eye_array(X.shape[1])
    for name, penalties in {
        "ENET-L": [m.L1(lam, operator=L), m.L2(0.1, L)],
        "ENET-L with a singular Laplacian": [m.L1(lam, operator=singular), m.L2(0.1, singular)],
        "the fusion LASSO": [m.L1(lam / 2, operator=D)],
        "the fused LASSO": [m.L1(lam), m.L1(lam / 4, operator=D)],
    }.items():
        yield (
            f"MM on {name}, 64 × 5124",
            partial(m.solve, X, Y[:, 20], penalties, solver="mm", tol=1e-4),
        )

    _, evoked, cov = simulated(64, "ico4", 200)
    yield "The default on a brief response", partial(m.apply_mpls_inverse, evoked, fwd, cov)
    erps = [make_erp("test", number) for number in range(2, 24, 4)]  # those with 64 electrodes
    for name in "multiscale", "enet-l", "nn-slasso":
        call = partial(m.apply_mpls_inverse, method=name)
        yield f'`"{name}"` on six ERPs', lambda call=call: [call(e.evoked, e.fwd) for e in erps]

    inverse, epochs = (
        m.make_mpls_inverse(info, fwd, cov, "nn-slasso"),
        simulated_epochs(evoked, cov, 200),
    )
    inverse.fit(evoked)  # compiles
    lazily = partial(m.apply_mpls_inverse_epochs, epochs, inverse, return_generator=True)
    yield "NN-SLASSO on 200 epochs", lambda: all(stc.data.any() for stc in lazily())

    fine, evoked, cov = simulated(256, "ico5", 1000)
    for name in ("fusion", "fused"):
        yield (
            f'`"{name}"`, 256 × 20484',
            partial(m.apply_mpls_inverse, evoked, fine, cov, name, loose=1.0),
        )

    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 5000)) / np.sqrt(1500)
    y = X[:, :100] @ rng.standard_normal(100) + np.sqrt(1e-3) * rng.standard_normal(1500)
    dense = partial(
        m.solve, X, y, [m.L1(np.abs(X.T @ y).max() / 10), m.CorrelationPenalty(0.005, X)]
    )
    yield 'L1CP, 1500 × 5000, by `"auto"`', dense
    yield "The same by ADMM, with `tol=1e-4`", partial(dense, solver="admm", tol=1e-4)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    packages, rows = (release(LAST_RELEASE), mne_mpls), []
    mne_mpls.solve(np.eye(2, 3), np.ones(2), mne_mpls.L2(1.0, np.tri(3)))  # compiles
    for (name, old), (_, new) in zip(*map(jobs, packages)):
        rows.append((name, *np.min([[timed(old)[0], timed(new)[0]] for _ in range(ROUNDS)], 0)))
        print(*rows[-1], flush=True)
    names = (
        "First use: the template, the default and NN-SLASSO",
        "The template for a further montage",
    )
    rows += zip(names, *np.min([list(map(first_use, packages)) for _ in range(ROUNDS)], 0))
    table = [(name, f"{old:.2f}", f"{new:.2f}", f"{new / old:.2f}") for name, old, new in rows]
    print(pd.DataFrame(table, columns=["Work", "Release, s", "Now, s", "Ratio"]).to_string())


if __name__ == "__main__":
    main()
