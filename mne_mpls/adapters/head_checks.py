"""Warnings about a forward model that does not belong to the recording, or to any head.

The limits lie between what sound heads and MNE's standard montages give, and the faults.
"""

import mne
import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..template.electrodes import head_positions
from ..template.potentials import has_position
from ..template.registration import aligned, fit_sphere
from .channels import Sensors

_FEWEST_ELECTRODES = 12
_HEAD_RADII = 35.0, 140.0  # mm, from a preterm infant's to more than any adult's
_OTHER_PLACES = (
    0.25  # of the head's radius; a spherical montage is up to 0.12 from its fit to a scalp
)
_LEAST_VOLUME = 0.2  # of the head's sphere; a whole cortex fills 0.3 to 0.45 of it
_OFF_CENTRE = 0.17  # of the head's radius; sound heads reach 0.11


def warn_of_wrong_head(info: mne.Info, fwd: mne.Forward, sensors: Sensors) -> None:
    """Compare the forward's electrodes with the recording's, and with its own sources."""
    eeg = sensors.types == "eeg"
    electrodes, picks = 1e3 * sensors.positions[eeg], sensors.picks(info)[eeg]
    if eeg.sum() < _FEWEST_ELECTRODES or not np.isfinite(electrodes).all():
        return
    placed = np.array([has_position(info["chs"][k]) for k in picks])
    centre, radius = fit_sphere(electrodes)
    recorded = head_positions(info)[picks[placed]]
    if message := (
        _wrong_unit(radius)
        or _other_electrodes(recorded, electrodes[placed], radius)
        or _wrong_sources(1e3 * fwd["source_rr"] - centre, electrodes - centre, radius)
    ):
        warn(message)


def _wrong_unit(radius: float) -> str:
    return (
        f"The forward's electrodes lie on a head with a radius of {radius / 1e3:.2g} m, so their "
        "positions are in the wrong unit. MNE moves such electrodes to arbitrary places on the "
        "scalp. Give the positions in metres, and make the forward again."
    ) * (not _HEAD_RADII[0] < radius < _HEAD_RADII[1])


def _other_electrodes(recorded: Array, modelled: Array, radius: float) -> str:
    """Allow for any origin, tilt and size, as the template fits a cap to its own scalp."""
    if len(recorded) < _FEWEST_ELECTRODES:
        return ""
    gap = np.median(np.linalg.norm(aligned(recorded, recorded, modelled) - modelled, axis=1))
    return (
        f"The forward's electrodes are a median {gap:.0f} mm from the positions that their names "
        "have in this recording, so it was made for another montage. The sources will be wrong. "
        "Make the forward from this recording."
    ) * bool(gap > _OTHER_PLACES * radius)


def _wrong_sources(sources: Array, electrodes: Array, radius: float) -> str:
    """Check that the brain fills its head, and lies about equally far under all electrodes."""
    try:
        hull = ConvexHull(sources)
    except QhullError:  # too few sources, or all in a plane
        hull = None
    if hull is None or hull.volume < _LEAST_VOLUME * 4 / 3 * np.pi * radius**3:
        return (
            "The source space covers only a part of the brain. Activity from elsewhere will be put "
            "into it, with a high probability. Use the whole brain"
            + advice(", and restrict the result with label=.", ".")
        )
    upper = electrodes[electrodes[:, 2] > -0.2 * radius]  # the face and neck are far from the brain
    heights = upper @ hull.equations[:, :3].T + hull.equations[:, 3]
    # The shift of the brain that makes the heights most alike. The ridge is for a partial cap.
    outward = np.column_stack([upper / np.linalg.norm(upper, axis=1)[:, None], np.ones(len(upper))])
    gram = outward.T @ outward + 0.005 * len(upper) * np.diag([1, 1, 1, 0])
    shift = np.linalg.norm(np.linalg.lstsq(gram, outward.T @ heights.max(axis=1))[0][:3])
    return (
        f"The sources lie {shift:.0f} mm from where the electrodes put the brain, so the estimate "
        "will be wrong. Check the coregistration (trans) with mne.viz.plot_alignment, and that the "
        "source space covers the whole brain."
    ) * bool(shift > _OFF_CENTRE * radius)
