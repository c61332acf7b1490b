"""The ``mne-mpls`` command: its arguments, its messages and its exit status."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .. import __version__
from .._utils.files import user_path
from .abbreviations import written_out

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str | None
        The arguments. By default they are read from ``sys.argv``.

    Returns
    -------
    status : int
        0 on success, 1 for bad input, and 130 after Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):  # a console may be unable to print a file's name
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(written_out(sys.argv[1:] if argv is None else argv))
    import mne

    from .._utils.messages import as_command

    level = "warning" if arguments.quiet else "info"
    with warnings.catch_warnings(), mne.use_log_level(level), as_command():
        warnings.simplefilter("default", RuntimeWarning)  # they are part of the output
        warnings.showwarning = lambda message, *_, **__: print_message(f"warning: {message}")
        try:
            import_module(f".{arguments.command}", __name__).run(arguments)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            print_message(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            print_message("interrupted")
            return 130
    return 0


def print_message(message: str) -> None:
    """Print a warning or an error as one line."""
    print("mne-mpls:", " ".join(message.split()), file=sys.stderr)


def bits(text: str) -> int:
    """Read a decimal, hexadecimal or binary number."""
    return int(text, 0)


def number_or_name(text: str) -> float | str:
    """Read a number, or else leave the text."""
    try:
        return float(text)
    except ValueError:
        return text


def model_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """Collect the flags that choose the model, and check them before any file is read."""
    from ..inverse.settings import check_alpha, check_method, check_settings
    from ..models.registry import model_family

    model = {"method": check_method(arguments.method), "alpha": check_alpha(arguments.alpha)}
    model |= {"solver": arguments.solver, "outside": arguments.outside}
    model |= {"published": getattr(arguments, "published", False)}
    check_settings(model, model_family(arguments.method.lower(), bool(model["published"])))
    return model


def preparation_of(arguments: argparse.Namespace) -> Any:
    """Collect the flags that say how ``fit`` and ``study`` prepare a recording."""
    from ..io.positions import read_montage
    from ..io.preparation import Preparation

    if arguments.montage and arguments.fwd:
        raise ValueError("--fwd already holds the electrode positions. Leave --montage out.")
    if arguments.montage and arguments.montage.lower() != "none":
        read_montage(arguments.montage)  # so that a bad one is named before a long read
    names = "filter", "window", "band", "montage", "bads", "baseline", "trigger_mask", "register"
    return Preparation(**{name: value for name, value in vars(arguments).items() if name in names})


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("mne-mpls", description="Estimate the sources of EEG.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="compare five methods on a real somatosensory response")
    demo.add_argument("--simulated", action="store_true", help="use a simulated response instead")

    fit = commands.add_parser("fit", help="estimate the sources of one recording")
    add = fit.add_argument
    two_numbers: dict[str, Any] = {"nargs": 2, "type": float}
    text = "a recording (EDF, BDF, BrainVision, EEGLAB, FIF or other), or one person's BIDS folder"
    add("file", type=user_path, help=text)
    add("--condition", metavar="NAME", help="the condition, event or query of metadata to image")
    add("--control", metavar="NAME", help="a second condition or event to compare it with")
    text = "image the power in this band, in Hz; with --control, the relative change in power"
    add("--band", metavar=("FMIN", "FMAX"), help=text, **two_numbers)
    text = "report only this time, in s; the whole window is still fitted"
    add("--select", metavar=("TMIN", "TMAX"), help=text, **two_numbers)
    text = "the atlas that names the patches, such as aseg, or none (default: %(default)s)"
    add("--parc", default="aparc", metavar="NAME", help=text)
    text = "also write the estimate as an image, a picture of it on the MRI, or its dipoles"
    add("--export", nargs="+", default=[], choices=("nifti", "slices", "dipoles"), help=text)
    text = "FreeSurfer's subjects folder, with the MRI and atlases of the subject of --fwd"
    add("--subjects-dir", type=user_path, metavar="DIR", help=text)
    add("--figure", choices=("pdf", "svg", "png"), help="also write a figure for a journal column")
    add("--published", action="store_true", help="solve the model as it was published")

    study = commands.add_parser("study", help="fit many recordings, and test across subjects")
    add = study.add_argument
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("inputs", type=user_path, nargs="+", help="recordings, a BIDS dataset, or its derivatives")
    add("--condition", metavar="NAME", help="a condition to image (default: all)", **repeated)
    add("--contrast", nargs=2, metavar=("A", "B"), help="also image and test A minus B", **repeated)
    text = "the part of a file's name that names its subject, as a regular expression: 'S[0-9]+'"
    add("--subject-pattern", metavar="PATTERN", help=text)
    text = "also compare subjects by this column of the table: two labels, or numbers for a slope"
    add("--between", metavar="COLUMN", help=text)
    add("--adjust", nargs="+", default=[], metavar="COLUMN", help="covariates to allow for")
    text = "the table of the subjects, as TSV or CSV (default: the dataset's participants.tsv)"
    add("--participants", type=user_path, metavar="FILE", help=text)
    add("--separate", action="store_true", help="use no group prior, and test no contrast")
    add("--jobs", type=int, metavar="N", help="number of worker processes; -1 uses every core")
    add("--dask", metavar="ADDRESS", help="a Dask scheduler; its workers must see the same files")

    for add in (fit.add_argument, study.add_argument):
        add("--task", metavar="NAME", help="read only this task of a BIDS dataset")
        text = "time around each event, in s (default: -0.2 0.6; for a band, the event or 1 s)"
        add("--window", metavar=("START", "END"), help=text, **two_numbers)
        text = "subtract the mean of this time, in s (default: before 0, where trials are cut)"
        add("--baseline", metavar=("START", "END"), help=text, **two_numbers)
        text = "cut-offs in Hz, or 0 for none (default: 0.3 40 for a response in continuous data)"
        add("--filter", metavar=("LOW", "HIGH"), help=text, **two_numbers)
        text = "electrode positions, or none (default: the recording's, or those of 10-05 names)"
        add("--montage", metavar="NAME_OR_FILE", help=text)
        text = "what places a measured cap on the template (default: its 10-05 names)"
        add("--register", choices=("names", "fiducials", "none"), default="names", help=text)
        add("--bads", nargs="+", default=[], metavar="CHANNEL", help="channels to leave out")
        text = "the bits of the trigger channel that hold the event codes, such as 255 or 0xFF"
        add("--trigger-mask", type=bits, metavar="BITS", help=text)
        add("--fwd", type=user_path, help="a forward model file (default: the template head)")
        add("--cov", type=user_path, help="a noise covariance file (default: estimated from data)")
        add("--method", default="multiscale", help="the model to fit (default: %(default)s)")
        text = "amnr, mm or another solver, for a penalised model (default: the quickest)"
        add("--solver", default="auto", metavar="NAME", help=text)
        text = "the penalties' strength in percent, or a rule such as discrepancy (default: auto)"
        add("--alpha", default="auto", type=number_or_name, metavar="VALUE", help=text)
        text = "do not model non-cortical components (eyes, muscle, electrodes, deep sources)"
        add("--no-outside", dest="outside", action="store_false", help=text)
    for add in (demo.add_argument, fit.add_argument, study.add_argument):
        add("--out", type=user_path, required=True, metavar="DIR", help="the folder for results")
        add("--overwrite", action="store_true", help="replace existing results")
        add("--quiet", action="store_true", help="print only results and warnings")
    return parser
