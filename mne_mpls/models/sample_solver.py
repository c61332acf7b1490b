"""Solving a model on amplitudes at every sample."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..optimize.linalg.factors import sparse_inverse
from ..optimize.problem import Problem
from ..optimize.solvers import run_solver
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import Currents
from .artefacts import ArtefactColumns
from .base import Estimator
from .reference import Reference

BATCH = 200  # samples in memory at once


@dataclass(frozen=True)
class Design:
    """The regression's design matrix, and how its coefficients become currents."""

    X: Array  # the sources' columns, and then those of ``outside``
    directions: Array  # (p, d), of the sources
    axes: Sparse  # (p * d, columns of sources), from amplitudes to currents
    folding: Sparse | None  # from those currents to the real ones, if some sources are pairs
    operator: Sparse | None  # if given, the coefficients are this operator times the amplitudes
    sign: str | Array | None  # "reference", a column of fixed signs, or no constraint
    reference: Reference
    outside: ArtefactColumns

    def maps(self, columns: slice | Array) -> Sparse:
        """Return the currents of some sources' columns, at an amplitude of one."""
        axes = self.axes[:, columns]
        return axes if self.folding is None else sparse.csr_array(self.folding @ axes)

    def signs(self, samples: Array, columns: slice | Array) -> Array | None:
        """Return the sign constraints of some samples. Non-cortical columns have none."""
        if not isinstance(self.sign, str):
            return (
                None if self.sign is None else np.pad(self.sign, [(0, len(self.outside)), (0, 0)])
            )
        currents = self.reference.estimator(samples)[0]
        along = currents.courses[:, columns].T @ (self.axes.T @ currents.maps).T
        signs = np.zeros((len(along), self.X.shape[1]), np.int8)
        signs[:, : along.shape[1]] = 1 - 2 * (along < 0).view(np.int8)
        return signs.T  # in the order that the solver reads


@dataclass(frozen=True)
class SampleSolver(Estimator):
    """An estimator that solves every sample with the same penalties, and undoes the shrinkage."""

    design: Design
    window: WhitenedWindow
    problem: Problem  # its data and signs are replaced by each batch's
    solver: str

    def __call__(self, samples: Array) -> tuple[Currents, float]:
        clean, design = self.window.denoise(samples), self.design
        problem = replace(self.problem, memory=self.problem.operator_memory())
        scales, n_sources = self.window.scales(clean), design.axes.shape[1]
        batches, gap, symmetric = [], 0.0, not isinstance(design.sign, np.ndarray)
        for first in range(0, len(scales), BATCH):
            batch = np.arange(first, min(first + BATCH, len(scales)))
            order, flips = nearest_neighbour_order(clean[:, batch] / scales[batch], symmetric)
            batch = batch[order]
            Y, sign = clean[:, batch] * (flips / scales[batch]), design.signs(samples, batch)
            sign = sign * flips if isinstance(design.sign, str) else sign
            result = run_solver(replace(problem, Y=Y, sign=sign), self.solver)
            used = np.flatnonzero((result.coef != 0).any(axis=1))
            found = result.coef[used]
            fitted = design.X[:, used] @ found
            # Least-squares gains, eased to 1 for faint fits so that no source starts with a step.
            gains = (np.sum(Y * fitted, axis=0) + 1) / (np.sum(fitted**2, axis=0) + 1)
            used, found = used[used < n_sources], found[used < n_sources]
            batches.append((used, batch, found * (gains * flips * scales[batch])))
            gap = max(gap, result.gap)
        active = np.unique(np.concatenate([used for used, _, _ in batches]))
        active = active if design.operator is None else np.arange(problem.n_coef)
        coef = np.zeros((len(active), len(scales)))
        for used, batch, found in batches:
            coef[np.ix_(np.searchsorted(active, used), batch)] = found
        amplitudes = coef if design.operator is None else sparse_inverse(design.operator)(coef)
        return Currents(design.maps(active), amplitudes), gap


def nearest_neighbour_order(samples: Array, symmetric: bool) -> tuple[Array, Array]:
    """Order samples so that each is near the previous one, from whose solution it starts.

    Also return a sign for each. If the problem is symmetric, a sample's negative may be nearer.
    """
    products = samples.T @ samples
    costs = products.diagonal() / 2 - (np.abs(products) if symmetric else products)
    order = [products.diagonal().argmin()]
    for _ in range(len(costs) - 1):
        costs[:, order[-1]] = np.inf
        order.append(costs[order[-1]].argmin())
    opposed = symmetric & (products[order[:-1], order[1:]] < 0)
    return np.array(order), np.cumprod(np.r_[1, 1 - 2 * opposed]).astype(np.int8)
