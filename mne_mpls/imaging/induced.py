"""The scalp maps whose power departs from a baseline at some time, and the course of each."""

from collections.abc import Sequence

import numpy as np

from ..optimize.typing import Array
from .ongoing import Excess
from .space import inverse_root

_LEVELS = 4  # the whole time after the baseline, its halves, its quarters and its eighths
_NEW = 0.7  # of a map's norm, that must lie beyond the maps before it
_MOST_MAPS = 8


def periods(starts: Array, length: int, baseline: Array) -> list[Array]:
    """Return the windows of each period to compare with the baseline, which a mask marks."""
    found: list[Array] = []
    free = np.flatnonzero(~baseline)
    for run in filter(len, np.split(free, np.flatnonzero(np.diff(free) > 1) + 1)):
        span = starts[run[-1]] - starts[run[0]] + length
        for level in range(_LEVELS):
            if not level or span >= 2**level * length:
                found += filter(len, np.array_split(run, 2**level))
    return found


def distinct(each: Sequence[Excess]) -> Excess:
    """Gather the periods' maps, surest first, but for those that repeat earlier ones."""
    background = np.mean([own.background for own in each], axis=0)
    every = Excess(
        np.hstack([own.maps for own in each]),
        np.concatenate([own.errors for own in each]),
        background,
        np.concatenate([own.presence for own in each]),
        np.concatenate([own.log_ratios for own in each]),
    )
    white = inverse_root(background) @ every.maps
    kept: list[int] = []
    sizes = np.linalg.norm(white, axis=0)
    for k in np.argsort(-every.presence, kind="stable"):
        if len(kept) < _MOST_MAPS and (left := np.linalg.norm(white[:, k])) > _NEW * sizes[k]:
            kept.append(k)
            white = white - np.outer(white[:, k], white[:, k] @ white / left**2)
    return every.select(np.array(kept, int))


def unmixing(excess: Excess) -> Array:
    """Return filters, (r, n), that pass one map each with the least of the background."""
    return np.linalg.solve(excess.background, excess.maps).T
