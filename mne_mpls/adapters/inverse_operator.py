"""Any linear filter as an MNE ``InverseOperator``.

MNE's kernel is ``sqrt(source_cov) @ eigen_leads @ diag(reginv) @ eigen_fields @ whitener``. So MNE
builds a minimum-norm operator, and only its ``eigen_leads`` are replaced.
"""

import mne
import numpy as np
from mne.minimum_norm import InverseOperator, make_inverse_operator, prepare_inverse_operator

from .._utils.messages import log_level
from .._utils.typing import Array
from .channels import Sensors
from .forward import KINDS

LAMBDA2 = 1 / 9
_LOOSE = 0.2  # any value below 1 makes a source's last axis its normal, as pick_ori="normal" needs
_TOLERANCE = 1e-3


def without_distances(fwd: mne.Forward) -> mne.Forward:
    """Return a forward that shares the caller's arrays, except its large tables of distances."""
    spaces = [space | {"dist": None, "dist_limit": None} for space in fwd["src"]]
    parts = {"src": mne.SourceSpaces(spaces, fwd["src"].info), "sol": dict(fwd["sol"])}
    return mne.Forward(fwd | parts | {"info": fwd["info"].copy()})


def as_inverse_operator(
    weights: Array, axes: Array, sensors: Sensors, info: mne.Info, fwd: mne.Forward
) -> InverseOperator:
    """Convert weights, (sources, axes, channels), along ``axes``. ``info`` has their channels."""
    with log_level("error"):
        operator = _minimum_norm(sensors, info, fwd, fixed=axes.shape[1] == 1)
        prepared = prepare_inverse_operator(operator, 1, LAMBDA2, "MNE")
    directions = operator["source_nn"].reshape(axes.shape)
    kernel = (directions @ axes.transpose(0, 2, 1) @ weights).reshape(-1, weights.shape[2])
    kernel = kernel[:, [sensors.names.index(name) for name in operator.ch_names]] / sensors.scales
    fields = prepared["eigen_fields"]["data"] @ prepared["whitener"] @ prepared["proj"]
    fields, gains = fields / sensors.scales, prepared["reginv"]
    used = gains > 0
    leads = np.zeros((len(kernel), len(gains)))
    leads[:, used] = kernel @ np.linalg.pinv(fields[used], 1e-8)
    if np.linalg.norm(leads @ fields - kernel) > _TOLERANCE * np.linalg.norm(kernel):
        raise ValueError(
            "An inverse operator cannot hold this filter, because the forward model has fewer "
            "independent fields than the data have channels. Use more sources, or its matrix."
        )
    leads[:, used] /= gains[used]
    operator["eigen_leads"]["data"] = leads / np.sqrt(operator["source_cov"]["data"])[:, None]
    return operator


def _minimum_norm(
    sensors: Sensors, info: mne.Info, fwd: mne.Forward, fixed: bool
) -> InverseOperator:
    """Make an operator for white noise, whose whitener keeps all that the filter reads."""
    names = [fwd["sol"]["row_names"][row] for row in sensors.rows]
    fwd = mne.pick_channels_forward(fwd, names, ordered=True)
    fwd["info"]["bads"] = []
    mne.rename_channels(fwd["info"], dict(zip(names, sensors.names)))  # they may differ in case
    fwd["sol"]["row_names"] = list(sensors.names)
    blank = mne.EvokedArray(np.zeros((len(names), 1)), info)
    if "eeg" in blank:
        blank.set_eeg_reference(projection=True)
    kinds = {KINDS[space["type"]] for space in fwd["src"]}
    loose = 0.0 if fixed else {kind: _LOOSE if kind == "surface" else 1.0 for kind in kinds}
    noise = mne.make_ad_hoc_cov(blank.info)
    noise["projs"] = []
    return make_inverse_operator(blank.info, fwd, noise, loose=loose, depth=None, rank=None)
