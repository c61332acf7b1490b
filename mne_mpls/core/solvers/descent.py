"""Loth's iso-regularization descent, and his iso-norm descent when the L1 norm is bounded."""

from threading import Event

import numpy as np

from ..parallel import parallel_map
from ..problem import Problem, Result
from ..typing import Array
from . import reduction
from .cholesky import DONE, FULL, ActiveSet, Design, empty_set, enlarged
from .descent_kernel import descend, load, make_workspace
from .screening import Screen, make_screen

TOLERANCE = 1e-8
_BLOCK = 50  # samples that warm-start each other; fixed, so that n_jobs changes no result


def refusal(problem: Problem) -> str | None:
    """Say why the solver cannot take a problem."""
    if problem.max_nonzero is not None:
        return "cannot stop at a number of non-zeros"
    return reduction.refusal(problem)


def screen_of(problem: Problem, design: Design) -> Screen:
    """Return the rounded copy of X, which is made once."""
    if "screen" not in problem.memory:
        problem.memory["screen"] = make_screen(design.columns)
    return problem.memory["screen"]


def step_limit(problem: Problem) -> int:
    """Return the most changes of the active set for one sample."""
    return int(problem.max_iter or 1000 + 20 * sum(problem.X.shape))


def run(problem: Problem) -> Result:
    """Solve blocks of samples side by side, and each sample from the one before it."""
    reduced = reduction.reduce(problem)
    design, screen = reduced.design, screen_of(problem, reduced.design)
    samples = np.array(problem.Y.T, order="C")
    coef, report = np.zeros((len(samples), problem.n_coef)), np.zeros((len(samples), 3))
    max_norm = np.inf if problem.max_norm is None else float(problem.max_norm)
    limits, stop = (reduced.lam, max_norm, step_limit(problem)), Event()

    def solve_block(first: int) -> None:
        block = slice(first, first + _BLOCK)
        signs = reduced.signs if len(reduced.signs) == 1 else reduced.signs[block]
        start = np.zeros(problem.n_coef) if reduced.start is None else reduced.start[:, first]
        active = warm_set(design, start, samples[first], max_norm)
        drive(
            design, screen, active, samples[block], signs, limits, coef[block], report[block], stop
        )

    try:
        list(parallel_map(solve_block, range(0, len(samples), _BLOCK), problem.n_jobs, shared=True))
    finally:
        stop.set()  # after Ctrl-C, the other threads end too
    return summarise(problem, reduced.restore(coef.T), report)


def summarise(problem: Problem, coef: Array, report: Array) -> Result:
    """Make a result from each sample's gap, steps and final strength."""
    gap, lam = float(report[:, 0].max()), report[:, 2] if problem.bounded else None
    return Result(coef, gap, gap <= (problem.tol or TOLERANCE), int(report[:, 1].sum()), lam=lam)


def warm_set(design: Design, start: Array, y: Array, max_norm: float = np.inf) -> ActiveSet:
    """Make an active set from coefficients, shrunk into the bound if need be."""
    used = (start != 0) & np.isfinite(design.weights)
    norm = design.weights[used] @ np.abs(start[used])
    active = empty_set(len(start), min(int(used.sum()), 2000) + 72)
    load(design, active, start * (max_norm / norm if norm > max_norm else 1.0), y)
    return active


def drive(
    design: Design,
    screen: Screen,
    active: ActiveSet,
    samples: Array,
    signs: Array,
    limits: tuple[float, float, int],
    coef: Array,
    report: Array,
    stop: Event,
) -> ActiveSet:
    """Call the kernel until it is done, and give it more room when it asks."""
    work, sample = make_workspace(design, screen), 0
    while not stop.is_set():
        status, sample = descend(
            design, screen, active, work, samples, signs, *limits, sample, coef, report
        )
        if status == DONE:
            break
        if status == FULL:
            active = enlarged(active)
    return active
