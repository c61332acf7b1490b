"""An estimate summed up by the regions of an atlas."""

from typing import Any

import numpy as np

from .._utils.typing import Array
from ..adapters.anatomy import Anatomy
from ..sources.graph import SourceGraph
from ..template.atlas import names_in_volume


def region_names(anatomy: Anatomy, graph: SourceGraph) -> Array:
    """Return each source's region. Without an atlas, use the template's, by MNI coordinates."""
    names = anatomy.parcellation.names(np.arange(len(graph)), graph.positions)
    if not any(names):
        places, found = anatomy.mni(graph.positions), np.full(len(graph), None)
        for mask, cortical in (graph.on_surface, True), (~graph.on_surface, False):
            found[mask] = names_in_volume(places[mask], None, cortical) if mask.any() else []
        names = found.tolist()
    return np.array([name or "" for name in names])


def magnitudes(data: Array) -> Array:
    """Return the magnitudes of an estimate's values, (sources, times)."""
    return np.linalg.norm(data, axis=1) if data.ndim == 3 else np.abs(data)


def membership(names: Array) -> Array:
    """Return a matrix, (regions, sources), that sums over each region, in the order of names."""
    return (np.unique(names[names != ""])[:, None] == names).astype(float)


def regional_rows(sizes: Array, times: Array, names: Array, powers: Array) -> list[dict[str, Any]]:
    """Summarise each region's summed moment over the times, and its unbiased power."""
    courses = {name: 1e9 * sizes[names == name].sum(axis=0) for name in np.unique(names) if name}
    return [
        {
            "region": str(name),
            "mean_moment_nAm": course.mean(),
            "peak_moment_nAm": course.max(),
            "peak_time_s": times[course.argmax()] if course.any() else np.nan,
            "unbiased_power_nAm2": 1e18 * power.mean(),
        }
        for (name, course), power in zip(courses.items(), powers)
    ]
