"""EDF+D and BDF+D files, whose recording was paused.

Each data record starts with its own time. MNE joins the records and leaves the events' times as
they were, so that after a pause they would point to the wrong samples.
"""

import re
import shutil
import tempfile
from pathlib import Path

import mne
import numpy as np

from .._utils.typing import Array


def close_pauses(raw: mne.io.BaseRaw, path: Path, encoding: str = "utf8") -> None:
    """Move the events to their samples, and mark each pause as a boundary."""
    if (starts := _record_starts(path)) is None:
        return
    duration, slack = raw.n_times / len(starts) / raw.info["sfreq"], 0.5 / raw.info["sfreq"]
    with tempfile.TemporaryDirectory() as folder:  # MNE wants the ending in lower case
        readable = (
            path if path.suffix.islower() else shutil.copy(path, Path(folder, path.name.lower()))
        )
        notes = mne.read_annotations(readable, encoding=encoding)
    times = np.array([notes.onset, notes.onset + notes.duration])
    records = np.maximum(np.searchsorted(starts, times + slack) - 1, 0)
    lags = times - starts[records]
    onsets, ends = records * duration + np.minimum(lags, duration)
    kept = (lags[0] < duration) | (ends > onsets)  # the others lie within a pause
    moved = onsets[kept], (ends - onsets)[kept], notes.description[kept]
    raw.set_annotations(mne.Annotations(*moved), verbose="error")
    pauses = 1 + np.flatnonzero(np.abs(np.diff(starts) - duration) > slack)
    raw.annotations.append(pauses * duration, np.zeros(len(pauses)), ["boundary"] * len(pauses))


def _record_starts(path: Path) -> Array | None:
    """Return the time of each record from that of the first, or None if the file is continuous."""
    with path.open("rb") as file:
        header = file.read(256)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return None
        first, count = int(header[184:192]), int(header[252:256])
        signals, width = file.read(256 * count), 3 if header[0] == 255 else 2
        sizes = [width * int(signals[216 * count + 8 * k :][:8]) for k in range(count)]
        channel = next(k for k in range(count) if b"DF Annotations" in signals[16 * k :][:16])
        starts = []
        for record in range((path.stat().st_size - first) // sum(sizes)):
            file.seek(first + record * sum(sizes) + sum(sizes[:channel]))
            if not (stamp := re.match(rb"[+-][\d.]+", file.read(sizes[channel]))):
                raise ValueError(f"Record {record + 1} of this paused recording has no time.")
            starts.append(float(stamp[0]))
    return np.array(starts) - starts[0]
