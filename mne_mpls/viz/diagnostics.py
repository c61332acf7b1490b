"""The overview that ``fit.plot()`` draws: data, residual, time courses and glass brains."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ..models.selection import AlphaPath
from ..stats.patches import Patch
from ..stats.uncertainty import as_shown
from .glass_brain import draw_glass_brain, show_figure
from .page import (
    SENSOR_UNITS,
    FitPage,
    Still,
    band_note,
    draw_error_band,
    draw_scalp_maps,
    patch_name,
)
from .scale import THRESHOLD, in_units

_MAX_PATCHES, _MAX_COMPONENTS, _MAX_SCALP_MAPS = 8, 6, 4
_OUTLINE = "The outline is the template brain's"
_CIRCLES = " Circles show 90% confidence radii, and are dashed if the probability is below 0.5."


def plot_fit(page: FitPage, sample: int | None, show: bool) -> Figure:
    """Draw the overview, with the brain at one sample or, for None, at the patches' peaks."""
    figure = _figure_without_times(page, page.still) if page.still else _figure(page, sample)
    height = figure.get_figheight()
    figure.suptitle(page.title, y=1 - 0.15 / height, parse_math=False)
    note = _OUTLINE + ("." if page.anatomy.template else ", to which this head is scaled.")
    note += _CIRCLES * any(patch.radius > 0 for patch in page.patches)
    figure.text(0.5, 0.06 / height, note, ha="center", size=8, color="0.3")
    show_figure(show)
    return figure


def _figure(page: FitPage, sample: int | None) -> Figure:
    """Lay the rows out in inches, with the glass brains at the bottom."""
    types, times = np.array(page.residual.get_channel_types()), page.residual.times
    kinds = [kind for kind in SENSOR_UNITS if kind in types]
    samples = page.main_samples() if sample is None else [sample]
    rows = [2.3] * len(kinds) + [2.5] + [1.7] * bool(page.outside)
    height = sum(rows) + 2.3 * len(samples) + 1.1
    figure, brains = plt.figure(figsize=(11, height)), (2.3 * len(samples) + 0.2) / height
    frame = {"left": 0.08, "right": 0.97, "top": 1 - 0.8 / height, "bottom": brains + 0.6 / height}
    grid = figure.add_gridspec(len(rows), 3, height_ratios=rows, hspace=0.6, wspace=0.33, **frame)
    for row, kind in enumerate(kinds):
        _draw_traces(
            [figure.add_subplot(grid[row, k]) for k in range(3)], page, types == kind, kind
        )
    # The third column is left to the legends.
    row, columns = len(kinds), np.s_[1:2] if page.path else np.s_[:2]
    if page.path:
        _draw_alpha_path(figure.add_subplot(grid[row, 0]), page.path, page.alpha)
    axes = figure.add_subplot(grid[row, columns])
    title = "Patches" + band_note(page.patches) if page.patches else "No patches"
    axes.set(title=title, ylabel="Dipole moment (nA·m)")
    patches = enumerate(page.patches[:_MAX_PATCHES], 1)
    _draw_courses(axes, times, {patch: f"{k}: {patch_name(patch)}" for k, patch in patches}, 1e9)
    for time in times[samples]:
        axes.axvline(time * 1e3, color="0.6", linestyle=":")
    if page.outside:
        names = page.outside.summary().iloc[:_MAX_COMPONENTS, 0]
        axes = figure.add_subplot(grid[row + 1, columns])
        axes.set(title="Non-cortical components", ylabel="EEG, RMS (µV)")
        _draw_courses(axes, times, dict(zip(page.outside, names)), 1e6)
    for row, at in enumerate(samples, 1):
        axes = figure.add_axes((0.12, brains - 2.3 * row / height, 0.76, 1.95 / height))
        limits = in_units(page.magnitudes(np.array([at]))[:, 0], None, THRESHOLD)
        title = f"Estimated current at {times[at] * 1e3:.0f} ms"
        draw_glass_brain(axes, limits, page.mni, page.spacing, title, page.patches, at)
    return figure


def _figure_without_times(page: FitPage, still: Still) -> Figure:
    """Draw the main scalp maps beside their fits, and below them a glass brain for each sign."""
    sides, count = still.drawn_sides(), min(len(still.labels), _MAX_SCALP_MAPS)
    height = 3.2 + 2.5 * len(sides)
    figure = plt.figure(figsize=(11, height))
    text = {"ha": "center", "size": 9, "parse_math": False}
    for k in range(count):
        left = 0.51 + (k - count / 2) * 0.245
        boxes = [(x, 1 - 2.3 / height, 0.11, 1.3 / height) for x in (left, left + 0.11)]
        scale = draw_scalp_maps([figure.add_axes(box) for box in boxes], page, k, 8)
        figure.text(left + 0.11, 1 - 0.95 / height, f"{still.labels[k]}\n{scale}", **text)
    for row, (sign, title) in enumerate(sides):
        axes = figure.add_axes((0.12, 1 - (5.2 + 2.5 * row) / height, 0.76, 2.1 / height))
        limits = in_units(np.maximum(sign * still.values, 0), still.unit, THRESHOLD)
        circled = sign if len(still.sides) > 1 else 0
        draw_glass_brain(axes, limits, page.mni, page.spacing, title, page.patches, None, circled)
    if page.outside:
        names = ", ".join(page.outside.summary().iloc[:, 0])
        figure.text(0.5, 0.28 / height, f"Non-cortical components, not drawn: {names}", **text)
    return figure


def _draw_traces(panels: list[Any], page: FitPage, channels: np.ndarray, kind: str) -> None:
    scale, label = SENSOR_UNITS[kind]
    data, residual = page.data.data[channels] * scale, page.residual.data[channels] * scale
    limit, times = 1.05 * np.abs(data).max() or 1.0, page.residual.times * 1e3
    style = "-" if len(times) > 1 else "."
    traces = {"Measured": data, "Fitted": data - residual, "Residual": residual}
    for axes, (title, values) in zip(panels, traces.items()):
        axes.plot(times, values.T, style, color="0.2", linewidth=0.4, alpha=0.6)
        axes.set(title=title, xlabel="Time (ms)", ylim=(-limit, limit), xmargin=0)
    panels[0].set_ylabel(label)


def _draw_alpha_path(axes: Any, path: AlphaPath, alpha: float) -> None:
    axes.set_title(f"Penalty weight α = {alpha:.3g}% ({path.rule})")
    axes.set(xlabel="α (% of the value that empties the estimate)", ylabel="Score (lowest is best)")
    if len(path.alphas):
        axes.semilogx(path.alphas, path.scores, "o-", color="0.2", markersize=4)
        axes.axvline(alpha, color="C3", linestyle="--")
        ticks = [t for t in (0.1, 0.3, 1, 3, 10, 20, 50, 100) if path.alphas.min() / 2.5 <= t]
        ticks = [0.01, 0.1, 1, 10, 100] if path.alphas.min() < 0.1 else ticks
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_formatter(NullFormatter())


def _draw_courses(axes: Any, times: np.ndarray, names: dict[Any, str], scale: float) -> None:
    """Draw the time courses of patches or of non-cortical components, with a legend beside them."""
    for item, name in names.items():
        if not np.isnan(item.probability):
            name += f", probability {as_shown(item.probability):.2f}"
        axes.plot(times * 1e3, item.time_course * scale, "-" if len(times) > 1 else "o", label=name)
        if isinstance(item, Patch):
            draw_error_band(axes, times * 1e3, item)
    axes.set(xlabel="Time (ms)", xmargin=0)
    if names:
        style = {"fontsize": 8, "frameon": False, "handlelength": 1}
        legend = axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), **style)
        for text in legend.get_texts():
            text.set_parse_math(False)
