"""Combining the sources of a band's scalp maps into one map of power, or of its change."""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array


def relative_change(powers: Array, weights: Array, log_ratios: Array) -> Array:
    """Return each source's log ratio, (p, T), from the maps' powers, (p, k), and theirs, (k, T).

    A map gives its log ratio, times its weight, to the source where its power peaks, however small
    that power is. Ratios do not add, so a source takes its largest increase and largest decrease.
    """
    increase, decrease = np.zeros((2, len(powers), log_ratios.shape[1]))
    for shares, course in zip((powers * _over_peak(powers, weights)).T, log_ratios):
        change = np.outer(shares, course)
        np.maximum(increase, change, out=increase)
        np.minimum(decrease, change, out=decrease)
    return increase + decrease


def _over_peak(powers: Array, weights: Array) -> Array:
    return weights / np.where(powers.any(axis=0), powers.max(axis=0), np.inf)


@dataclass(frozen=True)
class PowerMap:
    """A band's estimate, and what each of its k scalp maps contributes."""

    log_ratios: Array  # (k,), of each map's power over the control's; NaN without a control
    weights: Array  # (k,), on each map's currents, whose squares then have the estimate's shape
    estimate: Array  # (p,), each source's power or, if relative, its log ratio
    relative: bool
    p_values: Array | None = None  # (k,), if a randomisation test was run

    @classmethod
    def of(cls, powers: Array, log_ratios: Array, weights: Array, relative: bool) -> "PowerMap":
        """Combine the maps' powers at the sources, (p, k). Only a relative map uses ``weights``."""
        if not relative:
            return cls(log_ratios, np.ones(len(weights)), powers @ _signs(log_ratios), False)
        change = relative_change(powers, weights, log_ratios[:, None])[:, 0]
        return cls(log_ratios, np.sqrt(abs(log_ratios) * _over_peak(powers, weights)), change, True)

    def unweighted(self, values: Array) -> Array:
        """Convert weighted currents, with a column for each map, back to A·m."""
        return values / np.where(self.weights > 0, self.weights, np.inf)

    def moment(self, course: Array) -> Array:
        """Return the signed root of a region's power, given its weighted moment in each map."""
        power = _signs(self.log_ratios) @ self.unweighted(course) ** 2
        return np.array([np.sign(power) * np.sqrt(np.abs(power))])

    def log_ratio(self, course: Array) -> float:
        """Return a region's log ratio: the maps' log ratios, averaged by their power there."""
        return float(np.average(self.log_ratios, weights=course**2))


def _signs(log_ratios: Array) -> Array:
    return np.where(log_ratios < 0, -1.0, 1.0)
