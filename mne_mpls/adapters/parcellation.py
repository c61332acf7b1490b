"""The names of the sources' regions, from the template's atlas or from FreeSurfer's files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..template.anatomy import approximate_subjects_dir
from ..template.atlas import names_in_volume, template_names
from .source_graph import head_to_mri

DEFAULT = "aparc"
_HEMISPHERES = "lh", "rh"
_NO_REGION = r"(?i)unknown|\?\?\?|.*medial.?wall"


@dataclass(frozen=True)
class Parcellation:
    """Each source is named by an annotation of the cortex, or by its place in a segmentation."""

    name: str | None  # None if no source has a region
    annotated: Array  # (n_sources,), the region in the annotation, or None
    by_place: Array  # (n_sources,), True where the segmentation gives the name
    segmentation: Path | None = None  # None for the template's

    @classmethod
    def of(
        cls, fwd: mne.Forward, folder: Path | None, parc: str | None, folder_given: bool
    ) -> "Parcellation":
        """Read an atlas from a subject's folder. Only the default one may be missing."""
        if parc is not None and not isinstance(parc, str):
            raise TypeError(f"parc must be a name, such as 'aparc', or None; got {parc!r}.")
        src, subject = fwd["src"], fwd["src"][0].get("subject_his_id")
        in_volume = np.repeat([s["type"] != "surf" for s in src], [len(s["vertno"]) for s in src])
        template, unnamed = subject == "fsaverage", np.full(len(in_volume), None)
        if parc is None:
            return cls(None, unnamed, np.zeros_like(in_volume))
        if template and parc == DEFAULT and not folder_given:
            folder = None  # whatever SUBJECTS_DIR holds
        annotations = _existing(folder, [f"label/{hemi}.{parc}.annot" for hemi in _HEMISPHERES])
        volumes = _existing(folder, [f"mri/{parc}+aseg.mgz", f"mri/{parc}.mgz"])
        segmentation = volumes[0] if volumes else None
        if len(annotations) == 2 and not in_volume.all():
            return cls._annotated(fwd, parc, annotations, in_volume, segmentation)
        if segmentation or (template and parc == "aseg"):
            return cls(parc, unnamed, np.ones_like(in_volume), segmentation)
        if template and len(annotations) == 2:
            return cls._annotated(fwd, parc, annotations, in_volume, None)
        if template and parc == DEFAULT:
            return cls(parc, template_names(src), in_volume)
        wanted = f"mri/{parc}+aseg.mgz" if in_volume.all() and not template else "label/lh.{}.annot"
        problem = (
            f"There is no {wanted.format(parc)} for subject {subject!r} in "
            f"{folder or 'a subjects_dir, as none was given'}"
        )
        if parc != DEFAULT:
            raise FileNotFoundError(
                f"{problem}. Set {advice('subjects_dir', '--subjects-dir')} to the folder that "
                f"contains this subject, and {advice('parc', '--parc')} to one of its atlases."
            )
        if folder_given:
            warn(
                f"{problem}, so the patches have no region names. Choose another atlas with parc "
                "(--parc on the command line), such as 'aseg'."
            )
        return cls(None, unnamed, np.zeros_like(in_volume))

    @classmethod
    def _annotated(
        cls,
        fwd: mne.Forward,
        parc: str,
        paths: list[Path],
        in_volume: Array,
        segmentation: Path | None,
    ) -> "Parcellation":
        src, names = fwd["src"], np.full(len(in_volume), None)
        template = src[0].get("subject_his_id") == "fsaverage"
        hemispheres = [_read_annotation(path, hemi) for path, hemi in zip(paths, _HEMISPHERES)]
        if not in_volume.all():
            parts = zip(src, hemispheres, paths)
            names[~in_volume] = np.concatenate([_at_sources(*part, template) for part in parts])
        if template and not segmentation and in_volume.any():
            places = mne.transforms.apply_trans(head_to_mri(fwd), fwd["source_rr"][in_volume])
            names[in_volume] = _near_template_cortex(1e3 * places, hemispheres)
            return cls(parc, names, np.zeros_like(in_volume))
        return cls(parc, names, in_volume & bool(segmentation), segmentation)

    def names(self, sources: Array, positions: Array) -> list[str | None]:
        """Name the regions of ``sources``, which index the positions in mm."""
        names, by_place = self.annotated[sources], self.by_place[sources]
        if by_place.any():
            places, whole_cortex = positions[sources[by_place]], self.name == "aseg"
            names[by_place] = names_in_volume(places, self.segmentation, whole_cortex=whole_cortex)
        return names.tolist()


def _existing(folder: Path | None, names: list[str]) -> list[Path]:
    return [folder / name for name in names if (folder / name).is_file()] if folder else []


def _read_annotation(path: Path, hemi: str) -> Array:
    """Name each vertex as MNE names its label. Unlike MNE's reader, this needs no surface."""
    from nibabel.freesurfer import read_annot

    numbers, _, names = read_annot(path)
    names = [name.decode() for name in names]
    table = [None if re.match(_NO_REGION, name) else f"{name}-{hemi}" for name in names]
    return np.array([*table, None], object)[numbers]  # -1 marks a vertex without a label


def _at_sources(space: dict[str, Any], names: Array, path: Path, template: bool) -> Array:
    """Read the names at the sources. A coarse fsaverage has the first vertices of a fine one."""
    points, used = space["rr"], space["vertno"]
    if not template and len(names) != len(points):
        raise ValueError(
            f"{path} has {len(names)} vertices, but the source space's mesh has {len(points)}. "
            f"Use an annotation of that mesh, or {advice('parc=None', '--parc none')}."
        )
    if used.max(initial=0) >= len(names):
        used = KDTree(points[: len(names)]).query(points[used])[1]
    return names[used]


def _near_template_cortex(places: Array, hemispheres: list[Array]) -> Array:
    """Name places in the template's cortex by the nearest vertex, and deep ones by its atlas."""
    folder = approximate_subjects_dir() / "fsaverage" / "surf"
    points, labels = [], []
    for hemi, names in zip(_HEMISPHERES, hemispheres):
        points.append(mne.read_surface(folder / f"{hemi}.white", verbose="error")[0][: len(names)])
        labels.append(names[: len(points[-1])])
    coarse = np.array(names_in_volume(places, None, whole_cortex=True), object)
    cortical = np.array([str(name).startswith("cerebral-cortex") for name in coarse])
    nearest = KDTree(np.vstack(points)).query(places)[1]
    return np.where(cortical, np.concatenate(labels)[nearest], coarse)
