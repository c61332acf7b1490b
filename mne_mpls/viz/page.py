"""What the pictures of a fit are drawn from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mne

from ..imaging.selection import AlphaPath
from ..optimize.typing import Array

SENSOR_UNITS = {
    "eeg": (1e6, "EEG (µV)"),
    "grad": (1e13, "Gradiometers (fT/cm)"),
    "mag": (1e15, "Magnetometers (fT)"),
}


@dataclass(frozen=True)
class FitPage:
    """A fit as data."""

    title: str
    data: mne.Evoked
    residual: mne.Evoked
    sensors: Array  # (channels, 3)
    alpha: float
    path: AlphaPath
    patches: Sequence[Any]  # with the attributes of Patch
    table: Any  # a DataFrame of text
    outside: Any  # an Outside
    magnitudes: Callable[[Array], Array]  # of all sources, at some samples
    mni: Array
    spacing: float
