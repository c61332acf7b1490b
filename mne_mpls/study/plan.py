"""The options of a study, and the reading of one recording's data."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .. import __version__
from .._utils.files import user_path
from .._utils.messages import warn
from ..adapters.channels import select_sensors
from ..datasets import template_subjects_dir
from ..fitting.trials import FEWEST_TRIALS
from ..inverse.calls import make_mpls_inverse
from ..inverse.prepared import MPLSInverse
from ..io.conditions import averages_named, present_events, select_conditions, trials_of
from ..io.events import Events
from ..io.output import without_weights
from ..io.preparation import Preparation
from ..io.readers import Data, Stored, read_forward_and_covariance
from ..template.head_model import OFFICIAL_BEM
from .averages import differences_among, trials_behind
from .inputs import StudyRecording


class Request(NamedTuple):
    """One estimate of a recording."""

    terms: list[str]  # a name in the file, or two for their difference
    pair: list[str] | None  # the two conditions that a test of it compares
    is_contrast: bool


@dataclass(frozen=True)
class Plan:
    """The options that apply to every recording."""

    out: Path
    model: dict[str, Any]  # the arguments of make_mpls_inverse
    conditions: list[str]  # empty for all conditions
    contrasts: list[list[str]]
    overwrite: bool
    separate: bool
    preparation: Preparation
    parent_pid: int | None = None  # of the command, if it started the workers itself

    def requested(self, contents: dict[str, Any]) -> dict[str, Request]:
        """Return the estimates to make, by name, given a recording's ``contents``."""
        stored, requests = contents["conditions"], {}
        default = sum(self.contrasts, []) if contents["continuous"] and self.contrasts else stored
        for name in self.conditions or default:
            sides = name.split(" - ")
            by_name = sides if len(sides) == 2 and set(sides) <= set(stored) else None
            pair = contents["differences"].get(name, by_name)
            requests[name] = Request([name], pair, bool(pair) or len(sides) == 2)
        return requests | {" - ".join(pair): Request(pair, pair, True) for pair in self.contrasts}


class RecordingData:
    """A recording whose files are read when they are first needed."""

    def __init__(self, recording: StudyRecording, plan: Plan) -> None:
        self.recording, self.plan, self.folder = recording, plan, plan.out / recording.name
        self.preparation = replace(plan.preparation, steps=[])
        self._by_name: dict[str, list[Data]] = {}
        self._requests: dict[str, Request] = {}

    def requested(self, record: dict[str, Any]) -> dict[str, Request]:
        """Return the estimates to make, by name.

        The conditions of a group fit share their prior, so those in the record stay among them.
        """
        self._requests = self.plan.requested(record)
        for name, entry in () if self.plan.overwrite else record["estimates"].items():
            shares = entry["key"] == self.input_hash and entry["group"] and not entry["is_contrast"]
            if shares and not self.plan.separate:
                self._requests.setdefault(name, Request([name], None, False))
        return self._requests

    @cached_property
    def _file_hashes(self) -> dict[Path, str]:
        hashes, montage = {}, user_path(self.plan.preparation.montage or "")
        for path in self.recording.files + [montage] * montage.is_file():
            with path.open("rb") as file:
                hashes[path] = hashlib.file_digest(file, "sha256").hexdigest()
        return hashes

    @property
    def source(self) -> list[str]:
        """The path of its data, and their hash."""
        runs = self.recording.runs
        own = [
            h
            for p, h in self._file_hashes.items()
            if p.stem == runs[0].stem or runs[0] in p.parents
        ]
        return [str(runs[0]), digest(own)]

    @cached_property
    def input_hash(self) -> str:
        """A hash of the code, options and file contents that its estimates depend on."""
        recording, plan = self.recording, self.plan
        official = not recording.fwd and (template_subjects_dir() / OFFICIAL_BEM).is_file()
        parts = [__version__, plan.model, official, bool(recording.cov)]
        parts += [_code_digest(), repr(plan.preparation)]
        return digest([*parts, *self._file_hashes.values()])

    @cached_property
    def _stored(self) -> Stored:
        return self.preparation.read(list(self.recording.runs), not self.recording.fwd)

    @cached_property
    def _trials(self) -> mne.BaseEpochs | None:
        """The epochs beside a file of averages. A channel that is bad in either is bad in both."""
        if not (path := self.recording.trials):
            return None
        trials: Any = self.preparation.read([path], not self.recording.fwd)
        bads = {*trials.info["bads"], *self._stored[0].info["bads"]}
        for inst in trials, *self._stored:
            inst.info["bads"] = [name for name in inst.ch_names if name in bads]
        return trials

    @cached_property
    def contents(self) -> dict[str, Any]:
        """The names of its conditions, and of those that are differences of two others."""
        stored, differences = self._stored, {}
        if continuous := isinstance(stored, mne.io.BaseRaw):
            events = Events.of(stored, self.preparation.trigger_mask)
            names = [name for name, at in events.listed.items() if len(at) >= FEWEST_TRIALS]
            if not (names or self.plan.conditions or self.plan.contrasts):
                raise ValueError(f"No event occurs {FEWEST_TRIALS} times. {events.suggest_flags()}")
        elif isinstance(stored, list):
            comments = [evoked.comment or "" for evoked in stored]
            short = list(map(without_weights, comments))
            names = [
                name if short.count(name) == 1 else full for name, full in zip(short, comments)
            ]
            if len(set(names)) < len(names):
                raise ValueError(f"Its averages share a name: {names}. Give each another comment.")
            differences = differences_among(dict(zip(names, stored)))
        else:
            names = present_events(stored)
        return {"conditions": names, "differences": differences, "continuous": continuous}

    def _select(self, name: str) -> list[Data]:
        """Return an average or its trials. A difference of trials is two sets of them."""
        if name not in self._by_name:
            if isinstance(self._stored, mne.io.BaseRaw):  # all at once, as this filters in place
                names = [n for r in self._requests.values() for n in r.terms]
                cut = self.preparation.cut_trials(self._stored, names)
                self._by_name = {condition.name: [condition.data] for condition in cut}
            else:
                self._by_name[name] = self._select_stored(name)
        return self._by_name[name]

    def _select_stored(self, name: str) -> list[Data]:
        stored, trials = self._stored, self._trials
        if trials is not None and not averages_named(stored, name):
            sides = [trials_of(trials, side) for side in name.split(" - ", 1)]
            if all(map(len, sides)):
                return [trials[side] for side in sides]
        data = select_conditions(stored, self.recording.data, name)[0].data
        if trials is not None and not (found := trials_behind(data, trials)):
            warn(
                f"No choice of the trials beside it reproduces the stored average {name!r}, so "
                "that average is fitted. Its noise is less well known, and it has no p-values."
            )
        return [data] if trials is None or not found else found

    def read(self, names: list[str]) -> list[Data]:
        """Read conditions as trials if all of them have some, and otherwise as averages."""
        found = [self._select(name) for name in names]
        if all(len(sets) == 1 and isinstance(sets[0], mne.BaseEpochs) for sets in found):
            return [epochs for (epochs,) in found]
        return list(map(_difference, found))

    def response_and_control(self, request: Request) -> tuple[Data, Data | None]:
        """Return the inputs of a fit. Two averages become a difference wave with no control."""
        terms = request.terms
        data = self.read(terms) if len(terms) == 2 else self._select(terms[0])
        if isinstance(data[0], mne.Evoked):
            return _difference(data), None
        return data[0], data[1] if len(data) == 2 else None

    def _head(self, request: Request) -> tuple[mne.Info, mne.Forward, mne.Covariance | None]:
        info = self.response_and_control(request)[0].info
        fwd, cov = read_forward_and_covariance(self.recording.fwd, self.recording.cov)
        return info, fwd or self.preparation.template_forward(info), cov

    def n_channels(self, request: Request) -> int:
        """Count the channels that an estimate would use."""
        return len(select_sensors(*self._head(request)).names)

    def make_inverse(self, request: Request) -> MPLSInverse:
        """Prepare an inverse for the channels of an estimate's data."""
        return make_mpls_inverse(*self._head(request), **self.plan.model)


def _difference(data: list[Data]) -> mne.Evoked:
    """Return the average of one condition, or that of the first minus that of the second."""
    averages = [inst if isinstance(inst, mne.Evoked) else inst.average() for inst in data]
    return mne.combine_evoked(averages, [1, -1][: len(data)])


def digest(value: Any) -> str:
    """Hash strings, numbers and lists of them."""
    return hashlib.sha256(repr(value).encode()).hexdigest()


@cache
def _code_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Hash the package's source, which in an editable install changes without a new version."""
    texts = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(texts)).hexdigest()
