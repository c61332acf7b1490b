"""Sphinx settings. The site builds offline: ``sphinx-build -W docs docs/_build``."""

from mne_mpls import __version__ as release  # noqa: F401

project = "mne-mpls"
author = copyright = "the mne-mpls developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "results/*.md"]
html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {"header_links_before_dropdown": 8}
autodoc_typehints = "none"
templates_path = ["_templates"]
numpydoc_show_class_members = False
myst_heading_anchors = 3
sphinx_gallery_conf = {
    "examples_dirs": "../examples/tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "ignore_repr_types": r"matplotlib\.",
}
