"""The figure that ``fit.plot_slices()`` draws: three slices of the MRI through each main patch."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..adapters.anatomy import Anatomy
from ..adapters.nifti import image_of
from ..stats.uncertainty import as_shown
from .glass_brain import show_figure
from .page import FitPage, patch_name
from .scale import COLORMAP, THRESHOLD, in_units

_MAX_PATCHES, _ROW = 4, 3.3  # a row's height is in inches


def plot_slices(page: FitPage, anatomy: Anatomy, positions: np.ndarray, show: bool) -> Figure:
    """Draw a row for each probable patch, at its peak time. ``positions`` are the sources'."""
    from nibabel import Nifti1Image
    from nilearn.plotting import plot_anat

    t1, numbered = anatomy.t1(), list(enumerate(page.patches, 1))
    background = Nifti1Image(np.asarray(t1.dataobj, np.float32), t1.affine)
    probable = [pair for pair in numbered if not pair[1].probability < 0.5]
    rows = (probable or numbered[:1])[:_MAX_PATCHES]
    height = _ROW * max(len(rows), 1) + 0.4
    figure = plt.figure(figsize=(10, height), facecolor="k")
    text: dict[str, Any] = {"color": "w", "parse_math": False}
    frame = "The template's MRI (MNI152)" if anatomy.template else f"The MRI of {anatomy.subject}"
    frame += ". The cross marks the patch's peak; coordinates are those of the image, in mm."
    figure.text(0.01, 0.12 / height, frame if rows else "The estimate is empty.", size=9, **text)
    for row, (number, patch) in enumerate(rows):
        top = 1 - row * _ROW / height
        values, unit, low, high = _values(page, number, patch)
        box = 0, top - _ROW / height, 0.88, (_ROW - 0.4) / height
        place = {"cut_coords": tuple(patch.scanner_position), "figure": figure, "axes": box}
        dim = 0 if anatomy.template else -0.5  # a scalp is brighter than the brain
        display = plot_anat(background, black_bg=True, dim=dim, colorbar=False, **place)
        image = image_of(values, anatomy.scanner(positions), page.spacing, t1, unit, False)
        display.add_overlay(image, threshold=low, cmap=COLORMAP, vmin=0, vmax=high)
        figure.text(0.01, top - 0.28 / height, _title(number, patch), **text)
        bar = figure.add_axes((0.9, box[1] + 0.15 * box[3], 0.015, 0.7 * box[3]))
        figure.colorbar(ScalarMappable(Normalize(0, high), COLORMAP), bar).set_label(unit, **text)
        bar.set_ylim(low, high)
        bar.tick_params(colors="w", labelsize=8)
    show_figure(show)
    return figure


def _values(page: FitPage, number: int, patch: Any) -> tuple[np.ndarray, str, float, float]:
    """Scale the colours to the patch, so that a weak one shows beside a strong one."""
    if still := page.still:
        sign = np.sign(patch.time_course[0]) if len(still.sides) > 1 else 1
        values, unit = np.maximum(sign * still.values, 0), still.unit
    else:
        peak = np.abs(page.courses[number - 1]).argmax(0, keepdims=True)
        values, unit = page.magnitudes(peak)[:, 0], None
    return in_units(np.minimum(values, values[patch.sources].max()), unit, 2.5 * THRESHOLD)


def _title(number: int, patch: Any) -> str:
    title = f"Patch {number}: {patch_name(patch)}"
    title += "" if np.isnan(patch.peak_time) else f", at {1e3 * patch.peak_time:.0f} ms"
    known = not np.isnan(patch.probability)
    return title + (f", probability {as_shown(patch.probability):.2f}" if known else "")
