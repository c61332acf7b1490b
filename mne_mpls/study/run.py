"""Fit all recordings of a study in parallel, test its contrasts, and write the summary files."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from mne.utils import logger

from .._utils.files import staging_folder, write_text
from .._utils.messages import progress, warn
from ..filters.region_power import uneven_noise_warning
from ..group.cluster_test import FEWEST_SUBJECTS, Clusters, compare_conditions
from ..io.output import as_text, check_destination, safe_stems, write_estimate
from ..models import MAIN
from ..viz.study import study_page
from .group import FEWEST_RECORDINGS, leave_one_out_priors
from .inputs import StudyRecording
from .plan import Plan
from .recording import Outcome, fit_recording, read_change, run_first_pass

_MARKER = ".mne-mpls-study"  # a file that marks a folder of results, which a rerun may update
_TABLE, _REPORT, _CLUSTERS = "study.csv", "report.html", "clusters.csv"


class Summary(NamedTuple):
    """What a run did."""

    estimates: list[dict[str, Any]]  # as in record.json, with subject, recording and condition
    n_fitted: int  # the other estimates were kept from earlier runs
    on_template: list[str]  # the recordings that have no forward model
    failures: list[str]
    files: list[Path]


def run_study(
    recordings: list[StudyRecording], plan: Plan, n_jobs: int | None, scheduler: str | None
) -> Summary:
    """Bring a study's folder up to date, on local processes or through a Dask scheduler."""
    out, may_replace = plan.out, plan.overwrite or (plan.out / _MARKER).is_file()
    check_destination(out, (_TABLE, _REPORT, _CLUSTERS), may_replace)
    for folder in (out / recording.name for recording in recordings):
        if not may_replace and folder.exists():
            raise FileExistsError(f"{folder} exists. Pass --overwrite, or choose another --out.")
    write_text(out / _MARKER, "mne-mpls study keeps this folder's results up to date.\n")
    plan = replace(plan, parent_pid=None if scheduler else os.getpid())
    lock = filelock.FileLock(out / f"{_MARKER}.lock")  # the system releases it if we are killed
    try:
        held = lock.acquire(blocking=False)
    except filelock.Timeout:
        message = f"Another study is writing to {out}. Wait, or choose another --out."
        raise OSError(message) from None
    with held, _worker_pool(scheduler, n_jobs) as pool:
        return _summarise(_fit_all(recordings, plan, pool), plan)


@contextmanager
def _worker_pool(scheduler: str | None, n_jobs: int | None) -> Iterator[Parallel]:
    if not scheduler:
        yield Parallel(n_jobs, return_as="generator", batch_size=1)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--dask needs Dask: pip install 'dask[distributed]'.") from None
    with Client(scheduler), parallel_config("dask"):
        yield Parallel(n_jobs or -1, return_as="generator", batch_size=1)


def _fit_all(recordings: list[StudyRecording], plan: Plan, pool: Parallel) -> list[Outcome]:
    """Fit each recording. In a group, a first pass over all of them gives the group priors."""
    failed: list[Outcome] = []
    priors: Iterator[dict] = ({} for _ in recordings)
    if plan.method == MAIN[0] and not plan.separate and len(recordings) >= FEWEST_RECORDINGS:
        work = pool(delayed(run_first_pass)(recording, plan) for recording in recordings)
        results = list(progress(work, len(recordings), "first pass"))
        failed = [result for result in results if isinstance(result, Outcome)]
        members = [result for result in results if not isinstance(result, Outcome)]
        recordings, priors = [member.recording for member in members], leave_one_out_priors(members)
        plan = replace(plan, overwrite=False)  # the first pass has cleared the folders
    work = pool(delayed(fit_recording)(r, plan, prior) for r, prior in zip(recordings, priors))
    return [*progress(work, len(recordings), "recording"), *failed]


def _summarise(outcomes: list[Outcome], plan: Plan) -> Summary:
    """Write the table of regions, the table of clusters and the report."""
    failures = [f"{o.recording.data}: {o.error}" for o in outcomes if o.error]
    if not (outcomes := [outcome for outcome in outcomes if not outcome.error]):
        return Summary([], 0, [], failures, [])
    estimates: list[dict[str, Any]] = [
        {"subject": o.recording.subject, "recording": o.recording.name, "condition": name} | entry
        for o in outcomes
        for name, entry in o.estimates.items()
    ]
    regions = pd.DataFrame(
        {key: as_text(estimate[key]) for key in ("subject", "recording", "condition")} | row
        for estimate in estimates
        for row in estimate["regions"]
    )
    conditions = [estimate for estimate in estimates if not estimate["is_contrast"]]
    averages = ((e["recording"], e["condition"], *e["noise_and_trials"]) for e in conditions)
    if message := uneven_noise_warning(averages):
        warn(f"In {_TABLE}: {message}")
    (plan.out / _CLUSTERS).unlink(missing_ok=True)
    files = [_write_table(regions, plan.out / _TABLE), plan.out / _REPORT]
    if tests := _test_contrasts(outcomes, plan.out):
        table = pd.concat([test.to_data_frame() for test in tests.values()])
        table[["task", "contrast"]] = table[["task", "contrast"]].map(as_text)
        files.append(_write_table(table, plan.out / _CLUSTERS))
        with staging_folder(plan.out) as scratch:
            for stem, test in zip(safe_stems(list(tests)), tests.values()):
                files += [plan.out / name for name in write_estimate(test.t, scratch / f"{stem}-t")]
    elif plan.contrasts:
        needed = f"at least {FEWEST_SUBJECTS} subjects, fitted as a group by the multiscale model"
        logger.info(f"No contrast was tested. The test needs {needed}.")
    write_text(plan.out / _REPORT, study_page(estimates, tests, failures))
    on_template = [o.recording.name for o in outcomes if not o.recording.fwd]
    return Summary(estimates, sum(o.n_fitted for o in outcomes), on_template, failures, files)


def _test_contrasts(outcomes: list[Outcome], out: Path) -> dict[str, Clusters]:
    """Run the cluster test on the change maps of each task and contrast."""
    maps: dict[tuple[str, ...], dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for outcome in outcomes:
        recording = outcome.recording
        for entry in outcome.changes.values():
            found = read_change(out / recording.name, entry)
            maps[recording.task, *entry["conditions"]][recording.subject].append(found)
    return {
        f"{task} {first} minus {second}".strip(): compare_conditions(
            list(subjects.values()), (first, second), task
        )
        for (task, first, second), subjects in maps.items()
    }


def _write_table(table: pd.DataFrame, path: Path) -> Path:
    write_text(path, table.to_csv(index=False, float_format="%.6g", lineterminator="\n"))
    return path
