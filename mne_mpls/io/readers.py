"""Read the user's files, and give a one-line error for any that cannot be used."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import mne

from . import amplifiers
from .bids import bids_path_of
from .joins import as_recorded
from .paused_edf import close_pauses
from .sidecars import with_sidecars

Data: TypeAlias = mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw
Stored: TypeAlias = list[mne.Evoked] | mne.BaseEpochs | mne.io.BaseRaw
FOLDER_FORMATS = ".mff", ".ds"
_WORTH_SAYING = "Number of records|Limited . annotation|.*(bad status|sidecars)"
_DAMAGE = "Invalid tag|.*(truncat|corrupt)"


def read(path: Path, what: str, reader: Callable[..., Any]) -> Any:
    """Call one of MNE's readers. Treat its warning of a truncated file as an error too."""
    if not path.is_file() and not (path.is_dir() and path.suffix.lower() in FOLDER_FORMATS):
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with warnings.catch_warnings(), mne.use_log_level("warning"):
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", _DAMAGE)
            warnings.filterwarnings("always", _WORTH_SAYING)
            return reader(path)
    except (MemoryError, ImportError):
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{path} refers to a file that is missing: {error}") from error
    except Exception as error:
        damaged = re.match(_DAMAGE, str(error)) or (path.is_file() and not path.stat().st_size)
        cause = "It is truncated or damaged. " * bool(damaged)
        if not isinstance(error, amplifiers.UnreadableError):
            cause += "The reader reports: "
        raise ValueError(f"Cannot read {path} as {what}. {cause}{error}") from error


def read_forward_and_covariance(fwd: Path | None, cov: Path | None) -> tuple[Any, Any]:
    """Read a forward model and a noise covariance. Each is None if it has no path."""
    forward = fwd and read(fwd, "a forward model", mne.read_forward_solution)
    return forward, cov and read(cov, "a covariance", mne.read_cov)


def read_recording(path: Path) -> Stored:
    """Read averages, epochs or continuous data. In a BIDS dataset, the sidecars describe them."""
    path = amplifiers.header_of(path)
    place = bids_path_of(path)
    return read(path, "a recording", lambda _: _any_recording(path, place))


def _any_recording(path: Path, place: Any) -> Stored:
    is_fif = re.search(r"\.fif(\.gz)?$", path.name.lower())
    stored, options = (_fif(path), {}) if is_fif else amplifiers.open_recording(path)
    if path.suffix.lower() in (".edf", ".bdf"):
        close_pauses(stored, path, **options)
    if place is not None and not isinstance(stored, list):
        stored = with_sidecars(stored, place, options)
    return as_recorded(stored.load_data(), path) if isinstance(stored, mne.io.BaseRaw) else stored


def _fif(path: Path) -> Stored:
    if re.search(r"(raw|raw_t?sss|_[me]eg)\.fif", path.name.lower()):
        with suppress(ValueError):  # the name suggests continuous data, but may mislead
            return mne.io.read_raw_fif(path)
    with suppress(ValueError):
        if averages := [evoked for evoked in mne.read_evokeds(path) if evoked.kind == "average"]:
            return averages
    with suppress(ValueError):
        return mne.read_epochs(path)
    return mne.io.read_raw_fif(path)
