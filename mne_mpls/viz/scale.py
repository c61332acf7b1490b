"""The units, colours and marks of true sources that all figures share."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import finite_array, number
from .._utils.typing import Array
from ..simulation import Simulation

COLORMAP = "YlOrRd"
TRUTH_COLOR = "#1565c0"
THRESHOLD = 0.1  # values below this fraction of the peak are not drawn


def in_units(values: Array, unit: str | None, threshold: float) -> tuple[Array, str, float, float]:
    """Return the values to draw, their unit, and the lower and upper colour limits.

    A unit of None means A·m. The limits follow the peak, as a sparse map's percentiles are zero.
    """
    threshold = number("threshold", threshold, 0, 1)
    if unit is None:
        values, unit = values * 1e9, "nA·m"
        if 0 < values.max() < 0.1:
            values, unit = values * 1e3, "pA·m"
    top = float(values.max()) or 1.0
    return values, unit, threshold * top, top


def true_centers(truth: Simulation | ArrayLike | None) -> Array:
    """Return the true sources as rows of MRI coordinates in mm."""
    if truth is None:
        return np.zeros((0, 3))
    if isinstance(truth, Simulation):
        return truth.centers
    centers = np.atleast_2d(finite_array("true_sources", truth, (1, 2)))
    if centers.shape[1] != 3:
        raise ValueError(f"true_sources must have shape (n, 3), got {centers.shape}.")
    return centers


def colors_of(names: Iterable[object], among: Iterable[object] = ()) -> list[str]:
    """Colour conditions by their alphabetical place among all, so that each keeps its colour."""
    texts = list(map(str, names))
    known = sorted(set(map(str, among)))
    known += sorted(set(texts) - set(known))
    return [f"C{known.index(text) % 10}" for text in texts]
