"""Splitting an estimate into active regions, by a watershed segmentation.

Each source belongs to the *basin* of the local maximum that is reached by climbing from it. Two
basins meet at a *saddle*, and are merged if that is high and they seem to show the same source.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._utils.typing import Array
from ..sources.graph import SourceGraph
from ..sources.lead_field import Currents

LEVEL = 0.25  # of a region's peak, at which its extent is measured
FAINT = 0.03  # a region with less than this share of the summed current is faint
_SADDLE = 0.3  # of the lower peak, from which basins may merge; twice that if they are far apart
_CORRELATION = 0.8  # they do so if their time courses correlate this well,
_CLOSE = 15.0  # or if their peaks are within so many mm, as one source's are in two time windows


@dataclass(frozen=True)
class Region:
    """A watershed basin of the estimate."""

    peak: int
    members: Array  # the sources above LEVEL of the peak
    course: Array  # the summed moment of the whole basin, over time
    basin: Array  # all its sources, strongest first
    share: float  # of the summed current
    pattern: Array  # (basin, d), the currents of its sources at a summed moment of 1

    def course_in(self, currents: Currents, n_axes: int) -> Array:
        """Return the moment of its pattern in some currents, which may have more samples."""
        rows = (self.basin[:, None] * n_axes + np.arange(n_axes)).ravel()
        weights = self.pattern.ravel() / np.sum(self.pattern**2)
        return weights @ currents.maps[rows] @ currents.courses


def find_regions(
    currents: Currents, graph: SourceGraph, n_axes: int, least: float = FAINT
) -> list[Region]:
    """Return the basins of the root-mean-square map whose share is ``least`` or more, in order."""
    heights = currents.strengths(n_axes)
    order = np.argsort(-heights, kind="stable")[: np.sum(heights > 1e-3 * heights.max())]
    if not len(order):
        return []
    # Neighbours are taken in space, not on the mesh: sensors confuse the two walls of a sulcus.
    points = graph.positions[order]
    higher, lower = KDTree(points).query_pairs(1.5 * graph.spacing, output_type="ndarray").T
    parent = np.arange(len(order))
    np.minimum.at(parent, lower, higher)  # each source climbs to its highest neighbour
    parent = _roots(parent)

    def root(place: int) -> int:
        while parent[place] != place:
            parent[place] = parent[parent[place]]
            place = parent[place]
        return place

    @cache
    def course_at(place: int) -> Array:
        return _main_course(currents, order[[place]], n_axes)[0]

    def should_merge(first: int, second: int, saddle: int) -> bool:
        gap = np.linalg.norm(points[first] - points[second])
        least = _SADDLE * (1 if gap <= 2 * _CLOSE else 2)
        if heights[order[saddle]] < least * heights[order[second]]:
            return False
        if gap <= _CLOSE:
            return True
        a, b = course_at(first), course_at(second)
        return abs(a @ b) >= _CORRELATION * np.linalg.norm(a) * np.linalg.norm(b)

    saddles = np.unique(lower[parent[higher] != parent[lower]])
    beside = sparse.csr_array((np.ones(len(lower)), (lower, parent[higher])), (len(order),) * 2)
    for saddle in saddles.tolist():
        meeting = beside.indices[beside.indptr[saddle] : beside.indptr[saddle + 1]]
        first, *others = sorted(set(map(root, meeting.tolist())))
        for other in others:
            if should_merge(first, other, saddle):
                parent[other] = first
    roots = _roots(parent)
    masses = np.bincount(roots, heights[order])
    regions = []
    for place in np.argsort(-masses)[: np.sum(masses >= min(least * masses.sum(), masses.max()))]:
        basin, share = order[roots == place], masses[place] / masses.sum()
        members = np.sort(basin[heights[basin] >= LEVEL * heights[basin[0]]])
        course, pattern = _main_course(currents, basin, n_axes)
        regions.append(Region(int(basin[0]), members, course, basin, share, pattern))
    return regions


def _roots(parent: Array) -> Array:
    """Follow each entry's chain of parents to its end."""
    while (parent != parent[parent]).any():
        parent = parent[parent]
    return parent


def active_samples(course: Array) -> Array:
    """Mark the samples at which a time course has LEVEL of its peak and exceeds its background."""
    sizes = np.abs(course)
    return sizes >= np.clip(4 * np.quantile(sizes, 0.4), LEVEL * sizes.max(), sizes.max() / 2)


def _main_course(currents: Currents, sources: Array, n_axes: int) -> tuple[Array, Array]:
    """Return the summed moment of the main pattern, signed as at the first source, and that."""
    local = currents.at(sources, n_axes)
    flat = local.reshape(-1, local.shape[2])
    course = flat[np.argmax(np.sum(flat**2, axis=1))]
    for _ in range(10):  # power iteration
        course = (flat @ (course / np.linalg.norm(course))) @ flat
    course /= np.linalg.norm(course)
    pattern = local @ course
    first = pattern[pattern.any(axis=1).argmax()]  # the peak may be active only at other times
    sign = np.sign(first[np.abs(first).argmax()])
    moment = sign * np.linalg.norm(pattern, axis=1).sum()
    return moment * course, pattern / moment
