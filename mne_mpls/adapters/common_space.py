"""The source space in which a group's subjects meet."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..head.anatomy import given_subjects_dir
from ..optimize.typing import Array, Sparse
from .mni import mni_affine
from .source_graph import source_graph


@dataclass(frozen=True)
class Bridge:
    """From one subject's sources to the common ones."""

    morph: Sparse  # (common, own)
    nearest: Array  # (own,), a common source for each


def bridge(fwd: mne.Forward, common: mne.Forward, subjects_dir: str | Path | None) -> Bridge:
    """Take MNE's morph if both cortices' spheres can be found, or else the nearest place in MNI."""
    own, shared = (
        mne.transforms.apply_trans(mni_affine(f, subjects_dir), source_graph(f).positions)
        for f in (fwd, common)
    )
    entries = np.ones(len(shared)), (np.arange(len(shared)), KDTree(own).query(shared)[1])
    morph, nearest = (
        sparse.csr_array(entries, (len(shared), len(own))),
        KDTree(shared).query(own)[1],
    )
    subjects = [f["src"][0].get("subject_his_id") for f in (fwd, common)]
    home = given_subjects_dir(subjects_dir)
    cortical = all(subjects) and fwd["src"].kind == common["src"].kind == "surface"
    spheres = cortical and home and [home / s / "surf/lh.sphere.reg" for s in subjects]
    if subjects[0] != subjects[1] and spheres and all(path.is_file() for path in spheres):
        vertices = [space["vertno"] for space in fwd["src"]]
        stc = mne.SourceEstimate(np.zeros((len(own), 1)), vertices, 0, 1, subjects[0])
        wanted = [space["vertno"] for space in common["src"]]
        made = mne.compute_source_morph(
            stc, *subjects, home, spacing=wanted, warn=False, verbose="error"
        )
        morph = sparse.csr_array(made.morph_mat)
        nearest = np.where(morph.sum(axis=0) > 0, np.ravel(morph.argmax(axis=0)), nearest)
    return Bridge(morph, nearest)
