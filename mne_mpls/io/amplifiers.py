"""The formats of amplifiers and other programs that ``mne.io.read_raw`` alone would misread."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np

_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".seg": ".vhdr", ".fdt": ".set"}
_PROBE = 5000  # samples that are read to judge a format


class UnreadableError(ValueError):
    """A file is sound, but cannot be used. The message says why."""


def header_of(path: Path) -> Path:
    """Return the header that describes a file of samples or markers, or else the file itself."""
    ending = _HEADERS.get(path.suffix.lower())
    headers = [path.with_suffix(e) for e in (ending, ending.upper())] if ending else []
    return next((header for header in headers if header.is_file()), path)


def open_recording(path: Path) -> tuple[Any, dict[str, Any]]:
    """Return a file's averages, epochs or unloaded Raw, with the options that MNE's reader took."""
    ending = path.suffix.lower()
    if ending == ".mat":
        raise UnreadableError(
            "A MATLAB file does not state the unit of its data. Export FieldTrip's data with "
            "ft_write_data as BrainVision or EDF, and save EEGLAB's as a .set file."
        )
    if ending == ".cnt":
        return _cnt(path), {}
    if ending == ".raw":
        return _egi_raw(path), {}
    if ending == ".mff" and (path / "categories.xml").is_file():
        return _segmented_mff(path), {}
    try:
        return mne.io.read_raw(path), {}
    except Exception as error:
        if ending == ".set" and isinstance(error, TypeError):
            return _eeglab_epochs(path), {}
        if ending in (".edf", ".bdf") and isinstance(error.__cause__, UnicodeDecodeError):
            return mne.io.read_raw(path, encoding="latin1"), {"encoding": "latin1"}
        if ending == ".eeg":
            raise UnreadableError(
                f"BrainVision's .eeg needs {path.stem}.vhdr beside it, and as Nihon Kohden's "
                f"format it fails: {error}"
            ) from error
        raise


def _cnt(path: Path) -> mne.io.BaseRaw:
    """Tell ANT's format from Neuroscan's, whose header may not give the width of a sample."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            try:
                import antio  # noqa: F401
            except ImportError:
                raise ImportError(
                    f"{path} is ANT's format, which needs: pip install antio"
                ) from None
            return mne.io.read_raw_ant(path)
    # Older versions of MNE guess the width, and do not notice a wrong guess.
    readings = {}
    for kind in "int16", "int32":
        with suppress(RuntimeError, ValueError, IndexError):
            raw = mne.io.read_raw_cnt(path, data_format=kind)
            readings[_smoothness(raw)] = raw
    return readings[max(readings)] if readings else mne.io.read_raw_cnt(path)


def _smoothness(raw: mne.io.BaseRaw) -> float:
    """Return how well consecutive samples correlate. At the wrong width, they are not adjacent."""
    data = raw.get_data(stop=min(_PROBE, raw.n_times))
    data -= data.mean(axis=1, keepdims=True)
    products, powers = np.sum(data[:, 1:] * data[:, :-1], axis=1), np.sum(data**2, axis=1)
    return float(np.median(products / (powers + 1e-300)))


def _egi_raw(path: Path) -> mne.io.BaseRaw:
    with path.open("rb") as file:
        if int.from_bytes(file.read(4), "big") in (3, 5, 7):  # the format's version
            raise UnreadableError(
                "MNE reads only continuous EGI .raw files, and this one is segmented. Export the "
                "segments as .mff."
            )
    return mne.io.read_raw_egi(path)


def _segmented_mff(path: Path) -> list[mne.Evoked] | mne.BaseEpochs:
    """Read averages if each category has one segment, and otherwise the good segments."""
    from mffpy import Reader

    reader = Reader(str(path))
    categories = {name: found for name, found in reader.categories.categories.items() if found}
    starts = {name: (s["beginTime"] - s["evtBegin"]) / 1e6 for name, (s, *_) in categories.items()}
    if all(len(segments) == 1 for segments in categories.values()):
        evokeds = mne.read_evokeds_mff(path, list(categories))
        return [e.shift_time(starts[e.comment], relative=False) for e in evokeds]
    by_start = {epoch.beginTime: epoch for epoch in reader.epochs}
    good = sorted(
        (segment["beginTime"], name)
        for name, segments in categories.items()
        for segment in segments
        if segment["status"] != "bad"
    )
    trials = [reader.get_physical_samples_from_epoch(by_start[at])["EEG"][0] for at, _ in good]
    info = mne.pick_info(mne.read_evokeds_mff(path, 0).info, range(len(trials[0])))
    info["bads"] = []  # those of the first segment alone
    return named_epochs(1e-6 * np.array(trials), info, starts[good[0][1]], [n for _, n in good])


def named_epochs(trials: Any, info: mne.Info, tmin: float, names: list[str]) -> mne.BaseEpochs:
    """Make Epochs from an array, and the name of each trial's event."""
    codes = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    events = [(number * trials.shape[2], 0, codes[name]) for number, name in enumerate(names)]
    return mne.EpochsArray(trials, info, np.array(events), tmin, codes, proj=False)


def _eeglab_epochs(path: Path) -> mne.BaseEpochs:
    """Name each epoch after the event at time 0, where MNE would join all its events' names."""
    from pymatreader import read_mat

    epochs, matlab = mne.read_epochs_eeglab(path, verbose="error"), read_mat(path, ["epoch", "EEG"])
    table = matlab.get("EEG", matlab).get("epoch")
    if not isinstance(table, dict) or not {"eventtype", "eventlatency"} <= set(table):
        return epochs
    names = [
        str(np.atleast_1d(kinds)[np.abs(np.atleast_1d(lags)).argmin()]).removesuffix(".0")
        for kinds, lags in zip(table["eventtype"], table["eventlatency"])
    ]
    epochs.event_id = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    epochs.events[:, 2] = [epochs.event_id[name] for name in names]
    return epochs
