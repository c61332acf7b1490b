"""The figure that ``fit.save_figure()`` writes for a paper."""

from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.tri import Triangulation

from .._utils.checks import choose, number
from .._utils.staging import staging_folder
from .._utils.typing import Array
from ..stats.uncertainty import as_shown
from ..stats.watershed import active_samples
from .cortex import CENTRE, VIEWS, Cortex, vertex_normals
from .page import FitPage, band_note, draw_error_band, draw_scalp_maps, patch_name
from .scale import COLORMAP, THRESHOLD, in_units

_FONT_SIZE, _DPI, _MAX_PATCHES = 7, 600, 8
_STYLE: Any = {
    "font.size": _FONT_SIZE,
    "axes.linewidth": 0.5,
    "xtick.major.width": 0.5,
    "ytick.major.width": 0.5,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "mne-mpls",
    "text.parse_math": False,
}
_LIGHT = np.array([-0.25, 0.35, 0.9])  # its direction: rightward, upward and towards the camera
_HALF_WIDTH = 92  # of a view of the brain, in mm


class _Row(NamedTuple):
    """One row of the figure: two views of the brain, and the measured and fitted scalp maps."""

    title: str
    values: Array  # at the sources
    unit: str | None
    sample: int  # of the scalp maps
    patches: list[tuple[int, Any]]  # with their numbers


def save_paper_figure(page: FitPage, sample: int | None, width: float, path: Path) -> None:
    """Write the figure at a width in mm. If drawing fails, no partial file is left."""
    kind = choose("The file name's ending", path.suffix.lower(), (".pdf", ".svg", ".png"))[1:]
    width = number("width (in mm)", width, 70, 250)
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with matplotlib.style.context(["default", _STYLE]), staging_folder(path.parent) as scratch:
        figure = _figure(page, _rows(page, sample), width)
        figure.savefig(scratch / path.name, format=kind, dpi=_DPI, metadata=undated)


def _rows(page: FitPage, sample: int | None) -> list[_Row]:
    rows = []
    if still := page.still:
        for sign, name in still.drawn_sides():
            values = np.maximum(sign * still.values, 0)
            patches = _visible_patches(page, values)
            main = int(np.abs(page.courses[patches[0][0] - 1]).argmax()) if patches else 0
            rows.append(_Row(name, values, still.unit, main, patches))
        return rows
    for at in page.main_samples() if sample is None else [sample]:
        values = page.magnitudes(np.array([at]))[:, 0]
        visible = dict(_visible_patches(page, values))
        patches = [
            (k, patch)
            for k, patch in enumerate(page.patches, 1)
            if (k in visible or patch.probability >= 0.5) and active_samples(patch.time_course)[at]
        ]
        rows.append(_Row(f"{1e3 * page.data.times[at]:.0f} ms", values, None, at, patches))
    # Every patch that is numbered gets its time course, and the legend has room for only so many.
    kept = sorted({k for row in rows for k, _ in row.patches})[:_MAX_PATCHES]
    rows = [row._replace(patches=[pair for pair in row.patches if pair[0] in kept]) for row in rows]
    return rows


def _visible_patches(page: FitPage, values: Array) -> list[tuple[int, Any]]:
    """Return the patches, with their numbers, in which the values are well above the threshold."""
    numbered, least = enumerate(page.patches, 1), 2 * THRESHOLD * values.max()
    return [(k, patch) for k, patch in numbered if values[patch.sources].max() > least]


def _figure(page: FitPage, rows: list[_Row], width: float) -> Figure:
    """Lay the panels out in mm, from the top."""
    brain, scalp = 0.27 * (width - 6), 0.2 * (width - 6)
    step, courses = brain + 15, 0 if page.still or not page.patches else 36
    height = step * len(rows) + courses + 3
    figure = Figure(figsize=(width / 25.4, height / 25.4))

    def axes(left: float, top: float, across: float, down: float) -> Any:
        box = left / width, 1 - (top + down) / height, across / width, down / height
        return figure.add_axes(box)

    for k, row in enumerate(rows):
        top = k * step
        figure.text(1 / width, 1 - (top + 3) / height, row.title, weight="bold")
        views = [axes(1 + j * brain, top + 4, brain, brain) for j in range(2)]
        _draw_brains(views, axes(0.5 * brain, top + brain + 9, brain, 1.3), page, row)
        lefts = width - (2 * scalp + 4), width - (scalp + 2)
        maps = [axes(left, top + 4 + (brain - scalp) / 2, scalp, scalp) for left in lefts]
        scale = draw_scalp_maps(maps, page, row.sample, _FONT_SIZE)
        figure.text(1 - (scalp + 3) / width, 1 - (top + brain + 10.5) / height, scale, ha="center")
    band = band_note(page.patches) if courses else ""
    note = f"Drawn on {page.cortex.name}" + (band and f". Shading is{band}.")
    figure.text(1 / width, 0.8 / height, note, size=_FONT_SIZE - 1, color="0.3")
    if courses:
        _draw_courses(axes(15, height - courses - 1, width - 63, courses - 11), page, rows)
    return figure


def _draw_brains(panels: list[Any], bar: Any, page: FitPage, row: _Row) -> None:
    cortex, cortical = page.cortex, np.flatnonzero(page.on_surface)
    values, unit, low, top = in_units(row.values, row.unit, THRESHOLD)
    fractions = values / top * (values >= low)
    painted, seen = np.zeros((2, len(cortex.white)))
    vertices, sources = cortex.vertex_source_pairs(page.mni[cortical], page.spacing)
    np.maximum.at(painted, vertices, fractions[cortical[sources]])
    np.maximum.at(seen, cortex.nearest(page.mni), fractions)
    deep = np.flatnonzero(~page.on_surface & (fractions > 0))
    deep, colors = deep[np.argsort(fractions[deep])], mpl.colormaps[COLORMAP]
    names = cortex.best_views(seen, len(panels))
    for axes, name in zip(panels, names):
        view = VIEWS[name]
        _draw_cortex(axes, cortex, name, painted)
        for source in deep[view.shows(page.mni[deep])]:  # these show through the cortex
            place = view.axes()[:2] @ (page.mni[source] - CENTRE)
            axes.add_artist(Circle(place, 0.6 * page.spacing, fc=colors(fractions[source], 0.6)))
        for label, patch in row.patches:
            _draw_confidence_circle(axes, cortex, name, names, label, patch)
        if abs(across := view.axes()[0, 0]) > 0.5:
            for side, letter in (-1, "L"), (1, "R"):
                axes.text(78 * side * across, -_HALF_WIDTH + 10, letter, ha="center", color="0.4")
        axes.text(0, -_HALF_WIDTH, name, ha="center", va="top")
        axes.set(xlim=(-_HALF_WIDTH, _HALF_WIDTH), ylim=(-_HALF_WIDTH, _HALF_WIDTH), aspect=1)
        axes.set_axis_off()
    if not values.any():
        bar.set_axis_off()
        bar.text(0.5, 0, "Empty estimate", ha="center")
        return
    bar.figure.colorbar(ScalarMappable(Normalize(0, top), colors), bar, orientation="horizontal")
    bar.set_xlim(low, top)
    bar.set_xticks([low, top], [f"{tick:.2g}" for tick in (low, top)])
    bar.tick_params(length=1.5, pad=1)
    bar.text(1.08, 0.5, unit, va="center", transform=bar.transAxes)


def _draw_cortex(axes: Any, cortex: Cortex, name: str, fractions: Array) -> None:
    """Draw the triangles that face the camera, the farthest first."""
    view = VIEWS[name]
    points = (cortex.points - CENTRE) @ view.axes().T
    normals, triangles = vertex_normals(points, cortex.triangles), cortex.triangles
    shown = (view.side * cortex.sides[triangles[:, 0]] >= 0) & (normals[triangles, 2].max(1) > 0)
    triangles = triangles[shown][np.argsort(points[triangles[shown], 2].sum(axis=1))]
    light, colors = np.maximum(normals @ _LIGHT, 0)[:, None], mpl.colormaps[COLORMAP](fractions)
    bare, lit = cortex.greys[:, None] * (0.4 + 0.65 * light), colors[:, :3] * (0.7 + 0.3 * light)
    mesh = TriMesh(Triangulation(points[:, 0], points[:, 1], triangles), rasterized=True)
    mesh.set_facecolor(np.where(fractions[:, None] > 0, lit, bare).clip(0, 1))
    axes.add_collection(mesh)


def _draw_confidence_circle(
    axes: Any, cortex: Cortex, name: str, names: list[str], label: int, patch: Any
) -> None:
    """Mark a patch in each view that faces it, or else in the one that sees it best."""
    facing = dict(zip(VIEWS, cortex.visibility(cortex.nearest(patch.mni_position))[:, 0]))
    best = max(names, key=lambda view: (facing[view], VIEWS[view].side * patch.mni_position[0]))
    if facing[name] >= 0.35 or name == best:
        u, v = VIEWS[name].axes()[:2] @ (cortex.drawn_at(patch) - CENTRE)
        radius, style = np.nan_to_num(patch.radius, nan=2), "--" if patch.probability < 0.5 else "-"
        color = "k" if facing[name] >= 0.1 else "0.6"  # pale if the patch is hidden
        axes.add_artist(
            Circle((u, v), radius, fill=False, lw=0.6, ls=style, clip_on=False, color=color)
        )
        axes.text(u, v + radius + 2, label, ha="center", va="bottom", weight="bold", color=color)


def _draw_courses(axes: Any, page: FitPage, rows: list[_Row]) -> None:
    times = 1e3 * page.data.times
    shown = dict(sorted({k: patch for row in rows for k, patch in row.patches}.items()))
    for label, patch in (shown or {1: page.patches[0]}).items():
        name = patch_name(patch)
        name += "" if np.isnan(patch.probability) else f" ({as_shown(patch.probability):.2f})"
        style = "-" if len(times) > 1 else "."
        axes.plot(times, 1e9 * patch.time_course, style, lw=0.8, label=f"{label} {name}")
        draw_error_band(axes, times, patch)
    for row in rows:
        axes.axvline(times[row.sample], color="0.6", ls=":", lw=0.5)
    axes.set(xlabel="Time (ms)", ylabel="Moment (nA·m)", xmargin=0)
    axes.spines[["top", "right"]].set_visible(False)
    title = "Patch" if np.isnan(page.patches[0].probability) else "Patch (probability)"
    place = {"loc": "center left", "bbox_to_anchor": (1.03, 0.5), "alignment": "left"}
    spacing = {"handlelength": 1, "handletextpad": 0.4, "borderpad": 0}
    fonts = {"fontsize": _FONT_SIZE - 1, "title_fontsize": _FONT_SIZE - 1}
    axes.legend(title=title, frameon=False, **place, **spacing, **fonts)
