"""Read a recording's electrodes, and look up the standard 10-05 positions of their names."""

import re
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from .._utils.messages import advice
from .._utils.typing import Array
from .anatomy import fsaverage_trans
from .derivations import derivation, is_bipolar
from .potentials import check_potentials, has_position, refuse_intracranial

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "o9": "i1", "o10": "i2"}
_NEAREST = {"t1": "ft9", "t2": "ft10", "cb1": "i1", "cb2": "i2"}  # for names outside the system
_AMBIGUOUS = ("a1", "a2", "m1", "m2", *_NEAREST)  # laboratories disagree on where these are


@dataclass(frozen=True)
class Cap:
    """Electrodes in the recording's coordinate frame and unit. An unknown position is NaN."""

    names: list[str]
    positions: Array  # (n, 3)
    standard: Array  # (n, 3), the standard position of each name, on fsaverage in mm
    anchors: Array  # (n,), True where the standard position is reliable enough for registration
    outline: Array  # the positions of all digitised electrodes, including dropped channels
    fiducials: Array | None  # left ear, nasion, right ear

    @property
    def placed(self) -> Array:
        """Mark the electrodes that have positions."""
        return np.isfinite(self.positions[:, 0])


def head_positions(info: mne.Info) -> Array:
    """Return the channels' positions in metres."""
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def on_template(positions: Array) -> Array:
    """Convert head coordinates in metres to fsaverage's MRI coordinates in mm."""
    return mne.transforms.apply_trans(fsaverage_trans(), positions) * 1e3


@cache
def standard_places() -> dict[str, Array]:
    """Return the 10-05 system on fsaverage, in mm, by lower-case name."""
    places: dict[str, Array] = {}
    known = mne.channels.get_builtin_montages()
    # Colin27, which older MNE calls "standard", has the few names that fsaverage's set lacks.
    kinds = ["colin27_1005", "fsaverage_1005"] if "colin27_1005" in known else ["standard_1005"]
    for kind in kinds:
        montage = mne.channels.make_standard_montage(kind)
        info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage, verbose="error")
        places |= dict(zip(map(str.lower, info.ch_names), on_template(head_positions(info))))
    return places | {old: places[new] for old, new in (_OLD_NAMES | _NEAREST).items()}


def can_be_placed(info: mne.Info, picks: Array) -> list[bool]:
    """Tell which channels have a position, or a name that implies one."""
    keys = _standard_names([info.ch_names[k] for k in picks])
    return [has_position(info["chs"][k]) or key in standard_places() for k, key in zip(picks, keys)]


def read_cap(info: mne.Info) -> Cap:
    """Collect a recording's EEG electrodes, except bad channels that have no position."""
    picks = mne.pick_types(info, eeg=True, exclude=[])
    picks = picks[[info["chs"][k]["coil_type"] != FIFF.FIFFV_COIL_EEG_BIPOLAR for k in picks]]
    check_potentials(info, picks)
    if not len(picks):
        refuse_intracranial(info)
        raise ValueError(
            "The template head needs EEG potentials, and these data have none. "
            + advice(
                "For MEG, make a forward model with mne.make_forward_solution.",
                "For MEG, give a forward model with --fwd.",
            )
        )
    names = np.array(info.ch_names)[picks]
    if is_bipolar(names.tolist()):
        raise ValueError(
            f"The channels, such as {str(names[0])!r}, are a bipolar montage, which a forward "
            "model does not describe. Export the recording against one common reference."
        )
    placed = np.array([has_position(info["chs"][pick]) for pick in picks])
    positions = np.where(placed[:, None], head_positions(info)[picks], np.nan)
    keys = _standard_names(names.tolist())
    standard = np.array([standard_places().get(key, np.full(3, np.nan)) for key in keys])
    kept = placed | (np.isfinite(standard[:, 0]) & ~np.isin(names, info["bads"]))
    missing = [name for name in names[~kept].tolist() if name not in info["bads"]]
    if missing or not kept.any():
        missing = missing or names.tolist()
        raise ValueError(
            f"No electrode positions for {len(missing)} channels, such as {missing[0]!r}, which "
            "have no 10-05 names either. "
            + advice(
                "Call set_montage first, give those channels their true type, or mark them bad.",
                "Give their positions with --montage, or leave them out with --bads.",
            )
        )
    anchors = placed & np.isfinite(standard[:, 0]) & ~np.isin(keys, _AMBIGUOUS)
    digitised = _digitised(info, positions[placed])
    return Cap(names[kept].tolist(), positions[kept], standard[kept], anchors[kept], *digitised)


def _standard_names(names: list[str]) -> list[str]:
    """Turn "EEG Fp1-REF" into "fp1". Numbered banks, such as C1 to C32, are not 10-05 names."""
    keys = [derivation(name)[0] for name in names]
    # In one old nomenclature, aF3 is not AF3.
    keys = ["" if re.match(r"[ap][A-Z]", name) else key for name, key in zip(names, keys)]
    banks = {key[0] for key in keys if re.fullmatch(r"[a-h](1[3-9]|[23]\d)", key)}
    return ["" if key[:1] in banks and key[1:].isdigit() else key for key in keys]


def _digitised(info: mne.Info, positions: Array) -> tuple[Array, Array | None]:
    """Return the digitised electrodes and fiducials, if they match the channels' positions."""
    points = [point for point in info["dig"] or [] if np.isfinite(point["r"]).all()]
    eeg = np.array([p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_EEG and p["r"].any()])
    if not len(positions):
        return positions, None
    size = np.abs(positions).max()
    if len(eeg) and np.median(KDTree(eeg).query(positions)[0]) > 1e-3 * size:
        return positions, None
    outline = eeg if len(eeg) > len(positions) else positions
    cardinal = {p["ident"]: p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    if not {1, 2, 3} <= set(cardinal):
        return outline, None
    fiducials = np.array([cardinal[k] for k in (1, 2, 3)], float)
    # If a file has no fiducials, MNE puts some on the axes, at the electrodes' mean radius.
    sizes = np.linalg.norm(fiducials, axis=1)
    mean = np.linalg.norm(outline, axis=1).mean()
    synthetic = np.ptp(sizes) < 1e-5 * size and abs(sizes[0] / mean - 1) < 0.03
    return outline, None if synthetic else fiducials
