"""Kernels are recompiled when their sources change, and also run without the compiler."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from mne_mpls import L1, L2, solve
from mne_mpls.models.multiscale.sampler import AtomBlocks, Family, Posterior
from mne_mpls.sources.gaussians import gaussian_patches, patch_sums
from mne_mpls.sources.graph import SourceGraph


def run(code, folder, **variables):
    paths = os.pathsep.join([str(folder), *sys.path])
    variables = os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1"} | variables
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    return subprocess.run(
        command, env=variables, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def test_kernel_is_compiled_again_when_its_source_changes_or_its_cache_is_damaged(tmp_path):
    (tmp_path / "toy/inner").mkdir(parents=True)
    head = "from mne_mpls._utils.jit import helper, kernel\n"
    files = {
        "constants": "STEP = 1",
        "inner/steps": f"{head}from ..constants import (\n STEP)\n@helper\ndef step(): return STEP",
        "outer": f"{head}from .inner import steps\n@kernel\ndef walk(): return 2 * steps.step()",
    }
    for name, text in files.items():
        (tmp_path / f"toy/{name}.py").write_text(text)
    code = "from toy.outer import walk; print(walk(), sum(walk.stats.cache_hits.values()))"
    found = [run(code, tmp_path, NUMBA_DISABLE_JIT="0").split() for _ in range(2)]
    (tmp_path / "toy/constants.py").write_text("STEP = 3")
    found.append(run(code, tmp_path, NUMBA_DISABLE_JIT="0").split())
    for ending, kept in ("nbi", 0), ("nbc", 99):  # as a full disk leaves them
        (cached,) = tmp_path.rglob(f"*.{ending}")  # the first version's have been deleted
        cached.write_bytes(cached.read_bytes()[:kept])
        found.append(run(code, tmp_path, NUMBA_DISABLE_JIT="0").split())
    assert found == [["2", "0"], ["2", "1"], *[["6", "0"]] * 3]


def through_every_kernel():
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((20, 70)), rng.standard_normal((20, 5))
    steps = sparse.eye_array(69, 70) - sparse.eye_array(69, 70, k=1)
    found = {name: solve(X, Y, L1(0.5), solver=name).coef for name in ("descent", "amnr")}
    found["pivoting"] = solve(X, Y, [L1(0.5), L2(20.0, steps)], sign="positive").coef
    found["admm"] = solve(X, Y, [L1(1.0), L1(1.0, operator=steps)], tol=1e-4).coef
    graph = SourceGraph(X[:3].T, X[3:6].T, np.c_[:69, 1:70], np.ones(70, bool), np.ones(70))
    found["patches"] = patch_sums(
        gaussian_patches(graph, 4.0, np.zeros(70, bool))[1], X.T.astype("f4")
    )
    blocks = AtomBlocks([Family(X.T.reshape(70, 2, 10), np.full(70, 1 / 70), np.ones(70))])
    posterior = Posterior(blocks, blocks.fields, np.eye(10), 3 * Y[:10, :2], 20.0, 2)
    found["evidence"] = np.array(posterior.log_evidence())
    found["sampler"] = posterior.sample(0.0, 2, 0, 0)[0]
    return found


def test_python_gives_what_the_compiler_gives(tmp_path):
    file = tmp_path / "found.npz"
    code = f"from {Path(__file__).stem} import *; np.savez({str(file)!r}, **through_every_kernel())"
    run(code, Path(__file__).parent, NUMBA_DISABLE_JIT="1")
    with np.load(file) as plain:
        for name, compiled in through_every_kernel().items():
            assert compiled.any()
            assert plain[name] == pytest.approx(
                compiled, abs=1e-3 * float(np.abs(compiled).max())
            ), name
