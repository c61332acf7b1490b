"""Epochs and continuous data, read piece by piece in an inverse's reduced space."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import mne
import numpy as np

from ..optimize.typing import Array
from .pipeline import Pipeline
from .prepared import MPLSInverse, pipeline_of
from .recordings import check_recording

_SAMPLES = 5000  # from which rank, noise and faulty channels are judged


@dataclass(frozen=True)
class Reader:
    """Reads a recording's channels."""

    pipeline: Pipeline
    picks: Array

    @classmethod
    def of(
        cls, inst: mne.BaseEpochs | mne.io.BaseRaw, kind: type, inverse: MPLSInverse
    ) -> "Reader":
        """Check that an inverse suits a recording."""
        check_recording(inst, kind)
        pipeline = pipeline_of(inverse)
        if pipeline.given:
            raise ValueError(
                "A reference estimate belongs to one Evoked. Give a method's name instead."
            )
        return cls(pipeline, pipeline.sensors.picks(inst.info))

    def reduce(self, data: Array) -> Array:
        """Reduce data that hold all the recording's channels."""
        sensors = self.pipeline.sensors
        return sensors.reduce(sensors.check_finite(data[self.picks]))

    def trials(self, epochs: mne.BaseEpochs) -> Iterator[Array]:
        """Yield one epoch at a time, so that they need not be preloaded."""
        for index in range(len(epochs)):
            yield self.reduce(epochs.get_data(item=[index], verbose="error")[0])

    def chunk(self, raw: mne.io.BaseRaw, start: int, stop: int) -> Array:
        """Read continuous data. Samples that are not finite within a bad span come back as NaN."""
        data = raw.get_data(start=start, stop=stop, verbose="error")
        lost = ~np.isfinite(data[self.picks]).all(axis=0)
        if lost.any():
            self.reduce(raw.get_data(None, start, stop, "omit", verbose="error"))
            data[:, lost] = 0.0
        return np.where(lost, np.nan, self.reduce(data))

    def segments(
        self, raw: mne.io.BaseRaw, first: int, last: int, seconds: float = 4.0
    ) -> Iterator[Array]:
        """Yield stretches of continuous data, without the spans annotated as bad."""
        return map(self.reduce, _stretches(raw, first, last, seconds))

    def sample_of_epochs(self, epochs: mne.BaseEpochs) -> Array:
        """Return some of the data, and warn of faulty channels in them."""
        every = -(-len(epochs) * len(epochs.times) // (4 * _SAMPLES))
        return self._checked(
            np.hstack(epochs.get_data(item=slice(None, None, every), verbose="error"))
        )

    def sample_of_raw(self, raw: mne.io.BaseRaw, first: int, last: int) -> Array:
        """Return some of the data, and warn of faulty channels in them."""
        if not (
            sample := list(
                islice(_stretches(raw, first, last, _SAMPLES / 5 / raw.info["sfreq"]), 5)
            )
        ):
            raise ValueError(
                "Nearly all of these data are annotated as bad. Choose another start and stop."
            )
        return self._checked(np.hstack(sample))

    def _checked(self, data: Array) -> Array:
        reduced = self.reduce(data)
        self.pipeline.check_channels(data[self.picks])
        return reduced


def _stretches(raw: mne.io.BaseRaw, first: int, last: int, seconds: float) -> Iterator[Array]:
    """Yield the good stretches, in an order whose first few cover the recording."""
    count = int(np.ceil((last - first) / (seconds * raw.info["sfreq"])))
    edges = np.linspace(first, last, count + 1).astype(int)
    for k in np.argsort(np.arange(count) * 0.618 % 1):
        data = raw.get_data(None, edges[k], edges[k + 1], "omit", verbose="error")
        if 4 * data.shape[1] >= edges[k + 1] - edges[k]:
            yield data
