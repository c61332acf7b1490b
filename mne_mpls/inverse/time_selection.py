"""The samples of a time of interest."""

import numpy as np

from .._utils.checks import number
from .._utils.typing import Array


def samples_between(times: Array, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples from the one nearest to ``tmin`` to the one nearest to ``tmax``."""
    start = times[0] if tmin is None else number("tmin", tmin, -np.inf)
    stop = times[-1] if tmax is None else number("tmax", tmax, -np.inf)
    if tmin is not None and tmax is not None and start > stop:
        raise ValueError(f"tmin={tmin} is after tmax={tmax}. Swap them.")
    margin = np.diff(times[:2]).sum() + 1e-9
    if min(start, stop) < times[0] - margin or max(start, stop) > times[-1] + margin:
        raise ValueError(
            f"The time from {start:g} to {stop:g} s is not within the data, which run from "
            f"{times[0]:.3f} to {times[-1]:.3f} s. Give it in seconds."
        )
    first, last = (int(np.abs(times - time).argmin()) for time in (start, stop))
    return slice(first, last + 1)
