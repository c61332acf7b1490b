"""The tables and the report of a study, which also keep what earlier runs found."""

import io
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from mne.utils import logger

from .._utils.messages import warn
from .._utils.staging import staging_folder
from ..filters.region_power import uneven_noise_warning
from ..group.cluster_test import FEWEST_SUBJECTS, compare_conditions
from ..group.clusters import Clusters
from ..io.output import as_text, safe_stems, write_estimate
from ..viz.study import cluster_section, study_page
from .earlier import CLUSTERS, INDEX, KEYS, REPORT, TABLE, Earlier, title_of
from .plan import Plan
from .recording import Outcome, delete_files, read_change


class Summary(NamedTuple):
    """What a run did."""

    estimates: list[dict[str, Any]]  # as in record.json, with subject, recording and condition
    n_fitted: int  # the other estimates were kept from earlier runs
    on_template: list[str]  # the recordings that have no forward model
    failures: list[str]
    files: list[Path]


def summarise(outcomes: list[Outcome], plan: Plan, between: Sequence[Clusters] = ()) -> Summary:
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
    earlier = Earlier.of(plan.out, plan.overwrite)
    shown = estimates + ([] if plan.overwrite else _kept_estimates(earlier, estimates))
    regions = pd.DataFrame(
        {key: as_text(estimate[key]) for key in KEYS} | row
        for estimate in shown
        for row in _regions_of(estimate)
    )
    regions["detected"] = regions.pop("detected")  # last, even if older rows lack a column
    with staging_folder(plan.out) as scratch:
        (scratch / TABLE).write_text(_as_csv(regions), "utf-8")
        kept = {} if plan.overwrite else earlier.tests
        names = tuple(estimate["condition"] for estimate in conditions)
        new = [replace(test, _conditions=names) for test in _test_contrasts(outcomes, plan)]
        tests = _write_tests([*new, *between], kept, scratch)
        page = study_page(shown, [test["section"] for test in tests.values()], failures)
        (scratch / REPORT).write_text(page, "utf-8")
        index = {"estimates": [[e[key] for key in KEYS] for e in shown], "tests": tests}
        (scratch / INDEX).write_text(json.dumps(index), "utf-8")
        files = [plan.out / path.name for path in sorted(scratch.glob("[!.]*"))]
    delete_files(plan.out, earlier.tests.values(), tests.values())
    if not tests:
        (plan.out / CLUSTERS).unlink(missing_ok=True)
    on_template = [o.recording.name for o in outcomes if not o.recording.fwd]
    return Summary(estimates, sum(o.n_fitted for o in outcomes), on_template, failures, files)


def _regions_of(estimate: dict[str, Any]) -> list[dict[str, Any]]:
    """Say whether there was a response. An empty estimate measured nothing, and not a zero."""
    rows = estimate["regions"]
    if any(row["peak_moment_nAm"] for row in rows):
        return [row | {"detected": estimate.get("detected", True)} for row in rows]
    blank = {"mean_moment_nAm": None, "peak_moment_nAm": None, "detected": False}
    return [row | blank for row in rows]


def _kept_estimates(earlier: Earlier, estimates: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the estimates that exist, but were not asked for now."""
    asked = {(estimate["recording"], estimate["condition"]) for estimate in estimates}
    kept = [e for e in earlier.estimates if (e["recording"], e["condition"]) not in asked]
    hashes = {estimate["key"] for estimate in estimates}
    if stale := sum(estimate["key"] not in hashes for estimate in kept):
        warn(
            f"{TABLE} keeps {stale} estimates that this run did not ask for. They may come from "
            "other data, options or versions, so ask for them too before you compare them."
        )
    return [estimate | {"earlier": True} for estimate in kept]


def _test_contrasts(outcomes: list[Outcome], plan: Plan) -> list[Clusters]:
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
    return [
        compare_conditions(subjects, {first: 1.0, second: -1.0}, task)
        for (task, first, second), subjects in maps.items()
    ]


def _write_tests(tests: list[Clusters], earlier: dict[str, Any], scratch: Path) -> dict[str, Any]:
    """Write the new tests and keep the others. Return them all, as the folder's index has them."""
    titles = [title_of(test._task, test._contrast) for test in tests]
    if kept := {title: test for title, test in earlier.items() if title not in titles}:
        warn(
            f"{CLUSTERS} and the report keep the tests {list(kept)} from an earlier run. If the "
            "data, the options or the version have changed since, run them again."
        )
    found: dict[str, Any] = {}
    taken = [test["stem"] for test in kept.values() if "stem" in test]
    for title, stem, test in zip(titles, safe_stems(taken + titles)[len(taken) :], tests):
        table = test.to_data_frame()
        table[["task", "contrast"]] = table[["task", "contrast"]].map(as_text)
        values = test.subject_values().map(
            lambda cell: as_text(cell) if isinstance(cell, str) else cell
        )
        (scratch / f"{stem}-subjects.csv").write_text(_as_csv(values), "utf-8")
        found[title] = {
            "table": _as_csv(table),
            "section": cluster_section(title, test),
            "stem": stem,
            "files": [*write_estimate(test.t, scratch / f"{stem}-t"), f"{stem}-subjects.csv"],
        }
    if found:
        texts = (io.StringIO(test["table"]) for test in (found | kept).values())
        table = pd.concat(pd.read_csv(text, dtype=str, keep_default_na=False) for text in texts)
        (scratch / CLUSTERS).write_text(_as_csv(table), "utf-8")
    return found | kept


def _as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
