"""Read the user's FIF files, with one plain message for any that cannot be used."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .output import tags_of_terms


def read(path: Path, what: str, reader: Callable[..., Any]) -> Any:
    """Call one of MNE's readers, which fail in many ways and only warn of a truncated file."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with warnings.catch_warnings(), mne.use_log_level("warning"):
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Invalid tag|.*(truncat|corrupt)")
            return reader(path)
    except Exception as error:
        raise ValueError(
            f"Cannot read {path} as {what}: it is truncated, or another kind of file ({error})."
        ) from error


@dataclass(frozen=True)
class Condition:
    """An average, or trials, with the name that the user knows it by."""

    name: str
    data: mne.Evoked | mne.BaseEpochs


def read_conditions(path: Path, condition: str | None) -> list[Condition]:
    """Return the conditions in an evoked or epochs file, or the one that is named."""
    found = read(path, "averages or epochs", _averages_or_epochs)
    if isinstance(found, list):
        names = [evoked.comment for evoked in found]
        exact = [evoked for evoked in found if condition in (None, evoked.comment)]
        tagged = [evoked for evoked in found if _has_tags(evoked.comment or "", condition or "")]
        chosen = [Condition(own.comment or "", own) for own in exact or tagged * (len(tagged) == 1)]
    else:
        names = [name for name, code in found.event_id.items() if code in found.events[:, 2]]
        wanted = [name for name in names if condition in (None, name)]
        chosen = [Condition(n, found[found.events[:, 2] == found.event_id[n]]) for n in wanted]
        if not chosen and any(condition in name.split("/") for name in names):
            chosen = [Condition(str(condition), found[condition])]
    if not chosen:
        raise ValueError(
            f"{path} has no condition {condition!r}. It has: {', '.join(map(repr, names))}."
        )
    return chosen


def _has_tags(comment: str, condition: str) -> bool:
    """Tell whether all that went into an average, which is no difference, is of a condition."""
    tags = set(condition.split("/"))
    return " - " not in comment and all(tags <= set(term) for term in tags_of_terms(comment))


def _averages_or_epochs(path: Path) -> list[mne.Evoked] | mne.BaseEpochs:
    try:
        evokeds = mne.read_evokeds(path)
    except ValueError:
        evokeds = []
    return [evoked for evoked in evokeds if evoked.kind == "average"] or mne.read_epochs(path)
