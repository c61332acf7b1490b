"""Scalp maps without a time course, as a band's covariance or an ICA gives them."""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array


@dataclass(frozen=True)
class ScalpMaps:
    """Maps whose outer products sum to the difference between a covariance and its background."""

    maps: Array  # (n, r)
    errors: Array  # (r,), the covariance of each map's error, as a multiple of the background
    background: Array  # (n, n)
    detection_probability: Array  # (r,), that each map is more than noise
    log_ratios: Array  # (r,), of each map's power over a control's; NaN without a control
    p_values: Array | None = None  # (r,), if a randomisation test was run
    p_value: float = np.nan  # that test's smallest, which may be of a map that was dropped

    @property
    def significant(self) -> bool:
        return bool((self.detection_probability > 0.5).any())

    def select(self, columns: Array) -> "ScalpMaps":
        each = self.detection_probability[columns], self.log_ratios[columns]
        test = None if self.p_values is None else self.p_values[columns], self.p_value
        return ScalpMaps(self.maps[:, columns], self.errors[columns], self.background, *each, *test)
