"""Values at the sources as an image on the grid of an MRI."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from .._utils.typing import Array

_NEIGHBOURS = 4
# NIfTI's codes for the frame. Its code for MNI means MNI152, and fsaverage is in MNI305.
_SCANNER, _ALIGNED = 1, 2


def image_of(
    values: Array, positions: Array, spacing: float, t1: Any, unit: str, template: bool
) -> Any:
    """Interpolate by inverse distance, up to one spacing from the nearest source.

    ``positions`` are in the T1's coordinates in mm. The largest value stays at its source.
    """
    from nibabel import Nifti1Image
    from nibabel.affines import apply_affine, voxel_sizes

    shape, sizes = t1.shape[:3], voxel_sizes(t1.affine)
    reach, marked = max(spacing, sizes.max()), np.zeros(shape, np.uint8)
    centres = np.rint(apply_affine(np.linalg.inv(t1.affine), positions[values != 0])).astype(int)
    marked[tuple(np.clip(centres, 0, np.subtract(shape, 1)).T)] = 1
    voxels = np.argwhere(maximum_filter(marked, 2 * np.ceil(reach / sizes).astype(int) + 1))
    count, volume = min(_NEIGHBOURS, len(values)), np.zeros(shape, np.float32)
    places = apply_affine(t1.affine, voxels)
    distances, nearest = KDTree(positions).query(places, np.arange(count) + 1)
    weights = 1 / (distances**2 + 1e-6)
    means = np.sum(weights * values[nearest], axis=1) / weights.sum(axis=1)
    volume[tuple(voxels.T)] = means * (distances[:, 0] <= reach)
    image = Nifti1Image(volume, t1.affine)
    image.set_qform(t1.affine, _ALIGNED if template else _SCANNER)
    image.set_sform(t1.affine, _ALIGNED if template else _SCANNER)
    image.header.set_xyzt_units("mm")
    description = f"mne-mpls, {unit}" + ", MNI305" * template
    image.header["descrip"] = description.replace("·", " ").replace("²", "^2")
    return image
