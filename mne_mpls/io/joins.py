"""The joins in data that look continuous: between runs, segments, or the ends of a removed part."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..fitting.reader import is_break, is_join
from .amplifiers import named_epochs

_TIME_ZERO = "time 0"  # BrainVision's marker of the event that a segment was cut around
_NUMERIC_BOUNDARY = "-99", "-99.0"  # EEGLAB's, where all its events are numbers


def as_recorded(raw: mne.io.BaseRaw, path: Path) -> Any:
    """Return exported segments as epochs or an average, and mark the joins of other data."""
    if path.suffix.lower() == ".vhdr":
        header = dict(re.findall(r"(?m)^(\w+)=(\w*)", path.read_text("latin-1")))
        if length := _segment_length(raw, header):
            epochs = _segments(raw, length)
            if header.get("Averaged", "").upper() != "YES":
                return epochs
            average = epochs.average("all")
            average.nave, average.comment = int(header.get("AveragedSegments") or 1), path.stem
            return [average]
    notes = raw.annotations
    joins = np.array([is_join(text) for text in notes.description], bool)
    joins |= np.isin(notes.description, _NUMERIC_BOUNDARY) & (path.suffix.lower() == ".set")
    onsets = notes.onset[joins]
    notes.delete(np.flatnonzero(joins))
    _mark_joins(notes, onsets[onsets > raw.first_time])
    return raw


def _mark_joins(notes: mne.Annotations, onsets: Any) -> None:
    """Mark them as MNE does, so that its filters stop there and its epochs avoid them."""
    for description in "BAD boundary", "EDGE boundary":
        notes.append(onsets, np.zeros(len(onsets)), [description] * len(onsets))


def annotated_samples(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the sample at which each annotation starts, counted from the start of the data."""
    return np.rint((raw.annotations.onset - raw.first_time) * raw.info["sfreq"]).astype(int)


def _segment_length(raw: mne.io.BaseRaw, header: dict[str, str]) -> int:
    """Return the samples in each segment, or 0 unless the file holds segments of one length."""
    segmented = header.get("SegmentationType", "NOTSEGMENTED").upper() != "NOTSEGMENTED"
    length = int(header.get("SegmentDataPoints") or 0) if segmented else 0
    zeros = annotated_samples(raw)[
        [t.lower().startswith(_TIME_ZERO) for t in raw.annotations.description]
    ]
    if not length and len(zeros) > 1 and (np.diff(zeros) * len(zeros) == raw.n_times).all():
        length = raw.n_times // len(zeros)
    return length if length and raw.n_times % length == 0 else 0


def _segments(raw: mne.io.BaseRaw, length: int) -> mne.BaseEpochs:
    """Name each segment after its marker at time 0, and leave out those marked as bad."""
    texts, (numbers, offsets) = (
        raw.annotations.description,
        np.divmod(annotated_samples(raw), length),
    )
    starts = [text.lower().startswith(_TIME_ZERO) for text in texts]
    zero = int(offsets[starts][0]) if any(starts) else 0
    names: dict[int, str] = {}
    kept = np.ones(raw.n_times // length, bool)
    for text, number, offset in zip(map(str, texts), numbers, offsets):
        if text.lower().startswith("bad"):
            kept[number] = False
        elif offset == zero and not (is_break(text) or text.lower().startswith(_TIME_ZERO)):
            names.setdefault(number, text)
    trials = raw.get_data().reshape(-1, len(kept), length).transpose(1, 0, 2)[kept]
    labels = [names.get(number, "segment") for number in np.flatnonzero(kept).tolist()]
    return named_epochs(trials, raw.info, -zero / raw.info["sfreq"], labels)


def join_runs(runs: list[Any], paths: list[Path]) -> Any:
    """Join the runs of one person. A channel that is bad in any of them is bad in all."""
    first, continuous = runs[0], isinstance(runs[0], mne.io.BaseRaw)
    if len(runs) == 1:
        return first
    for run, path in zip(runs, paths):
        alike = not isinstance(run, list) and isinstance(run, mne.io.BaseRaw) == continuous
        alike = alike and set(run.ch_names) == set(first.ch_names)
        if not (alike and run.info["sfreq"] == first.info["sfreq"]):
            raise ValueError(
                f"{path} cannot be joined to {paths[0].name}, as its channels, sampling rate or "
                "kind of data differ. Leave that run out."
            )
    info, data = first.info.copy(), [run.get_data(first.ch_names) for run in runs]
    info["bads"] = [name for name in info.ch_names if any(name in r.info["bads"] for r in runs)]
    if not continuous:
        names = [
            {v: k for k, v in r.event_id.items()}[code] for r in runs for code in r.events[:, 2]
        ]
        return named_epochs(np.concatenate(data), info, first.tmin, names)
    raw = mne.io.RawArray(np.hstack(data), info, verbose="error")
    starts = np.cumsum([0] + [run.n_times for run in runs[:-1]]) / info["sfreq"]
    for run, start in zip(runs, starts):
        notes = run.annotations
        onsets = notes.onset - run.first_time + start
        raw.annotations.append(onsets, notes.duration, notes.description, extras=notes.extras)
    _mark_joins(raw.annotations, starts[1:])
    return raw
