"""The tables and the report of a study, which also keep what earlier runs found."""

import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from mne.utils import logger

from .._utils.messages import warn
from .._utils.staging import staging_folder
from ..filters.region_power import uneven_noise_warning
from ..group.cluster_test import FEWEST_SUBJECTS, Clusters, compare_conditions
from ..io.output import as_text, safe_stems, write_estimate
from ..viz.study import cluster_section, earlier_section, study_page
from .inputs import StudyRecording
from .plan import Plan
from .recording import Outcome, delete_files, read_change, read_record

TABLE, REPORT, CLUSTERS = "study.csv", "report.html", "clusters.csv"
_TESTS = ".tests.json"  # each test's files and its section of the report


class Summary(NamedTuple):
    """What a run did."""

    estimates: list[dict[str, Any]]  # as in record.json, with subject, recording and condition
    n_fitted: int  # the other estimates were kept from earlier runs
    on_template: list[str]  # the recordings that have no forward model
    failures: list[str]
    files: list[Path]


def check_group_is_whole(recordings: list[StudyRecording], plan: Plan) -> None:
    """Refuse to replace a group's estimates by those of a part of it."""
    given, groups = {recording.name for recording in recordings}, defaultdict(set)
    for name in set(_earlier_rows(plan, TABLE).get("recording", ())):
        for entry in read_record(plan.out / name)["estimates"].values():
            groups[entry.get("group")].add(name)
    for group, members in groups.items():
        if group and members & given and (missing := sorted(members - given)):
            raise ValueError(
                f"{plan.out} holds the results of a group, and this run lacks {len(missing)} of "
                f"its recordings, such as {missing[0]}. Give them all, choose another --out, or "
                "pass --overwrite to replace the group's results."
            )


def summarise(outcomes: list[Outcome], plan: Plan) -> Summary:
    """Write the table of regions, the table of clusters and the report, all or none."""
    failures = [f"{o.recording.data}: {o.error}" for o in outcomes if o.error]
    if not (outcomes := [outcome for outcome in outcomes if not outcome.error]):
        return Summary([], 0, [], failures, [])
    estimates: list[dict[str, Any]] = [
        {"subject": o.recording.subject, "recording": o.recording.name, "condition": name} | entry
        for o in outcomes
        for name, entry in o.estimates.items()
    ]
    conditions = [estimate for estimate in estimates if not estimate["is_contrast"]]
    averages = ((e["recording"], e["condition"], *e["noise_and_trials"]) for e in conditions)
    if message := uneven_noise_warning(averages):
        warn(f"In {TABLE}: {message}")
    regions = pd.DataFrame(
        {key: as_text(estimate[key]) for key in ("subject", "recording", "condition")} | row
        for estimate in estimates
        for row in estimate["regions"]
    )
    kept_rows, kept = _earlier_estimates(plan, outcomes)
    earlier_tests = _read_json(plan.out / _TESTS)
    with staging_folder(plan.out) as scratch:
        _write_table(scratch / TABLE, regions, kept_rows)
        tests = _write_tests(_test_contrasts(outcomes, plan), earlier_tests, plan, scratch)
        page = study_page(estimates + kept, [test["section"] for test in tests.values()], failures)
        (scratch / REPORT).write_text(page, "utf-8")
        files = [plan.out / path.name for path in sorted(scratch.glob("[!.]*"))]
    delete_files(plan.out, earlier_tests.values(), tests.values())
    if not tests:
        (plan.out / CLUSTERS).unlink(missing_ok=True)
    on_template = [o.recording.name for o in outcomes if not o.recording.fwd]
    return Summary(estimates, sum(o.n_fitted for o in outcomes), on_template, failures, files)


def _earlier_rows(plan: Plan, name: str) -> pd.DataFrame:
    """Read a table as text, so that its rows are written again unchanged."""
    with suppress(FileNotFoundError, pd.errors.EmptyDataError):
        if not plan.overwrite:
            try:
                return pd.read_csv(plan.out / name, dtype=str, keep_default_na=False)
            except (pd.errors.ParserError, UnicodeDecodeError) as error:
                raise ValueError(f"{plan.out / name} is damaged ({error}). Delete it.") from None
    return pd.DataFrame()


def _read_json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _earlier_estimates(plan: Plan, outcomes: list[Outcome]) -> tuple[pd.DataFrame, list[dict]]:
    """Return the rows and the entries of the estimates that exist, but were not asked for now."""
    table, now = _earlier_rows(plan, TABLE), {o.recording.name: o for o in outcomes}
    parts, entries, stale = [], [], 0
    keys = ["subject", "recording", "condition"]
    groups = table.groupby(keys, sort=False) if set(keys) <= set(table) else ()
    for (subject, recording, condition), rows in groups:
        record = read_record(plan.out / recording)
        names = {as_text(name): name for name in record["estimates"]}
        if (name := names.get(condition)) is None or name in getattr(
            now.get(recording), "estimates", ()
        ):
            continue
        entry = record["estimates"][name]
        parts.append(rows)
        entries.append(entry | dict(zip(keys, (subject, recording, name))) | {"earlier": True})
        stale += recording not in now or entry["key"] != record["key"]
    if stale:
        warn(
            f"{TABLE} keeps {stale} estimates that this run did not ask for. They may come from "
            "other data, options or versions, so ask for them too before you compare them."
        )
    return pd.concat(parts) if parts else pd.DataFrame(), entries


def _test_contrasts(outcomes: list[Outcome], plan: Plan) -> dict[tuple[str, str], Clusters]:
    """Run the cluster test on the change maps of each task and contrast."""
    maps: dict[tuple[str, ...], dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for outcome in outcomes:
        recording = outcome.recording
        for pair, entry in {tuple(e["conditions"]): e for e in outcome.changes.values()}.items():
            found = read_change(plan.out / recording.name, entry)
            maps[recording.task, *pair][recording.subject].append(found)
    if plan.contrasts and not maps:
        needed = f"at least {FEWEST_SUBJECTS} subjects, fitted as a group by the multiscale model"
        logger.info(f"No contrast was tested. The test needs {needed}.")
    entries = (pair for outcome in outcomes for pair in outcome.estimates.items())
    if unpaired := sorted({name for name, e in entries if e["is_contrast"] and not e["pair"]}):
        warn(
            f"The stored contrasts {unpaired} cannot be tested, as their files lack their two "
            "conditions. Name two conditions with --contrast."
        )
    return {
        (task, f"{first} - {second}"): compare_conditions(
            list(subjects.values()), (first, second), task
        )
        for (task, first, second), subjects in maps.items()
    }


def _write_tests(
    tests: dict[tuple[str, str], Clusters], earlier: dict[str, Any], plan: Plan, scratch: Path
) -> dict[str, Any]:
    """Write the new tests and keep the others. Return each one's files and section, by title."""

    def title_of(task: str, contrast: str) -> str:
        return f"{as_text(task)} {as_text(contrast).replace(' - ', ' minus ')}".strip()

    table, titles = _earlier_rows(plan, CLUSTERS), [title_of(*key) for key in tests]
    of_rows = pd.Series([title_of(row.task, row.contrast) for row in table.itertuples()], dtype=str)
    kept = {
        title: earlier.get(title) or {"section": earlier_section(title, table[of_rows == title])}
        for title in dict.fromkeys([*of_rows, *(() if plan.overwrite else earlier)])
        if title not in titles
    }
    if kept:
        warn(
            f"{CLUSTERS} and the report keep the tests {list(kept)} from an earlier run. If the "
            "data, the options or the version have changed since, run them again."
        )
    found, taken = {}, [test["stem"] for test in kept.values() if "stem" in test]
    for title, stem, test in zip(titles, safe_stems(taken + titles)[len(taken) :], tests.values()):
        files = write_estimate(test.t, scratch / f"{stem}-t")
        found[title] = {"stem": stem, "files": files, "section": cluster_section(title, test)}
    if tests:
        new = pd.concat([test.to_data_frame() for test in tests.values()])
        new[["task", "contrast"]] = new[["task", "contrast"]].map(as_text)
        _write_table(scratch / CLUSTERS, new, table[of_rows.isin(kept)])
    if found or kept or earlier:
        (scratch / _TESTS).write_text(json.dumps(found | kept), "utf-8")
    return found | kept


def _write_table(path: Path, new: pd.DataFrame, kept: pd.DataFrame) -> None:
    options = {"index": False, "float_format": "%.6g", "lineterminator": "\n"}
    text = new.to_csv(**options) + kept.reindex(columns=new.columns).to_csv(header=False, **options)
    path.write_text(text, "utf-8")
