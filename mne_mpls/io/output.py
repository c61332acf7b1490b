"""Name and write the result files. A *stem* is a file's name without its ending."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from ..adapters.estimates import Estimate
from ..inverse.fit import MPLSFit
from ..viz.report import report_page

_LONGEST = 50  # characters in a stem
_RESERVED = r"con|prn|aux|nul|(com|lpt)[0-9¹²³]"  # by Windows, with any ending
_TABLES = "-patches.csv", "-outside.csv"
_EXTRAS = {"nifti": ".nii.gz", "slices": "-slices.png", "dipoles": ".dip"}
_EXTRAS |= {kind: f"-figure.{kind}" for kind in ("pdf", "svg", "png")}


def safe_stems(names: Iterable[str]) -> list[str]:
    """Turn any names into short stems that are distinct even if letter case is ignored."""
    stems: list[str] = []
    for name in names:
        base = _sanitise(name)[:_LONGEST].rstrip("_+") or "condition"
        long_contrast = len(_sanitise(name)) > _LONGEST and " - " in name
        if long_contrast or base.casefold() in map(str.casefold, stems):
            base = "_minus_".join(map(_common_tags, name.split(" - ")))[: 2 * _LONGEST] or base
        base += "_" * bool(re.fullmatch(_RESERVED, base.lower()))
        stem, number = base, 1
        while stem.casefold() in map(str.casefold, stems):
            number += 1
            stem = f"{base}_{number}"
        stems.append(stem)
    return stems


def _sanitise(name: str) -> str:
    return re.sub(r"[^\w+]+", "_", name).strip("_+")


def tags_of_terms(name: str) -> list[list[str]]:
    """Split MNE's comment "0.5 × a/x + 0.5 × a/y" into ``[["a", "x"], ["a", "y"]]``."""
    return [re.sub(r"^[(\s]*[-\d.]+ [×*] ", "", term).split("/") for term in name.split(" + ")]


def without_weights(comment: str) -> str:
    """Shorten "0.52 × a/x + 0.48 × a/y" to "a", which is the same for every subject."""
    if " × " not in comment:
        return comment
    sides = []
    for side in comment.split(" - "):
        terms = sorted(tags_of_terms(side.strip("()")))
        shared = [tag for tag in terms[0] if all(tag in term for term in terms)]
        sides.append("/".join(shared) or " + ".join(map("/".join, terms)))
    return " - ".join(sides)


def _common_tags(name: str) -> str:
    """Shorten MNE's "0.5 × a/b/1 + 0.5 × a/b/2" to the leading tags that its terms share."""
    terms = tags_of_terms(name)
    shared = os.path.commonprefix(terms) or ["+".join("/".join(term) for term in terms)]
    return _sanitise("/".join(shared))[: _LONGEST - 5].rstrip("_+")


def fit_stems(names: list[str], are_contrasts: bool, band: list[float] | None) -> list[str]:
    """Return the stems of the results of ``mne-mpls fit``, such as "move_minus_rest_8to13Hz"."""
    ending = "_{:g}to{:g}Hz".format(*band).replace(".", "p") if band else ""
    names = [name.replace(" - ", " minus ") if are_contrasts else name for name in names]
    return [stem + ending for stem in safe_stems(names)]


def fit_files(stem: str, fwd: mne.Forward | None, extras: list[str]) -> list[str]:
    """List the files that ``write_fit`` will write. Without ``fwd`` the sources are a surface."""
    kind, n_spaces = (fwd["src"].kind, len(fwd["src"])) if fwd else ("surface", 2)
    endings = [*_estimate_endings(kind == "surface", n_spaces), *_TABLES, "-report.html", "-fit.h5"]
    return [stem + ending for ending in endings + [_EXTRAS[extra] for extra in extras]]


def write_fit(
    fit: MPLSFit, condition: str, stem: Path, title: str, steps: list[str], extras: list[str]
) -> None:
    """Write a fit with its estimate, tables and report, and the exports in ``extras``."""
    fit = replace(fit, _preparation=steps)._sampled
    fit.save(f"{stem}-fit.h5")
    write_estimate(fit.stc, stem)
    write_tables(fit, condition, stem)
    page = report_page(title, fit._page(), fit._notes(), diagnostics=True)
    Path(f"{stem}-report.html").write_text(page, "utf-8")
    for extra in extras:
        path = Path(f"{stem}{_EXTRAS[extra]}")
        if extra == "nifti":
            fit.to_nifti().to_filename(path)
        elif extra == "slices":
            figure = fit.plot_slices(show=False)
            figure.savefig(path, dpi=150)
            plt.close(figure)
        elif extra == "dipoles":
            _write_dipoles(fit.patches.to_dipoles(), path)
        else:
            fit.save_figure(path)


def _write_dipoles(dipoles: list[mne.Dipole], path: Path) -> None:
    """Write one row for each patch. MNE cannot read a file without rows, so none gives a zero."""
    dipoles = dipoles or [mne.Dipole([0.0], np.zeros((1, 3)), [0.0], np.eye(1, 3), [0.0])]
    names = "times", "pos", "amplitude", "ori", "gof"
    columns = (np.concatenate([getattr(dipole, name) for dipole in dipoles]) for name in names)
    mne.Dipole(*columns, name="patches").save(path, verbose="error")


def _estimate_endings(surface: bool, n_spaces: int) -> list[str]:
    """Choose the format. Only HDF5 can hold several volumes, or a mixed source space."""
    return ["-lh.stc", "-rh.stc"] if surface else ["-vl.stc" if n_spaces == 1 else "-stc.h5"]


def write_estimate(stc: Estimate, stem: Path) -> list[str]:
    """Write a source estimate, and return the names of its files."""
    endings = _estimate_endings(isinstance(stc, mne.SourceEstimate), len(stc.vertices))
    path = f"{stem}{endings[0]}".removesuffix("-lh.stc")
    stc.save(path, ftype="h5" if endings == ["-stc.h5"] else "stc", verbose="error")
    return [stem.name + ending for ending in endings]


def write_tables(fit: MPLSFit, condition: str, stem: Path) -> list[str]:
    """Write the tables of patches and of non-cortical components, and return their names."""
    outside = fit.outside.to_data_frame()
    outside["name"] = outside["name"].map(as_text)  # an electrode's name comes from the user's file
    for table, ending in zip((fit.patches.to_data_frame(), outside), _TABLES):
        table.insert(0, "condition", as_text(condition))
        table.to_csv(f"{stem}{ending}", index=False, float_format="%.6g", encoding="utf-8")
    return [stem.name + ending for ending in _TABLES]


def as_text(name: str) -> str:
    """Quote a name that a spreadsheet would run as a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def check_destination(folder: Path, files: Iterable[str], overwrite: bool) -> None:
    """Check, before any fitting, that these files can be written to a folder."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise OSError(f"Cannot write to {folder}: {existing} is not a writable folder.")
    for path in (folder / name for name in files):
        if path.is_dir():
            raise OSError(f"{path} is a folder. Move it, or choose another --out.")
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(f"{path} exists. Pass --overwrite, or choose another --out.")
