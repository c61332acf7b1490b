"""``mne-mpls fit``: from FIF files to an estimate, tables and a report."""

from argparse import Namespace
from html import escape

import mne
from mne.utils import logger

from .._files import staging_folder
from ..datasets import make_template_forward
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
from .reading import read, read_conditions


def run(arguments: Namespace) -> None:
    """Fit each condition, and write all files or none."""
    method = check_method(arguments.method)
    conditions = read_conditions(arguments.file, arguments.condition)
    fwd = arguments.fwd and read(arguments.fwd, "a forward model", mne.read_forward_solution)
    cov = arguments.cov and read(arguments.cov, "a covariance", mne.read_cov)
    stems = safe_stems(condition.name for condition in conditions)
    space = (fwd["src"].kind, len(fwd["src"])) if fwd else ("surface", 2)
    files = {
        stem: [*estimate_files(stem, *space), *table_files(stem), f"{stem}-report.html"]
        for stem in stems
    }
    check_destination(
        arguments.out, (name for names in files.values() for name in names), arguments.overwrite
    )

    fwd = fwd or make_template_forward(conditions[0].data)
    inverse = make_mpls_inverse(
        conditions[0].data.info, fwd, cov, method, outside=arguments.outside
    )
    with staging_folder(arguments.out) as scratch:
        for condition, stem in zip(conditions, stems):
            logger.info(f"Fitting {condition.name!r}")
            fit = inverse.fit(condition.data)
            save_estimate(fit.stc, scratch, estimate_files(stem, *space))
            write_tables(fit, condition.name, scratch, stem)
            with mne.use_log_level("error"):
                report = mne.Report(title=escape(arguments.file.name))
                fit.add_to_report(report, (condition.name or "Estimate")[:80])
                report.save(scratch / files[stem][-1], open_browser=False)
    for names in files.values():
        print("Wrote", *(arguments.out / name for name in names))
