"""``mne-mpls fit``: from one recording to source estimates, tables and a report."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mne.utils import logger

from .._utils.files import expand_wildcards
from .._utils.messages import noted_warnings
from .._utils.staging import staging_folder
from ..inverse.calls import make_mpls_inverse
from ..inverse.prepared import pipeline_of
from ..inverse.time_selection import samples_between
from ..io.bids import recordings_in
from ..io.output import check_destination, fit_files, fit_stems, write_fit
from ..io.readers import FOLDER_FORMATS, read_forward_and_covariance
from . import model_of, preparation_of


def run(arguments: Namespace) -> None:
    """Fit each condition. If any fit fails, no file is written."""
    model, band, out = model_of(arguments), arguments.band, arguments.out
    if arguments.subjects_dir and not arguments.fwd and arguments.parc == "aparc":
        raise ValueError("--subjects-dir needs --fwd, or --parc for an atlas of the template.")
    if arguments.select and band:
        raise ValueError("--select needs times, and a band has none. Use --window.")
    preparation, runs = preparation_of(arguments), _runs(arguments.file, arguments.task)
    with noted_warnings() as of_reading:
        conditions, control = preparation.load(
            runs, arguments.condition, arguments.control, on_template=not arguments.fwd
        )
    logger.info(" ".join(preparation.steps))
    fwd, cov = read_forward_and_covariance(arguments.fwd, arguments.cov)
    names = [name + (f" - {control.name}" if control else "") for name, _ in conditions]
    stems = fit_stems(names, bool(control), band)
    extras = [*dict.fromkeys(arguments.export), *filter(None, [arguments.figure])]
    files = [fit_files(stem, fwd, extras) for stem in stems]
    for _, data in conditions if arguments.select else ():
        samples_between(data.times, *arguments.select)
    check_destination(out, sum(files, []), arguments.overwrite)

    first, control_data = conditions[0].data, control.data if control else None
    options = model | {"subjects_dir": arguments.subjects_dir}
    with noted_warnings(*of_reading) as warnings:
        fwd = fwd or preparation.template_forward(first.info)
    parc = None if arguments.parc.lower() == "none" else arguments.parc
    inverse = make_mpls_inverse(first.info, fwd, cov, parc=parc, **options)
    if {"nifti", "slices"} & set(extras):
        pipeline_of(inverse).maker.anatomy.t1()  # so that a missing MRI is named before the fit
    with staging_folder(out, claimed=sum(files, [])) as scratch:
        check_destination(out, sum(files, []), arguments.overwrite)  # another run may have ended
        for (_, data), name, stem in zip(conditions, names, stems):
            logger.info(f"Fitting {name!r}")
            if band:
                fit = inverse.fit_band(data, band[0], band[1], control_data, relative=bool(control))
            else:
                fit = inverse.fit(data, control_data)
            fit = fit.select(*arguments.select) if arguments.select else fit
            fit = replace(fit, _warnings=warnings + fit._warnings)
            title = f"{arguments.file.name}: {name}" if name else arguments.file.name
            write_fit(fit, name, scratch / stem, title, preparation.steps, extras)
    for written in files:
        print("Wrote", *(out / name for name in written))


def _runs(given: Path, task: str | None) -> list[Path]:
    """Return the one file that is named, or the runs of the one recording in a BIDS folder."""
    path, *others = expand_wildcards(given)
    found = {str(file): [file] for file in (path, *others)}
    if not others and path.is_dir() and path.suffix.lower() not in FOLDER_FORMATS:
        found = recordings_in(path, task)
    if not found:
        raise FileNotFoundError(f"{given} is a folder with no raw BIDS data. Give a recording.")
    if len(found) > 1:
        raise ValueError(
            f"{given} holds {len(found)} recordings, such as {' and '.join(list(found)[:2])}. Give "
            "one file, or one subject's or session's folder and --task. To fit all of them, use "
            "mne-mpls study."
        )
    return next(iter(found.values()))
