"""MNI coordinates: from a subject's Talairach transform, or else from the shape of its brain."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from .._utils.typing import Array
from ..template.anatomy import fsaverage_trans, given_subjects_dir
from .source_graph import head_to_mri

# The shapes of fsaverage's white surface and of the inside of its skull: the centre (mm), the
# standard deviations along the principal axes (mm), and the pitch of the longest axis (degrees).
_CORTEX = (0.2, -21.2, 17.5), (34.4, 37.9, 26.9), -9.4
_VOLUME = (0.4, -23.8, 8.1), (33.7, 42.0, 31.5), 13.5


def mni_affine(fwd: mne.Forward, subjects_dir: str | Path | None = None) -> Array:
    """Return the affine, in mm, from a forward's MRI coordinates to the template's."""
    subject = fwd["src"][0].get("subject_his_id")
    if subject == "fsaverage":
        return np.eye(4)
    if path := talairach_file(subject, subjects_dir):
        move = mne.read_talxfm(subject, path.parents[3], verbose="error")["trans"]
    else:
        move = _affine_from_shape(fwd)
    return np.diag([1e3, 1e3, 1e3, 1]) @ move @ np.diag([1e-3, 1e-3, 1e-3, 1])


def talairach_file(subject: str | None, subjects_dir: str | Path | None) -> Path | None:
    """Return FreeSurfer's transform of a subject to MNI305, if there is one."""
    folder = given_subjects_dir(subjects_dir)
    path = folder / subject / "mri/transforms/talairach.xfm" if subject and folder else None
    return path if path and path.is_file() else None


def _affine_from_shape(fwd: mne.Forward) -> Array:
    """Align the head by its fiducials, then match the brain's centre, size and tilt to MNI."""
    move = fsaverage_trans()["trans"] @ fwd["mri_head_t"]["trans"]
    cortex = [space["rr"] for space in fwd["src"] if space["type"] == "surf"]
    parts = cortex or [space["rr"][space["vertno"]] for space in fwd["src"]]
    points = mne.transforms.apply_trans(move @ head_to_mri(fwd), np.vstack(parts))
    centre, sizes, pitch = _CORTEX if cortex else _VOLUME
    if len(cortex) == 1 or len(points) < 100:
        return move
    (yy, yz), (_, zz) = np.cov(points[:, 1:].T)
    found_pitch = np.degrees(np.arctan2(2 * yz, yy - zz) / 2)
    found_pitch = found_pitch if abs(found_pitch - pitch) < 25 else pitch  # a ball has none
    level, tilt = Rotation.from_euler("x", [[-found_pitch], [pitch]], degrees=True).as_matrix()
    scales = np.divide(sizes, 1e3 * (points @ level.T).std(axis=0) + 1e-9)
    if scales.max() > 1.5:  # only a part of the brain
        return move
    match = np.eye(4)
    match[:3, :3] = tilt * scales @ level
    match[:3, 3] = np.divide(centre, 1e3) - match[:3, :3] @ points.mean(axis=0)
    return match @ move
