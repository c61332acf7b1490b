"""A fit as a page, or as a section of an ``mne.Report``."""

from html import escape
from typing import TypeAlias

import matplotlib.pyplot as plt
import mne

from .diagnostics import plot_fit
from .explorer import explorer
from .html import folded, image, paragraphs, whole_page
from .page import FitPage

Notes: TypeAlias = dict[str, list[str]]  # paragraphs, by their heading


def add_section(report: mne.Report, title: str, page: FitPage, notes: Notes) -> None:
    """Add the explorer, figure and methods. MNE inserts titles as HTML, so text is escaped."""
    place = {"section": escape(title), "tags": ("mpls",)}
    report.add_html(explorer(page), "Patches", **place)
    figure = plot_fit(page, None, show=False)
    try:
        report.add_figure(figure, "Fit", image_format="png", **place)
    finally:
        plt.close(figure)
    report.add_html(_folded_notes(notes), "Methods", **place)


def report_page(title: str, page: FitPage, notes: Notes, diagnostics: bool = False) -> str:
    """Return a page of its own: the explorer, and all else folded away."""
    body = explorer(page)
    if diagnostics:
        figure = plot_fit(page, None, show=False)
        try:
            body += folded("Data, fit and residual", image(figure, page.title))
        finally:
            plt.close(figure)
    return whole_page(title, body + _folded_notes(notes))


def _folded_notes(notes: Notes) -> str:
    return "".join(folded(name, paragraphs(texts)) for name, texts in notes.items())
