"""What is known of a subject's anatomy: coordinate frames, the MRI, the cortex and region names."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._utils.messages import advice
from .._utils.typing import Array
from ..template.anatomy import given_subjects_dir
from .mni import mni_affine, talairach_file
from .parcellation import Parcellation
from .source_graph import head_to_mri


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxels of an MRI."""

    shape: tuple[int, ...]
    affine: Array


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Positions are in mm. Those of sources are in surface RAS, which MNE calls the MRI frame."""

    subject: str | None
    folder: Path | None  # the subject's folder of FreeSurfer's files, which may not exist
    to_mni: Array  # an affine to MNI305
    exact_mni: bool  # False if it was estimated from the shape of the brain
    to_scanner: Array  # an affine to the coordinates of the T1; NaN without one
    grid: Grid | None  # of the subject's own T1
    parcellation: Parcellation
    _meshes: list[tuple[Array, Array]]  # the source space's hemispheres, unless it is the template
    _mesh_to_mri: Array

    @classmethod
    def of(cls, fwd: mne.Forward, subjects_dir: str | Path | None, parc: str | None) -> "Anatomy":
        """Read the subject's transforms and atlas."""
        src, subject = fwd["src"], fwd["src"][0].get("subject_his_id")
        template, home = subject == "fsaverage", given_subjects_dir(subjects_dir)
        if subjects_dir is not None and home and not home.is_dir():
            raise FileNotFoundError(f"subjects_dir={str(home)!r} is no folder. Check its path.")
        folder = home / subject if home and subject else None
        if subjects_dir is not None and not template and not (folder and folder.is_dir()):
            raise FileNotFoundError(
                f"The forward is of subject {subject!r}, which is not in {home}. Set "
                f"{advice('subjects_dir', '--subjects-dir')} to the folder that contains it."
            )
        parcellation = Parcellation.of(fwd, folder, parc, subjects_dir is not None)
        exact = template or talairach_file(subject, subjects_dir) is not None
        to_scanner, grid = (np.eye(4), None) if template else _read_header(_t1_file(folder))
        spaces = [s for s in src if s["type"] == "surf" and s.get("tris") is not None]
        meshes = [(s["rr"], s["tris"]) for s in spaces if len(spaces) == 2 and not template]
        frames = mni_affine(fwd, subjects_dir), exact, to_scanner, grid
        return cls(subject, folder, *frames, parcellation, meshes, head_to_mri(fwd))

    def without_files(self, positions: Array) -> "Anatomy":
        """Read now the names of all sources, at their positions, and the subject's cortex."""
        names = np.array(self.parcellation.names(np.arange(len(positions)), positions), object)
        atlas = Parcellation(self.parcellation.name, names, np.zeros(len(names), bool))
        if self._meshes:
            return replace(self, parcellation=atlas)
        meshes = [(points / 1e3, triangles) for points, triangles in self.hemispheres()]
        return replace(self, parcellation=atlas, _meshes=meshes, _mesh_to_mri=np.eye(4))

    @property
    def template(self) -> bool:
        """Whether the subject is fsaverage."""
        return self.subject == "fsaverage"

    def mni(self, positions: Array) -> Array:
        """Convert positions to MNI305."""
        return mne.transforms.apply_trans(self.to_mni, positions)

    def scanner(self, positions: Array) -> Array:
        """Convert positions to the coordinates of the T1."""
        return mne.transforms.apply_trans(self.to_scanner, positions)

    def t1(self) -> Any:
        """Read the subject's MRI. The template's is MNI152, which is about 2 mm from MNI305."""
        import nibabel

        if self.template:
            from nilearn.datasets import load_mni152_template

            return load_mni152_template(1)
        home = given_subjects_dir() if self.grid else None  # a saved fit may have been moved
        if not (path := _t1_file(self.folder) or _t1_file(home and home / str(self.subject))):
            raise FileNotFoundError(
                f"This needs the MRI of subject {self.subject!r}, as mri/T1.mgz in "
                f"{self.folder or 'its FreeSurfer folder'}. Give FreeSurfer's subjects folder to "
                "make_mpls_inverse as subjects_dir (--subjects-dir on the command line). For a "
                "saved fit, set SUBJECTS_DIR to it."
            )
        return nibabel.load(path)

    def hemispheres(self) -> list[tuple[Array, Array]]:
        """Return the vertices and triangles of the subject's own cortex, or nothing if unknown."""
        if self._meshes:
            move = self._mesh_to_mri
            return [(1e3 * mne.transforms.apply_trans(move, rr), t) for rr, t in self._meshes]
        if self.template or not self.folder:
            return []
        paths = [self.folder / "surf" / f"{hemi}.white" for hemi in ("lh", "rh")]
        found = all(path.is_file() for path in paths)
        return [mne.read_surface(path, verbose="error") for path in paths if found]


def _t1_file(folder: Path | None) -> Path | None:
    paths = [folder / "mri" / name for name in ("T1.mgz", "orig.mgz")] if folder else []
    return next((path for path in paths if path.is_file()), None)


def _read_header(t1: Path | None) -> tuple[Array, Grid | None]:
    """Return the affine from surface RAS to the scanner's coordinates, and the T1's grid."""
    if t1 is None:
        return np.full((4, 4), np.nan), None
    import nibabel

    image: Any = nibabel.load(t1)
    to_scanner = image.header.get_vox2ras() @ np.linalg.inv(image.header.get_vox2ras_tkr())
    return to_scanner, Grid(image.shape, image.affine)
