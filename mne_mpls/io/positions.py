"""Read the positions in ``--montage`` or a sidecar, and give them to a recording's electrodes."""

import csv
import json
import re
import tempfile
from pathlib import Path

import mne
import numpy as np

from .._utils.checks import choose
from .._utils.files import user_path
from .._utils.messages import warn
from ..template.derivations import derivation, is_bipolar
from ..template.electrodes import can_be_placed
from .bids import is_in_dataset, sidecar_of
from .readers import Data, read
from .sidecars import optional

_TABLES = ".csv", ".tsv", ".txt"
_NAME_COLUMNS = "name", "label", "labels", "electrode", "channel", "ch_name", "site"
_FIDUCIALS = {"nasion": "nasion|nas|nz|fidnz", "lpa": "lpa|fidt9", "rpa": "rpa|fidt10"}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_NOSE_ALONG_X = "ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa"  # BIDS' coordinate systems


def place_electrodes(inst: Data, montage: str | None, path: Path) -> None:
    """Apply ``--montage``, or else the table of a BIDS dataset."""
    if montage and montage.lower() == "none":
        inst.set_montage(None)
    elif montage:
        apply_montage(inst, read_montage(montage))
    elif is_in_dataset(path) and "eeg" in inst and (table := sidecar_of(path, "electrodes.tsv")):
        with optional(table):
            if _read_table(table):  # all its positions may be n/a
                apply_montage(inst, read_montage(str(table)))


def read_montage(given: str) -> mne.channels.DigMontage:
    """Return one of MNE's built-in montages by name, or read a montage from a file."""
    path, known = user_path(given), {n.lower(): n for n in mne.channels.get_builtin_montages()}
    if not path.exists() and (given.lower() in known or not path.suffix):
        return mne.channels.make_standard_montage(known[choose("montage", given, known)])
    if path.is_file() and path.suffix.lower() in _TABLES and (places := _read_table(path)):
        places = _landmarks(frames := _frames_of(path)) | places
        if _has_nose_along_x(frames):
            places = {name: np.array([-y, x, z]) for name, (x, y, z) in places.items()}
        return _montage_of(places)
    reader = mne.channels.read_dig_fif if path.suffix.lower() == ".fif" else _read_custom
    montage = read(path, "electrode positions (a table needs the columns name, x, y, z)", reader)
    if not montage.ch_names:
        raise ValueError(f"{path} holds no named electrodes. Give a table of name, x, y and z.")
    return montage


def _read_custom(path: Path) -> mne.channels.DigMontage:
    """Give MNE a copy that it can read: with a lower-case extension, and no byte-order mark."""
    content = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = content.decode("utf-16").encode()
    if path.suffix.lower() != ".csv" and not content.lstrip().startswith(b"<"):
        content = re.sub(rb"(?<=\d),(?=\d)", b".", content)  # decimal commas
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name.lower())).write_bytes(content)
        return mne.channels.read_custom_montage(copy)


def _frames_of(table: Path) -> dict:
    """Read the coordsystem.json that BIDS puts beside a table of electrodes."""
    sidecar = table.with_name(re.sub(r"(?i)electrodes\.\w+$", "coordsystem.json", table.name))
    if sidecar == table or not sidecar.is_file():
        return {}
    return read(sidecar, "JSON", lambda path: dict(json.loads(path.read_bytes())))


def _landmarks(frames: dict) -> dict[str, np.ndarray]:
    """Return the fiducials in the electrodes' unit, if they are in the electrodes' frame."""
    system, unit = (frames.get(f"EEGCoordinate{key}", "") for key in ("System", "Units"))
    if frames.get("AnatomicalLandmarkCoordinateSystem", system) != system:
        return {}
    own_unit = frames.get("AnatomicalLandmarkCoordinateUnits", unit)
    scale = _METRES[own_unit] / _METRES[unit] if {own_unit, unit} <= set(_METRES) else 1.0
    given = frames.get("AnatomicalLandmarkCoordinates") or {}
    return {name: scale * np.array(place, float) for name, place in given.items()}


def _has_nose_along_x(frames: dict) -> bool:
    return str(frames.get("EEGCoordinateSystem")).lower() in _NOSE_ALONG_X


def _read_table(path: Path) -> dict[str, np.ndarray]:
    """Read rows of a name and three coordinates. Return nothing if there are no such rows."""
    raw = path.read_bytes()
    is_utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = raw.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines()
    half = sum(map(bool, lines)) / 2  # a separator must occur three times in most lines
    mark = next((m for m in "\t;,|" if sum(line.count(m) >= 3 for line in lines) > half), "")
    split = map(str.split, lines)
    rows = csv.reader(lines, delimiter=mark, skipinitialspace=True) if mark else split
    columns, has_header = [0, 1, 2, 3], False
    places: dict[str, np.ndarray] = {}
    for number, row in enumerate(rows, 1):
        cells, where = [cell.strip() for cell in row], f"Line {number} of {path}"
        words = [re.sub(r"[ _]*[(\[].*|[ _][cm]?m$", "", cell.lower()) for cell in cells]
        if {"x", "y", "z"} <= set(words):
            first = next((words.index(word) for word in _NAME_COLUMNS if word in words), 0)
            columns, has_header = [first, *map(words.index, "xyz")], True
            continue
        in_preamble = not (has_header or places)  # such as a title above the table
        is_comment = sum(map(bool, cells)) < 2 or cells[0].startswith("#")
        if is_comment or (in_preamble and len(cells) != 4):
            continue
        name, *values = (cells[k] if k < len(cells) else "" for k in columns)
        if not any(char.isdigit() for char in "".join(values)):  # units, or a position that is n/a
            continue
        try:
            place = np.array([float(v.replace(",", ".").replace("−", "-")) for v in values])
        except ValueError:
            if in_preamble:
                continue
            raise ValueError(f"{where} has {values}, which are not x, y and z.") from None
        if not np.isfinite(place).all():
            raise ValueError(f"{where} has {values}, which are not x, y and z.")
        if name in places or not name:
            raise ValueError(f"{where} needs a name of its own, and has {name!r}.")
        places[name] = place
    return places


def _montage_of(places: dict[str, np.ndarray]) -> mne.channels.DigMontage:
    """Convert to metres, judging the unit by the size of a head, and find the fiducials."""
    points = np.array([*places.values()])
    radius = np.median(np.linalg.norm(points - points.mean(axis=0), axis=1))
    unit = 10.0 ** round(np.log10(0.09 / (radius or 0.09)))
    places = {name: unit * place for name, place in places.items()}
    fiducials = {
        kind: places[name]
        for kind, pattern in _FIDUCIALS.items()
        for name in places
        if re.fullmatch(pattern, name.lower())
    }
    if len(fiducials) < 3 or np.linalg.matrix_rank(np.diff([*fiducials.values()], axis=0)) < 2:
        return mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.channels.make_dig_montage(places, **fiducials)


def apply_montage(inst: Data, montage: mne.channels.DigMontage) -> None:
    """Set positions in place, matching names such as "EEG Fp1-REF" to the montage's "Fp1"."""
    known = {derivation(name)[0]: name for name in montage.ch_names}
    places = montage.get_positions()
    names = [inst.ch_names[k] for k in mne.pick_types(inst.info, eeg=True, exclude=())]
    matched = {name: known[key] for name in names if (key := derivation(name)[0]) in known}
    if 2 * len(matched) < len(names):
        raise ValueError(
            f"The montage ({montage.ch_names[:3]}, ...) has only {len(matched)} of the data's "
            f"{len(names)} electrodes ({names[:3]}, ...). Give a montage with the data's names."
        )
    places["ch_pos"] = {name: places["ch_pos"][match] for name, match in matched.items()}
    inst.set_montage(mne.channels.make_dig_montage(**places), on_missing="ignore", verbose="error")


def exclude_unplaced(inst: Data) -> list[str]:
    """Retype as "misc" the EEG channels that cannot be placed, such as ECG, and list them."""
    picks = mne.pick_types(inst.info, eeg=True, exclude=())
    names = [inst.ch_names[k] for k in picks]
    unknown = [name for name, known in zip(names, can_be_placed(inst.info, picks)) if not known]
    if is_bipolar(names) or not unknown:
        return []
    if 2 * len(unknown) >= len(names):
        raise ValueError(
            f"No electrode positions for {len(unknown)} channels, such as {unknown[0]!r}, which "
            "have no 10-05 names either. Add --montage, with the cap's name or a file of positions."
        )
    advice = "To keep them, give their positions with --montage"
    warn(f"Leaving out channels with no position or 10-05 name: {unknown}. {advice}.")
    inst.set_channel_types(dict.fromkeys(unknown, "misc"), on_unit_change="ignore")
    return unknown
