"""A figure of the EEG electrodes on the scalp of the template head."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from ..template.anatomy import fsaverage_fiducials, fsaverage_scalp
from ..template.electrodes import on_template, read_cap
from ..template.registration import place_cap
from .glass_brain import show_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each view, the directions that point right and up in the figure, in MRI coordinates.
_VIEWS = {
    "From the left": [(0, -1, 0), (0, 0, 1)],
    "From above": [(1, 0, 0), (0, 1, 0)],
    "From the front": [(-1, 0, 0), (0, 0, 1)],
}
_MAX_NAMED_ELECTRODES = 70


def plot_cap_fit(
    inst: mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw | mne.Info,
    *,
    register: bool | str = True,
    show: bool = True,
) -> "Figure":
    """Draw where :func:`make_template_forward` puts the electrodes on the template's scalp.

    Use it to check a montage: misplaced electrodes lead to misplaced sources.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw | mne.Info
        The recording whose EEG electrodes are drawn.
    register : bool | "fiducials"
        Whether to fit the electrodes to the template head, as :func:`make_template_forward` does
        by default. Set it to False to look at positions that the fit has rejected.
    show : bool
        Whether to show the figure, if there is a display.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Three views of the head. Grey rings are the positions in the montage, red dots those used
        in the forward model, and triangles the template's nasion and preauricular points.
    """
    import matplotlib.pyplot as plt

    cap = read_cap(inst if isinstance(inst, mne.Info) else inst.info)
    fitted = place_cap(cap, register)
    (vertices, normals, triangles), given = fsaverage_scalp(), on_template(cap.positions)
    triangles = triangles[vertices[triangles, 2].min(axis=1) > -110]
    figure, panels = plt.subplots(1, 3, figsize=(12, 4.8), layout="constrained")
    for axes, (title, view) in zip(panels, _VIEWS.items()):
        plane, toward = np.array(view).T, np.cross(*np.array(view))
        order = triangles[np.argsort(vertices[triangles].mean(axis=1) @ toward)]
        shade = (normals @ toward)[order].mean(axis=1)
        axes.tripcolor(*(vertices @ plane).T, order, facecolors=shade, cmap="gray", clim=(-3, 1.2))
        visible = (fitted.positions - (0, -18, 0)) @ toward > -10
        before, after = given[visible] @ plane, fitted.positions[visible] @ plane
        axes.plot(*before.T, "o", color="0.4", fillstyle="none", markersize=3, label="Montage")
        axes.plot(*after.T, "o", color="C3", markersize=4, label="Used in the forward model")
        axes.plot(*(fsaverage_fiducials() @ plane).T, "^", color="C0", label="Template fiducials")
        if len(fitted.names) <= _MAX_NAMED_ELECTRODES:
            for name, place in zip(np.array(fitted.names)[visible], after):
                axes.text(*(place + 2), name, fontsize=6, parse_math=False, clip_on=True)
        axes.set(title=title, aspect="equal", xlim=(-140, 140), ylim=(-140, 125))
        axes.set_axis_off()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(str(fitted))
    show_figure(show)
    return figure
