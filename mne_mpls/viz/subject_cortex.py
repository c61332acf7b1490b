"""A subject's own cortex, made light and smooth enough to draw."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._utils.typing import Array
from ..adapters.anatomy import Anatomy
from .cortex import Cortex, template_cortex, vertex_normals

_MOST_VERTICES = 10_242  # in a hemisphere, as in the template
_DRAWN, _INFLATED = 6.0, 14.0  # mm of smoothing: for the picture, and to tell what faces outward


def cortex_of(anatomy: Anatomy) -> Cortex:
    """Return the subject's cortex in MNI coordinates, or the template's if it is unknown."""
    hemispheres, offset = [], 0
    for side, (points, triangles) in zip((-1, 1), anatomy.hemispheres()):
        white, triangles = _decimated(anatomy.mni(points), triangles)
        drawn, inflated = (_smoothed(white, triangles, width) for width in (_DRAWN, _INFLATED))
        outward = vertex_normals(inflated, triangles)
        depth = np.sum((inflated - white) * outward, axis=1)
        greys = 0.82 - 0.13 * np.tanh((depth - np.median(depth)) / (depth.std() or 1.0))
        hemispheres.append((white, drawn, triangles + offset, greys, outward, [side] * len(white)))
        offset += len(white)
    if not hemispheres:
        return template_cortex()
    name = f"the cortex of {anatomy.subject or 'the subject'}"
    return Cortex(name, *map(np.concatenate, zip(*hemispheres)))


def _adjacency(triangles: Array, count: int) -> sparse.csr_array:
    starts, ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    edges = sparse.csr_array((np.ones(len(starts)), (starts, ends)), (count, count))
    return edges.maximum(edges.T)


def _decimated(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Merge each vertex into the nearest kept one, along the mesh."""
    if len(points) > _MOST_VERTICES:
        kept = np.random.default_rng(0).choice(len(points), _MOST_VERTICES, replace=False)
        graph = _adjacency(triangles, len(points))
        graph = sparse.csr_array(
            (graph.data, *(np.int32(a) for a in (graph.indices, graph.indptr)))
        )
        nearest = dijkstra(graph, indices=kept, min_only=True, return_predecessors=True)[2]
        triangles = nearest[triangles]
        distinct = (triangles != np.roll(triangles, 1, axis=1)) & (triangles >= 0)
        triangles = triangles[distinct.all(axis=1)]
    used, renumbered = np.unique(triangles, return_inverse=True)
    return points[used], renumbered.reshape(-1, 3)


def _smoothed(points: Array, triangles: Array, width: float) -> Array:
    """Average neighbours until the smoothing has a width in mm, and restore the size."""
    graph = _adjacency(triangles, len(points))
    mean = sparse.diags_array(1 / graph.sum(axis=1)) @ graph
    squared_edge = np.mean(np.sum((points[triangles[:, 0]] - points[triangles[:, 1]]) ** 2, axis=1))
    smooth = points
    for _ in range(int(np.ceil(4 * width**2 / squared_edge))):
        smooth = (smooth + mean @ smooth) / 2
    return (smooth - smooth.min(0)) / np.ptp(smooth, 0) * np.ptp(points, 0) + points.min(0)
