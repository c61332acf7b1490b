"""Group priors for the recordings of a study.

A quick first-pass fit gives each recording a density of sources over place and time. The densities
of the other subjects with the same task are then combined into the prior of its final fit.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import mne
import numpy as np
from scipy import sparse

from .._utils.staging import staging_folder
from ..adapters.channels import Sensors
from ..fitting.trials import average_of_trials, read_conditions
from ..group.change_maps import mean_and_difference
from ..group.cluster_test import FEWEST_SUBJECTS
from ..group.first_pass import first_pass
from ..inverse.prepared import MPLSInverse, pipeline_of
from ..models.multiscale.group_prior import GroupDensity, GroupPrior, SourceDensity
from ..preprocessing.noise_choice import Averages
from .inputs import StudyRecording
from .plan import RecordingData, Request, digest

FEWEST_FOR_A_PRIOR = 5  # from this many subjects, a group prior helps even a faint response
FIRST_PASS_CACHE = ".votes"  # a folder inside each recording's folder of results


class Target(NamedTuple):
    """What a group prior is for. All conditions share one prior, so that it favours none."""

    kind: str  # "conditions", "contrast" or "test"
    name: str = ""


class FirstPass(NamedTuple):
    """A recording's first-pass densities, each with a hash of its inputs."""

    recording: StudyRecording
    densities: dict[Target, tuple[str, SourceDensity]]


class LeaveOneOut(NamedTuple):
    """A group's density, and the density of the one subject that is to be left out of it."""

    group: GroupDensity
    group_hash: str
    left_out: SourceDensity

    def prior(self, inverse: MPLSInverse) -> GroupPrior:
        """Return the other subjects' density as a prior on this recording's sources."""
        return GroupPrior(self.group.without(self.left_out), pipeline_of(inverse).places)


def target_of(name: str, request: Request) -> Target:
    """Tell which group prior an estimate uses."""
    return Target("contrast", name) if request.is_contrast else Target("conditions")


def recording_densities(data: RecordingData, record: dict[str, Any]) -> FirstPass:
    """Compute a recording's densities, or read them from the cache."""
    requested = data.requested(record)
    targets: dict[Target, list[str]] = defaultdict(list)
    for name, request in requested.items():
        targets[target_of(name, request)] += request.terms
        if request.pair:
            targets[Target("test", name)] = request.pair
    folder, densities = data.folder / FIRST_PASS_CACHE, {}
    inverse = cache(partial(data.make_inverse, next(iter(requested.values()))))
    for target, terms in targets.items():
        terms = sorted(terms) if target.kind == "conditions" else terms
        path = folder / f"{data.input_hash[:16]}-{digest([target.kind, terms])[:16]}.npz"
        if (density := _load(path)) is None:
            with mne.use_log_level("error"):
                pipeline = pipeline_of(inverse())
                averages = _averages(data, target, terms, pipeline.sensors)
                density = first_pass(pipeline, averages, pipeline.places)
            arrays = vars(density) | {"density": density.density.toarray()}
            with staging_folder(folder) as scratch:
                np.savez_compressed(scratch / path.name, **arrays)
        densities[target] = path.stem, density
    for path in folder.glob("*.npz"):
        if not path.name.startswith(data.input_hash[:16]):
            path.unlink(missing_ok=True)
    return FirstPass(data.recording, densities)


def _averages(data: RecordingData, target: Target, terms: list[str], sensors: Sensors) -> Averages:
    if target.kind == "test":
        return mean_and_difference(data.read(terms), sensors)
    if target.kind == "conditions":
        conditions = [data.read([term])[0] for term in terms]
        same_times = [c for c in conditions if np.array_equal(c.times, conditions[0].times)]
        return read_conditions(same_times, sensors)[1]
    response, control = data.response_and_control(Request(terms, None, True))
    if control is None:
        return read_conditions([response], sensors)[1]
    evoked, deviations = average_of_trials(response, control, sensors)
    return replace(read_conditions([evoked], sensors)[1], deviations=deviations)


def _load(path: Path) -> SourceDensity | None:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return SourceDensity(**dict(stored) | {"density": sparse.csc_array(stored["density"])})
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error):
        return None


def leave_one_out_priors(passes: Sequence[FirstPass]) -> Iterator[dict[Target, LeaveOneOut]]:
    """Combine the densities of each task, and yield the priors of each recording in turn.

    A subject's recordings count once, and are left out of their own priors together.
    """
    groups: dict[tuple[str, Target], dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for recording, densities in passes:
        for target, found in densities.items():
            groups[recording.task, target][recording.subject].append(found)
    priors = {}
    for (task, target), subjects in groups.items():
        if len(subjects) >= (FEWEST_SUBJECTS if target.kind == "test" else FEWEST_FOR_A_PRIOR):
            pooled = [SourceDensity.pooled([d for _, d in runs]) for runs in subjects.values()]
            hashes = sorted(sorted(stem for stem, _ in runs) for runs in subjects.values())
            group = GroupDensity.of(pooled), digest(hashes)
            for subject, density in zip(subjects, pooled):
                priors[task, target, subject] = LeaveOneOut(*group, density)
    for recording, densities in passes:
        keys = {target: (recording.task, target, recording.subject) for target in densities}
        yield {target: priors[key] for target, key in keys.items() if key in priors}
