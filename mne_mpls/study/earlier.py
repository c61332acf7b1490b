"""What earlier runs left in a study's folder, which a run without --overwrite must not lose."""

import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..io.bids import entities
from ..io.output import as_text
from ..viz.study import earlier_section
from .inputs import StudyRecording
from .recording import read_record

TABLE, REPORT, CLUSTERS = "study.csv", "report.html", "clusters.csv"
INDEX = ".contents.json"  # what the tables and the report show; users may edit those
KEYS = "subject", "recording", "condition"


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
            index = {"estimates": rows.to_numpy().tolist(), "tests": _tests_in(out / CLUSTERS)}
        records = {name: read_record(out / name) for _, name, _ in index["estimates"]}
        estimates = [
            entry | dict(zip(KEYS, (subject, recording, name)))
            for subject, recording, condition in index["estimates"]
            for name, entry in records[recording]["estimates"].items()
            if condition in (name, as_text(name))
        ]
        return cls(estimates, index["tests"])

    def check_groups(self, recordings: list[StudyRecording], as_group: bool, out: Path) -> None:
        """Refuse to replace a group's estimates or tests by those of fewer or other recordings."""
        given, groups = {recording.name for recording in recordings}, defaultdict(set)
        tasks = {recording.task for recording in recordings if as_group}
        for estimate in self.estimates:
            if estimate.get("group"):
                name = estimate["recording"]
                groups[entities(Path(f"{name}_")).get("task", "")].add(name)
        for task, members in groups.items():
            if (members & given or task in tasks) and (missing := sorted(members - given)):
                raise ValueError(
                    f"{out} holds the results of a group, and this run lacks {len(missing)} of "
                    f"its recordings, such as {missing[0]}. Give them all, choose another --out, "
                    "or pass --overwrite to replace the group's results."
                )


def title_of(task: str, contrast: str) -> str:
    """Name a test."""
    return f"{as_text(task)} {as_text(contrast).replace(' - ', ' minus ')}".strip()


def _tests_in(path: Path) -> dict[str, dict[str, Any]]:
    tests = {}
    for key, rows in _read_table(path, ("task", "contrast")).groupby(["task", "contrast"]):
        text, title = rows.to_csv(index=False, lineterminator="\n"), title_of(*key)
        tests[title] = {"table": text, "section": earlier_section(title, rows)}
    return tests


def _read_table(path: Path, needed: tuple[str, ...]) -> pd.DataFrame:
    """Read a table as text, so that its rows can be written again unchanged."""
    if not path.is_file() or not path.stat().st_size:
        return pd.DataFrame(columns=needed)
    with suppress(ValueError):
        if set(needed) <= set(table := pd.read_csv(path, dtype=str, keep_default_na=False)):
            return table
    raise ValueError(f"{path} has been edited, and would be replaced. Move it out of this folder.")
