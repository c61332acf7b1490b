"""Raw BIDS datasets: finding their recordings, and the sidecars that describe them."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._utils.messages import warn

_DATA_FILE = r"sub-.+_(eeg|meg)\.(vhdr|edf|bdf|set|fif|con|sqd|ds)"


def entities(path: Path) -> dict[str, str]:
    """Read the key-value pairs of a BIDS name, such as ``task-faces``."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)(?=_)", path.name))


def is_in_dataset(path: Path) -> bool:
    """Tell whether a file has the name and the place of raw BIDS data."""
    found, folders = re.fullmatch(_DATA_FILE, path.name), [p.name for p in path.absolute().parents]
    subject = path.name.partition("_")[0]
    return found is not None and folders[0] == found[1] and subject in folders[1:3]


def recording_name(path: Path) -> str:
    """Return what the names of a recording's runs share, such as ``sub-01_task-faces``."""
    return re.sub(r"_(run|split)-[^_]+", "", path.name).rpartition("_")[0]


def recordings_in(folder: Path, task: str | None) -> dict[str, list[Path]]:
    """Find the runs of each subject, session and task in a dataset, or in one of its folders."""
    folder = folder.resolve()
    places = list(folder.glob("sub-*/")) or [folder]
    files = sorted(file for place in places for file in place.rglob("sub-*") if is_in_dataset(file))
    runs = defaultdict(list)
    for file in files:
        found = entities(file)
        of_system = "task" not in found and found.get("acq") in ("crosstalk", "calibration")
        if (
            not of_system
            and found["sub"] != "emptyroom"
            and found.get("split", "1").lstrip("0") == "1"
        ):
            runs[recording_name(file)].append(file)
    chosen = {
        n: files for n, files in runs.items() if task in (None, entities(files[0]).get("task"))
    }
    if runs and not chosen:
        tasks = sorted({entities(files[0]).get("task", "") for files in runs.values()})
        raise ValueError(f"{folder} has no task {task!r}. Choose one of {tasks}.")
    return chosen


def sidecars_of(path: Path) -> list[Path]:
    """List the tables and descriptions that may apply to a file, up to the dataset's root."""
    folders = path.absolute().parents[: 3 + ("ses" in entities(path))]
    kinds = r"(.*_)?(channels|events|electrodes|coordsystem|eeg|meg)\.(tsv|json)"
    found = (file for folder in folders for file in sorted(folder.iterdir()))
    applying = (f for f in found if re.fullmatch(kinds, f.name) and not f.name.startswith("."))
    own = entities(path)
    return [f for f in applying if all(own.get(k, v) == v for k, v in entities(f).items())]


def sidecar_of(path: Path, ending: str) -> Path | None:
    """Return the sidecar of one kind that is nearest to a file, and has the most specific name."""
    found = [file for file in sidecars_of(path) if file.name.rpartition("_")[2] == ending]
    return max(
        found, key=lambda f: (len(f.parts), len(entities(f).keys() - {"space"})), default=None
    )


def bids_path_of(path: Path) -> Any:
    """Return a file's BIDSPath, or None if it is in no dataset."""
    if is_in_dataset(path):
        from mne_bids import get_bids_path_from_fname

        with suppress(KeyError, ValueError):
            place = get_bids_path_from_fname(path.absolute(), check=False, verbose="error")
            if place.basename == path.name:  # or else mne-bids would read another file
                return place
        warn(f"{path.name} is no valid BIDS name, so its sidecars are not read.")
    elif (table := path.with_name(f"{path.name.rpartition('_')[0]}_channels.tsv")).is_file():
        warn(
            f"{table.name} and the other sidecars are not read, because {path.name} is not in a "
            "BIDS folder such as sub-01/eeg. Move them there together."
        )
    return None
