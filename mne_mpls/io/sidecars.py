"""What a BIDS recording's sidecars say of its trials, channels and events.

Each is read by itself, so that a damaged one does not discard the others.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._utils.messages import warn
from ..adapters.channels import match_names
from .bids import sidecar_of
from .events import FROM_SIDECAR, UNLISTED, UNTYPED
from .tables import as_numbers, is_missing, read_table

_TYPES = {"EEG": "eeg", "TRIG": "stim", "SEEG": "seeg", "ECOG": "ecog", "DBS": "dbs"}
_TYPES |= {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "ECG": "ecg", "EMG": "emg"}
_OTHER_TYPES = (  # the rest that BIDS defines, except for NIRS
    "ACCEL ADC ANGACCEL AUDIO DAC EYEGAZE FITERR GSR GYRO JNTANG LATENCY MAGN MISC ORNT OTHER PD "
    "POS PPG PUPIL REF RESP SYSCLOCK TEMP VEL"
)
_NAMING = "trial_type", "stim_type", "value"  # the first of these that a row has names its event


@contextmanager
def optional(sidecar: Path | None) -> Iterator[None]:
    """Turn an error into a warning that names the sidecar."""
    try:
        yield
    except (ValueError, RuntimeError, KeyError) as error:
        name = sidecar.name if sidecar else ""
        warn(f"Among the sidecars, {name} cannot be used, and is ignored. Correct it: {error}")


def with_sidecars(stored: Any, place: Any, options: dict[str, Any]) -> Any:
    """Apply the sidecars to a file that was read without them. ``place`` is its BIDSPath."""
    path = Path(place.fpath)
    if description := sidecar_of(path, f"{place.datatype}.json"):
        with optional(description):
            epoched = json.loads(description.read_bytes()).get("RecordingType") == "epoched"
            if epoched and isinstance(stored, mne.io.BaseRaw):
                stored = _cut_into_trials(stored, place, options)
    if table := sidecar_of(path, "channels.tsv"):
        with optional(table):
            _describe_channels(stored, table)
    if isinstance(stored, mne.io.BaseRaw) and (table := sidecar_of(path, "events.tsv")):
        with optional(table):
            _replace_events(stored, table)
    return stored


def _cut_into_trials(raw: mne.io.BaseRaw, place: Any, options: dict[str, Any]) -> Any:
    """Leave BrainVision's segments to their own header, which alone says where time zero is."""
    from mne_bids import read_epochs_bids

    if place.extension == ".vhdr" and any(
        "time 0" in t.lower() for t in raw.annotations.description
    ):
        return raw
    return read_epochs_bids(place, options, on_ch_mismatch="reorder")


def _describe_channels(inst: Any, path: Path) -> None:
    """Set the channels' types, and which are bad."""
    table = read_table(path, ("name",), ("type", "status"))
    picks = match_names(table.name.tolist(), inst.ch_names)
    if (picks < 0).any():
        unknown = table.name[picks < 0].tolist()
        warn(f"Among the sidecars, {path.name} has channels that the file lacks: {unknown[:5]}.")
    table = table[picks >= 0].set_axis([inst.ch_names[k] for k in picks[picks >= 0]])
    if "type" in table:
        kinds = table.type.str.upper()[~is_missing(table.type)]
        of_meg = kinds.str.startswith(("MEG", "HLU"))  # the file knows those better
        if not (of_meg | (kinds == "EEG")).any():
            raise ValueError("it gives no channel the type EEG or MEG.")
        if unknown := sorted({*kinds[~of_meg]} - {*_TYPES, *_OTHER_TYPES.split()}):
            warn(
                f"Among the sidecars, {path.name} has the unknown channel types {unknown}. "
                "Those channels are not used. Correct the type of any that is EEG."
            )
        types = {name: _TYPES.get(kind, "misc") for name, kind in kinds[~of_meg].items()}
        inst.set_channel_types(types, on_unit_change="ignore")
    if "status" in table:
        status = dict.fromkeys(inst.info["bads"], "bad")
        status |= table.status.str.lower()[~is_missing(table.status)].to_dict()
        inst.info["bads"] = [name for name, word in status.items() if word == "bad"]
        if unknown := sorted({*status.values()} - {"good", "bad"}):
            warn(
                f"Among the sidecars, {path.name} has the status {unknown}, which counts as good. "
                "Write 'bad' to leave a channel out."
            )


def _replace_events(raw: mne.io.BaseRaw, path: Path) -> None:
    """Make the table's rows the annotations. The file's markers stay, for its joins."""
    table = read_table(path, ("onset",), ("duration", "sample", *_NAMING))
    if (table := table[~is_missing(table.onset)]).empty:
        return
    if (onsets := as_numbers(table.onset)).isna().any():
        raise ValueError(f"the onset {table.onset[onsets.isna()].iloc[0]!r} is no number.")
    durations = as_numbers(table.duration).fillna(0.0) if "duration" in table else 0 * onsets
    names, typed = _event_names(table)
    rest = table.drop(columns=["onset", "duration", "sample", "trial_type"], errors="ignore")
    rest = rest.rename(columns={name: f"{name}_" for name in ("description", "ch_names")})  # MNE's
    rest = rest.assign(trial_type=names).to_dict("records")
    extras = [row | ({} if has_type else {UNTYPED: 1}) for row, has_type in zip(rest, typed)]
    own = raw.annotations.copy()
    raw.set_annotations(mne.Annotations(onsets, durations, names.tolist(), extras=extras))
    raw.annotations.append(
        own.onset, own.duration, own.description, extras=[{UNLISTED: 1} for _ in own]
    )
    raw.info["temp"] = FROM_SIDECAR


def _event_names(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Name the rows as mne-bids does, and mark those that have a type."""
    given = (table[key] for key in _NAMING if key in table and not is_missing(table[key]).all())
    types = next(given, pd.Series("n/a", table.index))
    typed = ~is_missing(types) | is_missing(types).all()
    if "value" not in table:
        return types.where(typed, "n/a"), typed
    values = table.value.where(~is_missing(table.value), "na")
    varied = values.groupby(types).transform("nunique") > 1
    return types.where(~varied, types + "/" + values).where(typed, values), typed
