"""Recordings whose channels are the dipole moments of regions.

MNE filters and transforms only its "data" channel types by default, and none of those is in A·m. So
regions have the type ``"seeg"``, and these classes correct the methods that would show volts.
"""

import copy
from typing import Any, TypeVar

import mne
from mne.io.constants import FIFF
from mne.time_frequency import EpochsSpectrum, Spectrum

CHANNEL_TYPE = "seeg"
_Data = TypeVar("_Data")


def in_moments(inst: _Data) -> _Data:
    """Give an MNE object the class that knows its unit. It is changed in place."""
    inst.__class__ = next(ours for plain, ours in _CLASSES.items() if isinstance(inst, plain))
    return inst


def _as_dipoles(inst: Any, plain: type) -> Any:
    """Return a view whose regions have MNE's type ``"dipole"``, which it draws in nA·m."""
    view = copy.copy(inst)
    view.__class__, view.info = plain, inst.info.copy()
    for channel in view.info["chs"]:
        if channel["kind"] == FIFF.FIFFV_SEEG_CH:
            channel["kind"] = FIFF.FIFFV_DIPOLE_WAVE
    return view


def _dipole_picks(picks: Any) -> Any:
    regions = picks is None or (isinstance(picks, str) and picks in ("data", CHANNEL_TYPE))
    return "dipole" if regions else picks


class _Moments:
    def to_data_frame(
        self, picks: Any = None, index: Any = None, scalings: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Do what MNE's method does, with the regions in A·m unless ``scalings`` has their type."""
        if scalings is None or isinstance(scalings, dict):
            scalings = {CHANNEL_TYPE: 1.0} | (scalings or {})
        return super().to_data_frame(picks, index, scalings, *args, **kwargs)  # type: ignore[misc]

    def compute_psd(self, *args: Any, **kwargs: Any) -> Any:
        """Do what MNE's method does. The spectrum is labelled in (A·m)²/Hz."""
        return in_moments(super().compute_psd(*args, **kwargs))  # type: ignore[misc]


class RegionRaw(_Moments, mne.io.BaseRaw):
    """Continuous time courses of regions, in A·m."""


class RegionEpochs(_Moments, mne.BaseEpochs):
    """Trials of regions, in A·m."""

    def average(self, *args: Any, **kwargs: Any) -> Any:
        """Do what MNE's method does, and keep the unit."""
        found = super().average(*args, **kwargs)
        return list(map(in_moments, found)) if isinstance(found, list) else in_moments(found)


class RegionEvoked(_Moments, mne.EvokedArray):
    """The average of regions' trials, in A·m."""

    def compute_psd(self, *args: Any, **kwargs: Any) -> Any:
        """Do what MNE's method does. The spectrum is labelled in (A·m)²/Hz."""
        return in_moments(self._plain().compute_psd(*args, **kwargs))

    def compute_tfr(self, *args: Any, **kwargs: Any) -> Any:
        """Do what MNE's method does."""
        return self._plain().compute_tfr(*args, **kwargs)

    def plot(self, picks: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Do what MNE's method does, in nA·m."""
        kwargs["spatial_colors"] = False  # MNE has them only for sensors
        return _as_dipoles(self, mne.EvokedArray).plot(_dipole_picks(picks), *args, **kwargs)

    def _plain(self) -> mne.EvokedArray:
        """MNE's spectra accept no subclass of Evoked."""
        view = copy.copy(self)
        view.__class__ = mne.EvokedArray
        return view


class _MomentSpectrum:
    def units(self, latex: bool = False) -> dict[str, str]:
        """Return the unit of each channel type."""
        units = super().units(latex)  # type: ignore[misc]
        unit = r"$\mathrm{(A\,m)^2/Hz}$" if latex else "(A·m)²/Hz"
        return {kind: unit if kind == CHANNEL_TYPE else other for kind, other in units.items()}

    def plot(self, *, picks: Any = None, **kwargs: Any) -> Any:
        """Do what MNE's method does, in nA·m."""
        plain = EpochsSpectrum if isinstance(self, EpochsSpectrum) else Spectrum
        kwargs["spatial_colors"] = False  # MNE has them only for sensors
        return _as_dipoles(self, plain).plot(picks=_dipole_picks(picks), **kwargs)


class RegionSpectrum(_MomentSpectrum, Spectrum):
    """The spectra of regions."""


class RegionEpochsSpectrum(_MomentSpectrum, EpochsSpectrum):
    """The spectra of regions in each trial."""

    def average(self, *args: Any, **kwargs: Any) -> Any:
        """Do what MNE's method does, and keep the unit."""
        return in_moments(super().average(*args, **kwargs))


_CLASSES: dict[type, Any] = {
    mne.io.BaseRaw: RegionRaw,
    mne.BaseEpochs: RegionEpochs,
    mne.Evoked: RegionEvoked,
    EpochsSpectrum: RegionEpochsSpectrum,
    Spectrum: RegionSpectrum,
}
