"""A fit as a section of an ``mne.Report``."""

from html import escape
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import mne

if TYPE_CHECKING:
    from ..fit import MPLSFit


def add_section(fit: "MPLSFit", report: mne.Report, title: str) -> None:
    """Add the figure, table and methods. MNE inserts titles as HTML, so text is escaped."""
    place = {"section": escape(title), "tags": ("mpls",)}
    figure = fit.plot(show=False)
    try:
        report.add_figure(figure, "Fit", image_format="png", **place)
    finally:
        plt.close(figure)
    table = fit.patches.to_data_frame().to_html(
        index=False,
        border=0,
        justify="left",
        classes="table table-sm",
        float_format="{:.4g}".format,
    )
    report.add_html(
        table if fit.patches else "<p>No patches: the estimate is empty.</p>", "Patches", **place
    )
    evoked = fit.residual
    notes = [f"Condition: {evoked.comment}", f"Channels: {', '.join(evoked.ch_names)}"]
    paragraphs = [*fit.methods_paragraph().split("\n\n"), *notes]
    report.add_html("".join(f"<p>{escape(text)}</p>" for text in paragraphs), "Methods", **place)
