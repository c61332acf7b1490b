"""Restricting a fit to a time of interest."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import number
from .._utils.typing import Array
from ..preprocessing.time_windows import Window
from ..sources.lead_field import Currents

if TYPE_CHECKING:
    from .fit import MPLSFit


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


def select_samples(fit: "MPLSFit", kept: slice) -> "MPLSFit":
    """Crop all that a fit holds for each time. Nothing is fitted again."""
    times, stc = fit.residual.times[kept], fit.stc
    data, residual = (
        evoked.copy().crop(times[0], times[-1], verbose="error")
        for evoked in (fit._data, fit.residual)
    )
    windows = [window and _cropped(window, kept) for window in fit._windows]
    inside = [k for k, w in enumerate(windows) if w is None or w.weights.any()]
    powers = fit._powers[:, kept]
    total, left = powers.sum(axis=1)
    return replace(
        fit,
        stc=fit._maker.vertex_set.wrap(stc.data[..., kept].copy(), stc.times[kept][0], stc.tstep),
        residual=residual,
        explained_variance=float(1 - left / total) if total else 0.0,
        settings=fit.settings | {"selected": [float(times[0]), float(times[-1])]},
        outside=fit.outside._select(kept),
        _detection_probability=fit._detection_probability[kept],
        _data=data,
        _powers=powers,
        _currents=Currents(fit._currents.maps, fit._currents.courses[:, kept]),
        _windows=[windows[k] for k in inside],
        _posteriors=partial(_some_posteriors, fit._posteriors, inside),
        _first_sample=fit._first_sample + kept.start,
    )


def _cropped(window: Window, kept: slice) -> Window:
    return Window(0, window.over(max(window.times.stop, kept.stop))[kept])


def _some_posteriors(posteriors: Callable[[], list], chosen: list[int]) -> list:
    found = posteriors()
    return [found[k] for k in chosen if k < len(found)]
