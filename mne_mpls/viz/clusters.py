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
    courses: dict[str, Array]  # of two conditions or groups, (subjects, times); none for a slope
    colors: list[str]
    points: Any  # between subjects: the tested term's name, and each subject's term and value


def plot_clusters(
    panels: Sequence[ClusterPanel], times: Array, mni: Array, spacing: float, show: bool
) -> Figure:
    """Draw each cluster, and beside it the means' time courses and each subject's value."""
    height = 3.2 * max(len(panels), 1)
    ratios = [
        1.9,
        *([1] * bool(panels and panels[0].courses)),
        *([0.7] * bool(panels and panels[0].points)),
    ]
    figure = plt.figure(figsize=(max(4.1 * sum(ratios), 12), height))
    if not panels:
        figure.text(0.5, 0.5, "The test found no cluster.", ha="center")
    margins = {"left": 0.02, "right": 0.98, "top": 1 - 0.45 / height, "bottom": 0.55 / height}
    grid = figure.add_gridspec(
        max(len(panels), 1), len(ratios), width_ratios=ratios, hspace=0.45, wspace=0.3, **margins
    )
    for number, (row, significant, t, courses, colors, points) in enumerate(panels):
        title = " > ".join(list(courses)[:: row["sign"]]) or (
            f"{'Rises' if row['sign'] > 0 else 'Falls'} with {points[0]}"
        )
        title += f", p = {row['p_value']:.3f}" + " (not significant)" * (not significant)
        limits = in_units(t, "Largest |t| in the cluster", 0.1)
        draw_glass_brain(figure.add_subplot(grid[number, 0]), limits, mni, spacing, title, [], None)
        unit = "Source power, (nA·m)²" if points else "Dipole moment (nA·m)"
        if courses:
            _draw_courses(figure.add_subplot(grid[number, 1]), courses, colors, times, row, unit)
        if points:
            _draw_subjects(
                figure.add_subplot(grid[number, -1]), dict(zip(courses, colors)), unit, *points
            )
    show_figure(show)
    return figure


def _draw_courses(
    axes: Any,
    courses: dict[str, Array],
    colors: list[str],
    times: Array,
    row: dict[str, Any],
    unit: str,
) -> None:
    for (name, values), color in zip(courses.items(), colors):
        mean = values.mean(axis=0)
        half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values.astype(float))
        axes.plot(1e3 * times, mean, color=color, label=name)
        axes.fill_between(1e3 * times, mean - half, mean + half, color=color, alpha=0.25, lw=0)
    margin = np.diff(times[:2]).sum() / 2
    span = 1e3 * (row["tmin_s"] - margin), 1e3 * (row["tmax_s"] + margin)
    axes.axvspan(*span, color="0.9", zorder=0, label="cluster")
    axes.set(xlabel="Time (ms)", xmargin=0, title="Mean over the cluster's locations")
    axes.set_ylabel(f"{unit}\nwith 95% confidence band")
    for text in axes.legend(fontsize=8).get_texts():
        text.set_parse_math(False)


def _draw_subjects(
    axes: Any, groups: dict[str, str], unit: str, name: str, terms: Array, values: Array
) -> None:
    for k, (group, color) in enumerate(groups.items()):
        own = values[terms.astype(str) == group]
        axes.plot(k + np.linspace(-0.15, 0.15, len(own)), own, "o", color=color, markersize=4)
    if groups:
        axes.set_xticks([0, 1], list(groups), parse_math=False)
        axes.set_xlim(-0.5, 1.5)
    else:
        terms = terms.astype(float)
        ends = np.array([terms.min(), terms.max()])
        axes.plot(terms, values, "o", ends, np.polyval(np.polyfit(terms, values, 1), ends), "-")
        axes.set_xlabel(name, parse_math=False)
    axes.set(title="Each subject, in the cluster", ylabel=unit)
