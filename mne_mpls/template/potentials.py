"""Check that channels are scalp potentials, the only EEG that a forward model describes."""

import mne
import numpy as np
from mne.io.constants import FIFF

from .._utils.messages import advice
from .._utils.typing import Array


def has_position(channel: dict) -> bool:
    """Tell whether a channel of an Info has a position."""
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def check_potentials(info: mne.Info, picks: Array) -> None:
    """Refuse bipolar or current-source-density channels, if they are picked or nothing is."""
    channels = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    for coil, name in (
        (FIFF.FIFFV_COIL_EEG_CSD, "current-source-density"),
        (FIFF.FIFFV_COIL_EEG_BIPOLAR, "bipolar"),
    ):
        used = any(info["chs"][pick]["coil_type"] == coil for pick in picks)
        if used or (not len(picks) and any(ch["coil_type"] == coil for ch in channels)):
            raise ValueError(
                f"The data are {name} derivations, which a forward model does not describe. "
                "Use the potentials against one common reference."
            )


def refuse_intracranial(info: mne.Info) -> None:
    """Raise an explanatory error if there are intracranial channels. Call it if none is usable."""
    if kinds := sorted({"seeg", "ecog", "dbs"} & set(info.get_channel_types())):
        raise ValueError(
            f"These are intracranial channels ({', '.join(kinds)}), and only scalp EEG and MEG can "
            "be imaged: MNE has no forward model for sEEG or ECoG."
            + advice(
                " To show such data on the brain, use mne.stc_near_sensors; with a lead field of "
                "your own, use mne_mpls.solve.",
                "",
            )
        )
