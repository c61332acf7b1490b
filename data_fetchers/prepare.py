"""Turn a raw recording with a stimulus channel into averages, a covariance and a forward model."""

import argparse
from collections.abc import Callable
from pathlib import Path

import mne

from mne_mpls._utils.staging import staging_folder
from mne_mpls.io.output import check_destination

_REJECT = {"grad": 4000e-13, "mag": 4e-12, "eog": 150e-6}


def file_names(stem: str) -> list[str]:
    return [f"{stem}-{kind}.fif" for kind in ("ave", "cov", "fwd")]


def prepare(
    raw_file: Path,
    forward_file: Path,
    conditions: dict[str, int],
    out: Path,
    stem: str,
    overwrite: bool = False,
) -> None:
    """Low-pass at 40 Hz, average from -0.2 to 0.5 s, and take the noise from the baselines."""
    names = file_names(stem)
    check_destination(out, names, overwrite)
    fwd, raw = mne.read_forward_solution(forward_file), mne.io.read_raw_fif(raw_file, preload=True)
    events = mne.find_events(raw, "STI 014")
    reject = {kind: limit for kind, limit in _REJECT.items() if kind in raw}
    epochs = mne.Epochs(
        raw.filter(None, 40), events, conditions, -0.2, 0.5, reject=reject, preload=True
    )
    with staging_folder(out) as scratch:
        mne.write_evokeds(scratch / names[0], epochs.average(by_event_type=True))
        mne.compute_covariance(epochs, tmax=0, verbose="error").save(scratch / names[1])
        fwd.save(scratch / names[2])


def command(
    stem: str, download: Callable[[], Path], raw: str, forward: str, conditions: dict[str, int]
) -> None:
    parser = argparse.ArgumentParser(description=f"Download and prepare MNE's {stem} data set.")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--overwrite", action="store_true")
    arguments = parser.parse_args()
    check_destination(arguments.out, file_names(stem), arguments.overwrite)
    root = download()
    prepare(root / raw, root / forward, conditions, arguments.out, stem, arguments.overwrite)
