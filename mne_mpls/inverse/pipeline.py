"""The steps from a recording to a trained model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mne.utils import logger

from .._memory import require_memory
from .._messages import warn
from ..adapters.channels import Sensors
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.faults import warn_of_faults
from ..adapters.whitening import NoiseModel
from ..imaging.belief import Belief
from ..imaging.blending import Part, blended_currents, train_parts
from ..imaging.conditions import Conditions
from ..imaging.lead_field import Currents, LeadField
from ..imaging.level import plausible, settle_level
from ..imaging.observation import (
    Observation,
    observe_in_time,
    observe_series,
    observe_whole,
    observe_windows,
)
from ..imaging.recording import WhiteRecording, WhiteSpace
from ..imaging.selection import AlphaPath, Model
from ..imaging.sharing import Guide
from ..imaging.windows import Window
from ..methods import MAIN
from ..methods.base import no_currents
from ..methods.reference import GivenEstimate
from ..optimize.typing import Array

_NOTHING = (
    "Nothing in the data stands above the noise, so the estimate is empty. Average more trials, "
    "filter out what is not the response, or give alpha a number, such as 50, to fit anyway."
)
_STIMULUS = 0.006  # s about zero, where a stimulator's artefact is rightly left unexplained
_SPARING = 75.0  # an alpha above this asks for the strongest source alone
_SAMPLE_GAP = 1e-2  # beyond this, a solver that ran on single samples has failed


def check_sample_gap(gap: float) -> bool:
    """Say whether every sample was solved, and warn if not."""
    if gap > _SAMPLE_GAP:
        warn(f"The solver did not converge on some samples (duality gap {gap:.1e}).")
    return gap <= _SAMPLE_GAP


@dataclass(frozen=True)
class Trained:
    """A model with its alpha chosen, which turns reduced data into currents."""

    lead: LeadField
    parts: list[Part]
    alpha: float
    path: AlphaPath
    gap: float
    converged: bool
    noise: str
    recording: WhiteRecording | None = None  # the average that it was trained on
    doubt: str = ""  # for a group to report with the subject's name

    def __call__(self, data: Array) -> tuple[Currents, float]:
        """Return the currents, and the worst duality gap over the samples."""
        currents, gap = blended_currents(self.parts, data)
        return currents.without(self.lead.excluded, self.lead.n_axes), gap

    def warn_if_unexplained(self, data: Array, fitted: Array, times: Array) -> None:
        """Warn if the fields of the estimate miss a plain response of the average."""
        fitted = np.where(np.abs(times) < _STIMULUS, data, fitted)
        if self.recording and (missed := self.recording.unexplained(data, fitted)):
            warn(
                f"The estimate leaves {missed[1]:.0%} of a plain response at "
                f"{1e3 * times[missed[0]]:.0f} ms unexplained. Look at fit.residual for artefacts "
                "and bad channels, check that the forward has these electrodes in their places, "
                "and that alpha, sign or exclude do not rule the source out."
            )


@dataclass(frozen=True)
class Pipeline:
    """The parts of a prepared inverse."""

    name: str
    sensors: Sensors
    noise: NoiseModel
    maker: EstimateMaker
    model: Model
    alpha: float | str
    given: GivenEstimate | None

    def require_room(
        self, n_sources: int, n_times: int, pick: str | None, advice: str, work: bool = True
    ) -> None:
        """Refuse an estimate that cannot fit in memory."""
        values = n_sources * n_times * ((3 if pick == "vector" else 1) + 2 * work)
        what = f"An estimate of {n_sources} sources and {n_times} samples"
        require_memory(values + 8 * work * len(self.sensors.names) * n_times, what, advice)

    def check_channels(self, channels: Array) -> None:
        """Warn of channels that look faulty."""
        warn_of_faults(self.noise, self.model.lead.gain, channels)

    def train(self, data: Array, baseline: Array, nave: float) -> Trained:
        """Train on one average, whose baseline a mask marks."""
        if not data.any():
            return self._empty("The data are zero, so the estimate is empty.", "data", data)
        space, covariance = self._white_space(data, nave), self.noise.covariance is not None
        level = settle_level(WhiteRecording.of(space, data), baseline, covariance)
        self._log_noise(level.origin, nave)
        if not plausible(level.mismatch):
            warn(_level_doubt(level.mismatch))
        if not level.known:
            warn(
                "These data are too short or too slow to tell their own noise, so a high SNR is "
                "assumed, and the estimate may be one of noise. Keep the baseline and crop the "
                "estimate afterwards, or give a noise_cov."
            )
        elif isinstance(self.alpha, str) and not level.recording.detected:
            return self._empty(_NOTHING, level.origin, data)
        if self.name in MAIN and not self.given:
            trained = self._fit(observe_in_time(level.recording), level.origin)
        else:
            trained = self._fit([(None, observe_whole(level.recording))], level.origin)
        deliberate = not isinstance(self.alpha, str) and self.alpha > _SPARING
        return trained if deliberate else replace(trained, recording=level.recording)

    def train_in_group(
        self, averages: Sequence[tuple[Array, Array, float]], guide: Guide | None
    ) -> tuple[Trained, list[tuple[Array, Belief]]]:
        """Train one model for a subject's averages, each with its baseline and its count.

        Also return each window's activity over time, with its atoms. What seems noise is fitted
        too, as the group may know better. Without a guide the fit is rough.
        """
        scaled = [
            (data * np.sqrt(nave), baseline) for data, baseline, nave in averages if data.any()
        ]
        if not scaled:
            return self._empty("The data are zero.", "data", averages[0][0]), []
        space = self._white_space(np.hstack([data for data, _ in scaled]), 1)
        levels = [
            settle_level(
                WhiteRecording.of(space, data), baseline, self.noise.covariance is not None
            )
            for data, baseline in scaled
        ]
        together = Conditions([level.recording for level in levels])
        parts = [
            (share, replace(own, prior=guide(together.activity(share))))
            if guide
            else (share, replace(own, rough=True))
            for share, own in observe_windows(together, {})
        ]
        doubts = (_level_doubt(one.mismatch) for one in levels if not plausible(one.mismatch))
        trained = replace(self._fit(parts, levels[0].origin), doubt=next(doubts, ""))
        return trained, [(together.activity(p.share), p.belief) for p in trained.parts if p.belief]

    def train_on_series(
        self, sample: Array, averages: Sequence[Array], segments: Iterable[Array]
    ) -> Trained:
        """Train one model for all times. ``sample`` is some of the data, which shows their rank."""
        if not sample.any():
            return self._empty("The data are zero, so the estimate is empty.", "data", sample)
        origin = "data" if self.noise.covariance is None else "covariance"
        space = self._white_space(sample, 1)
        self._log_noise(origin, 1)
        observation, detected, level = observe_series(space, averages, segments)
        if origin == "covariance" and not plausible(level):
            warn(_level_doubt(level))
        if isinstance(self.alpha, str) and not detected:
            return self._empty(_NOTHING, origin, sample)
        return self._fit([(None, observation)], origin)

    def _white_space(self, data: Array, nave: float) -> WhiteSpace:
        whitener = self.noise.whitener(data, nave)
        logger.info(f"Rank {len(whitener)}; whitening the noise")
        return WhiteSpace.of(whitener, self.noise.brain, self.model.lead)

    @staticmethod
    def _log_noise(origin: str, nave: float) -> None:
        given = f"from noise_cov, divided by nave = {nave:g}"
        logger.info(
            "Noise " + (given if origin == "covariance" else f"estimated from the {origin}")
        )

    def _empty(self, message: str, origin: str, data: Array) -> Trained:
        warn(message)
        lead, rule = self.model.lead, self.alpha if isinstance(self.alpha, str) else "fixed"
        part = Part(None, np.eye(len(data)), no_currents(lead, len(data)))
        return Trained(lead, [part], 100.0, AlphaPath(rule, *np.zeros((4, 0))), 0.0, True, origin)

    def _fit(self, observations: list[tuple[Window | None, Observation]], origin: str) -> Trained:
        parts, chosen, path = train_parts(self.model, observations, self.alpha)
        alpha, gap = chosen[0].alpha, max(candidate.gap for candidate in chosen)
        converged = all(candidate.converged for candidate in chosen)
        first = observations[0][1]
        how = f"{first.components.shape[1]} components" if first.pooled else f"{len(parts)} windows"
        logger.info(f"{self.name}: {how} above the noise; alpha = {alpha:.3g} ({path.rule})")
        if path.rule not in ("auto", "fixed") and alpha in self.model.grid[[0, -1]]:
            warn(
                f"{path.rule.upper()} chose alpha = {alpha:.3g}, at the edge of its grid. "
                "Look at fit.path, and consider alpha='auto' or a number."
            )
        if not converged:
            warn(f"The solver did not converge (duality gap {gap:.1e}). Try a larger alpha.")
        return Trained(self.model.lead, parts, alpha, path, gap, converged, origin)


def _level_doubt(power: float) -> str:
    return (
        f"The whitened noise has a power of {power:.2g}, where about 1 is expected, so its level "
        "is taken from the data. Check the units of the data and noise_cov, their rank, and "
        "evoked.nave."
    )
