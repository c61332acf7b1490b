"""Build an approximate fsaverage subject from files that come with nilearn and MNE."""

from functools import cache
from importlib.resources import files
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger
from scipy.spatial import ConvexHull

from .._utils.cache import cache_folder, ensure_cached
from .._utils.files import user_path
from .._utils.staging import staging_folder
from .._utils.typing import Array
from .atlas import write_atlas

_MNE_FILES = Path(str(files("mne"))) / "data" / "fsaverage"
_SKULL_THICKNESS = 7.0  # mm, or half the gap to the scalp where that is less


def fsaverage_trans() -> mne.transforms.Transform:
    """Return MNE's transform from head to fsaverage coordinates."""
    return mne.read_trans(_MNE_FILES / "fsaverage-trans.fif", verbose="error")


@cache
def fsaverage_scalp() -> tuple[Array, Array, Array]:
    """Return the vertices in mm, the normals and the triangles of fsaverage's whole head."""
    head = mne.read_bem_surfaces(_MNE_FILES / "fsaverage-head.fif", verbose="error")[0]
    return head["rr"] * 1e3, head["nn"], head["tris"]


def fsaverage_fiducials() -> Array:
    """Return the left ear, the nasion and the right ear, in mm."""
    points = mne.io.read_fiducials(_MNE_FILES / "fsaverage-fiducials.fif", verbose="error")[0]
    return np.array([point["r"] for point in points], float) * 1e3


def given_subjects_dir(subjects_dir: str | Path | None = None) -> Path | None:
    """Return the given subjects folder, or else the one that ``SUBJECTS_DIR`` names."""
    folder = subjects_dir or mne.get_config("SUBJECTS_DIR")
    return user_path(folder) if folder else None


def approximate_subjects_dir() -> Path:
    """Return the subjects folder of the approximate head, which is built on first use."""
    folder = cache_folder() / "head-3"

    def write() -> list[Path]:
        logger.info("Building the approximate template head (first use only)")
        with staging_folder(folder) as scratch:
            _write_subject(scratch / "fsaverage")
            return [folder / p.relative_to(scratch) for p in scratch.rglob("*") if p.is_file()]

    ensure_cached(folder / "fsaverage", write)
    return folder


def _write_subject(folder: Path) -> None:
    """Write the cortex, an MRI, an atlas and three head surfaces in FreeSurfer's layout."""
    for name in ("surf", "bem", "label", "mri/transforms"):
        (folder / name).mkdir(parents=True)
    _write_cortex(folder / "surf")
    _write_mri(folder / "mri")
    _write_bem_surfaces(folder / "bem")
    write_atlas(folder)


def _write_cortex(folder: Path) -> None:
    import nibabel
    from nilearn.datasets import fetch_surf_fsaverage

    shipped = fetch_surf_fsaverage("fsaverage5")
    surfaces = {"white": "white", "pial": "pial", "inflated": "infl", "sphere": "sphere"}
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in (surfaces | {"sphere.reg": "sphere"}).items():
            points, triangles = nibabel.load(shipped[f"{key}_{side}"]).agg_data()
            mne.write_surface(folder / f"{hemi}.{name}", points, triangles, verbose="error")
        for name in ("curv", "sulc"):
            values = nibabel.load(shipped[f"{name}_{side}"]).agg_data()
            nibabel.freesurfer.write_morph_data(folder / f"{hemi}.{name}", values)


def _write_mri(folder: Path) -> None:
    """Centre the MNI image on the origin, so that surface and MNI coordinates agree."""
    import nibabel
    from nibabel.processing import resample_from_to
    from nilearn.datasets import load_mni152_template

    affine = np.array([[-2.0, 0, 0, 128], [0, 0, 2, -128], [0, -2, 0, 128], [0, 0, 0, 1]])
    image = resample_from_to(load_mni152_template(1), ((128,) * 3, affine), order=1).get_fdata()
    voxels = np.uint8(image.clip(0) * 255 / image.max())
    for name in ("T1.mgz", "orig.mgz"):
        nibabel.save(nibabel.MGHImage(voxels, affine), folder / name)
    (folder / "transforms" / "talairach.xfm").write_text(
        "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
        "1 0 0 0\n0 1 0 0\n0 0 1 0;\n"
    )


def _write_bem_surfaces(folder: Path) -> None:
    """Derive the outer skull and the scalp from the inner skull, along rays from its centre."""
    inner = mne.read_bem_surfaces(_MNE_FILES / "fsaverage-inner_skull-bem.fif", verbose="error")[0]
    head, _, head_triangles = fsaverage_scalp()
    points = inner["rr"][:642] * 1e3  # an ico-5 mesh starts with its ico-3 vertices
    centre = points.mean(axis=0)
    radius = np.linalg.norm(points - centre, axis=1)
    rays = (points - centre) / radius[:, None]
    scalp = _ray_lengths(head - centre, head_triangles, rays)
    scalp = np.clip(scalp, radius + 6, radius + 40)  # the neck has no useful outer surface
    skull = radius + np.minimum(_SKULL_THICKNESS, (scalp - radius) / 2)
    triangles = ConvexHull(rays).simplices
    inward = np.linalg.det(rays[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    for name, length in (("inner_skull", radius), ("outer_skull", skull), ("outer_skin", scalp)):
        layer = centre + rays * length[:, None]
        mne.write_surface(folder / f"{name}.surf", layer, triangles, verbose="error")


def _ray_lengths(points: Array, triangles: Array, rays: Array) -> Array:
    """Return how far each ray from the origin runs before it first meets a surface."""
    inverses = np.linalg.inv(points[triangles].transpose(0, 2, 1))
    weights = np.einsum("tij,rj->rti", inverses, rays)
    return 1 / np.where((weights >= -1e-9).all(axis=2), weights.sum(axis=2), 1e-9).max(axis=1)
