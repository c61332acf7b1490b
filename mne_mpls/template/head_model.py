"""Compute the template's source space and forward model, in a separate process.

Compiling MNE's Numba functions takes three times as long as running its plain NumPy code here.
Numba can be turned off only before MNE is imported, which is why a new process is needed.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import mne
import numpy as np

from .._utils.messages import log_level
from .._utils.staging import staging_folder
from .._utils.typing import Array
from .anatomy import approximate_subjects_dir, fsaverage_trans
from .atlas import DEEP_STRUCTURES
from .scalp_field import stored_transfer

OFFICIAL_BEM = Path("fsaverage/bem/fsaverage-5120-5120-5120-bem-sol.fif")
_DEEP_STEP = 7.0  # mm


def info_at(names: Sequence[str], positions: Array) -> mne.Info:
    """Make an Info whose electrodes are at the given MRI coordinates of fsaverage, in mm."""
    to_head = np.linalg.inv(fsaverage_trans()["trans"])
    places = dict(zip(names, mne.transforms.apply_trans(to_head, positions / 1e3)))
    info = mne.create_info(list(names), 1000.0, "eeg")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")  # older MNE needs one to read
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return info.set_montage(montage, verbose="error")


def write_forward(
    path: Path,
    official: Path | None,
    space: tuple[str, str | float],
    names: Sequence[str],
    positions: Array,
    meanwhile: Sequence[Callable[[], object]] = (),
) -> None:
    """Write a forward model for ``space``, a (kind, spacing). Call ``meanwhile`` while waiting.

    If ``official``, the folder of the official fsaverage, is None, the approximate head is used.
    The gain matrix is then a placeholder, which ``set_electrodes`` replaces.
    """
    job = str(path), str(official or ""), *space, list(names), positions.tolist()
    compiles = os.environ.get("MNE_USE_NUMBA", "true").lower() == "true"
    if compiles and sys.executable and not getattr(sys, "frozen", False):
        _in_new_process(json.dumps(job, default=float), meanwhile)
    if not path.is_file():  # if the process failed, repeating its work here raises the error
        _write(*job)


def _in_new_process(job: str, meanwhile: Sequence[Callable[[], object]]) -> None:
    settings = {"MNE_USE_NUMBA": "false", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    settings |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # leave cores for meanwhile
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )
    except OSError:
        return
    with process:
        try:
            assert process.stdin
            process.stdin.write(job.encode() + b"\n")
            process.stdin.flush()
            for task in meanwhile:
                if process.poll() is None:
                    task()
            process.wait()
        except BrokenPipeError:
            pass
        finally:
            process.kill()


def _write(
    path: str, official: str, kind: str, spacing: str | float, names: list[str], places: list
) -> None:
    folder = Path(official) if official else approximate_subjects_dir()
    where = {"subjects_dir": folder}
    with log_level("error"), staging_folder(Path(path).parent) as scratch:
        if kind != "volume":
            src = mne.setup_source_space("fsaverage", spacing, add_dist=False, **where)
        if official:
            bem = mne.read_bem_solution(folder / OFFICIAL_BEM)
            within = {"bem": bem}
        else:
            stored_transfer(folder)
            bem = mne.make_sphere_model((0, 0, 0), 0.3, relative_radii=(0.9, 1), sigmas=(1, 1))
            within = {"surface": folder / "fsaverage/bem/inner_skull.surf"}
        if kind == "volume":
            src = mne.setup_volume_source_space("fsaverage", spacing, "T1.mgz", **within, **where)
        if kind == "mixed":
            atlas = approximate_subjects_dir() / "fsaverage/mri/aparc+aseg.mgz"
            labels = {"volume_label": DEEP_STRUCTURES, "add_interpolator": False}
            src += mne.setup_volume_source_space(
                "fsaverage", _DEEP_STEP, str(atlas), **labels, **within, **where
            )
        info = info_at(names, np.array(places))
        fwd = mne.make_forward_solution(info, fsaverage_trans(), src, bem, meg=False)
        mne.write_forward_solution(scratch / Path(path).name, fwd)


if __name__ == "__main__":
    _write(*json.loads(sys.stdin.readline()))
