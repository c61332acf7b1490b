"""The events in a trigger channel, which may carry more than the stimulus codes."""

import numpy as np

from .._utils.messages import warn
from .._utils.typing import Array

_CODE_BITS = 0xFFFF  # BioSemi stores the state of its amplifier in the higher bits
_LOW_BYTE = 0xFF
_ADVICE = "Give --trigger-mask the bits of the stimulus codes, such as 255 for the lowest eight."


def trigger_events(channel: Array, mask: int | None) -> dict[str, Array]:
    """Map each code to the samples at which it starts."""
    values = _masked(channel, mask)
    if mask is None:
        values = _without_idle_bits(values)
    starts, codes = _without_ramps(*_steps(values))
    if mask is None and (codes[1:-1] == 0).any():
        codes = _separate_pulses(codes)  # elsewhere, each code is held until the next
    return _by_code(starts, codes)


def literal_events(channel: Array) -> dict[str, Array]:
    """Do the same with every change of value as an event, under that value's name."""
    return _by_code(*_steps(_masked(channel, None)))


def _masked(channel: Array, mask: int | None) -> Array:
    return np.abs(channel).astype(np.int64) & (_CODE_BITS if mask is None else mask)


def _without_idle_bits(values: Array) -> Array:
    """Clear the unused inputs that stay high, and warn if the channel still rests above zero."""
    idle = np.bitwise_and.reduce(values) & ~_LOW_BYTE
    levels, counts = np.unique(values & ~idle, return_counts=True)
    rest = int(levels[counts.argmax()])
    if rest and len(levels) > 1 and not (rest & _LOW_BYTE and (~levels & rest).any()):
        warn(f"The trigger bits {rest} are on between events, and add to their codes. {_ADVICE}")
    return values & ~idle


def _steps(values: Array) -> tuple[Array, Array]:
    """Return the first sample and the value of each stretch of equal values."""
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    return starts, values[starts]


def _by_code(starts: Array, codes: Array) -> dict[str, Array]:
    """Group the samples of events by their codes, of which zero and the first are none."""
    return {str(code): starts[1:][codes[1:] == code] for code in np.unique(codes[1:]) if code}


def _without_ramps(starts: Array, codes: Array) -> tuple[Array, Array]:
    """Give a single sample on the way between two values to the later one."""
    before, code, after = codes[:-2], codes[1:-1], codes[2:]
    in_bits = (code & ~(before | after) == 0) & (before & after & ~code == 0)
    in_size = (code - before) * (after - code) > 0
    ramps = np.flatnonzero((np.diff(starts)[1:] == 1) & (code > 0) & (in_bits | in_size)) + 1
    return np.delete(starts, ramps + 1), np.delete(codes, ramps)


def _separate_pulses(codes: Array) -> Array:
    """Where bits rise beside others and some then fall, the rise is an event and the fall none."""
    before, after = np.r_[0, codes[:-1]], np.r_[codes[1:], 0]
    added = (before > 0) & (codes & before == before) & (after > 0) & (codes & after == after)
    if added.any():
        warn(
            f"{added.sum()} triggers begin while another is on, as when a response button shares "
            f"the channel. Each is named by the bits that it adds. If that is wrong: {_ADVICE}"
        )
    return np.where(added, codes & ~before, codes * ~np.roll(added, 1))
