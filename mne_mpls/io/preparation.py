"""Prepare a recording for a command: place the electrodes, filter, and cut or select trials."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._utils.typing import Array
from ..adapters.channels import match_names
from ..spectral.segments import check_band
from ..template.forward import make_template_forward
from .conditions import Condition, select_conditions
from .events import Events
from .joins import join_runs
from .positions import exclude_unplaced, place_electrodes
from .readers import Data, Stored, read_recording

FILTER, WINDOW = (0.3, 40.0), (-0.2, 0.6)  # defaults for an evoked response, in Hz and s
REJECTION = 3.0  # a trial is dropped if its range is this many times that of the median trial


@dataclass(frozen=True)
class Preparation:
    """The user's options, with None for a default. ``steps`` collects sentences for the report."""

    filter: list[float] | None = None
    window: list[float] | None = None
    band: list[float] | None = None
    montage: str | None = None
    bads: Sequence[str] = ()
    baseline: list[float] | None = None
    trigger_mask: int | None = None
    register: str = "names"
    steps: list[str] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        band = self.band and check_band(*self.band)
        (low, high), (start, stop) = self.filter or FILTER, self.window or WINDOW
        if not (np.isfinite([low, high]).all() and low >= 0 and (high == 0 or high > low)):
            raise ValueError("--filter needs LOW below HIGH, in Hz. Give 0 to skip either cut-off.")
        if not -np.inf < start < stop < np.inf:
            raise ValueError("--window needs START before END, in seconds.")
        if band and self.filter and (low > band[0] or 0 < high < band[1]):
            raise ValueError("--filter cuts into --band. Widen the filter, or leave it out.")
        if self.baseline and not -np.inf < self.baseline[0] < self.baseline[1] < np.inf:
            raise ValueError("--baseline needs START before END, in seconds.")
        if self.trigger_mask is not None and not 0 < self.trigger_mask < 2**32:
            raise ValueError("--trigger-mask needs a positive number, such as 255 or 0xFF.")

    def read(self, runs: list[Path], on_template: bool = True) -> Stored:
        """Read and join a person's runs. Averages and epochs are filtered and cropped too."""
        stored = join_runs(list(map(read_recording, runs)), runs)
        if len(runs) > 1:
            self._note(f"{len(runs)} runs were joined.")
        instances = stored if isinstance(stored, list) else [stored]
        bads = [*self.bads, *(name for inst in instances for name in inst.info["bads"])]
        for inst in instances:
            if unknown := np.array(self.bads)[match_names(self.bads, inst.ch_names) < 0].tolist():
                raise ValueError(f"{runs[0]} has no channels {unknown}. Correct --bads.")
            inst.info["bads"] = [
                inst.ch_names[k] for k in {*match_names(bads, inst.ch_names)} - {-1}
            ]
            place_electrodes(inst, self.montage, runs[0])
            if on_template and (unplaced := exclude_unplaced(inst)):
                self._note(f"Channels with no position were left out: {', '.join(unplaced)}.")
            if not isinstance(inst, mne.io.BaseRaw):
                self._apply_filter(inst)
                self._correct_baseline(inst)
                self._crop(inst)
        return stored

    def load(
        self, runs: list[Path], condition: str | None, control: str | None, on_template: bool = True
    ) -> tuple[list[Condition], Condition | None]:
        """Return the conditions that ``mne-mpls fit`` images, and their control if any."""
        stored, path = self.read(runs, on_template), runs[0]
        if isinstance(stored, list) and (self.band or control):
            problem = f"--band and --control need trials, but {path} holds averages"
            raise ValueError(f"{problem}. Give the epochs file.")
        if isinstance(stored, mne.io.BaseRaw) and condition:
            if control == condition:
                raise ValueError("--control must differ from --condition.")
            trials = self.cut_trials(stored, [condition, *filter(None, [control])])
            return trials[:1], trials[1] if control else None
        if isinstance(stored, mne.io.BaseRaw):
            if not self.band or control or self.window or self.baseline:
                flags = Events.of(stored, self.trigger_mask).suggest_flags()
                raise ValueError(f"{path} is continuous, so say what to image. {flags}")
            self._apply_filter(stored)
            return [Condition(path.name.split(".")[0], stored)], None
        conditions = select_conditions(stored, path, condition)
        if control is None:
            return conditions, None
        reference = select_conditions(stored, path, control)[0]
        onsets = reference.data.events[:, 0]
        if others := [c for c in conditions if not np.isin(c.data.events[:, 0], onsets).any()]:
            return others, reference
        raise ValueError(f"Every condition shares trials with {control!r}. Give another --control.")

    def template_forward(self, info: mne.Info) -> mne.Forward:
        """Make the forward of a recording that has none."""
        register: Any = {"names": True, "none": False}.get(self.register, self.register)
        return make_template_forward(info, register=register)

    def _note(self, step: str) -> None:
        if step not in self.steps:
            self.steps.append(step)

    def _apply_filter(self, inst: Data) -> None:
        """Filter in place. The default filter is only for a response in continuous data."""
        default = FILTER if isinstance(inst, mne.io.BaseRaw) and not self.band else (0, 0)
        low, high = self.filter or default
        if high >= inst.info["sfreq"] / 2 and not self.filter:
            high = 0
        if not low and not high:
            return self._note("No filter was applied.")
        inst.filter(low or None, high or None, skip_by_annotation=("edge boundary", "bad_acq_skip"))
        cutoffs = [
            f"{side}-passed at {hz:g} Hz" for side, hz in (("high", low), ("low", high)) if hz
        ]
        self._note(f"The data were {' and '.join(cutoffs)} with a zero-phase FIR filter.")

    def _correct_baseline(self, inst: Data) -> None:
        if self.baseline:
            inst.apply_baseline(tuple(self.baseline), verbose="error")
            self._note("The mean from {:g} to {:g} s was subtracted.".format(*self.baseline))

    def _crop(self, inst: Data) -> None:
        if self.window:
            (start, stop), sample = self.window, 1 / inst.info["sfreq"]
            if start < inst.tmin - sample or stop > inst.tmax + sample:
                raise ValueError(f"--window must lie within {inst.tmin:g} to {inst.tmax:g} s.")
            inst.crop(max(start, inst.tmin), min(stop, inst.tmax))
            self._note(f"The data were cropped to the time from {start:g} to {stop:g} s.")

    def cut_trials(self, raw: mne.io.BaseRaw, names: list[str]) -> list[Condition]:
        """Filter in place, cut the same time window around each event, and drop outlying trials."""
        events = Events.of(raw, self.trigger_mask)
        all_onsets = {name: events.onsets_of(name) for name in names}
        start, stop = self.window or (
            (0.0, events.typical_duration(names)) if self.band else WINDOW
        )
        if stop - start > raw.times[-1] / 2:
            problem = f"--window {start:g} {stop:g} covers most of the recording"
            raise ValueError(f"{problem}. Give it in seconds.")
        self._apply_filter(raw)
        baseline = (None, 0) if start < 0 < stop and not self.baseline else None
        corrected = ", and their mean before 0 s was subtracted" if baseline else ""
        self._note(f"Trials were cut from {start:g} to {stop:g} s{corrected}.")
        conditions, options = [], {"preload": True, "proj": False, "verbose": "error"}
        for name, onsets in all_onsets.items():
            table = np.column_stack([onsets, np.zeros_like(onsets), np.ones_like(onsets)])
            epochs = mne.Epochs(raw, table, {name: 1}, start, stop, baseline, **options)
            cause = "overlapped an end of the recording, a join or a span marked as bad"
            if not len(epochs):
                raise ValueError(f"Every trial of {name!r} {cause}. Shorten --window.")
            self._correct_baseline(epochs)
            ranges = _peak_to_peak(epochs)
            outlying = ranges > REJECTION * np.median(ranges)
            epochs.drop(outlying, "outlying", verbose="error")
            self._note(
                f"Of {len(onsets)} trials of {name!r}, {len(epochs)} were kept: "
                f"{len(onsets) - len(ranges)} {cause}, and {outlying.sum()} had over "
                f"{REJECTION:g} times the median peak-to-peak amplitude."
            )
            conditions.append(Condition(name, epochs))
        return conditions


def _peak_to_peak(epochs: mne.BaseEpochs) -> Array:
    """Return each trial's largest range on any channel, relative to that channel type's median."""
    ranges = []
    for kind in {"eeg", "mag", "grad"} & set(epochs.copy().pick("all", "bads").get_channel_types()):
        data = epochs.get_data(kind)
        referenced = data - data.mean(axis=1, keepdims=True) if kind == "eeg" else data
        largest = np.ptp(referenced, axis=2).max(axis=1)
        ranges.append(largest / (np.median(largest) or 1.0))
    return np.max(ranges or [np.ones(len(epochs))], axis=0)
