"""``mne-mpls study``: from many recordings to their source estimates, tables and one report."""

from argparse import Namespace
from collections import Counter

from mne.utils import logger

from .._utils.messages import warn
from .._utils.parallel import check_jobs
from ..io.readers import read_forward_and_covariance
from ..study.inputs import find_recordings
from ..study.participants import find_table, read_participants
from ..study.plan import Plan
from ..study.run import run_study
from ..study.summary import Summary
from ..viz.study import head_and_noise
from . import model_of, preparation_of, print_message

_SHOWN_WARNINGS = 3  # the commonest ones


def run(arguments: Namespace) -> None:
    """Fit every recording that can be fitted, and then name those that failed."""
    out, model = arguments.out.absolute(), model_of(arguments)
    check_jobs(arguments.jobs)
    if any(first == second for first, second in arguments.contrast):
        raise ValueError("--contrast needs two different conditions.")
    given, preparation = (arguments.fwd, arguments.cov), preparation_of(arguments)
    recordings = find_recordings(
        arguments.inputs, *given, arguments.task, arguments.subject_pattern
    )
    read_forward_and_covariance(*given)  # so that a wrong file is named before any other is read
    flags = arguments.overwrite, arguments.separate
    plan = Plan(out, model, arguments.condition, arguments.contrast, *flags, preparation)
    design = None
    if arguments.between:
        table = arguments.participants or find_table(arguments.inputs)
        design = read_participants(table, recordings, arguments.between, arguments.adjust)
    elif arguments.adjust or arguments.participants:
        raise ValueError("--adjust and --participants need --between, the column that is tested.")
    summary = run_study(recordings, plan, arguments.jobs, arguments.dask, design)
    if summary.estimates:
        _print_summary(summary)
    for message in summary.failures:
        print_message(f"left out {message}")
    if summary.failures:
        count = f"{len(summary.failures)} of {len(recordings)}"
        raise ValueError(f"{count} recordings failed. Correct them, and run the command again.")


def _print_summary(summary: Summary) -> None:
    estimates, n_fitted = summary.estimates, summary.n_fitted
    print(f"Fitted {n_fitted} estimates, and kept {len(estimates) - n_fitted} from earlier runs.")
    for line in dict.fromkeys(f"{row['recording']}: {head_and_noise(row)}" for row in estimates):
        logger.info(line)
    if 0 < len(names := summary.on_template) < len({row["recording"] for row in estimates}):
        warn(f"Unlike the others, {names} have no forward model, so they use the template head.")
    if count := sum(bool(row["warnings"]) for row in estimates):
        texts = Counter(text for row in estimates for text in set(row["warnings"]))
        for text, _ in texts.most_common(_SHOWN_WARNINGS):
            name = next(row["recording"] for row in estimates if text in row["warnings"])
            print_message(f"warning: {name}: {text}")
        print_message(f"warning: {count} estimates have warnings. The report lists them all.")
    print("Wrote", *summary.files)
