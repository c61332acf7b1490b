"""Build the benchmarks' files that are computed from a download."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from mne_mpls._utils.staging import staging_folder

_FIST_EVENTS = {"left": "T1", "right": "T2", "rest": "T0"}


def write_fist_epochs(runs: Sequence[Path], path: Path) -> None:
    """Cut PhysioNet's movement runs into epochs of the left fist, the right fist and rest."""
    raw = mne.concatenate_raws(
        [mne.io.read_raw_edf(run, preload=True).filter(1, None) for run in runs]
    )
    mne.datasets.eegbci.standardize(raw)
    has_fsaverage = "fsaverage_1005" in mne.channels.get_builtin_montages()
    raw.set_montage("fsaverage_1005" if has_fsaverage else "standard_1005")
    raw.set_eeg_reference(projection=True)
    codes = {annotation: code for code, annotation in enumerate(_FIST_EVENTS.values(), 1)}
    events, _ = mne.events_from_annotations(raw, codes)
    event_id = {name: codes[annotation] for name, annotation in _FIST_EVENTS.items()}
    epochs = mne.Epochs(raw, events, event_id, 0.5, 3.5, baseline=None, preload=True)
    with staging_folder(path.parent) as scratch:
        epochs.save(scratch / path.name)


def write_cortex(subject: str, subjects_dir: Path, path: Path) -> None:
    """Write a source space whose whole mesh is the subject's cortex at MNE's "oct5" spacing.

    MNE keeps the full surface in a source space. The benchmarks subdivide the mesh, so they need
    one that holds only the 1026 sources of each hemisphere.
    """
    full = mne.setup_source_space(subject, "oct5", subjects_dir=subjects_dir, add_dist=False)
    with tempfile.TemporaryDirectory() as coarse_dir:
        surfaces = Path(coarse_dir, subject, "surf")
        surfaces.mkdir(parents=True)
        for hemisphere, space in zip(("lh", "rh"), full):
            points_mm = 1e3 * space["rr"][space["vertno"]]
            triangles = np.searchsorted(space["vertno"], space["use_tris"])
            mne.write_surface(surfaces / f"{hemisphere}.white", points_mm, triangles)
        coarse = mne.setup_source_space(subject, "all", subjects_dir=coarse_dir, add_dist=False)
    with staging_folder(path.parent) as scratch:
        coarse.save(scratch / path.name)


def write_mni_transform(subject: str, subjects_dir: Path, path: Path) -> None:
    """Write the subject's affine transform from MRI to MNI coordinates as text."""
    affine = mne.read_talxfm(subject, subjects_dir)["trans"]
    with staging_folder(path.parent) as scratch:
        header = "MRI (surface RAS) to MNI, in metres"
        np.savetxt(scratch / path.name, affine, "%.6f", header=header)
