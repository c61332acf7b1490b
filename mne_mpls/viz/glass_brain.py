"""Maximum-intensity projections on nilearn's glass brain."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.typing import Array
from ..adapters.estimates import Estimate, VertexSet, sample_at
from ..adapters.mni import mni_affine
from ..adapters.source_graph import source_graph
from ..simulation import Simulation
from ..stats.watershed import active_samples
from .scale import COLORMAP, TRUTH_COLOR, in_units, true_centers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_VOXEL = 2.0  # mm; the grid below covers the brain in MNI coordinates
_CORNER, _SHAPE = np.array([-90.0, -126.0, -80.0]), (91, 109, 95)


def plot_glass_brain(
    stc: Estimate,
    fwd: mne.Forward,
    *,
    time: float | None = None,
    true_sources: Simulation | ArrayLike | None = None,
    threshold: float = 0.1,
    unit: str | None = None,
    title: str | None = None,
    views: str = "lzr",
    axes: "Axes | None" = None,
    show: bool = True,
    patches: Sequence[Any] = (),
) -> "Figure":
    """Draw a source estimate on a glass brain, which is a see-through outline of the brain.

    Each point shows the largest magnitude along the line of sight. Neither a display nor a
    FreeSurfer folder is needed. Heads other than fsaverage are scaled to fit the outline, so
    their positions are approximate.

    Parameters
    ----------
    stc : source estimate
        A surface, volume or mixed estimate, on all or some of the vertices of ``fwd``.
    fwd : mne.Forward
        The forward model that the estimate was computed with.
    time : float | None
        The time to draw, in seconds. The default draws the root mean square over time.
    true_sources : Simulation | array-like, shape (n, 3) | None
        Known sources to mark with blue crosses: a simulation, or MRI coordinates in mm.
    threshold : float
        Values below this fraction of the peak are not drawn.
    unit : str | None
        The colour bar's label, for an estimate that is not in A·m, such as a stability map.
    title : str | None
        The text above the brain.
    views : str
        One letter for each view, as in nilearn's ``display_mode``. The default shows the left
        hemisphere, the brain from above, and the right hemisphere.
    axes : matplotlib.axes.Axes | None
        Where to draw. The default is a new figure.
    show : bool
        Whether to show a new figure, if there is a display.
    patches : Patches
        The patches (connected areas of activity) to mark, usually ``fit.patches``. Each one that
        is active at ``time`` gets its number and a circle of its 90% confidence radius. The
        circle is dashed if the patch's probability is below 0.5.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn on.
    """
    import matplotlib.pyplot as plt

    graph = source_graph(fwd)
    values = VertexSet.of(fwd["src"]).magnitudes(stc, time)
    limits, centers = in_units(values, unit, threshold), true_centers(true_sources)
    sample = None if time is None else sample_at(stc, time)
    if any(len(patch.time_course) != len(stc.times) for patch in patches):
        raise ValueError("patches and stc have different times. Pass fit.stc without cropping it.")
    count = 3 if views == "ortho" else len(views)
    target = plt.subplots(figsize=(2.4 * count + 1.5, 3))[1] if axes is None else axes
    to_mni = mni_affine(fwd)
    mni, marks = (mne.transforms.apply_trans(to_mni, xyz) for xyz in (graph.positions, centers))
    draw_glass_brain(target, limits, mni, graph.spacing, title, patches, sample, 0, views, marks)
    show_figure(show and axes is None)
    return target.figure


def show_figure(wanted: bool) -> None:
    """Show the open figures, if the backend has a window to show them in."""
    import matplotlib.pyplot as plt

    if wanted and plt.get_backend().lower() not in ("agg", "pdf", "ps", "svg"):
        plt.show()


def draw_glass_brain(
    axes: Any,
    limits: tuple[Array, str, float, float],
    positions: Array,
    spacing: float,
    title: str | None,
    patches: Sequence[Any],
    sample: int | None,
    sign: int = 0,
    views: str = "lzr",
    marks: Array | tuple = (),
) -> None:
    """Draw the result of ``in_units`` at MNI positions, with a colour bar, within one Axes.

    Patches are circled if they are active at ``sample``. A ``sign`` of 1 or -1 circles only the
    increases or the decreases of band power. ``marks`` are the positions of true sources.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from nilearn import plotting

    values, unit, low, top = limits
    root = axes.figure.figure  # nilearn places its axes on the whole figure, not on a SubFigure
    if root.get_layout_engine() is not None:
        root.get_layout_engine().execute(root)
    box = axes.get_window_extent().transformed(root.transFigure.inverted())
    axes.set_axis_off()
    axes.set_title(title or "", fontsize=11, parse_math=False)
    place = box.x0, box.y0, 0.88 * box.width, box.height
    display = plotting.plot_glass_brain(
        None, display_mode=views, figure=root, axes=place, colorbar=False
    )
    if values.any():
        image = _to_nifti(values, positions, spacing)
        display.add_overlay(image, threshold=max(low, 1e-9 * top), cmap=COLORMAP, vmin=0, vmax=top)
        bar = axes.inset_axes((0.9, 0.15, 0.018, 0.7))
        axes.figure.colorbar(ScalarMappable(Normalize(0, top), COLORMAP), cax=bar, label=unit)
        bar.set_ylim(low, top)
        bar.tick_params(labelsize=8)
    else:
        axes.text(0.9, 0.5, "Empty\nestimate", va="center", transform=axes.transAxes)
    if len(marks):
        display.add_markers(marks, marker_color=TRUTH_COLOR, marker_size=60, marker="+")
    for number, patch in enumerate(patches, 1):
        active = sample is None or active_samples(patch.time_course)[sample]
        if active and sign * patch.time_course[0] >= 0:
            _draw_confidence_circle(display, patch, number)


def _draw_confidence_circle(display: Any, patch: Any, number: int) -> None:
    from matplotlib.patches import Circle

    x, y, z = patch.mni_position
    radius, style = np.nan_to_num(patch.radius), "--" if patch.probability < 0.5 else "-"
    for direction, view in display.axes.items():
        if not ((direction == "l" and x > 0) or (direction == "r" and x < 0)):
            u, v = {"z": (x, y), "y": (x, z)}.get(direction, (y, z))
            view.ax.add_artist(Circle((u, v), radius, fill=False, color="k", ls=style, zorder=1000))
            view.ax.text(u, v + radius + 2, number, ha="center", fontsize=8, zorder=1000)


def _to_nifti(values: Array, positions: Array, spacing: float) -> Any:
    """Give each voxel the largest value among the sources near it."""
    from nibabel import Nifti1Image

    radius = max(0.85 * spacing, _VOXEL) / _VOXEL
    steps = np.arange(-int(radius), int(radius) + 1)
    ball = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    volume, drawn = np.zeros(_SHAPE, np.float32), values > 0
    centres = np.rint((positions[drawn] - _CORNER) / _VOXEL).astype(int)
    # No ball crosses the midline, unless its source lies on it.
    sides, middle = positions[drawn, 0], int(-_CORNER[0] / _VOXEL)
    least, most = np.where(sides > 0, middle, 0), np.where(sides < 0, middle, _SHAPE[0]) - 1
    for offset in ball[np.linalg.norm(ball, axis=1) <= radius]:
        voxels = np.clip(centres + offset, 0, np.array(_SHAPE) - 1)
        voxels[:, 0] = np.clip(voxels[:, 0], least, most)
        np.maximum.at(volume, tuple(voxels.T), values[drawn].astype(np.float32))
    affine = np.diag([_VOXEL] * 3 + [1.0])
    affine[:3, 3] = _CORNER
    return Nifti1Image(volume, affine)
