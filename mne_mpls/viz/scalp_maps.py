"""The page of a fit that has no times: of a band, or of one scalp map."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from .glass_brain import draw_glass_brain, show_figure
from .page import SENSOR_UNITS, FitPage, Still, flattened
from .scale import in_units

_MOST_MAPS = 4


def plot_still(page: FitPage, still: Still, show: bool) -> Figure:
    """Draw the main maps beside their fits, and below them the rises and the falls."""
    sides, count = still.drawn_sides(), min(len(still.labels), _MOST_MAPS)
    notes = ", ".join(page.outside.summary()["Outside"]) if page.outside else ""
    height = 3.0 + 2.5 * len(sides)
    figure = plt.figure(figsize=(11, height))
    for k in range(count):
        left = 0.5 + (k - count / 2) * 0.245
        pair = [
            figure.add_axes((left + 0.01 + 0.11 * j, 1 - 2.3 / height, 0.11, 1.3 / height))
            for j in range(2)
        ]
        size = scalp_pair(pair, page, k, 8)
        title = f"{still.labels[k]}\n{size}"
        figure.text(left + 0.12, 1 - 0.95 / height, title, ha="center", size=9, parse_math=False)
    for row, (sign, name) in enumerate(sides):
        own = np.maximum(sign * still.values, 0)
        draw_glass_brain(
            figure.add_axes((0.12, 1 - (5.2 + 2.5 * row) / height, 0.76, 2.1 / height)),
            in_units(own, still.unit, 0.1),
            page.mni,
            page.spacing,
            np.zeros((0, 3)),
            name,
            patches=page.patches,
            sign=sign if len(still.sides) > 1 else 0,
        )
    if notes:
        figure.text(
            0.5,
            0.08 / height,
            f"Outside the estimate: {notes}",
            ha="center",
            size=9,
            parse_math=False,
        )
    figure.suptitle(page.title, y=1 - 0.15 / height, parse_math=False)
    show_figure(show)
    return figure


def scalp_pair(panels: list[Any], page: FitPage, index: int, points: float) -> str:
    """Draw one map and its fit on one scale, and return that in words."""
    kind, channels = page.main_channels()
    scale, unit = SENSOR_UNITS[kind]
    data, residual = (scale * own.data[channels, index] for own in (page.data, page.residual))
    limit = np.abs(data).max() or 1.0
    # Planar gradiometers share their places; the first of each pair is drawn.
    places, kept = np.unique(flattened(page.sensors[channels]).round(3), axis=0, return_index=True)
    for axes, values, name in zip(panels, (data, data - residual), ("Measured", "Explained")):
        options = {"vlim": (-limit, limit), "cmap": "RdBu_r", "contours": 0, "sphere": 1.0}
        mne.viz.plot_topomap(values[kept], places, axes=axes, show=False, **options)
        axes.set_xlabel(name, fontsize=points)
    return f"{unit}: ±{limit:.2g}"
