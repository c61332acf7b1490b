"""A pass over an 8-bit copy of X that finds every coefficient that could want to enter.

Each rounded column comes with the norm of its rounding error, so no violator is missed, and
only the few columns near their bound are then checked in double precision.
"""

from typing import NamedTuple

import numpy as np

from ..jit import kernel
from ..typing import Array

TILE = 64


class Screen(NamedTuple):
    """X in tiles of columns, as small integers."""

    tiles: Array  # (tiles, n rounded up to 4, TILE)
    steps: Array  # (p,), the value of one integer step
    errors: Array  # (p,), bounds the error of a correlation with a unit vector


def make_screen(columns: Array) -> Screen:
    """Round the columns of X."""
    p, n = columns.shape
    tiles = np.zeros((-(-p // TILE), -(-n // 4) * 4, TILE), np.int8)
    screen = Screen(tiles, np.zeros(p), np.zeros(p))
    _round(columns, *screen)
    return screen


@kernel
def _round(columns: Array, tiles: Array, steps: Array, errors: Array) -> None:
    p, n = columns.shape
    for j in range(p):
        largest = 0.0
        for i in range(n):
            largest = max(largest, abs(columns[j, i]))
        inverse = 127 / largest if largest else 0.0
        tile, lane, error = j // TILE, j % TILE, 0.0
        for i in range(n):
            level = np.rint(columns[j, i] * inverse)
            tiles[tile, i, lane] = np.int8(level)
            error += (columns[j, i] * inverse - level) ** 2
        steps[j] = largest / 127
        errors[j] = steps[j] * (np.sqrt(error) + 2e-5 * n**1.5)  # and single-precision sums


@kernel
def rough_products(tiles: Array, vector: Array, products: Array) -> None:
    """Multiply each column of integers by a single-precision vector."""
    sums = np.empty(TILE, np.float32)
    for tile in range(len(tiles)):
        for lane in range(TILE):
            sums[lane] = 0.0
        for i in range(0, tiles.shape[1], 4):
            a, b, c, d = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
            for lane in range(tiles.shape[2]):
                sums[lane] += (
                    a * np.float32(tiles[tile, i, lane])
                    + b * np.float32(tiles[tile, i + 1, lane])
                    + c * np.float32(tiles[tile, i + 2, lane])
                    + d * np.float32(tiles[tile, i + 3, lane])
                )
        for lane in range(TILE):
            products[tile * TILE + lane] = sums[lane]
