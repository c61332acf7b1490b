"""The figure of a group's cluster test."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from .._utils.typing import Array
from .glass_brain import draw_glass_brain, show_figure
from .scale import in_units


class ClusterPanel(NamedTuple):
    """One row of the figure."""

    row: dict[str, Any]  # of the table of clusters
    significant: bool
    t: Array  # (sources,), the largest absolute value that each has within the cluster
    courses: Array  # (2, subjects, times), in A·m


def plot_clusters(
    panels: Sequence[ClusterPanel],
    names: tuple[str, str],
    times: Array,
    mni: Array,
    spacing: float,
    show: bool,
) -> Figure:
    """Draw each cluster, and beside it the two conditions' means with their confidence bands."""
    height = 3.2 * max(len(panels), 1)
    figure = plt.figure(figsize=(12, height))
    if not panels:
        figure.text(0.5, 0.5, "The test found no cluster.", ha="center")
    margins = {"left": 0.02, "right": 0.98, "top": 1 - 0.45 / height, "bottom": 0.55 / height}
    grid = figure.add_gridspec(
        max(len(panels), 1), 2, width_ratios=(1.9, 1), hspace=0.45, wspace=0.22, **margins
    )
    for number, (row, significant, t, courses) in enumerate(panels):
        larger, smaller = names[:: row["sign"]]
        title = f"{larger} > {smaller}, p = {row['p_value']:.3f}" + " (not significant)" * (
            not significant
        )
        limits = in_units(t, "Largest |t| in the cluster", 0.1)
        draw_glass_brain(figure.add_subplot(grid[number, 0]), limits, mni, spacing, title, [], None)
        axes = figure.add_subplot(grid[number, 1])
        for name, moments in zip(names, 1e9 * courses):
            mean, error = moments.mean(axis=0), stats.sem(moments)
            half = stats.t.ppf(0.975, len(moments) - 1) * error
            axes.plot(1e3 * times, mean, label=name)
            axes.fill_between(1e3 * times, mean - half, mean + half, alpha=0.25)
        span = 1e3 * (
            np.array([row["tmin_s"], row["tmax_s"]])
            + np.diff(times[:2]).sum() * np.array([-0.5, 0.5])
        )
        axes.axvspan(*span, color="0.9", zorder=0, label="cluster")
        axes.set(xlabel="Time (ms)", xmargin=0, title="Mean over the cluster's locations")
        axes.set_ylabel("Dipole moment (nA·m)\nwith 95% confidence band")
        for text in axes.legend(fontsize=8).get_texts():
            text.set_parse_math(False)
    show_figure(show)
    return figure
