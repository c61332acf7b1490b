"""The record of what a fit did, from which its methods paragraph is written."""

from dataclasses import dataclass

import mne
import numpy as np

from ..adapters.anatomy import Anatomy
from ..adapters.channels import Sensors
from ..models.base import Model, Options
from ..models.published import TABLE_1, Published
from ..models.registry import METHODS
from ..template.derivations import reference_groups
from ..template.forward import described_head

_LINEAR = {
    "eloreta": "eLORETA",
    "sloreta": "sLORETA",
    "dspm": "dSPM",
    "mne": "the minimum norm",
    "ols": "ordinary least squares",
}


@dataclass(frozen=True)
class Procedure:
    """What was done, with every automatic choice resolved."""

    title: str  # of the model
    formula: str  # its penalty
    departures: tuple[str, ...]  # from the paper, that are this model's own
    depth: float
    widths: tuple[float, ...]  # mm; none for a model without smoothness
    sign: str | None
    reference: str | None  # the reference estimate's title; None if the model uses none
    n_channels: int
    n_eeg_references: int  # 0 without EEG
    n_sources: int
    n_cells: int | None  # if neighbouring sources were joined
    head: str | None  # None unless this package made the forward model
    atlas: str | None  # None if patches have no names
    # These depend on the data.
    alpha: float = 100.0
    strengths: tuple[float, ...] = ()  # λ and μ in the strongest window
    unit: float = 1.0  # of a published model's currents, in A·m
    gap: float = 0.0
    converged: bool = True
    trials: tuple[float, ...] = ()  # of the response, and of any control; none for other data
    shuffles: int = 0  # of a randomisation test
    n_samples: int = 0
    n_windows: int = 0  # 0 if no response was detected
    empty: bool = True


def make_procedure(
    name: str, options: Options, model: Model, sensors: Sensors, fwd: mne.Forward, anatomy: Anatomy
) -> Procedure:
    """Record the values that a prepared model chose for its automatic settings."""
    lead, sign = model.lead, getattr(model, "sign", None)
    if isinstance(sign, np.ndarray):
        sign = "positive" if (sign > 0).all() else "negative" if (sign < 0).all() else "given"
    widths: tuple[float, ...] = ()
    if isinstance(model, Published):
        reference, needed = options.reference or model.row.reference, model.needs_reference
        titles = {key: f"{row.title}, with λ chosen by GCV" for key, row in TABLE_1.items()}
    else:
        options = model.with_defaults(options)
        reference, titles = options.reference, {key: m.title for key, m in METHODS.items()}
        widths = model.widths
        # With fixed orientations, a reference is used only for signs or for adaptive weights.
        needed = lead.n_axes > 1 or sign == "reference" or name in ("alasso", "snng", "nng")
        needed |= name == "fusion" and sign is None  # or to tilt areas of equal amplitude
        needed &= "reference" in model.settings
    named = isinstance(reference, str)
    reference = (_LINEAR | titles)[reference] if named else "an estimate computed beforehand"
    eeg = [channel for channel, kind in zip(sensors.names, sensors.types) if kind == "eeg"]
    cells = getattr(model, "cells", None)
    return Procedure(
        title=model.title,
        formula=model.formula,
        departures=model.departures,
        depth=options.depth,
        widths=widths,
        sign=sign,
        reference=reference if needed else None,
        n_channels=len(sensors.names),
        n_eeg_references=len(reference_groups(eeg)) if eeg else 0,
        n_sources=len(lead.graph),
        n_cells=len(cells.graph) if cells else None,
        head=described_head(fwd),
        atlas=anatomy.parcellation.name,
    )
