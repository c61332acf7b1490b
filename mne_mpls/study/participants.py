"""Tests between a study's subjects, by the columns of ``participants.tsv`` or a table like it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import pandas as pd
from joblib import Parallel, delayed

from .._utils.messages import warn
from ..group.cluster_test import compare_subjects
from ..group.clusters import Clusters
from ..group.design import Design, read_design
from ..group.power_maps import power_filter, power_map
from ..inverse.prepared import pipeline_of
from ..io.tables import as_numbers, is_missing, read_table
from .inputs import StudyRecording
from .plan import Plan, RecordingData

TABLE = "participants.tsv"
_NAME_COLUMNS = "participant_id", "participant", "subject", "subject_id", "id", "name"


def find_table(inputs: Sequence[Path]) -> Path:
    """Look in the inputs' folders, and in those above them."""
    for folder in (folder for path in inputs for folder in (path, *path.absolute().parents[:5])):
        if (folder / TABLE).is_file():
            return folder / TABLE
    raise FileNotFoundError(
        f"--between needs a table, and there is no {TABLE}. Add --participants."
    )


def read_participants(
    path: Path, recordings: list[StudyRecording], between: str, adjust: list[str]
) -> Design:
    """Read the design, and refuse one that the subjects of some task cannot support."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    wanted = [name.lower() for name in (between, *adjust)]
    table = read_table(path, tuple(wanted), _NAME_COLUMNS)
    subjects = list(dict.fromkeys(recording.subject for recording in recordings))
    known = {_plain(subject): subject for subject in subjects}
    names = table[next((name for name in _NAME_COLUMNS if name in table), table.columns[0])]
    table, names = table[names != ""], names[names != ""]
    values = table[wanted].apply(_typed).set_axis([known.get(_plain(n), n) for n in names])
    for name, column in values.select_dtypes("number").items():
        if 2 < column.nunique() <= 4 and (column.dropna() % 1 == 0).all():
            warn(f"{name} is taken as a quantity. If its numbers stand for categories, use words.")
    try:
        design = read_design(subjects, values.iloc[:, 0], values.iloc[:, 1:] if adjust else None)
        for task in {recording.task for recording in recordings}:
            design.of_subjects(list({r.subject: None for r in recordings if r.task == task}))
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    return design


def _plain(name: str) -> str:
    """Make "sub-01", "01" and "1" alike, as a spreadsheet drops the zeros."""
    return re.sub(r"^(sub-)?0*(?=.)", "", name.casefold())


def _typed(cells: pd.Series) -> pd.Series:
    """Return numbers if most cells hold one. Any other cell then counts as missing."""
    missing, numbers = is_missing(cells), as_numbers(cells)
    first = {cell.casefold(): cell for cell in cells[::-1]}  # "f" and "F" are one label
    spelling = {cell: first[cell.casefold()] for cell in cells}
    return numbers if 2 * numbers.count() > (~missing).sum() else cells.mask(missing).map(spelling)


def compare_recordings(
    recordings: list[StudyRecording], plan: Plan, design: Design, pool: Parallel
) -> list[Clusters]:
    """Test each contrast of each task between subjects, or each condition if there is none."""
    maps: dict[tuple[str, ...], dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for recording, found in zip(
        recordings, pool(delayed(_power_maps)(r, plan) for r in recordings)
    ):
        for terms, power in found.items():
            maps[recording.task, *terms][recording.subject].append(power)
    tests = []
    for (task, *terms), subjects in maps.items():
        try:
            tests.append(compare_subjects(subjects, dict(zip(terms, (1.0, -1.0))), design, task))
        except ValueError as error:  # only a few subjects may have this condition
            warn(f"{' - '.join(terms)} was not tested between subjects. {error}")
    return tests


def _power_maps(recording: StudyRecording, plan: Plan) -> dict[tuple[str, ...], Any]:
    data = RecordingData(recording, plan)
    with mne.use_log_level("error"):  # the fits have given the warnings
        requests = list(data.requested(data.contents | {"estimates": {}}).values())
        pipeline = pipeline_of(data.make_inverse(requests[0]))
        kernel = power_filter(pipeline, pipeline.places)
        asked = [r for r in requests if r.terms in plan.contrasts or r.terms[0] in plan.conditions]
        tested = [
            tuple(request.pair or request.terms)
            for request in asked or requests
            if request.pair or not request.is_contrast
        ]
        return {
            terms: power_map(pipeline, kernel, data.read(list(terms)), (1, -1)[: len(terms)])
            for terms in tested
        }
