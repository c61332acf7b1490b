"""The events in a trigger channel, which may carry more than the stimulus codes."""

import numpy as np

from .._utils.messages import warn
from .._utils.typing import Array

_CODE_BITS = 0xFFFF  # BioSemi stores the state of its amplifier in the higher bits
_LOW_BYTE = 0xFF
_ADVICE = "Give --trigger-mask the bits of the stimulus codes, such as 255 for the lowest eight."


def trigger_events(channel: Array, mask: int | None) -> dict[str, Array]:
    """Map each code to the samples at which it starts."""
    values = np.abs(channel).astype(np.int64) & (_CODE_BITS if mask is None else mask)
    levels, counts = np.unique(values, return_counts=True)
    rest = int(levels[counts.argmax()])
    if rest and not rest & _LOW_BYTE and mask is None:  # unused inputs stay high
        values ^= rest
    elif rest and len(levels) > 1 and not (~levels & rest).any() and mask is None:
        warn(f"Some trigger bits ({rest}) never fall, and add to every code. {_ADVICE}")
    starts, codes = _without_ramps(*steps(values))
    before = np.r_[0, codes[:-1]]
    if 2 * np.count_nonzero(before[codes > 0]) <= np.count_nonzero(codes) + (codes == 0).sum():
        codes = _of_pulses(codes, before, quiet=mask is not None)
    return by_code(starts[1:], codes[1:])


def steps(values: Array) -> tuple[Array, Array]:
    """Return the first sample and the value of each stretch of equal values."""
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    return starts, values[starts]


def by_code(starts: Array, codes: Array) -> dict[str, Array]:
    """Group the samples of events by their codes, of which zero is none."""
    return {str(code): starts[codes == code] for code in np.unique(codes) if code}


def _without_ramps(starts: Array, codes: Array) -> tuple[Array, Array]:
    """Give a single sample on the way between two values to the later one."""
    before, code, after = codes[:-2], codes[1:-1], codes[2:]
    in_bits = (code & ~(before | after) == 0) & (before & after & ~code == 0)
    in_size = (code - before) * (after - code) > 0
    ramps = np.flatnonzero((np.diff(starts)[1:] == 1) & (code > 0) & (in_bits | in_size)) + 1
    return np.delete(starts, ramps + 1), np.delete(codes, ramps)


def _of_pulses(codes: Array, before: Array, quiet: bool) -> Array:
    """Separate overlapping pulses: bits that rise beside others are an event, a fall is none."""
    added = (before > 0) & (codes & before == before)
    released = (codes > 0) & (codes & before == codes)
    if added.any() and not quiet:
        warn(
            f"{added.sum()} triggers begin while another is on, as when a response button shares "
            f"the channel. Each is named by the bits that it adds. If that is wrong: {_ADVICE}"
        )
    return np.where(added, codes & ~before, codes * ~released)
