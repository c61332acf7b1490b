"""A spatial filter that is made once, and applied to any recording with its channels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._utils.typing import Array
from ..adapters.channels import match_names
from ..adapters.inverse_operator import as_inverse_operator
from ..fitting.pipeline import Pipeline
from ..fitting.reader import Reader
from ..models.base import LinearFilter


@dataclass(frozen=True, repr=False, eq=False)
class SpatialFilter:
    """A fixed matrix from channels to sources, as :meth:`MPLSInverse.make_filter` returns it.

    Give it in place of the inverse to :func:`apply_mpls_inverse_epochs`,
    :func:`apply_mpls_inverse_raw` or :func:`extract_region_courses`.

    Attributes
    ----------
    settings : dict
        The arguments of the inverse that it came from.
    adapted : bool
        Whether it was trained on data. If not, it is eLORETA's filter for this head.
    """

    settings: dict[str, Any]
    adapted: bool
    _trained: LinearFilter
    _pipeline: Pipeline
    _info: mne.Info
    _forward: mne.Forward

    def __repr__(self) -> str:
        origin = "adapted to data" if self.adapted else "from the head alone"
        sources = len(self._pipeline.maker.axes)
        return f"<SpatialFilter | {origin}, {len(self.ch_names)} channels, {sources} sources>"

    @property
    def _picks(self) -> Array:
        return match_names(self._pipeline.sensors.names, self._info.ch_names)

    @property
    def ch_names(self) -> list[str]:
        """The channels that it uses, in the order of the inverse's ``info``."""
        return [self._info.ch_names[k] for k in np.sort(self._picks)]

    @cached_property
    def matrix(self) -> Array:
        """The weights that turn the channels in :attr:`ch_names` into currents in A·m.

        With fixed orientations there is one row for each source. Otherwise each source has three
        rows in turn, for x, y and z in head coordinates, as with ``pick_ori="vector"``. The EEG
        reference and the projectors are part of the weights. The array is read-only.
        """
        axes, weights = self._pipeline.maker.axes, self._along_axes()
        if axes.shape[1] == 3:
            weights = axes.transpose(0, 2, 1) @ weights
        weights = weights.reshape(-1, weights.shape[2])[:, np.argsort(self._picks)]
        weights.flags.writeable = False
        return weights

    def to_inverse_operator(self) -> mne.minimum_norm.InverseOperator:
        """Express the filter as an MNE inverse operator.

        Returns
        -------
        operator : mne.minimum_norm.InverseOperator
            It reproduces the filter with ``method="MNE"`` and ``lambda2=1 / 9``, so give both to
            MNE's functions, whose defaults differ. MNE also needs EEG to have an average
            reference projector, from ``set_eeg_reference(projection=True)``.
        """
        pipeline = self._pipeline
        info = mne.pick_info(self._info, self._picks)
        parts = self._along_axes(), pipeline.maker.axes, pipeline.sensors
        return as_inverse_operator(*parts, info, self._forward)

    def _along_axes(self) -> Array:
        """Return the weights as (sources, axes, channels), in the sensors' order."""
        sensors, axes = self._pipeline.sensors, self._pipeline.maker.axes
        weights = self._trained.matrix() @ (sensors.basis * sensors.scales)
        return weights.reshape(*axes.shape[:2], -1)

    def _reader(self, inst: Any, kind: type) -> Reader:
        try:
            return Reader.of(inst, kind, self._pipeline)
        except ValueError as error:
            raise ValueError(
                f"These data do not suit this spatial filter. {error} A filter needs every channel "
                "that it was made for: interpolate bad ones, or make it again from a new inverse."
            ) from None
