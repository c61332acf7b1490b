"""The cortical surface on which sources are drawn, its views, and the template's."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._utils.typing import Array

_INFLATION = 0.55  # between the white (0) and inflated (1) surfaces, so that the sulci are visible


CENTRE = np.array([0, -18, 14])  # of the brain, in MNI mm
BEYOND_CENTRE = 10.0  # mm; a view hides the sources of a volume that lie further back


class View(NamedTuple):
    """A camera position, and the hemispheres that are drawn."""

    turn: float  # azimuth in degrees, from behind the head towards the right ear
    tilt: float  # elevation in degrees
    side: int  # -1 for the left hemisphere, 1 for the right, 0 for both

    def axes(self) -> Array:
        """Return three rows: the directions to the right, upward, and towards the camera."""
        turn, tilt = np.radians([self.turn, self.tilt])
        right = np.array([np.cos(turn), np.sin(turn), 0])
        eye = np.array([np.sin(turn) * np.cos(tilt), -np.cos(turn) * np.cos(tilt), np.sin(tilt)])
        return np.array([right, np.cross(eye, right), eye])

    def shows(self, places: Array) -> Array:
        """Mark the places in a volume that show through the cortex: those in the nearer half."""
        if self.side:
            return self.side * places[..., 0] >= 0
        return (places - CENTRE) @ self.axes()[2] >= -BEYOND_CENTRE


VIEWS = {
    "Left": View(-90, 10, 0),
    "Right": View(90, 10, 0),
    "Top": View(0, 90, 0),
    "Back": View(0, 10, 0),
    "Front": View(180, 10, 0),
    "Below": View(180, -90, 0),
    "Left medial": View(90, 0, -1),
    "Right medial": View(-90, 0, 1),
}


@dataclass(frozen=True)
class Cortex:
    """The mesh of both hemispheres, the left first, in MNI coordinates in mm."""

    name: str  # for captions
    white: Array  # (n, 3), the vertices on the white-matter surface
    points: Array  # (n, 3), the same vertices partly inflated, as they are drawn
    triangles: Array
    greys: Array  # (n,), from 0 to 1; sulci are darker
    outward: Array  # (n, 3), the normals of the inflated surface
    sides: Array  # (n,), -1 for the left hemisphere and 1 for the right

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.white)

    def nearest(self, positions: Array) -> Array:
        """Return the nearest vertex to each position."""
        return self._tree.query(np.reshape(positions, (-1, 3)))[1]

    def drawn_at(self, patch: Any) -> Array:
        """Return the position at which a patch's peak is drawn."""
        if patch.part == "volume":
            return patch.mni_position
        return self.points[self.nearest(patch.mni_position)[0]].astype(float)

    def vertex_source_pairs(self, positions: Array, spacing: float) -> Array:
        """Return index pairs, shape (2, k), that say which sources colour which vertices.

        A vertex is paired with its nearest source, if that is close, and every source with its
        nearest vertex. A vertex with several sources shows the largest value.
        """
        if not len(positions):
            return np.zeros((2, 0), int)
        distances, sources = KDTree(positions).query(self.white)
        near = np.flatnonzero(distances < spacing + 4)
        pairs = [near, sources[near]], [self.nearest(positions), np.arange(len(positions))]
        return np.unique(np.hstack(pairs), axis=1)

    def visibility(self, vertices: Array) -> Array:
        """Return how directly each view faces each vertex, from 0 (hidden) to 1 (head-on)."""
        sides, rows = self.sides[vertices], []
        for view in VIEWS.values():
            eye = view.axes()[2]
            near_side = view.side or (np.sign(eye[0]) if abs(eye[0]) > 0.9 else 0)
            rows.append(np.maximum(self.outward[vertices] @ eye, 0) * (near_side * sides >= 0))
        return np.array(rows)

    def best_view(self, patch: Any) -> str:
        """Name the view that faces a patch most directly."""
        facing = self.visibility(self.nearest(patch.mni_position))[:, 0]
        if patch.part == "volume":
            facing += [2 * view.shows(patch.mni_position) for view in VIEWS.values()]
        return list(VIEWS)[facing.argmax()]

    def best_views(self, values: Array, count: int) -> list[str]:
        """Name the views that together show most of the values at the vertices."""
        chosen: list[int] = []
        vertices = np.flatnonzero(values)
        visibility, unseen = self.visibility(vertices), values[vertices] ** 2
        for _ in range(count):
            gains = visibility @ unseen
            gains[chosen] = -1
            chosen.append(int(gains.argmax()))
            unseen = unseen * (1 - visibility[chosen[-1]])
        return [list(VIEWS)[k] for k in sorted(chosen)]


def vertex_normals(points: Array, triangles: Array) -> Array:
    """Return unit normals, weighted by the triangles' areas."""
    a, b, c = points[triangles.T]
    normals = np.zeros_like(points)
    np.add.at(normals, triangles, np.cross(b - a, c - a)[:, None])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)


@cache
def template_cortex() -> Cortex:
    """Read the fsaverage5 surfaces that come with nilearn."""
    import nibabel
    from nilearn.datasets import fetch_surf_fsaverage

    paths, hemispheres = fetch_surf_fsaverage("fsaverage5"), []
    for number, side in enumerate(("left", "right")):
        (white, triangles), (inflated, _), depth = (
            nibabel.load(paths[f"{name}_{side}"]).agg_data() for name in ("white", "infl", "sulc")
        )
        rescaled = (inflated - inflated.min(0)) / np.ptp(inflated, 0) * np.ptp(
            white, 0
        ) + white.min(0)
        points, greys = white + _INFLATION * (rescaled - white), 0.82 - 0.13 * np.tanh(2 * depth)
        outward = vertex_normals(inflated, triangles)
        sides = np.full(len(white), 2 * number - 1)
        hemispheres.append((white, points, triangles + number * len(white), greys, outward, sides))
    return Cortex("the template cortex", *map(np.concatenate, zip(*hemispheres)))
