"""How well single dipoles explain scalp maps."""

import numpy as np

from .._utils.typing import Array
from ..parameters import PARAMETERS

_MOST_DIPOLES = 1500  # an evenly spaced subset of the sources, about 11 mm apart on the cortex


def dipole_fields(gain: Array, n_axes: int, transform: Array) -> Array:
    """Return the fields of a subset of the sources, (sources, axes, n), at a unit scale."""
    fields = gain.T.reshape(-1, n_axes, len(gain))
    used = np.flatnonzero(fields.any(axis=(1, 2)))
    chosen = fields[used[:: -(-len(used) // _MOST_DIPOLES)]].reshape(-1, len(gain)) @ transform.T
    return (chosen / np.abs(chosen).max()).reshape(-1, n_axes, len(transform)).astype(np.float32)


def orthonormal(fields: Array) -> Array:
    """Make each source's rows orthonormal, but leave silent directions near zero."""
    rows, floor = fields.copy(), 1e-4 * np.einsum("pdn,pdn->p", fields, fields) + 1e-30
    for axis in range(rows.shape[1]):
        row = rows[:, axis]
        for earlier in rows[:, :axis].transpose(1, 0, 2):
            row -= earlier * np.einsum("pn,pn->p", earlier, row)[:, None]
        row /= np.sqrt(np.einsum("pn,pn->p", row, row) + floor)[:, None]
    return rows


def best_dipole(fields: Array, pattern: Array) -> float:
    """Return the power of a scalp map that the best-fitting dipole explains."""
    size = np.linalg.norm(pattern) + 1e-300
    rows = orthonormal(fields).reshape(-1, len(pattern))
    overlaps = (rows @ (pattern / size).astype(rows.dtype)).reshape(len(fields), -1)
    return float(np.sum(overlaps**2, axis=1).max()) * size**2


def unexplained_by_dipoles(fields: Array, components: Array) -> Array:
    """Remove one dipole for each component by RAP-MUSIC (Mosher and Leahy, 1999)."""
    for left in range(components.shape[1], 0, -1):
        span = np.linalg.svd(components, full_matrices=False)[0][:, :left]
        rows = orthonormal(fields)
        overlaps = (rows.reshape(-1, len(span)) @ span).reshape(*rows.shape[:2], left)
        grams = overlaps @ overlaps.transpose(0, 2, 1)
        best = np.linalg.eigvalsh(grams)[:, -1].argmax()
        field = np.linalg.eigh(grams[best])[1][:, -1] @ rows[best]
        field /= np.linalg.norm(field) + 1e-300
        components = components - np.outer(field, field @ components)
        fields = fields - (fields @ field)[..., None] * field
    return components


def standardising(grams: Array, powers: Array) -> Array:
    """Return matrices, (q, d, d), that make columns with the Gram matrices (d, d, q) orthonormal.

    The forward-model error is added to each diagonal, so a nearly silent orientation is not
    amplified. This is Gram-Schmidt, on all groups at once.
    """
    identity, error = np.eye(len(grams), dtype=grams.dtype)[..., None], PARAMETERS.model_error**2
    grams = (grams + error * powers * identity) / (1 + error)
    rows: list[Array] = []
    for row in identity + np.zeros_like(grams):
        for earlier in rows:
            row = row - earlier * np.einsum("iq,ijq,jq->q", earlier, grams, row)
        rows.append(row / np.sqrt(np.einsum("iq,ijq,jq->q", row, grams, row)))
    return np.ascontiguousarray(np.transpose(rows, (2, 0, 1)))
