"""The HTML report of a fit, as a page of its own or as a section of an ``mne.Report``.

Its main part is the explorer, an interactive view whose data and scripts are inside the page.
"""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from .._utils.typing import Array
from ..stats.patch_tables import MEANINGS
from .cortex import BEYOND_CENTRE, CENTRE, VIEWS
from .diagnostics import plot_fit
from .html import collapsed, html_table, image, paragraphs, whole_page
from .page import SENSOR_UNITS, FitPage, project_to_disc
from .scale import COLORMAP, THRESHOLD

Notes: TypeAlias = dict[str, list[str]]  # paragraphs, by their heading
_MAX_FRAMES, _MAX_SOURCES = 400, 2500  # these keep a page to about 3 MB
_KINDS = {"deep": "deep structures", "electrode": "single electrodes"}


def add_section(report: mne.Report, title: str, page: FitPage, notes: Notes) -> None:
    """Add the explorer, figure and methods. MNE inserts titles as HTML, so text is escaped."""
    place = {"section": escape(title), "tags": ("mpls",)}
    report.add_html(_explorer(page), "Patches", **place)
    with _diagnostics(page) as figure:
        report.add_figure(figure, "Fit", image_format="png", **place)
    report.add_html(_collapsed_notes(notes), "Methods", **place)


def report_page(title: str, page: FitPage, notes: Notes, diagnostics: bool = False) -> str:
    """Return a whole page: the explorer, followed by sections that open on a click."""
    body = _explorer(page)
    if diagnostics:
        with _diagnostics(page) as figure:
            body += collapsed("Measured data, fitted data and residual", image(figure, page.title))
    return whole_page(title, body + _collapsed_notes(notes))


@contextmanager
def _diagnostics(page: FitPage) -> Iterator[Figure]:
    figure = plot_fit(page, None, show=False)
    try:
        yield figure
    finally:
        plt.close(figure)


def _collapsed_notes(notes: Notes) -> str:
    return "".join(collapsed(name, paragraphs(texts)) for name, texts in notes.items())


def _explorer(page: FitPage) -> str:
    """Fill in the @@NAME@@ fields of explorer.html. Several explorers can share a page."""
    payload = json.dumps(_explorer_data(page), allow_nan=False).replace("<", "\\u003c")
    script = _asset("cortex.js") + _asset("explorer.js")
    parts = {"TABLE": html_table(page.table), "DATA": payload, "SCRIPT": script, "OUTSIDE": ""}
    terms = "".join(f"<dt>{escape(n)}</dt><dd>{escape(MEANINGS[n])}</dd>" for n in page.table)
    parts["WARNINGS"] = f'<div class="mpls-warnings">{paragraphs(page.warnings)}</div>' * bool(
        page.warnings
    )
    parts |= {"TERMS": terms, "OVERALL": escape(page.title)}
    parts["HEAD"] = collapsed("The electrodes over the sources", _head_picture(page))
    if page.outside:
        kinds = ", ".join(dict.fromkeys(part.kind for part in page.outside))
        heading = f"Non-cortical components, left out of the estimate: {kinds}"
        parts["OUTSIDE"] = collapsed(heading, html_table(page.outside.summary()))
    pieces = _asset("explorer.html").split("@@")
    return "".join(parts[piece] if k % 2 else piece for k, piece in enumerate(pieces))


def _head_picture(page: FitPage) -> str:
    """Draw the sources and the sensors from three sides, as a check of the coregistration."""
    views = {"From the right": (1, 2), "From behind": (0, 2), "From above": (0, 1)}
    sources, pictures = page.mni[:: len(page.mni) // 1200 + 1] - CENTRE, ""
    for name, (across, up) in views.items():
        dots = (
            "".join(f"M{x:.0f} {-y:.0f}h0" for x, y in np.nan_to_num(places[:, [across, up]]))
            for places in (sources, page.sensors_in_mni - CENTRE)
        )
        pictures += (
            f'<svg viewBox="-140 -135 280 290" role="img" aria-label="{name}" '
            'stroke-linecap="round">'
            '<path stroke="#bbb" stroke-width="5" d="{}"/><path stroke="#c62828" stroke-width="5" '
            f'd="{{}}"/><text y="148" text-anchor="middle" font-size="13">{name}</text></svg>'
        ).format(*dots)
    note = "The sensors (red) should lie evenly around the sources (grey), and not among them."
    return f'<div class="mpls-row mpls-fit">{pictures}</div>{paragraphs([note])}'


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _base64(values: Array, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _explorer_data(page: FitPage) -> dict[str, Any]:
    """Collect what explorer.js draws. Large arrays are rounded to integers to save space."""
    times = page.data.times
    peaks, largest = [np.abs(c).argmax() for c in page.courses], page.explained_field.argmax()
    evenly = np.linspace(0, len(times) - 1, _MAX_FRAMES).round()
    frames = np.union1d(evenly, [*peaks, largest]).astype(int)
    kind, channels = page.main_channels()
    scale, unit = SENSOR_UNITS[kind]
    data, residual = (e.data[channels][:, frames] * scale for e in (page.data, page.residual))
    limit, places = np.abs(data).max() or 1.0, project_to_disc(page.sensors[channels])
    magnitudes = page.magnitudes(frames)
    tops, peak_frames = magnitudes.max(axis=0), np.searchsorted(frames, peaks)
    heights = [magnitudes[p.sources, k].max() or 1e-30 for p, k in zip(page.patches, peak_frames)]
    importance = magnitudes.max(axis=1) / (tops.max() or 1)
    for patch, frame, height in zip(page.patches, peak_frames, heights):  # a weak one is drawn too
        importance[patch.sources] += magnitudes[patch.sources, frame] / height
    active = np.argsort(-importance)[:_MAX_SOURCES]
    fractions = magnitudes[active] / np.where(tops > 0, tops, 1)
    return {
        "times": (times[frames] * 1e3).round(2).tolist(),
        "labels": page.still.labels if page.still else None,
        "start": int(np.searchsorted(frames, largest)),  # if there is no patch
        "shares": _shares(page, frames),
        "unit": unit,
        "limit": float(limit),
        "measured": _base64((data.T / limit * 1e4).round(), "<i2"),
        "fitted": _base64(((data - residual).T / limit).clip(-3, 3) * 1e4, "<i2"),
        "sensors": places.round(4).tolist(),
        # The script interpolates the scalp maps with this matrix.
        "spline": _base64(np.linalg.inv(_spline_system(places.round(4))), "<f4"),
        "currents": _base64((255 * np.sqrt(fractions.T)).round(), "u1"),
        "tops": (tops * 1e9).tolist(),
        "spacing": page.spacing,
        "patches": [
            {
                "place": page.cortex.drawn_at(patch).round(1).tolist(),
                "onSurface": patch.part != "volume",
                "view": page.cortex.best_view(patch),
                "frame": int(frame),
                "height": float(height * 1e9),
                "improbable": bool(patch.probability < 0.5),
                "radius": None if np.isnan(patch.radius) else round(patch.radius, 1),
                "course": _in_nanoampere_metres(course, frames),
                "error": _in_nanoampere_metres(patch.time_course_error, frames),
            }
            for patch, course, frame, height in zip(
                page.patches, page.courses, peak_frames, heights
            )
        ],
    } | _cortex_data(page, active)


def _in_nanoampere_metres(course: Array, frames: Array) -> list[float] | None:
    """Round a course at some frames; None if it is not known."""
    if np.isnan(course).any():
        return None
    return [float(f"{value:.3g}") for value in course[frames] * 1e9]


def _shares(page: FitPage, frames: Array) -> dict[str, list[int]]:
    """Split each frame's power on the main channels into percentages, by subtracting in turn."""
    channels = page.main_channels()[1]
    data, left = (inst.data[channels][:, frames] for inst in (page.data, page.residual))
    total = np.sum(data**2, axis=0) + 1e-300
    remaining = np.minimum(np.sum(left**2, axis=0) / total, 1)
    shares = {"cortex" if page.on_surface.all() else "brain": (1 - remaining) * data.any(axis=0)}
    for kind, fields in page.outside_fields.items():
        left = left - fields[channels][:, frames]
        after = np.minimum(np.sum(left**2, axis=0) / total, remaining)
        shares[_KINDS.get(kind, kind)], remaining = remaining - after, after
    shares["noise or unexplained"] = remaining
    return {name: np.rint(100 * share).astype(int).tolist() for name, share in shares.items()}


def _cortex_data(page: FitPage, active: Array) -> dict[str, Any]:
    """Describe the mesh, and where on it or within it the active sources lie."""
    cortex, cortical = page.cortex, np.flatnonzero(page.on_surface)
    ranks = np.full(len(page.mni), -1)
    ranks[active] = np.arange(len(active))
    vertices, sources = cortex.vertex_source_pairs(page.mni[cortical], page.spacing)
    pairs = np.column_stack([vertices, ranks[cortical[sources]]])
    deep = active[~page.on_surface[active]]
    return {
        "points": _base64((100 * cortex.points).round(), "<i2"),
        "triangles": _base64(cortex.triangles, "<u2"),
        "leftTriangles": int(np.sum(cortex.sides[cortex.triangles[:, 0]] < 0)),
        "cortex": cortex.name,
        "centre": CENTRE.tolist(),
        "beyondCentre": BEYOND_CENTRE,
        "greys": _base64(255 * cortex.greys, "u1"),
        "pairs": _base64(pairs[pairs[:, 1] >= 0], "<u2"),
        "deep": np.column_stack([ranks[deep], page.mni[deep].round()]).astype(int).tolist(),
        "views": {name: view._asdict() for name, view in VIEWS.items()},
        "colors": plt.colormaps[COLORMAP](np.linspace(0, 1, 64), bytes=True)[:, :3].tolist(),
        "threshold": THRESHOLD,
    }


def _spline_system(places: Array) -> Array:
    """Build the cubic spline's equations. The small ridge lets gradiometers share a position."""
    plane = np.column_stack([np.ones(len(places)), places])
    kernel = cdist(places, places) ** 3 + 1e-3 * np.eye(len(places))
    return np.block([[kernel, plane], [plane.T, -1e-9 * np.eye(3)]])
