"""What is prepared for one head and set of channels, before any data are seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mne.utils import logger

from .._utils.memory import require_memory
from .._utils.typing import Array
from ..adapters.channels import Sensors
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.faults import warn_of_faults
from ..adapters.noise_prior import NoisePrior
from ..models.base import LinearFilter, Model
from ..models.reference import GivenEstimate, linear_kernel
from ..models.selection import Alpha
from ..preprocessing.average import WhitenedAverage
from ..preprocessing.noise_choice import Averages, whiten_averages
from ..stats.trial_test import Dipoles
from .remainder import MinimumNorm


@dataclass(frozen=True)
class Pipeline:
    """The parts of a prepared inverse."""

    name: str
    sensors: Sensors
    noise: NoisePrior
    maker: EstimateMaker
    model: Model
    alpha: Alpha
    dipoles: Dipoles  # of the test of trials
    head: str | None  # the head model in words, if this package made it

    @property
    def given(self) -> GivenEstimate | None:
        """The caller's reference estimate, if it has times."""
        reference = self.model.options.reference
        return reference if isinstance(reference, GivenEstimate) else None

    @property
    def windowed(self) -> bool:
        """Whether a response is filtered in time, and fitted in windows."""
        return self.model.main and not self.given

    @property
    def places(self) -> Array:
        """Where the sources are, in MNI mm."""
        return self.maker.anatomy.mni(self.model.lead.graph.positions)

    @cached_property
    def head_filter(self) -> LinearFilter:
        """The filter that no data have changed: eLORETA, for the given noise or for white noise."""
        lead, whitener = self.model.lead, np.eye(len(self.sensors.basis))
        if self.noise.covariance is not None:
            whitener = self.noise.whitener(whitener, 1)
        return LinearFilter(linear_kernel("eloreta", lead, whitener @ lead.gain), whitener)

    @cached_property
    def minimum_norm(self) -> MinimumNorm:
        """The estimate that gives the smooth remainder of a response."""
        return MinimumNorm.of(self.model.lead, self.noise.sources.eyes)

    def require_room(
        self, n_sources: int, n_times: int, pick: str | None, advice: str, work: bool = True
    ) -> None:
        """Refuse an estimate that cannot fit in memory."""
        values = n_sources * n_times * ((3 if pick == "vector" else 1) + 2 * work)
        what = f"An estimate of {n_sources} sources and {n_times} samples"
        require_memory(values + 8 * work * len(self.sensors.names) * n_times, what, advice)

    def refuse_unless_average(self) -> None:
        """Refuse other data than one average, if the model can fit nothing else."""
        if not self.model.learns_noise:
            raise ValueError(
                "A published model fits the samples of one average, with inverse.fit or "
                "apply_mpls_inverse. For other data, make the inverse with published=False."
            )
        if self.given:
            raise ValueError(
                "A reference estimate belongs to one Evoked. Give a method's name instead."
            )

    def check_channels(self, channels: Array, trials: Array | None = None) -> None:
        """Warn of channels that look faulty."""
        warn_of_faults(self.noise, self.model.lead.gain, channels, trials)

    def whitener(self, data: Array, nave: float) -> Array:
        """Return the whitener of the given or assumed noise, at the rank of some data."""
        whitener = self.noise.whitener(data, nave)
        logger.info(f"Rank {len(whitener)}; whitening the noise")
        return whitener

    def whiten(self, averages: Averages) -> WhitenedAverage:
        """Learn the noise of some averages, and whiten them with it."""
        whitener = self.whitener(np.hstack(list(averages.data)), averages.nave)
        given = self.noise.covariance is not None
        return whiten_averages(averages, whitener, self.noise.sources, self.model.lead, given)


def log_noise(origin: str, nave: float) -> None:
    """Log where the estimate of the noise came from."""
    given = f"Noise from noise_cov, divided by nave = {nave:g}"
    logger.info(given if origin == "covariance" else f"Noise estimated from the {origin}")
