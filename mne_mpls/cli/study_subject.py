"""One recording of a study, with a record of what is done, so that nothing is done twice."""

import hashlib
import json
import os
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Thread
from typing import Any

import mne
import psutil

from .. import __version__
from .._files import staging_folder, write_text
from ..datasets import make_template_forward, template_subjects_dir
from ..head.head_model import OFFICIAL_BEM
from ..inverse.calls import make_mpls_inverse
from ..inverse.prepared import MPLSInverse, pipeline_of
from ..inverse.regional import magnitudes, region_names, regional_rows
from .output import (
    estimate_files,
    safe_stems,
    save_estimate,
    table_files,
    without_weights,
    write_tables,
)
from .reading import Condition, read, read_conditions
from .study_inputs import Recording

_RECORD = "record.json"


@dataclass(frozen=True)
class Plan:
    """What is asked of every recording."""

    out: Path
    method: str
    conditions: list[str]  # none stands for each
    contrasts: list[list[str]]
    anew: bool
    outside: bool
    parent: int | None = None  # the command's process, if the workers are its own


@dataclass(frozen=True)
class Outcome:
    """The records of a recording's estimates by name, or why there are none."""

    recording: Recording
    estimates: dict[str, dict[str, Any]]
    fitted: int = 0
    error: str | None = None


def process(recording: Recording, plan: Plan) -> Outcome:
    """Fit what is missing or changed. A fault is returned, so that it stops no other recording."""
    if plan.parent:
        _end_with(plan.parent)
    try:
        with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            return _process(recording, plan, caught)
    except Exception as error:
        return Outcome(recording, {}, error=str(error) or type(error).__name__)


def _process(recording: Recording, plan: Plan, caught: list) -> Outcome:
    folder, key = plan.out / recording.name, _key(recording, plan)
    record = _read_record(folder / _RECORD)
    if plan.anew or record.get("key") != key:
        given = [own.name for own in read_conditions(recording.data, None)]
        plain = list(map(without_weights, given))
        each = [own if plain.count(own) == 1 else name for own, name in zip(plain, given)]
        if len(set(each)) < len(each):
            raise ValueError(f"Its averages share a name: {each}. Give each its own comment.")
        _remove_estimates(folder, record)
        record = {"key": key, "conditions": each, "estimates": {}}
    wanted = {name: [name] for name in plan.conditions or record["conditions"]}
    wanted |= {" - ".join(pair): pair for pair in plan.contrasts}
    done = record["estimates"]
    missing = {name: terms for name, terms in wanted.items() if not _whole(folder, done.get(name))}
    conditions = _conditions(recording, missing)
    inverse = (
        _inverse(recording, next(iter(conditions.values()))[0].data.info, plan) if missing else None
    )
    general = [str(warning.message) for warning in caught]
    for name, terms in missing.items():
        assert inverse
        caught.clear()
        done.pop(name, None)
        write_text(folder / _RECORD, json.dumps(record))  # a killed run must not trust old files
        stem = safe_stems(
            [
                *(own["stem"] for own in done.values()),
                "_minus_".join(terms).replace(" - ", "_minus_"),
            ]
        )[-1]
        done[name] = _fit(inverse, conditions[name], name, folder / stem)
        done[name]["head"] = recording.fwd.name if recording.fwd else "the template"
        done[name]["covariance"] = recording.cov.name if recording.cov else None
        done[name]["warnings"] = general + [str(warning.message) for warning in caught]
        write_text(folder / _RECORD, json.dumps(record, default=float))
    return Outcome(recording, {name: done[name] for name in wanted}, len(missing))


def _conditions(recording: Recording, wanted: dict[str, list[str]]) -> dict[str, list[Condition]]:
    """Read each estimate's terms: from the trials where those have them, or else from averages."""
    trials, found = recording.trials, {}
    epochs = read(trials, "epochs", mne.read_epochs) if trials and wanted else None
    for name, terms in wanted.items():
        parts = terms[0].split(" - ") if len(terms) == 1 and terms[0].count(" - ") == 1 else terms
        if epochs is not None and all(_is_event(part, epochs) for part in parts):
            found[name] = [Condition(part, epochs[part]) for part in parts]
        else:
            found[name] = [read_conditions(recording.data, term)[0] for term in terms]
    return found


def _is_event(name: str, epochs: mne.BaseEpochs) -> bool:
    present = (own for own, code in epochs.event_id.items() if code in epochs.events[:, 2])
    return any(set(name.split("/")) <= set(own.split("/")) for own in present)


def _remove_estimates(folder: Path, record: dict[str, Any]) -> None:
    """Remove the files that an outdated record lists, and no others."""
    for estimate in record.get("estimates", {}).values():
        for name in estimate.get("files", ()):
            (folder / Path(name).name).unlink(missing_ok=True)


@cache
def _end_with(parent: int) -> None:
    """End this worker when the command has gone, as it would otherwise write on without a lock."""

    def watch() -> None:
        with suppress(psutil.Error):
            command = psutil.Process(parent)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    if os.getpid() != parent:
        Thread(target=watch, daemon=True).start()


def _key(recording: Recording, plan: Plan) -> str:
    """Hash all that the estimates depend on, by content."""
    official = not recording.fwd and (template_subjects_dir() / OFFICIAL_BEM).is_file()
    parts = [__version__, plan.method, str(official), str(bool(recording.cov)), str(plan.outside)]
    parts.append(_code_digest())  # an editable install keeps its version
    for path in recording.files:
        with path.open("rb") as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


@cache
def _code_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Hash every module, as solvers are loaded by name and no import leads to them."""
    texts = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(texts)).hexdigest()


def _read_record(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _whole(folder: Path, estimate: dict[str, Any] | None) -> bool:
    """Tell whether an estimate's files are all there, as they were written."""
    return estimate is not None and all(
        (folder / name).is_file() and (folder / name).stat().st_size == size
        for name, size in estimate["files"].items()
    )


def _inverse(recording: Recording, info: mne.Info, plan: Plan) -> MPLSInverse:
    cov = read(recording.cov, "a covariance", mne.read_cov) if recording.cov else None
    if recording.fwd:
        fwd = read(recording.fwd, "a forward model", mne.read_forward_solution)
    else:
        fwd = make_template_forward(info)
    return make_mpls_inverse(info, fwd, cov, plan.method, outside=plan.outside)


def _fit(inverse: MPLSInverse, terms: list[Condition], name: str, path: Path) -> dict[str, Any]:
    """Write an estimate and its tables, and return what the study's table and report need."""
    given = [term.data for term in terms]
    if isinstance(given[0], mne.Evoked):
        given = [mne.combine_evoked(given, [1, -1][: len(terms)])]
    fit, pipeline = inverse.fit(*given), pipeline_of(inverse)
    graph, stc = pipeline.model.lead.graph, fit.stc
    kind = "surface" if graph.on_surface.all() else "mixed" if graph.on_surface.any() else "volume"
    files = estimate_files(path.name, kind, len(stc.vertices))
    with staging_folder(path.parent) as scratch:
        save_estimate(stc, scratch, files)
        write_tables(fit, name, scratch, path.name)
    files += table_files(path.name)
    regions = region_names(pipeline.maker.anatomy, graph)
    return {
        "stem": path.name,
        "files": {file: (path.parent / file).stat().st_size for file in files},
        "regions": regional_rows(magnitudes(stc.data), stc.times, regions),
        "strongest": fit.patches.summary().head(1).to_dict("records"),
        "peaks": [[*p.mni_position, abs(p.time_course).max()] for p in fit.patches[:3]],
        "noise": fit.settings["noise"],
        "methods": fit.methods_paragraph(),
    }
