"""Find the recordings of a study: loose files, a BIDS dataset, or mne-bids-pipeline's output."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._utils.files import expand_wildcards
from ..io.bids import entities, is_in_dataset, recording_name, recordings_in, sidecars_of
from ..io.output import safe_stems
from ..io.readers import FOLDER_FORMATS
from .subjects import subjects_of

_ENDING = r"_proc-clean|_split-\d+|[-_]?(ave|epo)?\.fif(\.gz)?$|(?i:\.(edf|bdf|vhdr|set|cnt|mff))$"
_NOT_SUBJECTS = "average", "emptyroom"


@dataclass(frozen=True)
class StudyRecording:
    """The paths of one recording's files."""

    name: str  # of its folder of results
    subject: str
    runs: tuple[Path, ...]  # several only for raw BIDS data, whose runs are joined
    fwd: Path | None
    cov: Path | None
    trials: Path | None = None  # the epochs from which a file of averages was made

    @property
    def data(self) -> Path:
        """Its first file of data."""
        return self.runs[0]

    @property
    def task(self) -> str:
        """The task in its BIDS name, if any. Recordings of the same task form a group."""
        return entities(self.data).get("task", "")

    @property
    def files(self) -> list[Path]:
        """All its input files, including sidecars and every part of a split file."""
        parts = [part for path in (*self.runs, self.trials) if path for part in _parts(path)]
        return parts + [path for path in (self.fwd, self.cov) if path]


def _parts(path: Path) -> list[Path]:
    if path.is_dir():
        parts = list(path.rglob("*"))
    elif ".fif" in path.name:
        pattern = re.sub(r"split\\-\d+", r"split-\\d+", re.escape(path.name))
        pattern = pattern.replace(r"\.fif", r"(-\d+)?\.fif")
        parts = [part for part in path.parent.iterdir() if re.fullmatch(pattern, part.name)]
    else:  # a header, with its samples and markers
        parts = [part for part in path.parent.iterdir() if part.stem == path.stem]
    return sorted(filter(Path.is_file, parts)) + (sidecars_of(path) if is_in_dataset(path) else [])


def find_recordings(
    inputs: Sequence[Path],
    fwd: Path | None,
    cov: Path | None,
    task: str | None = None,
    subject_pattern: str | None = None,
) -> list[StudyRecording]:
    """List each recording once. ``fwd`` and ``cov`` override the files found beside it."""
    inputs = [path for given in inputs for path in expand_wildcards(given)]
    for path in (*inputs, fwd, cov):
        if path and not path.exists():
            raise FileNotFoundError(f"There is no file or folder {path}.")
    runs: dict[Path, dict[Path, None]] = defaultdict(dict)
    for file in (file.absolute() for path in inputs for file in _files(path, task)):
        runs[file.with_name(recording_name(file)) if is_in_dataset(file) else file][file] = None
    if not runs:
        raise FileNotFoundError("No recording is left to fit. Check the files and --task.")
    named, stems = {path.absolute() for path in inputs}, list(map(_stem, runs))
    labels = [
        stem if stem and stems.count(stem) == 1 else f"{file.parent.name}_{stem}".strip("_")
        for file, stem in zip(runs, stems)
    ]
    plain = all(re.fullmatch(r"\w[\w-]{0,100}", label) for label in labels)
    unique = plain and len(set(map(str.casefold, labels))) == len(labels)
    names = labels if unique else safe_stems(labels)
    common = len(os.path.commonprefix([file.parent.parts for file in runs]))
    paths = ["/".join([*file.parent.parts[common:], stem]) for file, stem in zip(runs, stems)]
    distinct = [
        label if labels.count(label) == 1 or label.startswith("sub-") else name
        for label, name in zip(labels, names)
    ]
    subjects = subjects_of(distinct, paths, subject_pattern)
    return [
        StudyRecording(
            name,
            subject,
            (file, *others),
            fwd.absolute() if fwd else _companion_file(file, "fwd"),
            cov.absolute() if cov else _companion_file(file, "cov"),
            None if file in named else _trials_of(file),
        )
        for name, subject, (file, *others) in zip(names, subjects, runs.values())
    ]


def _files(path: Path, task: str | None) -> list[Path]:
    is_folder = path.is_dir() and path.suffix.lower() not in FOLDER_FORMATS
    files = filter(_is_no_resource_fork, _in_folder(path, task) if is_folder else [path])
    return [file for file in files if task in (None, entities(file).get("task"))]


def _is_no_resource_fork(path: Path) -> bool:
    """On some disks, macOS puts a file ``._NAME`` beside each file."""
    return not path.name.startswith("._")


def _stem(path: Path) -> str:
    return re.sub(_ENDING, "", path.name)


def _in_folder(folder: Path, task: str | None) -> list[Path]:
    places = (folder, *folder.glob("derivatives/mne-bids-pipeline"))
    files = sorted(file for place in places for file in place.glob("sub-*/**/*.fif"))
    chosen: dict[str, Path] = {}
    for file in sorted(filter(_priority, files), key=_priority):
        chosen.setdefault(_stem(file), file)
    if not chosen:
        for file in (*folder.glob("*[-_]ave.fif*"), *folder.glob("*[-_]epo.fif*")):
            if _is_no_resource_fork(file):
                chosen.setdefault(_stem(file), file)
    if not (found := sorted(chosen.values()) or sum(recordings_in(folder, task).values(), [])):
        raise FileNotFoundError(
            f"{folder} has no *-ave.fif or *-epo.fif files, and no BIDS data. Give the files, a "
            "BIDS dataset, or the derivatives folder of mne-bids-pipeline."
        )
    return found


def _priority(path: Path) -> int:
    """Return 1 for averages, 2 for cleaned epochs, 3 for other epochs, and 0 for anything else."""
    bids = entities(path)
    usable = bids.get("sub", "average") not in _NOT_SUBJECTS and bids.get("proc") in (None, "clean")
    if not usable or bids.get("split", "1").lstrip("0") != "1":
        return 0
    return {"_ave.fif": 1, "_epo.fif": 2 if "proc" in bids else 3}.get(path.name[-8:], 0)


def _trials_of(averages: Path) -> Path | None:
    """Find the cleaned epochs that the pipeline averaged."""
    beside = sorted(averages.parent.glob("*_epo.fif")) if _priority(averages) == 1 else []
    return next((f for f in beside if _priority(f) == 2 and _stem(f) == _stem(averages)), None)


def _companion_file(file: Path, kind: str) -> Path | None:
    """Find a recording's "fwd" or "cov" file, whose BIDS name may have another proc or task."""
    for middle in ("_proc-clean_", "_", "-"):
        if (path := file.with_name(f"{_stem(file)}{middle}{kind}.fif")).is_file():
            return path
    bids, found = entities(file), []
    tasks = [bids.get("task"), None, "rest", "noise"]
    for path in file.parent.glob(f"sub-*_{kind}.fif"):
        other = entities(path)
        shared = all(bids.get(key) == other[key] for key in other.keys() - {"task", "proc"})
        if shared and other.get("task") in tasks:
            found.append((tasks.index(other.get("task")), other.get("proc") != "clean", path))
    return min(found)[2] if found else None
