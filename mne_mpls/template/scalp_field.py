"""The approximate head's gain matrix for any cap, interpolated from the scalp's vertices.

A boundary-element model gives the potential at those vertices, and is linear between them.
"""

from pathlib import Path

import mne
import numpy as np
from scipy import sparse

from .._utils.cache import ensure_cached
from .._utils.staging import staging_folder
from .._utils.typing import Array, Sparse
from .boundary_elements import dipole_potentials, scalp_transfer


def _interpolation(points: Array, vertices: Array, triangles: Array) -> Sparse:
    """Return the barycentric weights of each point's projection onto a mesh."""
    corners = vertices[triangles] - points[:, None, None]  # (points, triangles, 3, xyz)
    following, opposite = np.roll(corners, -1, axis=2), np.roll(corners, -2, axis=2)
    sides = following - corners
    areas = np.cross(following, opposite)
    within = np.sum(areas * areas.sum(axis=2, keepdims=True), axis=3)
    within /= within.sum(axis=2, keepdims=True)
    along = np.clip(-np.sum(corners * sides, axis=3) / np.sum(sides**2, axis=3), 0, 1)[..., None]
    on_sides = (1 - along) * np.eye(3) + along * np.roll(np.eye(3), -1, axis=0)
    choices = np.concatenate([on_sides, within[:, :, None]], axis=2)
    distances = np.linalg.norm(choices @ corners, axis=3)
    distances[(choices < 0).any(axis=3)] = np.inf
    rows = np.arange(len(points))
    triangle, choice = np.divmod(distances.reshape(len(points), -1).argmin(axis=1), 4)
    entries = choices[rows, triangle, choice].ravel(), (rows.repeat(3), triangles[triangle].ravel())
    return sparse.csr_array(entries, shape=(len(points), len(vertices)))


def _layers(subjects_dir: Path) -> tuple[Array, Array]:
    """Return the layers' vertices in metres, from the scalp inwards, and their triangles."""
    surfaces = [
        mne.read_surface(subjects_dir / f"fsaverage/bem/{name}.surf", verbose="error")
        for name in ("outer_skin", "outer_skull", "inner_skull")
    ]
    return np.array([vertices for vertices, _ in surfaces]) / 1e3, surfaces[0][1]


def stored_transfer(subjects_dir: Path) -> Array:
    """Return the head's boundary-element solution, which is computed once and cached."""
    path = subjects_dir / "scalp-transfer-1.npy"

    def write() -> None:
        with staging_folder(subjects_dir) as scratch:
            np.save(scratch / path.name, scalp_transfer(*_layers(subjects_dir)))

    ensure_cached(path, write)
    return np.load(path)


def set_electrodes(
    fwd: mne.Forward, subjects_dir: Path, positions: Array, info: mne.Info
) -> mne.Forward:
    """Replace a forward model's electrodes and gain in place. Positions are MRI mm."""
    (layers, triangles), to_head = _layers(subjects_dir), fwd["mri_head_t"]
    transfer = _interpolation(positions / 1e3, layers[0], triangles) @ stored_transfer(subjects_dir)
    points = mne.transforms.apply_trans(to_head, layers.reshape(-1, 3))
    gain = dipole_potentials(transfer, points, fwd["source_rr"]).astype(np.float32)
    gain = gain.reshape(len(gain), -1)
    fwd["info"] = mne.Info(
        {**fwd["info"], **{key: info[key] for key in ("chs", "ch_names", "nchan")}}
    )
    fwd["sol"].update(data=gain, nrow=len(gain), row_names=list(info.ch_names))
    fwd.update(nchan=len(gain), _orig_sol=gain.copy())
    return fwd
