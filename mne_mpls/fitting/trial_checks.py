"""Trials that would break a test's assumptions: those that overlap or repeat, and huge ones."""

from collections.abc import Iterator

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..stats.randomisation import SIGNIFICANT

_READ_VALUES = 2**22  # the most numbers that are read at once
_RUN, _SAME = 8, 1e-4  # so many samples that agree this well, relative to their size, are copies
_BLOCK_LENGTHS = 4  # a block of overlapping epochs spans about so many times their length


def read_in_parts(epochs: mne.BaseEpochs, picks: Array, most: int) -> Iterator[tuple[Array, Array]]:
    """Yield the indices and the data of at most ``most`` epochs at a time."""
    step = int(np.clip(_READ_VALUES // (len(picks) * len(epochs.times)), 1, most))
    for start in range(0, len(epochs), step):
        data = epochs.get_data(picks, slice(start, start + step), verbose="error")
        yield np.arange(start, start + len(data)), data


def independent_blocks(epochs: mne.BaseEpochs, picks: Array, scales: Array) -> Array:
    """Give each trial a number, the same for those that share data, and warn of problems.

    ``scales`` makes the channels comparable.
    """
    mixture = scales * np.random.default_rng(0).standard_normal(len(picks))
    traces, powers = np.zeros((len(epochs), len(epochs.times))), np.zeros(len(epochs))
    for indices, data in read_in_parts(epochs, picks, len(epochs)):
        traces[indices], powers[indices] = mixture @ data, data.var(axis=2) @ scales**2
    if not np.isfinite(traces).all():  # the caller names the channel
        return np.arange(len(epochs))
    _warn_of_huge_trials(epochs, powers)
    blocks = _blocks_of_copies(traces)
    if (count := blocks.max() + 1) < len(blocks):
        few = 2.0 ** (1 - count) > SIGNIFICANT
        effect = "which are too few to detect anything" if few else "and may still be too liberal"
        warn(
            f"These {len(blocks)} epochs overlap or repeat, so they are not independent. Tests "
            f"treat them as {count} blocks, {effect}. Cut epochs that do not overlap, and give "
            "each only once."
        )
    return blocks


def _warn_of_huge_trials(epochs: mne.BaseEpochs, powers: Array) -> None:
    """Name each trial that adds more noise to the average than all typical ones together."""
    typical = np.median(powers)
    if typical and len(huge := np.flatnonzero(powers > len(powers) * typical)):
        numbers, name = epochs.selection[huge].tolist(), " + ".join(epochs.event_id)
        which = f"Trial {numbers[0]}" if len(huge) == 1 else f"Each of the trials {numbers}"
        warn(
            f"{which} of {name!r} is {np.sqrt(powers[huge].min() / typical):.0f} or more times as "
            "large as a typical one, so it dominates the result. Remove it with a rejection "
            + advice(
                f"threshold, or with epochs.drop(np.isin(epochs.selection, {numbers})).",
                "threshold in the program that cut these epochs.",
            )
        )


def _blocks_of_copies(traces: Array) -> Array:
    """Find the trials that hold the middle of another, so that they overlap by half or more.

    The data are compared, as event times may be placeholders or count samples at another rate.
    Second differences are not changed by baseline correction or detrending.
    """
    count, curves = len(traces), np.diff(traces, 2, axis=1)
    if curves.shape[1] < _RUN or not curves.any():
        return np.arange(count)
    runs = sliding_window_view(curves, _RUN, axis=1)
    middles, owners = runs[:, runs.shape[1] // 2], np.repeat(np.arange(count), runs.shape[1])
    sizes = np.linalg.norm(middles, axis=1)
    varied = np.flatnonzero(sizes > _SAME * np.abs(curves).mean())
    tree = KDTree(runs.reshape(-1, _RUN), balanced_tree=False, compact_nodes=False)
    found = tree.query_ball_point(middles[varied], _SAME * sizes[varied])
    sharing = sparse.lil_array((count, count))
    for trial, places in zip(varied, found):
        sharing[trial, owners[places]] = 1
    # A long chain of overlapping epochs is cut, and its few links between blocks are ignored.
    chains = connected_components(sharing, directed=False)[1]
    length, pieces = _BLOCK_LENGTHS * max(sharing.sum(axis=1).max(), 1), np.zeros(count, int)
    for chain in np.flatnonzero(np.bincount(chains) > 1):
        members = np.flatnonzero(chains == chain)
        pieces[members] = np.arange(len(members)) * max(len(members) // length, 1) // len(members)
    return np.unique(chains * count + pieces, return_inverse=True)[1]
