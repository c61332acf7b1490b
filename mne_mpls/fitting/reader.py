"""Reading Epochs and Raw piece by piece, as reduced data: see ``Sensors.reduce``."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import mne
import numpy as np

from .._utils.typing import Array
from .inputs import check_recording
from .pipeline import Pipeline
from .trial_checks import independent_blocks
from .trials import FEWEST_TRIALS

_SAMPLES = 5000  # from which rank, noise and faulty channels are estimated
_MOST_RESIDUALS = 50
_JOIN = r"(comment/)?boundary|new segment(/.*)?"  # as EEGLAB and BrainVision mark them


def is_join(description: str) -> bool:
    """Tell whether an annotation marks a place where two stretches of data meet."""
    return bool(re.fullmatch(_JOIN, description.strip().lower()))


def is_break(description: str) -> bool:
    """Tell whether an annotation is a join, or marks bad data as MNE's do."""
    return bool(re.fullmatch(f"bad.*|edge( boundary)?|{_JOIN}", description.strip().lower()))


@dataclass(frozen=True)
class Reader:
    """Reads the channels of a recording that an inverse uses."""

    pipeline: Pipeline
    picks: Array

    @classmethod
    def of(cls, inst: mne.BaseEpochs | mne.io.BaseRaw, kind: type, pipeline: Pipeline) -> "Reader":
        """Check that an inverse suits a recording."""
        check_recording(inst, kind)
        pipeline.refuse_unless_average()
        return cls(pipeline, pipeline.sensors.picks(inst.info))

    def reduce(self, data: Array) -> Array:
        """Reduce data that hold all the recording's channels."""
        sensors = self.pipeline.sensors
        return sensors.reduce(sensors.check_finite(data[self.picks]))

    def trials(self, epochs: mne.BaseEpochs) -> Iterator[Array]:
        """Yield one epoch at a time, so that they need not be preloaded."""
        for index in range(len(epochs)):
            yield self.reduce(epochs.get_data(item=[index], verbose="error")[0])

    def blocks(self, epochs: mne.BaseEpochs) -> Array:
        """Give trials that share data the same number, and warn of them and of huge trials."""
        return independent_blocks(epochs, self.picks, self.pipeline.sensors.scales)

    def chunk(self, raw: mne.io.BaseRaw, start: int, stop: int) -> Array:
        """Read continuous data. Samples that are not finite within a bad span come back as NaN."""
        data = raw.get_data(start=start, stop=stop, verbose="error")
        lost = ~np.isfinite(data[self.picks]).all(axis=0)
        if lost.any():  # raise an error if any such sample lies outside the bad spans
            self.reduce(raw.get_data(None, start, stop, "omit", verbose="error"))
            data[:, lost] = 0.0
        return np.where(lost, np.nan, self.reduce(data))

    def segments(self, raw: mne.io.BaseRaw, first: int, last: int) -> Iterator[Array]:
        """Yield segments of continuous data that hold no join and no span annotated as bad."""
        return map(self.reduce, _scattered_segments(raw, first, last, seconds=4.0))

    def sample_of_epochs(self, epochs: mne.BaseEpochs) -> Array:
        """Return some of the data, and warn of faulty channels in them."""
        return self._checked(sample_of_trials(epochs, np.arange(epochs.info["nchan"])))

    def sample_of_raw(self, raw: mne.io.BaseRaw, first: int, last: int) -> Array:
        """Return some of the data, and warn of faulty channels in them."""
        segments = _scattered_segments(raw, first, last, _SAMPLES / 5 / raw.info["sfreq"])
        if not (sample := list(islice(segments, 5))):
            raise ValueError("Nearly all these data are annotated as bad. Choose other times.")
        for segment in sample[1:]:  # remove the runs' offsets, except from saturated channels
            steps = segment.mean(axis=1) - sample[0].mean(axis=1)
            saturated = np.abs(segment).max(axis=1) == np.abs(sample[0]).max(axis=1)
            segment -= (steps * ~saturated)[:, None]
        return self._checked(np.hstack(sample))

    def _checked(self, data: Array) -> Array:
        reduced = self.reduce(data)
        self.pipeline.check_channels(data[self.picks])
        return reduced


@dataclass(frozen=True)
class Conditions:
    """The average of each event type, and the deviations of its trials from it."""

    epochs: mne.BaseEpochs
    reader: Reader
    kinds: Array  # (trials,)
    counts: Array  # (kinds,)
    averages: Array  # (kinds, m, T)

    @classmethod
    def of(cls, epochs: mne.BaseEpochs, reader: Reader) -> "Conditions":
        """Read the trials once."""
        _, kinds, counts = np.unique(epochs.events[:, 2], return_inverse=True, return_counts=True)
        averages = np.zeros((len(counts), len(reader.pipeline.sensors.basis), len(epochs.times)))
        for trial, k in zip(reader.trials(epochs), kinds):
            averages[k] += trial / counts[k]
        return cls(epochs, reader, kinds, counts, averages)

    def residual_samples(self) -> Array | None:
        """Return sums of deviations, each with the variance of one trial, if there are enough."""
        if (total := self.counts[self.counts > 1].sum()) < FEWEST_TRIALS:
            return None
        groups = np.arange(total) % _MOST_RESIDUALS
        sums = np.zeros((groups.max() + 1, *self.averages.shape[1:]))
        for group, trial in zip(groups, self.deviations()):
            sums[group] += trial
        varied = np.abs(sums).max() > 1e-10 * np.abs(self.averages).max()
        return sums / np.sqrt(np.bincount(groups))[:, None, None] if varied else None

    def deviations(self) -> Iterator[Array]:
        """Yield the trials minus their averages, rescaled so that the variance is unbiased."""
        for trial, k in zip(self.reader.trials(self.epochs), self.kinds):
            if self.counts[k] > 1:
                yield (trial - self.averages[k]) * np.sqrt(self.counts[k] / (self.counts[k] - 1))


def sample_of_trials(epochs: mne.BaseEpochs, picks: Array) -> Array:
    """Join evenly spaced trials, as (channels, samples)."""
    every = -(-len(epochs) * len(epochs.times) // (4 * _SAMPLES))
    return np.hstack(epochs.get_data(picks, slice(None, None, every), verbose="error"))


def good_spans(
    raw: mne.io.BaseRaw, first: int, last: int, seconds: float, overlap: float = 0.0
) -> list[tuple[int, int]]:
    """Cut what lies between joins and bad spans into pieces of one to two times ``seconds``.

    Each piece extends ``overlap`` seconds into the next, unless a break lies between.
    """
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    marked = np.array([is_break(text) for text in notes.description], bool)
    onsets = notes.onset[marked] - raw.first_time
    # The duration of EEGLAB's boundary is that of data which were removed.
    durations = notes.duration * [not is_join(text) for text in notes.description]
    breaks = np.column_stack([onsets, onsets + durations[marked]]) * sfreq
    spans: list[tuple[int, int]] = []
    start = first
    for begin, end in [*sorted(breaks.round().astype(int).tolist()), (last, last)]:
        if (stop := min(begin, last)) > start:
            count = max(int((stop - start) / (seconds * sfreq)), 1)
            edges = pairwise(np.linspace(start, stop, count + 1).astype(int).tolist())
            spans += [(a, min(b + int(overlap * sfreq), stop)) for a, b in edges]
        start = max(start, end)
    return spans


def _scattered_segments(
    raw: mne.io.BaseRaw, first: int, last: int, seconds: float
) -> Iterator[Array]:
    """Yield the good segments, except very short ones, so that the first few span the recording."""
    spans = good_spans(raw, first, last, seconds)
    longest = max((stop - start for start, stop in spans), default=0)
    for k in np.argsort(np.arange(len(spans)) * 0.618 % 1):
        if 8 * (spans[k][1] - spans[k][0]) >= longest > 1:
            yield raw.get_data(None, *spans[k], verbose="error").copy()
