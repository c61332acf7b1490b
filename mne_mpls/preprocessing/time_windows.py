"""Time windows: stretches of time in which the scalp map keeps its shape."""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array
from ..parameters import PARAMETERS


@dataclass(frozen=True)
class Window:
    """Weights on consecutive samples."""

    start: int
    weights: Array

    @property
    def times(self) -> slice:
        return slice(self.start, self.start + len(self.weights))

    @property
    def centre(self) -> int:
        return self.start + int(self.weights.argmax())

    def over(self, n_times: int) -> Array:
        """Return the weights of all samples."""
        return coverage([self], n_times)

    def within(self, kept: slice) -> "Window":
        """Return the weights of some samples, which are counted from zero."""
        return Window(0, self.over(max(self.times.stop, kept.stop))[kept])


def rounded_times(times: Array) -> Array:
    """Round times to microseconds, to compare them with a limit. A file's zero may be -3e-9 s."""
    return np.round(times, 6)


def follows_stimulus(times: Array) -> Array:
    """Mark the times at which a sensory stimulus cannot have reached the cortex."""
    start, stop = PARAMETERS.early_interval
    return (rounded_times(times) > start) & (rounded_times(times) < stop)


def find_windows(maps: Array, wanted: Array) -> list[Window]:
    """Cover the wanted samples with overlapping windows, the strongest first.

    A window's weight falls from one to zero as the map turns away from that at its centre, and does
    not rise again.
    Samples with less than half the weight need a window of their own.
    """
    sizes = np.linalg.norm(maps, axis=0)
    directions, uncovered, windows = (maps / (sizes + 1e-300)).T, wanted.copy(), []
    for centre in np.argsort(-sizes, kind="stable"):
        if uncovered[centre]:
            before, after = _falling(directions[centre::-1]), _falling(directions[centre:])
            window = Window(centre - len(before), np.r_[before[::-1], 1.0, after])
            uncovered[window.times] &= window.weights < 0.5
            windows.append(window)
    return windows


def _falling(directions: Array) -> Array:
    """Return the weights of the samples that follow the first, while they are positive."""
    reach, least = 64, PARAMETERS.window_correlation
    while True:
        alike = np.minimum.accumulate(directions[1:reach] @ directions[0])
        weights = (alike - least) / (1 - least)
        if (weights <= 0).any():
            return weights[: np.argmax(weights <= 0)]
        if reach >= len(directions):
            return weights
        reach *= 4


def coverage(windows: list[Window], n_times: int) -> Array:
    """Add up the windows' weights."""
    total = np.zeros(n_times)
    for window in windows:
        total[window.times] += window.weights
    return total


def blend(windows: list[Window], n_times: int) -> list[Window]:
    """Return shares that sum to one at every sample. Gaps go to the windows on either side."""
    centres = np.array([window.centre for window in windows])
    posts, spread = np.unique(np.r_[-1, centres, n_times]), []
    for window, centre in zip(windows, centres):
        place = np.searchsorted(posts, centre)
        previous, following = posts[place - 1], posts[place + 1]
        start = min(window.start, previous + 1)
        times = np.arange(start, max(window.times.stop, following))
        weights = 1e-3 * np.interp(times, [previous, centre, following], [0, 1, 0])
        weights[window.start - start : window.times.stop - start] += window.weights
        spread.append(Window(start, weights))
    total = coverage(spread, n_times)
    return [Window(window.start, window.weights / total[window.times]) for window in spread]
