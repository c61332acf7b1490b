"""The files that ``mne-mpls demo`` writes."""

from pathlib import Path

import matplotlib.pyplot as plt
import mne

from .._utils.staging import staging_folder
from ..datasets.sep import HAND_AREA, P30
from ..inverse.fit import MPLSFit
from ..viz import plot_glass_brain
from .output import write_estimate

DEMO_FILES = (
    "demo-lh.stc",
    "demo-rh.stc",
    "demo.png",
    "demo-fit.png",
    "demo-report.html",
    "demo-fit.h5",
)


def write_demo_files(
    folder: Path, evoked: mne.Evoked, fwd: mne.Forward, fit: MPLSFit, panels: list[tuple]
) -> None:
    """Write the default's fit, and a figure of the data and of each (estimate, time, title)."""
    figure = plt.Figure(figsize=(13, 7.5))
    margins = {"left": 0.02, "right": 0.98, "top": 0.95, "bottom": 0.02}
    grid = figure.add_gridspec(3, 2, hspace=0.25, wspace=0.06, **margins)
    traces, data = figure.add_axes((0.07, 0.74, 0.4, 0.21)), evoked.data
    traces.plot(evoked.times * 1e3, (data - data.mean(axis=0)).T * 1e6, "0.2", linewidth=0.3)
    traces.axvspan(P30[0] * 1e3, P30[1] * 1e3, color="C1", alpha=0.3)
    traces.set(xlabel="Time (ms)", ylabel="µV", xmargin=0)
    title = f"{evoked.comment}, {len(data)} channels. The maps show the shaded peak (P30)."
    traces.set_title(title, fontsize=11)
    for number, (stc, time, title) in enumerate(panels, 1):
        axes = figure.add_subplot(grid[divmod(number, 2)])
        plot_glass_brain(stc, fwd, time=time, true_sources=HAND_AREA, title=title, axes=axes)
    with staging_folder(folder) as scratch:
        figure.savefig(scratch / "demo.png", dpi=110)
        write_estimate(panels[0][0], scratch / "demo")
        fit.save(scratch / "demo-fit.h5")
        fit.save_report(scratch / "demo-report.html")
        fit.plot(show=False).savefig(scratch / "demo-fit.png", dpi=90)
        plt.close()
