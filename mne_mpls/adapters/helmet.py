"""Checks that MEG data have the compensation grade and head position of their forward model."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from .._utils.messages import advice, warn
from .._utils.typing import Array

_MAX_SHIFT = 8.0  # mm, root mean square over the brain; heads move by 2 to 5 mm within a run
_BRAIN_POINTS = np.vstack([np.eye(3), -np.eye(3)]) * 0.06 + (0, 0.01, 0.045)  # head frame, m


@dataclass(frozen=True)
class Helmet:
    """The MEG compensation grades and head position that a forward model was made for."""

    grades: set[int]
    device_to_head: Array

    @classmethod
    def of(cls, fwd: mne.Forward) -> "Helmet":
        """Read it from a forward."""
        move = fwd["info"]["dev_head_t"]
        return cls(_grades(fwd["info"]["chs"]), np.eye(4) if move is None else move["trans"])

    def check_grade(self, info: mne.Info, picks: Array) -> None:
        """Refuse data with a different compensation grade."""
        if (grades := _grades([info["chs"][pick] for pick in picks])) != self.grades:
            raise ValueError(
                f"The data have compensation grade {grades}, but the forward has {self.grades}. "
                + advice("Call apply_gradient_compensation, or make", "Make")
                + " the forward from this recording's info."
            )

    def check(self, info: mne.Info, picks: Array) -> None:
        """Check the compensation grade, and warn if the head position differs."""
        self.check_grade(info, picks)
        if info["dev_head_t"] is None or np.array_equal(info["dev_head_t"]["trans"], np.eye(4)):
            return  # the position is not known
        move = self.device_to_head @ np.linalg.inv(info["dev_head_t"]["trans"])
        shifts = mne.transforms.apply_trans(move, _BRAIN_POINTS) - _BRAIN_POINTS
        if (distance := 1e3 * np.sqrt(3 * np.mean(shifts**2))) > _MAX_SHIFT:
            warn(
                f"The head position of these data (dev_head_t) is {distance:.0f} mm from the "
                "forward's, and sources will be off by as much. Make the forward from this "
                "recording's info, or move the data with maxwell_filter's destination."
            )


def _grades(channels: list[dict]) -> set[int]:
    return {int(ch["coil_type"]) >> 16 for ch in channels if ch["kind"] == FIFF.FIFFV_MEG_CH}
