"""A forward model for a recording that has no MRI."""

import hashlib
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._utils.cache import cache_folder, ensure_cached, keep_recent_forwards
from .._utils.checks import choose
from .._utils.files import user_path
from .._utils.messages import Verbose, log_level, warn
from .._utils.typing import Array
from ..models.warm_up import FIRST_USES
from .anatomy import approximate_subjects_dir, given_subjects_dir
from .boundary_elements import CONDUCTIVITIES
from .electrodes import read_cap
from .head_model import OFFICIAL_BEM, info_at, write_forward
from .registration import place_cap
from .scalp_field import set_electrodes

_FINEST_GRID = 2.0  # mm, which gives a quarter of a million sources
_MADE_HERE = "make_template_forward: "


def template_subjects_dir() -> Path:
    """Find the folder that holds the template subject, ``"fsaverage"``.

    Returns
    -------
    subjects_dir : pathlib.Path
        The folder of the official fsaverage, if ``SUBJECTS_DIR`` or MNE's data folder has it.
        Otherwise an approximate head, which is built on first use in ``MNE_MPLS_CACHE``
        (default ``~/.cache/mne-mpls``). Pass it to ``stc.plot`` and to morphs. It has the
        ``"aparc"`` annotation, and ``mri/aparc+aseg.mgz`` for volumes.
    """
    return _official_subjects_dir() or approximate_subjects_dir()


def _official_subjects_dir() -> Path | None:
    data = user_path(mne.get_config("MNE_DATA") or "~/mne_data")
    for folder in (given_subjects_dir(), data / "MNE-fsaverage-data"):
        if folder and (folder / OFFICIAL_BEM).is_file():
            return folder
    return None


def make_template_forward(
    inst: mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw | mne.Info,
    kind: str = "cortex",
    *,
    spacing: str | float | None = None,
    register: bool | str = True,
    verbose: Verbose = None,
) -> mne.Forward:
    """Make an EEG forward model on the fsaverage head from a montage.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw | mne.Info
        Holds the electrodes' positions, or names of the 10-05 system, or both.
    kind : "cortex" | "volume" | "mixed"
        The source space. ``"mixed"`` is the cortex together with a 7 mm grid in the thalamus,
        caudate, putamen, pallidum, hippocampus, amygdala, cerebellum and brainstem.
    spacing : str | float | None
        For ``"cortex"`` and ``"mixed"``, a spacing of :func:`mne.setup_source_space`. The default
        ``"ico4"`` has 5124 sources. For a volume, the grid step in mm (default 7).
    register : bool | "fiducials"
        If True, the electrodes are fitted to the template's scalp, whatever their origin, scale
        and unit (see :func:`plot_cap_fit`). 10-05 names then guide the fit, and ``"fiducials"``
        takes measured fiducials instead. If False, they must be in fsaverage's head coordinates.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    fwd : mne.Forward
        A free-orientation forward model whose MRI coordinates are MNI coordinates, on the head of
        :func:`template_subjects_dir`. The first call takes some seconds, and is cached.
    """
    kind = choose("kind", kind, ("cortex", "volume", "mixed"))
    if spacing is None:
        spacing = 7.0 if kind == "volume" else "ico4"
    if kind == "volume" and (isinstance(spacing, str) or not spacing > 0):
        raise ValueError(f"For a volume, spacing must be a positive step in mm, got {spacing!r}.")
    if kind == "volume" and float(spacing) < _FINEST_GRID:
        raise ValueError(
            f"A volume's spacing must be {_FINEST_GRID:g} mm or more, got {spacing}. A finer grid "
            "has millions of sources, and EEG resolves nothing under 5 mm."
        )
    placed = place_cap(read_cap(inst if isinstance(inst, mne.Info) else inst.info), register)
    with log_level(verbose):
        official = _official_subjects_dir()
        logger.info(f"Template head: {'official' if official else 'approximate'} fsaverage")
        logger.info(str(placed))
        if placed.warning:
            warn(placed.warning)
        space = kind, spacing
        if official:
            fwd = _cached_forward(official, space, placed.names, placed.positions)
            layers = mne.read_bem_surfaces(official / OFFICIAL_BEM, verbose="error")
            layers.sort(key=lambda layer: -layer["id"])  # from the scalp inwards
            return _described(fwd, "the", [layer["sigma"] for layer in layers])
        # Only the source space is cached, since the gain of any cap is quick to compute.
        fwd = _cached_forward(None, space, ["placeholder"], np.array([[0.0, 0.0, 100.0]]))
        info = info_at(placed.names, placed.positions)
        fwd = set_electrodes(fwd, approximate_subjects_dir(), placed.positions, info)
        return _described(fwd, "an approximation of the", CONDUCTIVITIES.tolist())


def described_head(fwd: mne.Forward) -> str | None:
    """Return the description of a template's head model. MNE's own forwards record none."""
    return (fwd["info"].get("command_line") or "").partition(_MADE_HERE)[2] or None


def _described(fwd: mne.Forward, which: str, conductivities: list[float]) -> mne.Forward:
    """Describe the head model in the field that MNE saves for the command that made a forward."""
    values = "{:g}, {:g} and {:g}".format(*conductivities)
    text = (
        f"{_MADE_HERE}a boundary-element model of {which} fsaverage head, with conductivities of "
        f"{values} S/m for the scalp, skull and brain"
    )
    fwd["info"] = mne.Info({**fwd["info"], "command_line": text})
    return fwd


def _cached_forward(
    official: Path | None, space: tuple[str, str | float], names: list[str], positions: Array
) -> mne.Forward:
    key = repr((names, positions.round(3).tolist(), *space, bool(official)))
    path = cache_folder() / "forwards-4" / f"{hashlib.sha256(key.encode()).hexdigest()}-fwd.fif"

    def write() -> None:
        logger.info("Computing the forward model (first use only)")
        write_forward(path, official, space, names, positions, FIRST_USES)

    ensure_cached(path, write)
    keep_recent_forwards(path)
    return mne.read_forward_solution(path, verbose="error")
