"""The file of a saved fit: its format version, and the kinds of object that it may hold.

The names of these kinds and of their parts are the format. To rename or remove one, raise
``VERSION`` and convert the older parts in ``read_parts``. A new part needs only a default.
"""

from pathlib import Path
from typing import Any

import h5py
import mne

from .._utils.hdf5 import Codec, read_contents, write_contents
from .._utils.staging import staging_folder
from ..adapters.anatomy import Anatomy, Grid
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.estimates import VertexSet
from ..adapters.parcellation import Parcellation
from ..models.artefacts import ArtefactComponent
from ..models.base import Convergence
from ..models.posterior_summary import PosteriorSummary
from ..models.selection import AlphaPath
from ..optimize.penalties import L1, L2
from ..preprocessing.time_windows import Window
from ..sources.graph import SourceGraph
from ..sources.lead_field import Currents
from ..stats.latencies import CourseNoise
from ..stats.patches import Patch
from ..stats.posteriors import Posteriors
from ..stats.power_map import PowerMap
from ..stats.sources import Sources
from ..stats.trial_test import TrialTest
from .outside import Outside

FORMAT, VERSION = "mne-mpls fit", 1
_LIBRARY = "v110", "v110"  # of HDF5: the first whose own indices all have checksums


def _evoked_parts(evoked: mne.Evoked) -> dict[str, Any]:
    info = {key: value for key, value in evoked.info.items() if key != "temp"}
    parts = {"data": evoked.data, "info": info, "tmin": evoked.times[0]}
    return parts | {key: getattr(evoked, key) for key in ("comment", "nave", "kind", "baseline")}


def _evoked(data: Any, info: dict, tmin: float, baseline: Any, **names: Any) -> mne.Evoked:
    evoked = mne.EvokedArray(data, mne.Info(**info), tmin, **names, verbose="error")
    evoked.shift_time(tmin, relative=False).baseline = baseline
    return evoked


_DATACLASSES = (
    *(Anatomy, Grid, EstimateMaker, VertexSet, Parcellation, SourceGraph, Currents, Window),
    *(ArtefactComponent, Convergence, PosteriorSummary, Posteriors, AlphaPath),
    *(Patch, Sources, CourseNoise, PowerMap, TrialTest),
)
_CODECS = {kind.__name__: Codec.of_dataclass(kind) for kind in _DATACLASSES} | {
    "Evoked": Codec(mne.Evoked, _evoked_parts, _evoked),
    "Outside": Codec(Outside, Outside._parts, Outside),
    "L1": Codec(L1, vars, L1),
    "L2": Codec(L2, vars, L2),
}


def write_parts(path: Path, parts: dict[str, Any]) -> None:
    """Write the parts of a fit, whole or not at all."""
    with (
        staging_folder(path.parent) as scratch,
        h5py.File(scratch / path.name, "w", libver=_LIBRARY, locking=False) as file,
    ):
        file.attrs.update(format=FORMAT, format_version=VERSION)
        write_contents(file, parts, _CODECS)


def read_parts(path: Path) -> dict[str, Any]:
    """Read the parts of a fit, or say what is wrong with the file."""
    with path.open("rb") as stream:  # a missing or locked file has its own error
        try:
            with h5py.File(stream) as file:
                kind, version = file.attrs.get("format"), file.attrs.get("format_version")
                if kind == FORMAT and version <= VERSION:
                    return read_contents(file, _CODECS)
        except (OSError, KeyError, TypeError, ValueError, RuntimeError, OverflowError) as error:
            raise ValueError(
                f"{path} is damaged, or is no HDF5 file, so it cannot be read as a fit. If it was "
                "copied or downloaded, fetch it again. Otherwise fit the recording again."
            ) from error
    if kind != FORMAT:
        raise ValueError(f"{path} is not a saved fit. Give a file that fit.save has written.")
    raise ValueError(
        f"{path} has format version {version}, from a later release of mne-mpls. This release "
        f"reads up to version {VERSION}. Upgrade mne-mpls."
    )
