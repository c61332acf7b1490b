"""Each event of a trigger channel counts once."""

import mne
import numpy as np
import pytest

from mne_mpls.io.events import Events
from mne_mpls.io.triggers import trigger_events


def channel(*stretches, rest=0):
    """Join (value, samples) pairs, between long rests."""
    values, lengths = zip((0, 50), *stretches, (0, 50))
    return np.repeat(values, lengths) | rest


def found(values, mask=None):
    return {code: list(samples) for code, samples in trigger_events(values, mask).items()}


@pytest.mark.parametrize(
    "values, expected",
    [
        (channel((202, 4), (0, 6), (7, 1), rest=0xFF00), {"202": [50], "7": [60]}),
        (channel((2, 1), (202, 4), (200, 1)), {"202": [50]}),  # its bits do not switch together
        (channel((51, 1), (100, 4), (49, 1)), {"100": [50]}),  # it was resampled
        (channel((5, 3), (6, 3), (0, 9), (300, 2)), {"5": [50], "6": [53], "300": [65]}),
        (channel((11, 3), (1, 3), (0, 4), (1, 2), (3, 2)), {"11": [50], "1": [53, 60], "3": [62]}),
        (np.repeat([0, 1, 3, 1, 2, 3], 10), {"1": [10, 30], "3": [20, 50], "2": [40]}),  # held
    ],
)
def test_events(values, expected):
    assert found(values) == expected


def test_a_button_on_the_same_channel():
    values = channel((5, 2), (261, 2), (5, 2), (0, 9), (256, 3), (261, 2), (256, 3), (0, 9), (5, 3))
    with pytest.warns(RuntimeWarning, match="2 triggers begin while another.*--trigger-mask"):
        assert found(values) == {"5": [50, 68, 82], "256": [52, 65]}
    assert found(values, 255) == {"5": [50, 68, 82]}


def test_a_stuck_low_bit_is_named():
    values = channel((5, 2), rest=128)
    with pytest.warns(RuntimeWarning, match="bits 128 are on between events"):
        assert "133" in found(values)
    assert found(values, 127) == {"5": [50]}


def test_a_high_bit_that_is_mostly_on_is_not_inverted():
    values = np.repeat([0, 5, 0, 256, 261, 256], [10, 2, 10, 40, 2, 40])
    assert found(values, 0xFFFF) == {"5": [10], "256": [22, 64], "261": [62]}
    with pytest.warns(RuntimeWarning, match="--trigger-mask"):
        assert found(values)["5"][0] == 10


def test_an_unmasked_code_still_selects_its_events():
    info = mne.create_info(["Status"], 100.0, "stim")
    events = Events.of(mne.io.RawArray([channel((202, 4), rest=0xFF00)], info, first_samp=7))
    assert [list(events.onsets_of(code)) for code in ("202", "65482")] == [[57], [57]]
    assert list(events.listed) == ["202"]
