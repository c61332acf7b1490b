"""EDF+D and BDF+D files, whose recording was paused.

Each data record starts with its own time. MNE joins the records and leaves the events' times as
they were, so that after a pause they would point to the wrong samples.
"""

import re
from pathlib import Path

import mne
import numpy as np

from .._utils.typing import Array


def close_pauses(raw: mne.io.BaseRaw, path: Path, encoding: str = "utf8") -> None:
    """Move the events to their samples, and mark each pause as a boundary."""
    if (starts := _record_starts(path)) is None:
        return
    duration, notes = (
        raw.n_times / len(starts) / raw.info["sfreq"],
        mne.read_annotations(path, encoding=encoding),
    )
    slack = 0.5 / raw.info["sfreq"]
    records = np.maximum(np.searchsorted(starts, notes.onset + slack) - 1, 0)
    lags = notes.onset - starts[records]
    kept = lags < duration  # the other events fell into a pause
    moved = (records * duration + lags)[kept], notes.duration[kept], notes.description[kept]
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
