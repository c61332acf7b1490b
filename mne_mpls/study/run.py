"""Fit all recordings of a study in parallel, and then summarise them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import filelock
from joblib import Parallel, delayed, parallel_config

from .._utils.files import write_text
from .._utils.messages import progress
from ..io.output import check_destination
from ..models.registry import DEFAULT
from .earlier import CLUSTERS, REPORT, TABLE, Earlier
from .group import FEWEST_FOR_A_PRIOR, leave_one_out_priors
from .inputs import StudyRecording
from .plan import Plan
from .recording import Outcome, fit_recording, run_first_pass
from .summary import Summary, summarise

_MARKER = ".mne-mpls-study"  # a file that marks a folder of results, which a rerun may update


def run_study(
    recordings: list[StudyRecording], plan: Plan, n_jobs: int | None, scheduler: str | None
) -> Summary:
    """Bring a study's folder up to date, on local processes or through a Dask scheduler."""
    out, may_replace = plan.out, plan.overwrite or (plan.out / _MARKER).is_file()
    check_destination(out, (TABLE, REPORT, CLUSTERS), may_replace)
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
        return summarise(_fit_all(recordings, plan, pool), plan)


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
    subjects = {recording.subject for recording in recordings}
    as_group = plan.method == DEFAULT and not plan.separate and len(subjects) >= FEWEST_FOR_A_PRIOR
    earlier = Earlier([], {}) if plan.overwrite else Earlier.of(plan.out)
    earlier.check_groups(recordings, as_group, plan.out)
    if as_group:
        work = pool(delayed(run_first_pass)(recording, plan) for recording in recordings)
        results = list(progress(work, len(recordings), "first pass"))
        failed = [result for result in results if isinstance(result, Outcome)]
        in_group = {
            estimate["recording"] for estimate in earlier.estimates if estimate.get("group")
        }
        if any(outcome.recording.name in in_group for outcome in failed):
            return failed  # fitting the rest would replace the whole group's results
        members = [result for result in results if not isinstance(result, Outcome)]
        recordings, priors = [member.recording for member in members], leave_one_out_priors(members)
    work = pool(delayed(fit_recording)(r, plan, prior) for r, prior in zip(recordings, priors))
    return [*progress(work, len(recordings), "recording"), *failed]
