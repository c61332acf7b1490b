"""``mne-mpls fit``: from FIF files to an estimate, tables and a report."""

from argparse import Namespace
from html import escape

import mne
import numpy as np
from mne.utils import logger

from .._files import staging_folder
from ..datasets import make_template_forward
from ..inverse.bands import check_band
from ..inverse.calls import make_mpls_inverse
from ..inverse.settings import check_method
from .output import (
    check_destination,
    estimate_files,
    safe_stems,
    save_estimate,
    table_files,
    write_tables,
)
from .reading import Condition, read, read_conditions


def run(arguments: Namespace) -> None:
    """Fit each condition, and write all files or none."""
    method = check_method(arguments.method)
    band = arguments.band and check_band(*arguments.band)
    conditions, control = _conditions(arguments)
    fwd = arguments.fwd and read(arguments.fwd, "a forward model", mne.read_forward_solution)
    cov = arguments.cov and read(arguments.cov, "a covariance", mne.read_cov)
    names = [own.name + (f" - {control.name}" if control else "") for own in conditions]
    ending = "_{:g}to{:g}Hz".format(*band).replace(".", "p") if band else ""
    stems = [
        stem + ending
        for stem in safe_stems(
            name.replace(" - ", " minus ") if control else name for name in names
        )
    ]
    space = (fwd["src"].kind, len(fwd["src"])) if fwd else ("surface", 2)
    files = {
        stem: [*estimate_files(stem, *space), *table_files(stem), f"{stem}-report.html"]
        for stem in stems
    }
    check_destination(
        arguments.out, (name for own in files.values() for name in own), arguments.overwrite
    )

    fwd = fwd or make_template_forward(conditions[0].data)
    inverse = make_mpls_inverse(
        conditions[0].data.info, fwd, cov, method, outside=arguments.outside
    )
    with staging_folder(arguments.out) as scratch:
        for condition, name, stem in zip(conditions, names, stems):
            logger.info(f"Fitting {name!r}")
            other = control.data if control else None
            if band:
                fit = inverse.fit_band(condition.data, *band, other, relative=bool(control))
            else:
                fit = inverse.fit(condition.data, other)
            save_estimate(fit.stc, scratch, estimate_files(stem, *space))
            write_tables(fit, name, scratch, stem)
            with mne.use_log_level("error"):
                report = mne.Report(title=escape(arguments.file.name))
                fit.add_to_report(report, (name or "Estimate")[:80])
                report.save(scratch / files[stem][-1], open_browser=False)
    for own in files.values():
        print("Wrote", *(arguments.out / name for name in own))


def _conditions(arguments: Namespace) -> tuple[list[Condition], Condition | None]:
    """Return the conditions to image, and the one to compare them with."""
    conditions = read_conditions(arguments.file, arguments.condition)
    if (arguments.band or arguments.control) and isinstance(conditions[0].data, mne.Evoked):
        raise ValueError(
            f"--band and --control need trials, but {arguments.file} holds averages. "
            "Give the epochs file."
        )
    if arguments.control is None:
        return conditions, None
    control = read_conditions(arguments.file, arguments.control)[0]
    shared = control.data.events[:, 0]
    if not (
        others := [own for own in conditions if not np.isin(own.data.events[:, 0], shared).any()]
    ):
        raise ValueError(f"No condition is apart from the control {control.name!r}. Name another.")
    return others, control
