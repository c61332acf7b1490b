"""Fitting a group in two passes: the first gives each subject a prior from all the others."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from .._utils.memory import require_memory
from .._utils.messages import Verbose, collected_warnings, log_level, progress, warn
from .._utils.parallel import check_jobs, one_blas_thread, parallel_map
from .._utils.typing import Array
from ..adapters.channels import select_sensors
from ..adapters.estimates import Estimate
from ..filters.region_power import RegionPower, region_power
from ..fitting.inputs import check_response
from ..fitting.trials import read_conditions
from ..inverse.calls import check_types, make_mpls_inverse
from ..inverse.prepared import MPLSInverse, fit_response, pipeline_of
from ..models.multiscale.group_prior import GroupDensity, GroupPrior, SourceDensity
from ..stats.atlas_summary import membership, region_names
from .change_maps import Change, change, mean_and_difference
from .common_space import morph_to_common
from .design import Weights
from .first_pass import first_pass
from .power_maps import power_filter, power_map
from .result import GroupFit

Response: TypeAlias = mne.Evoked | mne.BaseEpochs
Recordings: TypeAlias = Response | Mapping[str, Response]
_OPTIONS = "extent loose depth rank pick_ori pairs exclude parc outside seed".split()  # noqa: SIM905


@dataclass(frozen=True)
class _Subject:
    name: Any
    recordings: dict[Any, Response]  # by condition, which is None for a single recording
    fwd: mne.Forward
    cov: mne.Covariance | None
    options: dict[str, Any]
    inverse: MPLSInverse | None = None  # kept only if all subjects share it, to save memory

    @property
    def info(self) -> mne.Info:
        """The first condition's info, with any channel bad that another lacks or marks as bad."""
        infos = [recording.info for recording in self.recordings.values()]
        joined = infos[0].copy()
        good = set.intersection(*(set(info.ch_names) - set(info["bads"]) for info in infos))
        joined["bads"] = [name for name in joined.ch_names if name not in good]
        return joined

    def prepared(self, **options: Any) -> MPLSInverse:
        options |= self.options
        return self.inverse or make_mpls_inverse(self.info, self.fwd, self.cov, **options)


def fit_group(
    evokeds: Sequence[Recordings] | Mapping[str, Recordings],
    fwd: mne.Forward | Sequence[mne.Forward],
    noise_cov: mne.Covariance | Sequence[mne.Covariance | None] | None = None,
    *,
    subjects_dir: str | Path | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> GroupFit:
    """Fit a group's subjects with a shared prior, by the multiscale model.

    Each subject's prior favours the places and times at which the others have sources. It does not
    depend on the conditions' labels, so permutation tests between conditions remain valid.

    Parameters
    ----------
    evokeds : list | dict
        For each subject, Epochs or an Evoked, or a dict of them by condition. The keys of an outer
        dict name the subjects. All need the same times, but their channels may differ.
    fwd : mne.Forward | list of mne.Forward
        One forward model for all subjects, or one for each.
    noise_cov : mne.Covariance | list | None
        One noise covariance for all subjects, or one for each. It is optional.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder. If it has the subjects' spherical registrations, MNE's morph
        aligns their sources. Otherwise their MNI coordinates do.
    n_jobs : int | None
        The number of joblib workers. Results do not depend on it.
    verbose : bool | str | int | None
        MNE's log level during the call. The progress bars show at ``"info"``.
    **options
        ``extent``, ``loose``, ``depth``, ``rank``, ``pick_ori``, ``pairs``, ``exclude``,
        ``parc``, ``outside`` and ``seed``, as for :func:`make_mpls_inverse`.

    Returns
    -------
    group : GroupFit
        The estimate of each subject and condition, and their mean.
    """
    check_jobs(n_jobs)
    if unknown := sorted(set(options) - set(_OPTIONS)):
        raise TypeError(f"fit_group has no option {unknown[0]!r}. It takes: {', '.join(_OPTIONS)}.")
    with log_level(verbose), one_blas_thread():
        subjects = _read_subjects(evokeds, fwd, noise_cov, options)
        on_template = [s for s in subjects if s.fwd["src"][0].get("subject_his_id") == "fsaverage"]
        common = (on_template or subjects)[0]  # whose source space the group's mean is on
        folder = None if on_template and "parc" not in options else subjects_dir
        inverse = common.prepared(subjects_dir=folder)
        if all(_same_inverse(subject, common) for subject in subjects):
            subjects = [replace(subject, inverse=inverse) for subject in subjects]
        heads, count = {id(subject.fwd): subject.fwd for subject in subjects}, len(subjects)
        made = {k: morph_to_common(head, common.fwd, subjects_dir) for k, head in heads.items()}
        morphs, places = zip(*(made[id(subject.fwd)] for subject in subjects))
        densities = _run_jobs(_first_pass, zip(subjects, places), count, n_jobs)
        priors = map(GroupPrior, map(GroupDensity.of(densities).without, densities), places)
        pipeline = pipeline_of(inverse)
        regions = membership(region_names(pipeline.maker.anatomy, pipeline.model.lead.graph))
        jobs = zip(subjects, priors, (regions @ morph for morph in morphs))
        estimates, powers, messages = zip(*_run_jobs(_second_pass, jobs, count, n_jobs))
        for message in sum(messages, []):
            warn(message)
    stcs = {subject.name: by_condition for subject, by_condition in zip(subjects, estimates)}
    recordings = _Recordings(list(zip(subjects, places)), n_jobs)
    named = isinstance(evokeds, Mapping)
    return GroupFit.of(stcs, sum(powers, []), named, morphs, inverse, recordings)


@dataclass(frozen=True)
class _Recordings:
    """The subjects' data, which a test reads again. Each comes with its sources' MNI places."""

    subjects: list[tuple[_Subject, Array]]
    n_jobs: int | None

    def changes(self, weights: Weights) -> dict[Any, list[Change]]:
        """Fit the conditions' sum and their weighted difference as a group."""
        jobs, values = self._having(weights), list(weights.values())
        with one_blas_thread():
            work: Callable = partial(_first_pass_of_change, values)
            densities = _run_jobs(work, jobs, len(jobs), self.n_jobs)
            others = map(GroupDensity.of(densities).without, densities)
            priors = ((s, GroupPrior(rest, places)) for (s, places), rest in zip(jobs, others))
            found = _run_jobs(partial(_change, values), priors, len(jobs), self.n_jobs)
        return {subject.name: [one] for (subject, _), one in zip(jobs, found)}

    def powers(self, weights: Weights) -> dict[Any, list]:
        """Make each subject's power map."""
        jobs, work = self._having(weights), partial(_power, list(weights.values()))
        with one_blas_thread():
            found = _run_jobs(work, jobs, len(jobs), self.n_jobs)
        return {subject.name: [one] for (subject, _), one in zip(jobs, found)}

    def _having(self, weights: Weights) -> list[tuple[_Subject, Array]]:
        return [
            (replace(s, recordings={name: s.recordings[name] for name in weights}), places)
            for s, places in self.subjects
            if set(weights) <= set(s.recordings)
        ]


def _first_pass_of_change(weights: list[float], job: tuple[_Subject, Array]) -> SourceDensity:
    subject, places = job
    pipeline = pipeline_of(subject.prepared())
    paired = mean_and_difference(list(subject.recordings.values()), pipeline.sensors, weights)
    return first_pass(pipeline, paired, places)


def _change(weights: list[float], job: tuple[_Subject, GroupPrior]) -> Change:
    subject, prior = job
    conditions = list(subject.recordings.values())
    return change(pipeline_of(subject.prepared()), conditions, prior, weights=weights)


def _power(weights: list[float], job: tuple[_Subject, Array]) -> tuple[mne.SourceEstimate, bool]:
    subject, places = job
    pipeline, conditions = pipeline_of(subject.prepared()), list(subject.recordings.values())
    return power_map(pipeline, power_filter(pipeline, places), conditions, weights)


def _run_jobs(work: Callable, jobs: Iterable, count: int, n_jobs: int | None) -> list:
    results = progress(parallel_map(work, jobs, n_jobs), count, "subject")
    with log_level("error"):
        return list(results)


def _first_pass(job: tuple[_Subject, Array]) -> SourceDensity:
    subject, places = job
    pipeline = pipeline_of(subject.prepared())
    with log_level("error"):
        averages = read_conditions(list(subject.recordings.values()), pipeline.sensors)[1]
    return first_pass(pipeline, averages, places)


def _second_pass(
    job: tuple[_Subject, GroupPrior, Array],
) -> tuple[dict[Any, Estimate], list[RegionPower], list[str]]:
    """Return a subject's estimates and regions' power, and warnings for the main process."""
    subject, prior, regions = job
    with collected_warnings() as warnings:
        pipeline, stcs = pipeline_of(inverse := subject.prepared()), {}
    messages = [f"{_label(subject.name, None)}: {warning}" for warning in warnings]
    for condition, recording in subject.recordings.items():
        with collected_warnings() as warnings:
            stcs[condition] = fit_response(inverse, recording, None, None, prior).stc
        messages += [f"{_label(subject.name, condition)}: {warning}" for warning in warnings]
    powers = [region_power([given], pipeline, regions) for given in subject.recordings.values()]
    return stcs, powers, messages


def _label(subject: Any, condition: Any) -> str:
    return f"Subject {subject!r}" + ("" if condition is None else f", condition {condition!r}")


def _same_inverse(subject: _Subject, common: _Subject) -> bool:
    """Tell whether two subjects have the same forward, covariance, channels and projectors."""

    def key(info: mne.Info) -> tuple:
        return info.ch_names, info["bads"], [p["data"]["data"].tobytes() for p in info["projs"]]

    same = subject.fwd is common.fwd and subject.cov is common.cov
    return same and key(subject.info) == key(common.info)


def _for_each(value: Any, name: str, names: list[Any]) -> list[Any]:
    """Return a value for each subject. MNE's Forward and Covariance are dicts, but count as one."""
    several = isinstance(value, list | tuple | dict)
    if not several or isinstance(value, mne.Forward | mne.Covariance):
        return [value] * len(names)
    if len(value) != len(names) or (isinstance(value, dict) and set(value) != set(names)):
        raise ValueError(
            f"There are {len(names)} subjects, but {name} has {len(value)} entries, or other "
            "names. Give one for all, or one for each."
        )
    return [value[key] for key in names] if isinstance(value, dict) else list(value)


def _read_subjects(evokeds: Any, fwd: Any, noise_cov: Any, options: dict) -> list[_Subject]:
    """Check every recording before the work starts, and name the one that is at fault."""
    if not isinstance(evokeds, list | tuple | Mapping):
        raise TypeError(f"evokeds must be a list or dict, got {type(evokeds).__name__}.")
    named = dict(evokeds) if isinstance(evokeds, Mapping) else dict(enumerate(evokeds))
    if not named or not all(given for given in named.values() if isinstance(given, Mapping)):
        raise ValueError("evokeds is empty, or a subject has no conditions.")
    heads, covs = _for_each(fwd, "fwd", list(named)), _for_each(noise_cov, "noise_cov", list(named))
    subjects, times, size = [], None, 0
    seen: dict[int, Any] = {}
    for (name, given), head, cov in zip(named.items(), heads, covs):
        conditions = dict(given) if isinstance(given, Mapping) else {None: given}
        for condition, evoked in conditions.items():
            try:
                check_response(evoked, None)
                check_types(evoked.info, head, cov)
                sensors = select_sensors(evoked.info, head, cov)
                data = read_conditions([evoked], sensors)[1].data
                twin = seen.setdefault(zlib.crc32(data.tobytes()), name) if data.any() else name
                times = evoked.times if times is None else times
                if len(times) != len(evoked.times) or np.abs(times - evoked.times).max() > 1e-5:
                    raise ValueError("Its times differ from the others'. Crop and resample it.")
            except (TypeError, ValueError) as error:
                raise type(error)(f"{_label(name, condition)}: {error}") from None
            if twin != name:
                warn(
                    f"{_label(name, condition)} has the same data as subject {twin!r}. Remove one."
                )
            size += head["nsource"] * len(times) * (3 if options.get("pick_ori") == "vector" else 1)
        subjects.append(_Subject(name, conditions, head, cov, options))
    require_memory(size, "This group's estimates", "Crop or decimate the data.")
    return subjects
