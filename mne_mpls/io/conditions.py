"""Selecting a condition by its name, a part of its name, or a query of the trials' metadata."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._utils.typing import Array
from .output import tags_of_terms, without_weights


class Condition(NamedTuple):
    """An average, trials or continuous data, with the name that the user knows it by."""

    name: str
    data: Any


def matching_names(kinds: Collection[str], name: str) -> list[str]:
    """Match a name exactly, or else by its parts between slashes, ignoring spaces and case."""

    def tags(text: str) -> set[str]:
        return set("".join(text.casefold().split()).split("/"))

    return [name] if name in kinds else [kind for kind in kinds if tags(name) <= tags(kind)]


def matching_rows(table: pd.DataFrame | None, query: str) -> Array:
    """Return the rows for which a pandas query holds; none, if it is no query of this table."""
    if table is None or not set(re.findall(r"\w+", query)) & set(table):
        return np.zeros(0, int)
    try:
        holds = table.eval(query, engine="python").astype("boolean")
    except Exception as error:  # pandas has many kinds
        problem = f"The condition {query!r} is no event, and fails as a query ({error})."
        raise ValueError(problem + list_columns(table)) from None
    return np.flatnonzero(holds.fillna(False).to_numpy(bool))


def list_columns(table: pd.DataFrame | None) -> str:
    """Say which columns a query may use, if there are any."""
    if table is None or table.empty:
        return ""
    return f' A condition may also be a query, such as "x > 1", of the columns {list(table)}.'


def select_conditions(
    stored: list[mne.Evoked] | mne.BaseEpochs, path: Path, condition: str | None
) -> list[Condition]:
    """Select the named condition from a file's contents, or all conditions if it is None."""
    if isinstance(stored, list):
        names, columns = [evoked.comment for evoked in stored], ""
        tagged = [evoked for evoked in stored if _has_tags(evoked.comment or "", condition or "")]
        matches = averages_named(stored, condition) or (tagged if len(tagged) == 1 else [])
        chosen = [Condition(evoked.comment or "", evoked) for evoked in matches]
    else:
        names, columns = present_events(stored), list_columns(stored.metadata)
        rows = {n: trials_of(stored, n) for n in (names if condition is None else [condition])}
        chosen = [Condition(name, stored[found]) for name, found in rows.items() if len(found)]
    if not chosen:
        listed = ", ".join(map(repr, names))
        raise ValueError(f"{path} has no condition {condition!r}. Choose one of {listed}.{columns}")
    return chosen


def averages_named(stored: list[mne.Evoked], name: str | None) -> list[mne.Evoked]:
    """Return the averages with exactly this name, with or without MNE's weights."""
    exact = [evoked for evoked in stored if name in (None, evoked.comment)]
    return exact or [evoked for evoked in stored if without_weights(evoked.comment or "") == name]


def trials_of(epochs: mne.BaseEpochs, condition: str) -> Array:
    """Return the indices of a condition's trials."""
    present = present_events(epochs)
    exact = [n for n in present if condition not in present and condition in n.split("/")]
    if codes := [epochs.event_id[name] for name in exact or matching_names(present, condition)]:
        return np.flatnonzero(np.isin(epochs.events[:, 2], codes))
    return matching_rows(epochs.metadata, condition)


def present_events(epochs: mne.BaseEpochs) -> list[str]:
    """Name the kinds of event that have any trials left."""
    return [name for name, code in epochs.event_id.items() if code in epochs.events[:, 2]]


def _has_tags(comment: str, condition: str) -> bool:
    """Tell whether an average is not a contrast, and all its events have a condition's tags."""
    tags = set(condition.split("/"))
    return " - " not in comment and all(tags <= set(term) for term in tags_of_terms(comment))
