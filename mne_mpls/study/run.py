"""Fit all recordings of a study in parallel, and then summarise them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import filelock
from joblib import Parallel, delayed, parallel_config

from .._utils.files import write_text
from .._utils.messages import progress, warn
from ..group.design import Design
from ..io.output import check_destination
from ..models.registry import DEFAULT
from .earlier import CLUSTERS, MARKER, REPORT, TABLE, Earlier, keep_a_copy
from .group import FEWEST_FOR_A_PRIOR, FirstPass, leave_one_out_priors
from .inputs import StudyRecording
from .participants import compare_recordings
from .plan import Plan
from .recording import Outcome, fit_recording, loses_channels, run_first_pass
from .summary import Summary, summarise


def run_study(
    recordings: list[StudyRecording],
    plan: Plan,
    n_jobs: int | None,
    scheduler: str | None,
    design: Design | None = None,
) -> Summary:
    """Bring a study's folder up to date, on local processes or through a Dask scheduler."""
    out, may_replace = plan.out, plan.overwrite or (plan.out / MARKER).is_file()
    check_destination(out, (TABLE, REPORT, CLUSTERS), may_replace)
    for folder in (out / recording.name for recording in recordings):
        if not may_replace and folder.exists():
            raise FileExistsError(f"{folder} exists. Pass --overwrite, or choose another --out.")
    write_text(out / MARKER, "mne-mpls study keeps this folder's results up to date.\n")
    plan = replace(plan, parent_pid=None if scheduler else os.getpid())
    lock = filelock.FileLock(out / f"{MARKER}.lock")  # the system releases it if we are killed
    try:
        held = lock.acquire(blocking=False)
    except filelock.Timeout:
        message = f"Another study is writing to {out}. Wait, or choose another --out."
        raise OSError(message) from None
    with held, _worker_pool(scheduler, n_jobs) as pool:
        earlier = Earlier([], {}) if plan.overwrite else Earlier.of(plan.out)
        members, failed = _first_passes(recordings, plan, pool)
        grouped = {estimate["recording"] for estimate in earlier.estimates if estimate.get("group")}
        if grouped & {outcome.recording.name for outcome in failed}:
            return summarise(failed, plan)  # fitting the rest would replace the group's results
        if members or failed:
            recordings = [member.recording for member in members]
        plan = _protect(earlier, recordings, bool(members), plan, pool)
        priors = leave_one_out_priors(members) if members else ({} for _ in recordings)
        work = pool(delayed(fit_recording)(r, plan, prior) for r, prior in zip(recordings, priors))
        outcomes = [*progress(work, len(recordings), "recording"), *failed]
        # After a failure the groups are incomplete, and the command is to be run again anyway.
        whole = not any(outcome.error for outcome in outcomes)
        between = compare_recordings(recordings, plan, design, pool) if design and whole else []
        return summarise(outcomes, plan, between)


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


def _first_passes(
    recordings: list[StudyRecording], plan: Plan, pool: Parallel
) -> tuple[list[FirstPass], list[Outcome]]:
    """Return what a group's recordings add to its priors, and the failures. Others have none."""
    subjects = {recording.subject for recording in recordings}
    if plan.model["method"] != DEFAULT or plan.separate or len(subjects) < FEWEST_FOR_A_PRIOR:
        return [], []
    work = pool(delayed(run_first_pass)(recording, plan) for recording in recordings)
    results = list(progress(work, len(recordings), "first pass"))
    failed = [result for result in results if isinstance(result, Outcome)]
    return [result for result in results if not isinstance(result, Outcome)], failed


def _protect(
    earlier: Earlier, recordings: list[StudyRecording], as_group: bool, plan: Plan, pool: Parallel
) -> Plan:
    """Copy the earlier results, if this run would replace them by ones from fewer data."""
    if lost := earlier.lost_members(recordings, as_group):
        warn(
            f"This run lacks {len(lost)} recordings of the group that was fitted before, such as "
            f"{lost[0]}. That group's results are kept in {keep_a_copy(plan.out)}."
        )
        return replace(plan, overwrite=True)  # so that the tables do not mix the two groups
    fitted = {estimate["recording"] for estimate in earlier.estimates}
    again = [recording for recording in recordings if recording.name in fitted]
    losses = list(pool(delayed(loses_channels)(recording, plan) for recording in again))
    if any(losses):
        warn(
            f"{again[losses.index(True)].name} now has far fewer channels than before. Check the "
            "bad channels, the forward model and the covariance. The earlier results are kept in "
            f"{keep_a_copy(plan.out)}."
        )
    return plan
