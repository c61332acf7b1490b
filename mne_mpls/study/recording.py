"""Fit one recording of a study. Its ``record.json`` lists what is done, which a rerun skips."""

import json
import os
import shutil
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from threading import Thread
from typing import Any, TypeAlias, TypeVar

import mne
import psutil

from .._utils.files import staging_folder, write_text
from ..filters.region_power import region_power
from ..fitting.pipeline import Pipeline
from ..group.change_maps import Change, change
from ..inverse.fit import MPLSFit
from ..inverse.prepared import fit_response, pipeline_of
from ..io.output import safe_stems, write_estimate, write_tables
from ..stats.atlas_summary import magnitudes, membership, region_names, regional_rows
from .group import FIRST_PASS_CACHE, FirstPass, LeaveOneOut, Target, first_pass, target_of
from .inputs import StudyRecording
from .plan import Plan, RecordingData, split_contrast

_RECORD = "record.json"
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
    return _catching_errors(data, lambda _: first_pass(data, _open_record(data)["conditions"]))


def fit_recording(recording: StudyRecording, plan: Plan, priors: _Priors) -> Outcome:
    """Fit the estimates that are missing or out of date."""
    data = RecordingData(recording, plan)
    return _catching_errors(data, partial(_update, data, priors))


def _catching_errors(data: RecordingData, work: Callable[[list], _Result]) -> _Result | Outcome:
    """Collect warnings, and return an error as a result, so that it stops no other recording."""
    if data.plan.parent_pid:
        _exit_with_parent(data.plan.parent_pid)
    try:
        with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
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


def _open_record(data: RecordingData) -> dict[str, Any]:
    """Read the record. If it is out of date, delete the files that it lists and start a new one."""
    folder, record = data.folder, {}
    with suppress(OSError, ValueError, TypeError):
        record = dict(json.loads((folder / _RECORD).read_text("utf-8")))
    if not data.plan.overwrite and record.get("key") == data.input_hash:
        return record
    names = data.names()
    for terms in data.plan.requested(names).values():  # fail on a mistyped name before deleting
        data.read(terms)
    for entry in (*record.get("estimates", {}).values(), *record.get("changes", {}).values()):
        _delete_files(folder, entry)
    shutil.rmtree(folder / FIRST_PASS_CACHE, ignore_errors=True)
    record = {"key": data.input_hash, "conditions": names, "estimates": {}, "changes": {}}
    write_text(folder / _RECORD, json.dumps(record))
    return record


def _delete_files(folder: Path, entry: _Entry) -> None:
    for name in entry.get("files", ()):
        (folder / Path(name).name).unlink(missing_ok=True)


def _update(data: RecordingData, priors: _Priors, caught: list) -> Outcome:
    recording, folder, record = data.recording, data.folder, _open_record(data)
    requested = data.plan.requested(record["conditions"])
    tested = [name for name in requested if Target("test", name) in priors]
    for name in set(record["changes"]) & set(requested) - set(tested):  # no longer in a group
        _delete_files(folder, record["changes"][name])
    jobs = [("estimates", name, priors.get(target_of(name, requested[name]))) for name in requested]
    jobs += [("changes", name, priors[Target("test", name)]) for name in tested]
    jobs = [job for job in jobs if not _is_current(folder, record[job[0]].get(job[1]), job[2])]
    for _, name, _ in jobs:  # fail on a missing condition before fitting any
        data.read(requested[name])
    inverse = data.make_inverse(next(iter(requested.values()))) if jobs else None
    setup_warnings = [str(warning.message) for warning in caught]
    for kind, name, group in jobs:
        assert inverse
        caught.clear()
        outdated, terms = record[kind].pop(name, {}), requested[name]
        _delete_files(folder, outdated)
        write_text(folder / _RECORD, json.dumps(record))  # in case this run is killed midway
        prior, pipeline = group.prior(inverse) if group else None, pipeline_of(inverse)
        label = "_minus_".join(terms).replace(" - ", "_minus_")
        taken = (other["stem"] for other in record[kind].values())
        stem = outdated.get("stem") or safe_stems([*taken, label])[-1]
        if prior and kind == "changes":
            pair = split_contrast(terms)
            found = change(pipeline, data.read(pair), prior)
            entry = {"conditions": pair, "from_trials": found.from_trials}
            with staging_folder(folder) as scratch:
                files = write_estimate(found.difference, scratch / f"{stem}-change")
                files += write_estimate(found.total, scratch / f"{stem}-sum")
        else:
            response, control = data.response_and_control(terms)
            fit = fit_response(inverse, response, control, None, prior)
            with staging_folder(folder) as scratch:
                files = write_estimate(fit.stc, scratch / stem)
                files += write_tables(fit, name, scratch / stem)
            entry = _summary_of(fit, [response] + [control] * (control is not None), pipeline)
            entry["is_contrast"] = len(split_contrast(terms)) == 2
        record[kind][name] = entry | {
            "stem": stem,
            "files": {file: (folder / file).stat().st_size for file in files},
            "head": recording.fwd.name if recording.fwd else "the template",
            "covariance": recording.cov.name if recording.cov else None,
            "group": group and group.group_hash,
            "warnings": setup_warnings + [str(warning.message) for warning in caught],
        }
        write_text(folder / _RECORD, json.dumps(record, default=float))
    estimates = {name: record["estimates"][name] for name in requested}
    changes = {name: record["changes"][name] for name in tested}
    return Outcome(recording, estimates, changes, sum(job[0] == "estimates" for job in jobs))


def read_change(folder: Path, entry: _Entry) -> Change:
    """Read what a recording contributes to the test of a contrast."""
    stem = folder / entry["stem"]
    difference, total = (
        mne.read_source_estimate(f"{stem}-{end}-lh.stc") for end in ("change", "sum")
    )
    return Change(difference, total, entry["from_trials"])


def _is_current(folder: Path, entry: _Entry | None, group: LeaveOneOut | None) -> bool:
    """Tell whether an entry was fitted in this group, and its files still have their sizes."""
    if entry is None or entry["group"] != (group and group.group_hash):
        return False
    sizes = {folder / name: size for name, size in entry["files"].items()}
    return all(path.is_file() and path.stat().st_size == size for path, size in sizes.items())


def _summary_of(fit: MPLSFit, conditions: list, pipeline: Pipeline) -> _Entry:
    """Collect what the study's table and report need."""
    regions = region_names(pipeline.maker.anatomy, pipeline.model.lead.graph)
    power = region_power(conditions, pipeline, membership(regions))
    return {
        "regions": regional_rows(magnitudes(fit.stc.data), fit.stc.times, regions, power.values),
        "noise_and_trials": [power.noise, power.nave],
        "strongest": fit.patches.summary().head(1).to_dict("records"),
        "peaks": [[*p.mni_position, abs(p.time_course).max()] for p in fit.patches[:3]],
        "noise": fit.settings["noise"],
        "methods": fit.methods_paragraph(),
    }
