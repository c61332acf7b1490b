"""Candidate non-cortical components: the eyes, muscles, single electrodes and deep structures."""

from dataclasses import replace

import mne
import numpy as np
from scipy.spatial.distance import cdist

from .._utils.typing import Array
from ..sources.artefact_fields import ArtefactFields, continued_gain, dipole_potentials
from ..sources.lead_field import LeadField
from ..template.anatomy import fsaverage_scalp
from .channels import Sensors

_EYES = np.array([(32.0, 57, -36), (-32, 57, -36)])  # in MNI mm, like all places here
_EYE_DIFFERENCE = 0.3  # the size of the difference between the eyes, relative to their sum
_DEEP = {
    "thalamus": [(-11, -18, 7), (11, -18, 7), (-12, -20, -3), (12, -20, -3)],
    "brainstem": [(0, -22, -12), (-7, -24, -22), (7, -24, -22), (0, -28, -32), (0, -34, -44)],
}
_COVERED = 10.0  # mm; a deep place this near a volume source is in the forward model already
_DEEP_REACH = 15.0  # mm; a volume source this near a deep place counts as thalamus or brainstem


def eye_atoms(fwd: mne.Forward, sensors: Sensors, to_mni: Array) -> Array:
    """Return the sum and the difference of the two eyes' fields, at several likely places."""
    shifts = np.vstack([np.zeros(3), 10 * np.eye(3)[1:], -10 * np.eye(3)[1:]])
    electrodes = _electrodes(fwd, sensors, to_mni)
    right, left = (dipole_potentials(eye + shifts, electrodes, 10.0) for eye in _EYES)
    return _reduced(np.hstack([right + left, _EYE_DIFFERENCE * (right - left)]), sensors)


def with_outside(lead: LeadField, fwd: mne.Forward, sensors: Sensors, to_mni: Array) -> LeadField:
    """Add the non-cortical components to a lead field. MEG gets only the deep structures."""
    graph, names = lead.graph, np.array([name for name in _DEEP for _ in _DEEP[name]])
    places = mne.transforms.apply_trans(np.linalg.inv(to_mni), np.vstack(list(_DEEP.values())))
    gaps = np.where(graph.on_surface, np.inf, cdist(places, graph.positions))
    found = _on_the_scalp(fwd, sensors, to_mni)
    fields = continued_gain(lead.gain, graph.positions, lead.axes, places)
    if fields is not None and (free := gaps.min(axis=1) > _COVERED).any():
        deep = fields[free] / np.abs(fields).max()
        found.append(ArtefactFields("deep", names[free].tolist(), deep))
    return replace(lead, outside=tuple(found), deep_sources=gaps.min(axis=0) < _DEEP_REACH)


def _on_the_scalp(fwd: mne.Forward, sensors: Sensors, to_mni: Array) -> list[ArtefactFields]:
    if not (eeg := sensors.types == "eeg").any():
        return []
    electrodes, (muscles, places) = _electrodes(fwd, sensors, to_mni), _muscles()
    eyes, names = eye_atoms(fwd, sensors, to_mni), np.array(sensors.names)[eeg].tolist()
    muscle_fields = _reduced(dipole_potentials(places, electrodes, 12.0), sensors)
    return [
        ArtefactFields("eyes", ["eyes"] * len(eyes), eyes),
        ArtefactFields("muscle", muscles, muscle_fields),
        # The heart is so far away that its field is an even gradient over the head.
        ArtefactFields("heart", ["heart"], _reduced(electrodes.T[None], sensors)),
        ArtefactFields("electrode", names, _reduced(np.eye(len(names))[:, None], sensors)),
    ]


def _electrodes(fwd: mne.Forward, sensors: Sensors, to_mni: Array) -> Array:
    places = sensors.positions[sensors.types == "eeg"]
    in_mri = mne.transforms.apply_trans(np.linalg.inv(fwd["mri_head_t"]["trans"]), places)
    return np.nan_to_num(mne.transforms.apply_trans(to_mni, 1e3 * in_mri))


def _reduced(potentials: Array, sensors: Sensors) -> Array:
    """Take potentials at the electrodes, along the last axis, to the sensors' reduced space."""
    reduced = potentials @ sensors.basis[:, sensors.types == "eeg"].T
    return reduced / (np.abs(reduced).max(initial=0.0) or 1.0)


def _muscles() -> tuple[list[str], Array]:
    """Return places under the scalp of the forehead, the temples and the neck, with their names."""
    points, normals, _ = fsaverage_scalp()
    x, y, z = points.T
    temple = (np.abs(x) > 55) & (y > -40) & (y < 40) & (z > -50) & (z < 10)
    regions = {
        "forehead": (y > 55) & (z > -15) & (z < 35),
        "left temple": temple & (x < 0),
        "right temple": temple & (x > 0),
        "neck": (y < -65) & (z < -25) & (z > -75),
    }
    count, candidates = 16, map(np.flatnonzero, regions.values())
    chosen = [inside[np.linspace(0, len(inside) - 1, count).astype(int)] for inside in candidates]
    return np.repeat(list(regions), count).tolist(), (points - 6 * normals)[np.concatenate(chosen)]
