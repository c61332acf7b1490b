"""The non-cortical components of a fit, and their tables."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.typing import Array
from ..models.artefacts import ArtefactComponent
from ..stats.patch_tables import readable_times, two_digits
from ..stats.uncertainty import as_shown
from ..stats.watershed import active_samples

if TYPE_CHECKING:
    import pandas

_COLUMNS = "kind", "name", "probability", "tmin_s", "tmax_s", "peak_time_s", "peak_field_uV"
_UNLIKELY = 0.25  # the probability below which a component is not listed


@dataclass(frozen=True, eq=False)
class OutsidePart:
    """A non-cortical component: a part of the data that no source of the forward model made.

    Attributes
    ----------
    kind : str
        What made it: ``"eyes"``, ``"muscle"``, ``"heart"``, ``"electrode"`` or ``"deep"``.
    name : str
        The electrode, muscle or structure that fits best, such as ``"CP4"`` or ``"brainstem"``.
        An artefact that spans several electrodes lists them.
    probability : float
        The probability that a component of this kind is active: a posterior one for the multiscale
        model, and the weight of an information criterion for the others. It is not calibrated.
    peak_time, tmin, tmax : float
        The times at which it is strongest, first active and last active, in seconds. They are NaN
        in the fit of a frequency band or a scalp map.
    time_course : ndarray, shape (n_times,)
        The root mean square of its potential over the electrodes, in V; NaN without EEG.
    """

    kind: str
    name: str
    probability: float
    tmin: float
    tmax: float
    peak_time: float
    time_course: Array


class Outside(list[OutsidePart]):
    """A list of :class:`OutsidePart` objects, strongest first, as in :attr:`MPLSFit.outside`."""

    def __init__(self, found: list[ArtefactComponent], to_electrodes: Array, times: Array) -> None:
        self._found, self._to_electrodes, self._times = found, to_electrodes, times
        for part in sorted(found, key=lambda part: -np.sum(part.fields**2)):
            if part.probability < _UNLIKELY:
                continue
            sizes, potentials = np.linalg.norm(part.fields, axis=0), to_electrodes @ part.fields
            rms = np.sqrt(np.mean(potentials**2, axis=0)) if len(potentials) else sizes * np.nan
            first, last = times[active_samples(sizes)][[0, -1]].tolist()
            peak = float(times[sizes.argmax()])
            rms = np.linalg.norm(rms, axis=0, keepdims=True) if np.isnan(peak) else rms
            self.append(OutsidePart(part.kind, part.name, part.probability, first, last, peak, rms))

    def _parts(self) -> dict[str, Any]:
        """Return the arguments that make this list."""
        return {"found": self._found, "to_electrodes": self._to_electrodes, "times": self._times}

    def _select(self, kept: slice) -> "Outside":
        """Keep the components that are active in some samples."""
        found = [
            replace(part, fields=part.fields[:, kept])
            for part in self._found
            if active_samples(np.linalg.norm(part.fields, axis=0))[kept].any()
        ]
        return Outside(found, self._to_electrodes, self._times[kept])

    def _fields_by_kind(self) -> dict[str, Array]:
        """Add up the listed components of each kind, as reduced data."""
        fields: dict[str, Array] = {}
        for part in self._found:
            if part.probability >= _UNLIKELY:
                fields[part.kind] = fields.get(part.kind, 0) + part.fields
        return fields

    def __repr__(self) -> str:
        return self.summary().to_string(index=False) if self else "<no non-cortical components>"

    def to_data_frame(self) -> "pandas.DataFrame":
        """Make a table with one row for each component.

        Returns
        -------
        table : pandas.DataFrame
            The column names end in their units.
        """
        from pandas import DataFrame

        rows = [
            (p.kind, p.name, p.probability, p.tmin, p.tmax, p.peak_time, 1e6 * p.time_course.max())
            for p in self
        ]
        return DataFrame(rows, columns=_COLUMNS)

    def summary(self) -> "pandas.DataFrame":
        """Make a short table to read or to publish, with rounded values.

        Returns
        -------
        table : pandas.DataFrame
            Its cells are text.
        """
        from pandas import DataFrame

        return DataFrame(list(map(_readable, self))).dropna(axis=1, how="all")


def _readable(part: OutsidePart) -> dict[str, str | None]:
    field = 1e6 * part.time_course.max()
    return {
        "Outside": part.kind + f" ({part.name})" * (part.name != part.kind),
        "Probability": f"{as_shown(part.probability):.2f}",
        **readable_times(part.tmin, part.tmax, part.peak_time),
        "Field, µV": None if np.isnan(field) else two_digits(field),
    }
