"""Randomisation tests: the p-value of a statistic among those of data that were shuffled.

Each shuffle keeps only its largest statistic, which corrects for all that is tested at once
(Nichols and Holmes, 2002).
"""

import numpy as np

from .._utils.typing import Array

SHUFFLES = 199  # so the smallest p-value is 0.005
SIGNIFICANT = 0.05
_TIE = 1e-4  # statistics are in single precision


def _reached(statistics: Array | float, null: Array) -> Array:
    return np.sum(null >= (1 - _TIE) * np.asarray(statistics)[..., None], axis=-1)


def p_values(statistics: Array | float, null: Array) -> Array:
    """Return the share of the shuffles that reach each statistic. The data count as one of them."""
    return (1 + _reached(statistics, null)) / (1 + len(null))


def share_reaching(statistics: Array | float, null: Array) -> Array:
    """Return the same share without the data, which can be zero."""
    return _reached(statistics, null) / len(null)


def sign_flips(count: int, seed: int) -> Array:
    """Return distinct rows of signs. The first leaves the data as they are."""
    signs = np.random.default_rng(seed).choice([1, -1], (8 * SHUFFLES, count))
    signs[0] = 1
    return _distinct(signs * signs[:, :1])


def relabellings(is_first: Array, seed: int) -> Array:
    """Return distinct rows that mark the first condition. The first row is the true one."""
    rows = np.random.default_rng(seed).permuted(np.tile(is_first, (8 * SHUFFLES, 1)), axis=1)
    rows[0] = is_first
    if 2 * is_first.sum() == len(is_first):  # swapping the conditions changes no statistic
        rows = rows == (rows[:, :1] == is_first[0])
    return _distinct(rows)


def _distinct(rows: Array) -> Array:
    return np.array(list({row.tobytes(): row for row in rows}.values())[: SHUFFLES + 1])
