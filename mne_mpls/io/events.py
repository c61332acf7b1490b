"""The events of a continuous recording, from its annotations and its trigger channel."""

import shlex
from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._utils.typing import Array
from ..fitting.reader import is_break
from .conditions import list_columns, matching_names, matching_rows
from .joins import annotated_samples
from .tables import as_numbers, is_missing
from .triggers import literal_events, trigger_events

UNLISTED = "not_in_events_tsv"  # the key that marks a BIDS file's own markers, among the extras
UNTYPED = "without_trial_type"  # likewise, for the rows of events.tsv that only a value names
FROM_SIDECAR = "events.tsv"  # as info["temp"], says that it overrides the trigger channel


@dataclass(frozen=True)
class Events:
    """The samples of each kind of event."""

    listed: dict[str, Array]
    unlisted: dict[str, Array]  # other names for them: a BIDS file's markers, and unmasked codes
    table: pd.DataFrame  # the further columns of events.tsv, indexed by sample
    durations: pd.Series  # of the annotations in seconds, indexed by sample

    @classmethod
    def of(cls, raw: mne.io.BaseRaw, mask: int | None = None) -> "Events":
        """Read the annotations, and the trigger channel's bits in ``mask``."""
        listed: dict[str, list] = {}
        unlisted: dict[str, list] = {}
        notes, rows = raw.annotations, []
        samples = annotated_samples(raw) + raw.first_samp
        for text, sample, extras in zip(notes.description, samples, notes.extras):
            if is_break(text):
                continue
            columns = {
                key: value for key, value in extras.items() if key not in (UNLISTED, UNTYPED)
            }
            named = listed if len(columns) == len(extras) else unlisted
            named.setdefault(str(text), []).append(sample)
            if columns:
                rows.append(columns | {"trial_type": str(text), "sample": sample})
            if str(columns.get("value", text)) != text:
                unlisted.setdefault(str(columns["value"]), []).append(sample)
        names = [raw.ch_names[k] for k in mne.pick_types(raw.info, stim=True, exclude=())]
        # EGI has a channel of zeros and ones for each kind of event, which the annotations repeat.
        if names and not set(names) & set(notes.description):
            name = next((n for n in ("STI101", "STI 014", "Status") if n in names), names[0])
            channel = raw.get_data([name])[0]
            if name == "STI101" or "meg" in raw or channel.min() < -(2**14):
                channel = channel % 2**16  # Neuromag's sixteenth bit is the sign
            overridden = raw.info.get("temp") == FROM_SIDECAR
            for found, more in (
                (unlisted, literal_events(channel)),
                (unlisted if overridden else listed, trigger_events(channel, mask)),
            ):
                found |= {code: list(at + raw.first_samp) for code, at in more.items()}
        elif mask is not None:
            raise ValueError("--trigger-mask needs a trigger channel, and this recording has none.")
        table = pd.DataFrame(rows).set_index("sample").apply(_typed) if rows else pd.DataFrame()
        first, second = ({k: np.array(d[k]) for k in sorted(d)} for d in (listed, unlisted))
        return cls(first, second, table, pd.Series(notes.duration, samples))

    def suggest_flags(self) -> str:
        """List the events for an error message, with the flags that would image them."""
        rhythm = "--band 8 13 to image a rhythm"
        if not self.listed:
            return f"It has no events. With the fit command, add {rhythm}."
        counts = Counter({name: len(at) for name, at in self.listed.items()}).most_common(20)
        listed = ", ".join(f"{name!r} ({count})" for name, count in counts)
        example = shlex.quote(counts[0][0])
        flags = f"Add --condition {example} to image one, or {rhythm} with the fit command."
        return f"Its events are {listed}. {flags}{list_columns(self.table)}"

    def onsets_of(self, name: str) -> Array:
        """Return the samples of the events that match a name, or a query of their columns."""
        for events in self.listed, self.unlisted:
            if kinds := matching_names(events, name):
                return np.unique(np.concatenate([events[kind] for kind in kinds]))
        if len(rows := matching_rows(self.table, name)):
            return np.unique(self.table.index[rows])
        raise ValueError(f"The recording has no event {name!r}. {self.suggest_flags()}")

    def typical_duration(self, names: list[str]) -> float:
        """Return the shortest of the conditions' median durations, or 1 s if it is under 0.5 s."""
        longest = self.durations.groupby(level=0).max()
        seconds = min(longest.reindex(self.onsets_of(n), fill_value=0).median() for n in names)
        return float(seconds) if seconds >= 0.5 else 1.0


def _typed(column: pd.Series) -> pd.Series:
    """Restore numbers and truth values, from the text of a table."""
    cells = column.fillna("").astype(str).str.lower().replace({"true": "1", "false": "0"})
    if ((numbers := as_numbers(cells)).isna() & ~is_missing(cells)).any():
        return column
    return numbers.astype("boolean") if numbers.dropna().isin([0, 1]).all() else numbers
