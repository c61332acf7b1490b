"""Bilateral pairs of single sources, as further sources of a lead field."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._utils.typing import Sparse
from .graph import SourceGraph
from .lead_field import LeadField

_LATERAL = 15.0  # mm from the midline, within which a patch overlaps its own mirror image


def with_mirrored_pairs(lead: LeadField) -> tuple[LeadField, Sparse]:
    """Append a copy of one hemisphere, whose currents are shared with their mirror images.

    Also return the matrix that takes all those currents to the currents of the real sources.
    """
    graph, (point, normal), p = lead.graph, lead.midline, len(lead.graph)
    side = (graph.positions - point) @ normal
    first = np.flatnonzero((side < -_LATERAL) & ~lead.excluded)
    images = graph.positions[first] - 2 * side[first, None] * normal
    gaps, second = KDTree(graph.positions).query(images)
    good = (gaps < _LATERAL) & ~lead.excluded[second]
    first, second = first[good], second[good]
    mirrored = lead.axes[first] @ (np.eye(3) - 2 * np.outer(normal, normal))
    rotations = mirrored @ lead.axes[second].transpose(0, 2, 1)
    rows, shape = np.arange(len(first) + 1), (3 * len(first), 3 * p)
    own = sparse.bsr_array((np.broadcast_to(np.eye(3), rotations.shape), first, rows), shape)
    halves = (own + sparse.bsr_array((rotations, second, rows), shape)).tocsr() / 2
    copies, original = np.full(p, -1), np.r_[np.arange(p), first]
    copies[first] = p + np.arange(len(first))
    edges = copies[graph.edges]
    larger = SourceGraph(
        graph.positions[original],
        graph.normals[original],
        np.vstack([graph.edges, edges[(edges >= 0).all(axis=1)]]),
        graph.on_surface[original],
        graph.sizes[original],
    )
    paired = replace(
        lead,
        graph=larger,
        gain=np.vstack([lead.gain.T, halves @ lead.gain.T]).T,
        axes=lead.axes[original],
        oriented=lead.oriented[original],
        excluded=lead.excluded[original],
        deep_sources=None if lead.deep_sources is None else lead.deep_sources[original],
    )
    return paired, sparse.vstack([sparse.eye_array(3 * p), halves], format="csr").T
