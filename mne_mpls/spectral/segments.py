"""Band covariances of Epochs or Raw, by block: one or a few consecutive epochs or segments."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Self, TypeVar

import mne
import numpy as np

from .._utils.checks import number
from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..fitting.inputs import kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.reader import Reader, good_spans
from .band_covariance import Band, BandCovariance, BandWindows, find_mains, harmonics, window_length

MOST_BLOCKS = 48  # of one condition; more epochs are merged into blocks, which bounds the memory
_MAINS_SEGMENTS = 30  # that are searched for line noise
_Item = TypeVar("_Item")


def check_band(fmin: float, fmax: float) -> Band:
    """Check the edges of a frequency band, and return them."""
    band = number("fmin", fmin), number("fmax", fmax)
    if band[0] >= band[1]:
        raise ValueError(f"fmin must be below fmax, got {fmin} and {fmax} Hz.")
    return band


@dataclass(frozen=True)
class Segments:
    """The continuous segments of one condition, in the order of time."""

    reader: Reader
    inst: mne.BaseEpochs | mne.io.BaseRaw
    spans: list[tuple[int, int]]  # the samples of each; in Epochs, from the epoch's start
    sample: Array  # some of the data, which shows their rank

    @classmethod
    def of(cls, inst: mne.BaseEpochs | mne.io.BaseRaw, pipeline: Pipeline, band: Band) -> Self:
        """Check a recording, and find its segments."""
        if band[1] > (nyquist := inst.info["sfreq"] / 2):
            raise ValueError(f"fmax={band[1]:g} is above half the sampling rate, {nyquist:g} Hz.")
        if isinstance(inst, mne.BaseEpochs):
            reader, epochs = Reader.of(inst, mne.BaseEpochs, pipeline), kept_epochs(inst)
            spans = [(0, len(epochs.times))] * len(epochs)
            return cls(reader, epochs, spans, reader.sample_of_epochs(epochs))
        reader, window = Reader.of(inst, mne.io.BaseRaw, pipeline), window_length(band)
        # With this overlap, windows run on from one segment to the next and weigh all times alike.
        spans = good_spans(inst, 0, inst.n_times, 3 * window, 0.75 * window)
        return cls(reader, inst, spans, reader.sample_of_raw(inst, 0, inst.n_times))

    @property
    def sfreq(self) -> float:
        return float(self.inst.info["sfreq"])

    @property
    def lengths(self) -> Array:
        return np.array([stop - start for start, stop in self.spans])

    @property
    def median_seconds(self) -> float:
        """The median duration of the segments, weighted by their lengths."""
        lengths = np.sort(self.lengths)
        return lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)] / self.sfreq

    def read(self, shortest: int) -> Iterator[Array]:
        """Yield the segments that have at least ``shortest`` samples."""
        if isinstance(self.inst, mne.BaseEpochs):
            return self.reader.trials(self.inst)
        spans = (span for span in self.spans if span[1] - span[0] >= shortest)
        return (self.reader.reduce(self.inst.get_data(None, *s, verbose="error")) for s in spans)

    def windows(self, band: Band, seconds: float, lines: Sequence[float]) -> BandWindows:
        """Return windows of the given duration, and warn if they cannot resolve the band."""
        length = int(seconds * self.sfreq + 1e-6)
        if (length + 1) / self.sfreq * min(band[1] / 1.5, band[1] - band[0]) < 0.5 or length < 4:
            message = (
                f"{seconds:.2g} s are too short to resolve {band[0]:g} to {band[1]:g} Hz. "
                "Use longer epochs and a longer baseline, or a wider band."
            )
            if length < 4:
                raise ValueError(message)
            warn(message)
        return BandWindows(length, self.sfreq, band, tuple(lines))


def mains_lines(conditions: Sequence[Segments], band: Band) -> list[float]:
    """Return the line frequencies to remove from all conditions, whether stated or detected."""
    stated, seen = {data.inst.info["line_freq"] for data in conditions} - {None, 0}, set()
    for data in conditions:
        length = int(min(data.median_seconds, 2.0) * data.sfreq)
        seen |= set(find_mains(islice(data.read(length), _MAINS_SEGMENTS), length, data.sfreq))
    sfreq = min(data.sfreq for data in conditions)
    for mains in seen - stated:
        if inside := [line for line in harmonics(mains, sfreq) if band[0] <= line <= band[1]]:
            warn(
                f"The band holds line noise at {inside[0]:g} Hz, so that frequency is left out."
                + advice(f" Set info['line_freq'] = {mains:g} to silence this warning.", "")
            )
    return sorted({line for mains in stated | seen for line in harmonics(mains, sfreq)})


def read_blocks(conditions: Sequence[Segments], band: Band) -> list[list[BandCovariance]]:
    """Return the covariances of each condition's blocks, which have about the same duration."""
    seconds = min(window_length(band), *(data.median_seconds for data in conditions))
    lines, blocks = mains_lines(conditions, band), []
    longest = max(data.lengths.sum() / data.sfreq for data in conditions)
    block_seconds = max(longest / MOST_BLOCKS, *(data.median_seconds for data in conditions))
    for data in conditions:
        windows, joined = data.windows(band, seconds, lines), 1.0
        covariances: Iterator[BandCovariance] = map(windows.covariance, data.read(windows.length))
        if len(conditions) > 1 and isinstance(data.inst, mne.BaseEpochs):
            numbers = data.reader.blocks(data.inst)
            covariances, joined = _joined(covariances, numbers), len(numbers) / (numbers.max() + 1)
        per_block = max(int(np.ceil(block_seconds / data.median_seconds / joined - 0.4)), 1)
        blocks.append(list(map(BandCovariance.mean, batches(covariances, per_block))))
    return blocks


def _joined(epochs: Iterator[BandCovariance], numbers: Array) -> Iterator[BandCovariance]:
    """Average the epochs that have the same number, as soon as all of them are read."""
    waiting, counts = defaultdict(list), np.bincount(numbers)
    for block, epoch in zip(numbers, epochs):
        waiting[block].append(epoch)
        if len(waiting[block]) == counts[block]:
            yield BandCovariance.mean(waiting.pop(block))


def batches(items: Iterator[_Item], count: int) -> Iterator[list[_Item]]:
    """Yield ``count`` items at a time."""
    while some := list(islice(items, count)):
        yield some
