"""A fit as a page, or as a section of an ``mne.Report``."""

from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import TypeAlias

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure

from .diagnostics import plot_fit
from .explorer import explorer
from .html import folded, image, paragraphs, whole_page
from .page import FitPage

Notes: TypeAlias = dict[str, list[str]]  # paragraphs, by their heading


def add_section(report: mne.Report, title: str, page: FitPage, notes: Notes) -> None:
    """Add the explorer, figure and methods. MNE inserts titles as HTML, so text is escaped."""
    place = {"section": escape(title), "tags": ("mpls",)}
    report.add_html(explorer(page), "Patches", **place)
    with _diagnostics(page) as figure:
        report.add_figure(figure, "Fit", image_format="png", **place)
    report.add_html(_folded_notes(notes), "Methods", **place)


def report_page(title: str, page: FitPage, notes: Notes, diagnostics: bool = False) -> str:
    """Return a page of its own: the explorer, and all else folded away."""
    body = explorer(page)
    if diagnostics:
        with _diagnostics(page) as figure:
            body += folded("Data, fit and residual", image(figure, page.title))
    return whole_page(title, body + _folded_notes(notes))


@contextmanager
def _diagnostics(page: FitPage) -> Iterator[Figure]:
    figure = plot_fit(page, None, show=False)
    try:
        yield figure
    finally:
        plt.close(figure)


def _folded_notes(notes: Notes) -> str:
    return "".join(folded(name, paragraphs(texts)) for name, texts in notes.items())
