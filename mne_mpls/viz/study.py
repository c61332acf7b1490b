"""The HTML report of a study: the group's tests, and an overview of each condition."""

from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .html import html_table, image, paragraphs, whole_page

_MAX_REGIONS = 10
_MAX_P_VALUE = 0.1  # clusters with a larger p-value are left out of the report


def study_page(estimates: list[dict[str, Any]], tests: list[str], failed: list[str]) -> str:
    """Return the page: the tests' sections, the recordings that failed, and each condition."""
    parts = list(tests)
    parts += ["<h2>Left out</h2>", paragraphs(failed)] if failed else []
    for condition in dict.fromkeys(estimate["condition"] for estimate in estimates):
        group = [estimate for estimate in estimates if estimate["condition"] == condition]
        rows = [{"Recording": e["recording"], **(e["strongest"] or [{}])[0]} for e in group]
        setups = [f"{e['recording']}: {head_and_noise(e)}" for e in group]
        table = pd.DataFrame(rows).drop(columns="Patch", errors="ignore").fillna("")
        warnings = [f"{e['recording']}: {text}" for e in group for text in e["warnings"]]
        parts += [
            f"<h2>{escape(condition)}</h2>",
            image(_overview(group), "Patches on a glass brain, and the strongest regions"),
            f"<details{' open' * (len(group) <= 30)}><summary>Each recording's strongest patch",
            f"</summary>{html_table(table)}</details>",
            f"<details><summary>Head models and noise</summary>{paragraphs(setups)}</details>",
            f"<h3>Warnings</h3>{paragraphs(warnings)}" * bool(warnings),
        ]
    first = estimates[0]
    recordings = {estimate["recording"]: bool(estimate.get("group")) for estimate in estimates}
    together, how = sum(recordings.values()), []
    if together:
        how += [
            f"{together} recordings were fitted as a group, each under a prior from the others."
        ]
    if alone := len(recordings) - together:
        how += [f"{alone} recordings were each fitted alone."]
    methods = paragraphs(
        [" ".join(how), " ".join(first["preparation"]), *first["methods"].split("\n\n")]
    )
    return whole_page("MPLS study", "".join(parts) + f"<h2>Methods of the first fit</h2>{methods}")


def cluster_section(title: str, test: Any) -> str:
    """Show the figure, the table and the methods of a cluster test."""
    table = test.to_data_frame()
    rows = [
        {
            "p-value": f"{cluster['p_value']:.3f}",
            "Effect": "positive" if cluster["sign"] > 0 else "negative",
            "Time, ms": f"{1e3 * cluster['tmin_s']:.0f} to {1e3 * cluster['tmax_s']:.0f}",
            "Peak, MNI mm": "{x_mni_mm:.0f}, {y_mni_mm:.0f}, {z_mni_mm:.0f}".format(**cluster),
            "Regions": cluster["regions"],
        }
        for cluster in table.to_dict("records")
        if cluster["p_value"] <= _MAX_P_VALUE
    ]
    found = html_table(pd.DataFrame(rows)) if rows else f"<p>No cluster has p ≤ {_MAX_P_VALUE}.</p>"
    picture = closed_image(test.plot(show=False), "The clusters, and the values that were tested")
    methods = paragraphs(test.methods_paragraph().split("\n\n"))
    return f"<h2>Test: {escape(title)}</h2>{picture}{found}{methods}"


def earlier_section(title: str, table: pd.DataFrame) -> str:
    """Show a test of which only the table was stored."""
    note = "An earlier version made this test, and it favoured the noisier condition. Run it again."
    found = html_table(table) if len(table) else "<p>It found no cluster.</p>"
    return f"<h2>Test: {escape(title)}</h2><p>{note}</p>{found}"


def closed_image(figure: Figure, description: str) -> str:
    """Embed a figure of pyplot, and close it."""
    plt.close(figure)
    return image(figure, description)


def group_page(figure: Figure, patches: pd.DataFrame, methods: str, tests: list[Any]) -> str:
    """Return the report of a group fit: the tests that were run, its mean, and its methods."""
    parts = [cluster_section(title, test) for title, test in tests]
    parts += ["<h2>The group's mean</h2>", closed_image(figure, "The mean, and its time courses")]
    parts += [html_table(patches), "<h2>Methods</h2>", paragraphs(methods.split("\n\n"))]
    return whole_page("MPLS group", "".join(parts))


def head_and_noise(estimate: dict[str, Any]) -> str:
    """Say where a fit's head model and noise estimate came from, and if it was a group fit."""
    if "noise" not in estimate:  # the first format of a study's folder does not say
        return "from an earlier run"
    noise = {"data": "the average"}.get(estimate["noise"], f"the {estimate['noise']}")
    given = f" ({estimate['covariance']})" if estimate["covariance"] else ""
    fitted = "in the group" if estimate["group"] else "alone"
    return f"head from {estimate['head']}; noise from {noise}{given}; fitted {fitted}" + (
        " by an earlier run" * ("earlier" in estimate)
    )


def _overview(estimates: list[dict[str, Any]]) -> Figure:
    """Draw each recording's main patches, and the mean moments of the strongest regions."""
    from nilearn import plotting

    figure = Figure(figsize=(11, 3))
    brain = figure.add_axes((0, 0, 0.6, 0.9))
    place = {"figure": figure, "axes": brain}
    display = plotting.plot_glass_brain(None, display_mode="lzr", colorbar=False, **place)
    peaks = np.reshape([peak for estimate in estimates for peak in estimate["peaks"]], (-1, 4))
    if len(peaks):
        display.add_markers(peaks[:, :3], "C3", 60 * peaks[:, 3] / peaks[:, 3].max(), alpha=0.5)
    figure.text(0.03, 0.93, "Up to three patches per recording; a dot's area shows dipole moment")
    rows = pd.DataFrame(row for estimate in estimates for row in estimate["regions"])
    moments = rows.groupby("region").peak_moment_nAm.agg(["mean", "sem"]).fillna(0)
    top, axes = (
        moments.nlargest(_MAX_REGIONS, "mean")[::-1],
        figure.add_axes((0.78, 0.17, 0.2, 0.78)),
    )
    axes.barh(top.index, top["mean"], xerr=top["sem"])
    axes.set_xlabel("Peak dipole moment (nA·m), mean ± SE", fontsize=8)
    axes.tick_params(labelsize=8)
    return figure
