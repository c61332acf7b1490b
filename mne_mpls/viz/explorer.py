"""A page on which to drag through a fit, with its data and its script inside."""

import base64
import json
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..optimize.typing import Array
from .page import SENSOR_UNITS, FitPage, flattened

# These keep a page to about 2 MB.
_FRAMES, _ACTIVE, _OUTLINE = 400, 2500, 5000


def explorer(page: FitPage) -> str:
    """Return the HTML of the explorer, to stand in a page alone or beside others."""
    payload = json.dumps(_payload(page), allow_nan=False).replace("<", "\\u003c")
    parts = {"TABLE": html_table(page.table), "DATA": payload, "SCRIPT": _asset("explorer.js")}
    parts["OUTSIDE"] = _outside(page) if page.outside else ""
    pieces = _asset("explorer.html").split("@@")
    return "".join(parts[piece] if k % 2 else piece for k, piece in enumerate(pieces))


def _outside(page: FitPage) -> str:
    table = html_table(page.outside.summary())
    return f"<p>No source of the forward, and so not in the estimate:</p>{table}"


def html_table(table: Any) -> str:
    """Write a table of patches, with its text escaped."""
    if not len(table):
        return "<p>No patches: the estimate is empty.</p>"
    return table.to_html(index=False, border=0, justify="left")


def whole_page(title: str, body: str) -> str:
    """Wrap some HTML in a page that loads nothing."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>'
        "body{font:15px/1.45 system-ui,sans-serif;max-width:1100px;margin:1em auto;padding:0 1em;"
        "overflow-wrap:anywhere}img{max-width:100%}td,th{padding:2px 10px 2px 0}"
        f"</style></head><body><h1>{escape(title)}</h1>{body}</body></html>"
    )


def paragraphs(texts: list[str]) -> str:
    """Write plain texts as paragraphs."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _packed(values: Array, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def _payload(page: FitPage) -> dict[str, Any]:
    times = page.data.times
    peaks = [np.abs(course).argmax() for course in page.courses[:50]]
    frames = np.union1d(np.linspace(0, len(times) - 1, _FRAMES).round(), peaks).astype(int)
    kind, channels = page.main_channels()
    scale, unit = SENSOR_UNITS[kind]
    data, residual = (e.data[channels][:, frames] * scale for e in (page.data, page.residual))
    limit, places = np.abs(data).max() or 1.0, flattened(page.sensors[channels])
    magnitudes = page.magnitudes(frames)
    active = np.argsort(-magnitudes.max(axis=1))[:_ACTIVE]
    top = float(magnitudes.max())
    return {
        "times": (times[frames] * 1e3).round(2).tolist(),
        "labels": page.still.labels if page.still else None,
        "start": int(np.abs(data).sum(axis=0).argmax()),
        "unit": unit,
        "limit": float(limit),
        "measured": _packed((data.T / limit * 1e4).round(), "<i2"),
        "fitted": _packed(((data - residual).T / limit).clip(-3, 3) * 1e4, "<i2"),
        "sensors": places.round(4).tolist(),
        # Cubic splines; a little slack lets gradiometers share a place.
        "spline": _packed(np.linalg.inv(_spline_system(places.round(4))), "<f4"),
        "outline": _packed(page.mni[:: len(page.mni) // _OUTLINE + 1].round(), "<i2"),
        "sources": _packed(page.mni[active].round(), "<i2"),
        "currents": _packed((255 * np.sqrt(magnitudes[active].T / (top or 1))).round(), "u1"),
        "top": top * 1e9,
        "spacing": page.spacing,
        "patches": [
            {
                "place": patch.mni_position.round(1).tolist(),
                "radius": None if np.isnan(patch.radius) else round(patch.radius, 1),
                "course": [float(f"{value:.3g}") for value in course[frames] * 1e9],
            }
            for patch, course in zip(page.patches, page.courses)
        ],
    }


def _spline_system(places: Array) -> Array:
    plane = np.column_stack([np.ones(len(places)), places])
    kernel = cdist(places, places) ** 3 + 1e-3 * np.eye(len(places))
    return np.block([[kernel, plane], [plane.T, -1e-9 * np.eye(3)]])
