"""Fit one recording of a study. Its ``record.json`` lists what is done, which a rerun skips.

A result is removed only when its replacement is complete, or by a finished run with --overwrite.
"""

import json
import os
import re
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from threading import Thread
from typing import Any, TypeAlias, TypeVar

import mne
import psutil

from .._utils.files import write_text
from .._utils.messages import as_command
from .._utils.staging import staging_folder
from ..filters.region_power import region_power
from ..fitting.pipeline import Pipeline
from ..group.change_maps import Change, change
from ..inverse.fit import MPLSFit
from ..inverse.prepared import MPLSInverse, fit_response, pipeline_of
from ..io.output import safe_stems, without_weights, write_estimate, write_tables
from ..models.multiscale.group_prior import GroupPrior
from ..stats.atlas_summary import magnitudes, membership, region_names, regional_rows
from .group import FirstPass, LeaveOneOut, Target, recording_densities, target_of
from .inputs import StudyRecording
from .plan import Plan, RecordingData, Request

RECORD = "record.json"
_MOST_CHANNELS = 0.75  # the share that remains after marking bad ones, in any usable recording
_Entry: TypeAlias = dict[str, Any]  # what the record holds for one estimate or change map
_Priors: TypeAlias = dict[Target, LeaveOneOut]
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Outcome:
    """A recording's estimates and change maps by name, or the error that prevented them."""

    recording: StudyRecording
    estimates: dict[str, _Entry] = field(default_factory=dict)
    changes: dict[str, _Entry] = field(default_factory=dict)
    n_fitted: int = 0
    error: str | None = None


def run_first_pass(recording: StudyRecording, plan: Plan) -> FirstPass | Outcome:
    """Compute what a recording contributes to the group priors."""
    data = RecordingData(recording, plan)
    return _catching_errors(data, lambda _: recording_densities(data, _open_record(data)))


def loses_channels(recording: StudyRecording, plan: Plan) -> bool:
    """Tell whether a fit would replace estimates from many channels by ones from few."""
    data, before = RecordingData(recording, plan), read_record(plan.out / recording.name)

    def compare(_: list) -> bool:
        stale = {n: e for n, e in before["estimates"].items() if e["key"] != data.input_hash}
        requested = data.requested(_open_record(data)) if stale else {}
        counts = [
            _n_channels(e) for n, e in stale.items() if {n, without_weights(n)} & {*requested}
        ]
        now = data.n_channels(next(iter(requested.values()))) if counts else 0
        return now < _MOST_CHANNELS * max(counts, default=0)

    return _catching_errors(data, compare) is True  # an error is reported when it is fitted


def _n_channels(entry: _Entry) -> int:
    """Read the count from an estimate's methods text, which every format version has."""
    found = re.search(r"(\d+) channels", entry.get("methods", ""))
    return int(found[1]) if found else 0


def fit_recording(recording: StudyRecording, plan: Plan, priors: _Priors) -> Outcome:
    """Fit the estimates that are missing or out of date."""
    data = RecordingData(recording, plan)
    return _catching_errors(data, partial(_update, data, priors))


def _catching_errors(data: RecordingData, work: Callable[[list], _Result]) -> _Result | Outcome:
    """Collect warnings, and return an error as a result, so that it stops no other recording."""
    if data.plan.parent_pid:
        _exit_with_parent(data.plan.parent_pid)
    try:
        with (
            mne.use_log_level("warning"),
            as_command(),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", RuntimeWarning)
            return work(caught)
    except Exception as error:
        return Outcome(data.recording, error=str(error) or type(error).__name__)


@cache
def _exit_with_parent(pid: int) -> None:
    """End this worker if the command dies, as it would otherwise keep writing without the lock."""

    def watch() -> None:
        with suppress(psutil.Error):
            command = psutil.Process(pid)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    if os.getpid() != pid:
        Thread(target=watch, daemon=True).start()


def read_record(folder: Path) -> dict[str, Any]:
    """Read a recording's record, of any format version. A damaged one counts as empty."""
    record: dict[str, Any] = {"key": None, "estimates": {}, "changes": {}}
    with suppress(OSError, ValueError, TypeError):
        record |= dict(json.loads((folder / RECORD).read_text("utf-8")))
    for entry in (*record["estimates"].values(), *record["changes"].values()):
        entry.setdefault("key", record["key"])  # before version 3, all entries shared one
    return record


def _open_record(data: RecordingData) -> dict[str, Any]:
    """Read the record, with the present contents of the recording's files."""
    record = read_record(data.folder)
    (path, content), before = data.source, record.get("source", data.source)
    another = before[0] != path and before[1] != content and Path(before[0]).exists()
    if another and not data.plan.overwrite:
        raise FileExistsError(
            f"{data.folder} holds the results of another file, {before[0]}. Give both files in one "
            "run, choose another --out, or pass --overwrite."
        )
    record["source"] = data.source
    if record["key"] != data.input_hash or "differences" not in record:
        record |= {"key": data.input_hash} | data.contents
    return record


def delete_files(folder: Path, entries: Iterable[_Entry], kept: Iterable[_Entry]) -> None:
    """Delete the files of some entries, except those that others now have."""
    in_use = {name.casefold() for entry in kept for name in entry.get("files", ())}
    for name in (name for entry in entries for name in entry.get("files", ())):
        if name.casefold() not in in_use:
            (folder / Path(name).name).unlink(missing_ok=True)


def _update(data: RecordingData, priors: _Priors, caught: list) -> Outcome:
    recording, folder, record = data.recording, data.folder, _open_record(data)
    requested = data.requested(record)
    tested = [name for name in requested if Target("test", name) in priors]
    jobs = [("estimates", name, priors.get(target_of(name, requested[name]))) for name in requested]
    jobs += [("changes", name, priors[Target("test", name)]) for name in tested]
    jobs = [job for job in jobs if not _is_current(data, record[job[0]].get(job[1]), job[2])]
    for _, name, _ in jobs:  # fail on a missing condition before fitting any
        data.response_and_control(requested[name])
    inverse = data.make_inverse(next(iter(requested.values()))) if jobs else None
    setup_warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    for kind, name, group in jobs:
        assert inverse
        caught.clear()
        entries, request = record[kind], requested[name]
        # Version 1 kept MNE's weights in an estimate's name.
        renamed = [n for n in entries if n not in requested and without_weights(n) == name]
        replaced = [entries.pop(n) for n in (name, *renamed) if n in entries]
        label = "_minus_".join(request.terms).replace(" - ", "_minus_")
        stem = safe_stems([*(other["stem"] for other in entries.values()), label])[-1]
        stem = replaced[0]["stem"] if replaced and not renamed else stem
        write = _write_change if kind == "changes" else _write_fit
        with staging_folder(folder) as scratch:
            entry = write(
                data, inverse, name, request, group and group.prior(inverse), scratch / stem
            )
            entries[name] = entry | {
                "key": data.input_hash,
                "stem": stem,
                "files": {file.name: file.stat().st_size for file in sorted(scratch.iterdir())},
                "head": recording.fwd.name if recording.fwd else "the template",
                "covariance": recording.cov.name if recording.cov else None,
                "group": group and group.group_hash,
                "warnings": setup_warnings + [str(warning.message) for warning in caught],
            }
            (scratch / RECORD).write_text(json.dumps(record, default=float), "utf-8")
        delete_files(folder, replaced, [entries[name]])
    estimates = {name: record["estimates"][name] for name in requested}
    changes = {name: record["changes"][name] for name in tested}
    if data.plan.overwrite:
        now = record | {"estimates": estimates, "changes": changes}
        write_text(folder / RECORD, json.dumps(now, default=float))
        for kind in "estimates", "changes":
            delete_files(folder, record[kind].values(), now[kind].values())
    return Outcome(recording, estimates, changes, sum(job[0] == "estimates" for job in jobs))


def _write_fit(
    data: RecordingData,
    inverse: MPLSInverse,
    name: str,
    request: Request,
    prior: GroupPrior | None,
    stem: Path,
) -> _Entry:
    response, control = data.response_and_control(request)
    fit = fit_response(inverse, response, control, None, prior)._with_patches()
    write_estimate(fit.stc, stem)
    write_tables(fit, name, stem)
    entry = _summary_of(fit, [response] + [control] * (control is not None), pipeline_of(inverse))
    return entry | request._asdict() | {"preparation": data.preparation.steps}


def _write_change(
    data: RecordingData,
    inverse: MPLSInverse,
    name: str,
    request: Request,
    prior: GroupPrior | None,
    stem: Path,
) -> _Entry:
    assert prior and request.pair
    found = change(pipeline_of(inverse), data.read(request.pair), prior)
    write_estimate(found.difference, Path(f"{stem}-change"))
    write_estimate(found.total, Path(f"{stem}-sum"))
    return {"conditions": request.pair, "from_trials": found.from_trials}


def read_change(folder: Path, entry: _Entry) -> Change:
    """Read what a recording contributes to the test of a contrast."""
    stem = folder / entry["stem"]
    difference, total = (
        mne.read_source_estimate(f"{stem}-{end}-lh.stc") for end in ("change", "sum")
    )
    return Change(difference, total, entry["from_trials"])


def _is_current(data: RecordingData, entry: _Entry | None, group: LeaveOneOut | None) -> bool:
    """Tell whether an entry has these inputs and this group, and its files have their sizes."""
    if data.plan.overwrite or entry is None or entry["key"] != data.input_hash:
        return False
    if entry["group"] != (group and group.group_hash):
        return False
    sizes = {data.folder / name: size for name, size in entry["files"].items()}
    return all(path.is_file() and path.stat().st_size == size for path, size in sizes.items())


def _summary_of(fit: MPLSFit, conditions: list, pipeline: Pipeline) -> _Entry:
    """Collect what the study's table and report need."""
    regions = region_names(pipeline.maker.anatomy, pipeline.model.lead.graph)
    power = region_power(conditions, pipeline, membership(regions))
    return {
        "regions": regional_rows(magnitudes(fit.stc.data), fit.stc.times, regions, power.values),
        "detected": bool(fit._posteriors.detection_probability.any() or fit.patches),
        "noise_and_trials": [power.noise, power.nave],
        "strongest": fit.patches.summary().head(1).to_dict("records"),
        "peaks": [[*p.mni_position, abs(p.time_course).max()] for p in fit.patches[:3]],
        "noise": fit.settings["noise"],
        "methods": fit.methods_paragraph(),
    }
