"""What earlier runs left in a study's folder, which a run without --overwrite must not lose."""

import json
import shutil
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._utils.staging import staging_folder
from ..io.bids import entities
from ..io.output import as_text
from ..viz.study import earlier_section
from .inputs import StudyRecording
from .recording import RECORD, read_record

TABLE, REPORT, CLUSTERS = "study.csv", "report.html", "clusters.csv"
INDEX = ".contents.json"  # what the tables and the report show; users may edit those
MARKER = ".mne-mpls-study"  # marks a folder of results, which a rerun may update
KEYS = "subject", "recording", "condition"
_HIDDEN = shutil.ignore_patterns(".*")  # caches


class Earlier(NamedTuple):
    """The results that a folder's tables show."""

    estimates: list[dict[str, Any]]  # as in record.json, with the KEYS
    tests: dict[str, dict[str, Any]]  # by title: its table's text, report section, stem and files

    @classmethod
    def of(cls, out: Path, index_only: bool = False) -> "Earlier":
        """Read the folder's index, or in the formats before version 3, its tables."""
        index: dict[str, Any] = {}
        with suppress(OSError, ValueError, TypeError):
            index = dict(json.loads((out / INDEX).read_bytes()))
        if not index and index_only:
            return cls([], {})
        if not index:
            rows = _read_table(out / TABLE, KEYS)[list(KEYS)].drop_duplicates()
            index = {"estimates": rows.to_numpy().tolist(), "tests": _tests_in(out, rows.recording)}
        records = {name: read_record(out / name) for _, name, _ in index["estimates"]}
        estimates = [
            entry | dict(zip(KEYS, (subject, recording, name)))
            for subject, recording, condition in index["estimates"]
            for name, entry in records[recording]["estimates"].items()
            if condition in (name, as_text(name))
        ]
        return cls(estimates, index["tests"])

    def lost_members(self, recordings: list[StudyRecording], as_group: bool) -> list[str]:
        """Name the recordings of a group whose results a run of these ones would replace."""
        given, groups = {recording.name for recording in recordings}, defaultdict(set)
        tasks = {recording.task for recording in recordings if as_group}
        for estimate in self.estimates:
            if estimate.get("group"):
                groups[_task_of(estimate["recording"])].add(estimate["recording"])
        touched = [group for task, group in groups.items() if group & given or task in tasks]
        return sorted(set().union(*touched) - given)


def keep_a_copy(out: Path) -> Path:
    """Copy a study's results to a new folder within its own, which is then a study's folder too."""
    copy = next(path for k in count(1) if not (path := out / f"earlier-{k}").exists())
    summaries = [out / name for name in (TABLE, REPORT, CLUSTERS, INDEX, MARKER)]
    with staging_folder(out) as scratch:
        for record in out.glob(f"*/{RECORD}"):
            folder = record.parent
            shutil.copytree(folder, scratch / copy.name / folder.name, ignore=_HIDDEN)
        for path in filter(
            Path.is_file, [*summaries, *out.glob("*-t-?h.stc"), *out.glob("*-subjects.csv")]
        ):
            shutil.copy2(path, scratch / copy.name)
    return copy


def title_of(task: str, contrast: str) -> str:
    """Name a test."""
    return f"{as_text(task)} {as_text(contrast).replace(' - ', ' minus ')}".strip()


def _tests_in(out: Path, recordings: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Read the tests of a folder without an index. Those that found no cluster have no rows."""
    if not (out / CLUSTERS).is_file():
        return {}
    table = _read_table(out / CLUSTERS, ("task", "contrast"))
    keys = {*zip(table.task, table.contrast)}
    for name in set(recordings):
        keys |= {(_task_of(name), contrast) for contrast in read_record(out / name)["changes"]}
    tests = {}
    for task, contrast in sorted(keys) or [("", "of an earlier run")]:
        rows = table[(table.task == task) & (table.contrast == contrast)]
        text, title = rows.to_csv(index=False, lineterminator="\n"), title_of(task, contrast)
        if len(rows) or title not in tests:
            tests[title] = {"table": text, "section": earlier_section(title, rows)}
    return tests


def _task_of(recording: str) -> str:
    return entities(Path(f"{recording}_")).get("task", "")


def _read_table(path: Path, needed: tuple[str, ...]) -> pd.DataFrame:
    """Read a table as text, so that its rows can be written again unchanged."""
    if not path.is_file() or not path.stat().st_size:
        return pd.DataFrame(columns=needed)
    with suppress(ValueError):
        if set(needed) <= set(table := pd.read_csv(path, dtype=str, keep_default_na=False)):
            return table
    raise ValueError(f"{path} has been edited, and would be replaced. Move it out of this folder.")
