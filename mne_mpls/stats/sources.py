"""The currents of a fit over its whole epoch, and the samples that are of interest."""

from dataclasses import dataclass, replace

from .._utils.typing import Array
from ..sources.lead_field import Currents
from .latencies import CourseNoise


@dataclass(frozen=True)
class Sources:
    """Selecting a time crops nothing here, so that an onset can precede that time."""

    sparse: Currents  # from which the patches come
    times: Array  # NaN if the samples are scalp maps
    remainder: Currents | None = None
    field_powers: Array | None = None  # (2, T), of the remainder and of the whole estimate
    noise: CourseNoise | None = None
    gains: Array | None = None  # (p, d), the size of the field of a unit current along each axis
    start: int = 0
    stop: int | None = None

    @property
    def kept(self) -> slice:
        """The samples of interest."""
        return slice(self.start, self.stop)

    @property
    def total(self) -> Currents:
        """The whole estimate at those samples."""
        return (self.sparse + self.remainder if self.remainder else self.sparse).during(self.kept)

    @property
    def remainder_share(self) -> float:
        """The remainder's share in the power of the estimate's field, at those samples."""
        if self.field_powers is None:
            return 0.0
        remainder, whole = self.field_powers[:, self.kept].sum(axis=1)
        return float(min(remainder / whole, 1.0)) if whole else 0.0

    def select(self, kept: slice) -> "Sources":
        """Narrow the samples of interest."""
        return replace(self, start=self.start + kept.start, stop=self.start + kept.stop)
