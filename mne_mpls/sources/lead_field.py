"""The lead field (the gain from each source to the sensors), and currents in factored form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from .artefact_fields import ArtefactFields
from .graph import SourceGraph


@dataclass(frozen=True)
class LeadField:
    """The sources and their fields."""

    graph: SourceGraph
    gain: Array  # (m, p * d)
    channels: Array  # (m, channels), from the sensors to the gain's rows
    axes: Array  # (p, d, 3); the first axis of an oriented source is its normal
    oriented: Array  # (p,), True for a source that has a normal
    loose: float  # the variance across an oriented source's normal, relative to that along it
    excluded: Array  # (p,), sources that carry no current; their gain is zero
    midline: tuple[Array, Array]  # a point, in mm, and the normal of the plane between hemispheres
    outside: tuple[ArtefactFields, ...] = ()  # the non-cortical components
    deep_sources: Array | None = None  # (p,), in the thalamus or brainstem; None if outside=False

    @property
    def n_axes(self) -> int:
        return self.axes.shape[1]

    @cached_property
    def deviations(self) -> Array:
        """The prior standard deviation along each axis, (p, d)."""
        deviations = np.ones(self.axes.shape[:2])
        deviations[self.oriented, 1:] = np.sqrt(self.loose)
        return deviations

    def difference(self, directions: Array) -> Sparse:
        """Return differences of amplitudes along directions, (p, d), whose signs are arbitrary."""
        vectors = np.einsum("pd,pdi->pi", directions, self.axes)
        start, end = self.graph.edges.T
        along_normals = directions[start, 0] * directions[end, 0]
        in_space = np.sum(vectors[start] * vectors[end], axis=1)
        alike = np.where(self.oriented[start], along_normals, in_space)
        entries = np.column_stack([np.ones(len(start)), np.where(alike < 0, 1.0, -1.0)]).ravel()
        rows = entries, self.graph.edges.flatten(), 2 * np.arange(len(start) + 1)
        return sparse.csr_array(rows, shape=(len(start), len(self.graph)))


@dataclass(frozen=True)
class Currents:
    """Currents in A·m along the sources' axes, as the product ``maps @ courses``."""

    maps: Array | Sparse  # (p * d, k)
    courses: Array | Sparse  # (k, n_times)

    def __add__(self, other: "Currents") -> "Currents":
        maps = [self.maps, other.maps]
        if all(map(sparse.issparse, maps)):
            joined = sparse.hstack(maps, format="csr")
        else:
            joined = np.hstack([x if isinstance(x, np.ndarray) else x.toarray() for x in maps])
        # Sparse courses are worth their cost only if there are very many of them.
        courses = sparse.vstack([sparse.csr_array(x.courses) for x in (self, other)], format="csr")
        return Currents(joined, courses if sparse.issparse(joined) else courses.toarray())

    def during(self, samples: slice) -> "Currents":
        """Keep some samples."""
        return Currents(self.maps, self.courses[:, samples])

    def with_signs(self, signs: Array, n_axes: int) -> "Currents":
        """Zero a source whenever its current along the normal is against its sign, if not 0."""
        active = np.flatnonzero(self.support(n_axes))
        local = self.at(active, n_axes)
        local *= signs[active, None, None] * local[:, :1] >= 0
        rows = (active[:, None] * n_axes + np.arange(n_axes)).ravel()
        maps = sparse.eye_array(self.maps.shape[0], format="csr")[:, rows]
        return Currents(maps, local.reshape(len(rows), -1))

    def fields(self, gain: Array) -> Array:
        return (gain @ self.maps) @ self.courses

    def at(self, sources: Array, n_axes: int) -> Array:
        """Return the currents of some sources, (sources, d, n_times)."""
        rows = (sources[:, None] * n_axes + np.arange(n_axes)).ravel()
        values = self.maps[rows] @ self.courses
        values = values.toarray() if sparse.issparse(values) else values
        return values.reshape(len(sources), n_axes, self.courses.shape[1])

    def dense(self) -> Array:
        """Return all currents, (p * d, n_times)."""
        return self.at(np.arange(self.maps.shape[0]), 1)[:, 0]

    def without(self, sources: Array, n_axes: int) -> "Currents":
        """Zero the sources that a mask marks."""
        if not sources.any():
            return self
        kept = sparse.diags_array(np.repeat(~sources, n_axes).astype(float), format="csr")
        return Currents(kept @ self.maps, self.courses)

    def any(self) -> bool:
        """Tell whether there is any current."""
        return bool(abs(self.maps).sum(axis=0) @ abs(self.courses).sum(axis=1))

    def support(self, n_axes: int) -> Array:
        """Mark the sources that can carry current."""
        return (abs(self.maps).sum(axis=1) > 0).reshape(-1, n_axes).any(axis=1)

    def strengths(self, n_axes: int) -> Array:
        """Return each source's root mean square over time."""
        power = np.zeros(self.maps.shape[0] // n_axes)
        support = np.flatnonzero(self.support(n_axes))
        for block in np.array_split(support, len(support) // 1000 + 1):
            power[block] = np.sum(self.at(block, n_axes) ** 2, axis=(1, 2))
        return np.sqrt(power / self.courses.shape[1])


def tangents(normals: Array) -> Array:
    """Return two unit vectors perpendicular to each unit normal, (p, 2, 3)."""
    helper = np.eye(3)[np.abs(normals).argmin(axis=1)]
    first = np.cross(normals, helper)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)


def unit_vectors(vectors: Array) -> Array:
    """Normalise rows; a zero row becomes the first axis."""
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    scaled = vectors / np.where(norms > 0, norms, 1.0)
    return np.where(norms > 0, scaled, np.eye(vectors.shape[1])[0])
