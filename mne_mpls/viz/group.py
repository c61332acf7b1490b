"""The figure of a group fit."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._utils.typing import Array
from .glass_brain import draw_glass_brain, show_figure
from .page import patch_name
from .scale import THRESHOLD, colors_of, in_units


def plot_group(
    magnitudes: Array,
    mni: Array,
    spacing: float,
    patches: Sequence[Any],
    courses: dict[Any, list],
    times: Array,
    sample: int,
    show: bool,
) -> Figure:
    """Draw the group's mean map, and each patch's mean time course with its standard error.

    ``courses`` maps each condition to values of shape (n_subjects, n_patches, n_times).
    """
    figure = plt.figure(figsize=(10, 6))
    grid = figure.add_gridspec(2, max(len(patches), 1), top=0.93, hspace=0.25, wspace=0.3)
    brain, title = figure.add_subplot(grid[0, :]), f"Group mean at {times[sample] * 1e3:.0f} ms"
    limits = in_units(magnitudes, None, THRESHOLD)
    draw_glass_brain(brain, limits, mni, spacing, title, patches, sample)
    for number, patch in enumerate(patches):
        axes = figure.add_subplot(grid[1, number])
        for (condition, by_subject), color in zip(courses.items(), colors_of(courses)):
            moments = 1e9 * np.array(by_subject)[:, number]
            mean, error = (
                moments.mean(axis=0),
                moments.std(axis=0) / np.sqrt(max(len(moments) - 1, 1)),
            )
            axes.plot(
                times * 1e3, mean, color, label="mean" if condition is None else str(condition)
            )
            axes.fill_between(times * 1e3, mean - error, mean + error, color=color, alpha=0.25)
        axes.set(title=f"{number + 1}: {patch_name(patch)}", xlabel="Time (ms)", xmargin=0)
        if not number:
            axes.set_ylabel("Dipole moment (nA·m)\nmean ± standard error")
            for text in axes.legend(fontsize=8).get_texts():
                text.set_parse_math(False)
    show_figure(show)
    return figure
