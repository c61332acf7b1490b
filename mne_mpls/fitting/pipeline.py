"""The steps from a recording to a fitted model: whiten it, cut it into windows, and fit each."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from mne.utils import logger

from .._utils.memory import require_memory
from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..adapters.channels import Sensors
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.faults import warn_of_faults
from ..adapters.noise_prior import NoisePrior
from ..models import MAIN
from ..models.base import LinearFilter, Model, no_currents
from ..models.multiscale.group_prior import GroupPrior, SourceDensity
from ..models.reference import GivenEstimate, linear_kernel
from ..models.selection import RULES, Alpha, AlphaPath, rule_of, why_no_minimum
from ..models.window_fits import WindowFit, fit_windows, posterior_summaries
from ..parameters import SAMPLER
from ..preprocessing.average import WhitenedAverage
from ..preprocessing.noise_choice import Averages, whiten_averages
from ..preprocessing.whitened_window import WhitenedWindow
from ..preprocessing.whitening import WhiteSpace
from ..preprocessing.windowing import response_windows, series_window, unfiltered_window
from ..sources.dipoles import dipole_fields
from ..stats.randomisation import SIGNIFICANT
from ..stats.trial_test import Dipoles, TrialTest
from .fitted_model import FittedModel

_ZERO = "The data are zero, so the estimate is empty."
_NOTHING = (
    "Nothing in the data stands above the noise, so the estimate is empty. Average more trials, "
    "or filter out what is not the response."
)
_FIT_ANYWAY = " To fit anyway, give alpha a number, such as 50."
_TOO_SHORT = (
    "These data are too short or too slow to tell their own noise, so a high SNR is assumed, and "
    "the estimate may be one of noise. Keep the baseline and select a time afterwards, or give "
    "the Epochs or a noise covariance."
)
_IN_DOUBT = (
    "These data cannot tell a response from their noise, so the estimate may be one of noise."
)
_TOO_EARLY = (
    "The fast field at {:.0f} ms comes too soon after a sensory stimulus to be cortical, so it is "
    "attributed to a stimulus artefact, the brainstem or the thalamus. If time zero is no sensory "
    "stimulus, pass outside=False (--no-outside on the command line) to allow the cortex then."
)
_UNSETTLED_REFERENCE = (
    "The reference estimate did not converge, so neither did this estimate, which is built on it. "
    "Trust only patches with a high probability, or choose another {}."
)
_GIVE_TRIALS = " Give the Epochs in place of their average: trials show what the noise is."
_CONFIDENT = 0.9  # the detection probability below which a warning is given
_MISMATCH = 10.0  # the factor in power by which a covariance may differ from the data's noise


@dataclass(frozen=True)
class Pipeline:
    """The parts of a prepared inverse."""

    name: str
    sensors: Sensors
    noise: NoisePrior
    maker: EstimateMaker
    model: Model
    alpha: Alpha
    given: GivenEstimate | None  # the caller's reference estimate, if it has times
    multiscale: Model | None  # gives the patches of NN-SLASSO, SNNG and ENET-L their uncertainty
    dipoles: Dipoles  # of the test of trials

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

    def require_room(
        self, n_sources: int, n_times: int, pick: str | None, advice: str, work: bool = True
    ) -> None:
        """Refuse an estimate that cannot fit in memory."""
        values = n_sources * n_times * ((3 if pick == "vector" else 1) + 2 * work)
        what = f"An estimate of {n_sources} sources and {n_times} samples"
        require_memory(values + 8 * work * len(self.sensors.names) * n_times, what, advice)

    def refuse_unless_average(self) -> None:
        """Refuse other data than one average, if the model can fit nothing else."""
        if self.model.options.published:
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

    def fit_average(
        self, averages: Averages, prior: GroupPrior | None = None, test: TrialTest | None = None
    ) -> FittedModel:
        """Fit one average. A group's prior says where sources are, not whether there are any.

        If the noise is learned from trials, their ``test`` says whether there are.
        """
        data = averages.data[0]
        if not data.any():
            return self._warn_empty(_ZERO, "data", data)
        if self.model.options.published:
            return self._fit_samples(data, averages.nave)
        average, automatic = self._whiten(averages), isinstance(self.alpha, str)
        origin, tested = average.noise_origin, test if averages.deviations is not None else None
        if tested:
            spans = [(window.centre, len(window.weights)) for window in average.windows]
            average = replace(average, tested=[tested.detection_probability(*s) for s in spans])
        self._log_noise(origin, averages.nave)
        for message in self._warnings(average):
            warn(message)
        if not average.noise_known:
            warn(_TOO_SHORT)
        elif automatic and not (tested.p_value <= SIGNIFICANT if tested else average.detected):
            return self._warn_empty(_NOTHING + advice(_FIT_ANYWAY, ""), origin, data)
        elif automatic and average.detection_probability.max() < _CONFIDENT:
            warn(_IN_DOUBT + _GIVE_TRIALS * (origin != "trials"))
        if prior:
            windows = _with_group_prior(average, prior)
        elif self.name in MAIN and not self.given:
            windows = response_windows(average, self.noise.covariance is not None)
        else:
            return replace(self.fit_whitened([unfiltered_window(average)], origin), average=average)
        fitted = self.fit_whitened(windows, origin)
        return replace(fitted, average=average, temporal_filter=average.temporal_filter)

    def first_pass(self, averages: Averages, places: Array) -> SourceDensity:
        """Fit roughly, as the first pass over a group. ``places`` are the sources' in MNI mm."""
        if not averages.data.any():
            return SourceDensity.of([], places, averages.times)
        average, effort = self._whiten(averages), SAMPLER.first_pass_steps / SAMPLER.steps
        windows = response_windows(average, may_pool=False)
        rough = [replace(window, effort=effort * window.effort) for window in windows]
        weights = average.detection_probability if average.noise_known else 1.0
        fits = fit_windows(self.model, rough, self.alpha)[0]
        found = [
            (average.activity(fit.share) * weights, fit.summary) for fit in fits if fit.summary
        ]
        return SourceDensity.of(found, places, averages.times)

    def fit_in_group(self, averages: Averages, prior: GroupPrior) -> FittedModel:
        """Fit one model to a subject's conditions, even to those that seem to be noise.

        No temporal filter is applied, as tests between conditions need each one's own samples.
        """
        if not averages.data.any():
            return self.empty("data", averages.data.shape[1])
        average = self._whiten(averages)
        fitted = self.fit_whitened(_with_group_prior(average, prior), average.noise_origin)
        return replace(fitted, warning=" ".join(self._warnings(average)))

    def fit_series(
        self, sample: Array, averages: Sequence[Array], segments: Iterable[Array]
    ) -> FittedModel:
        """Fit one model for all times. ``sample`` is some of the data, which shows their rank."""
        if not sample.any():
            return self._warn_empty(_ZERO, "data", sample)
        origin, lead = "data" if self.noise.covariance is None else "covariance", self.model.lead
        space = WhiteSpace.of(self.whitener(sample, 1), self.noise.sources)
        self._log_noise(origin, 1)
        dipoles = dipole_fields(lead.gain, lead.n_axes, space.basis)
        window, detected, level = series_window(space, averages, segments, dipoles)
        if origin == "covariance" and (message := _mismatch_warning(level)):
            warn(message)
        if isinstance(self.alpha, str) and not detected:
            return self._warn_empty(_NOTHING + advice(_FIT_ANYWAY, ""), origin, sample)
        return replace(self.fit_whitened([window], origin), posteriors=list)

    def fit_whitened(self, windows: list[WhitenedWindow], noise_origin: str) -> FittedModel:
        """Fit the model to some windows. Averages, trials, bands and groups all come here."""
        fits, chosen, path = fit_windows(self.model, windows, self.alpha)
        alpha, gaps = chosen[0].alpha, [candidate.gap for candidate in chosen]
        # The sampling errors of windows add up, while a duality gap bounds one window.
        gap = float(np.linalg.norm(gaps)) if self.model.bayesian else max(gaps)
        converged, pooled = all(candidate.converged for candidate in chosen), not windows[0].share
        how = f"{windows[0].components.shape[1]} components" if pooled else f"{len(fits)} windows"
        logger.info(f"{self.name}: {how} above the noise; alpha = {alpha:.3g} ({path.rule})")
        if self.alpha in RULES[1:] and (message := why_no_minimum(path, alpha)):
            warn(message)
        if not converged and self.model.bayesian:
            warn(
                f"The chains did not converge: they differ by {gap:.0%} of the estimate, "
                "so different sets of sources fit about equally well. Trust only patches with a "
                "high probability."
            )
        elif not converged:
            remedy = advice("a larger alpha", "another --method")
            warn(f"The solver did not converge (duality gap {gap:.1e}). Try {remedy}.")
        if not all(candidate.reference_converged for candidate in chosen):
            converged = False
            warn(_UNSETTLED_REFERENCE.format(advice("reference", "--method")))
        lead, first = self.model.lead, chosen[0]
        fitted = FittedModel(lead, fits, alpha, path, gap, converged, noise_origin, first.solver)
        posteriors: Callable[[], list] = partial(list, [fit.summary for fit in fits])
        if self.multiscale and not any(fit.summary for fit in fits):
            without_cache = [replace(window, cache={}) for window in windows]
            posteriors = partial(posterior_summaries, self.multiscale, without_cache)
        return replace(fitted, objective=first.objective, posteriors=posteriors)

    def empty(self, noise_origin: str, n: int) -> FittedModel:
        """Return the empty model of data with n dimensions."""
        lead, rule = self.model.lead, rule_of(self.alpha)
        fit, path = (
            WindowFit(None, np.eye(n), no_currents(lead, n)),
            AlphaPath(rule, *np.zeros((4, 0))),
        )
        return FittedModel(lead, [fit], 100.0, path, 0.0, True, noise_origin)

    def whitener(self, data: Array, nave: float) -> Array:
        """Return the whitener of the given or assumed noise, at the rank of some data."""
        whitener = self.noise.whitener(data, nave)
        logger.info(f"Rank {len(whitener)}; whitening the noise")
        return whitener

    def _fit_samples(self, data: Array, nave: float) -> FittedModel:
        """Fit the whitened samples as they are. Without a covariance, the noise is white."""
        noise, origin = self.noise, "covariance"
        if noise.covariance is None:  # at the level that gives the whitened data unit power
            white = nave * np.mean(data**2) * np.eye(len(data))
            noise, origin = replace(noise, covariance=white, diagonal=True), "white"
        whitener = noise.whitener(data, nave)
        samples, identity = whitener @ data, np.eye(len(whitener))
        window = WhitenedWindow(whitener, identity, samples, samples, noise=1.0, error=0.0)
        return self.fit_whitened([window], origin)

    def _whiten(self, averages: Averages) -> WhitenedAverage:
        whitener = self.whitener(np.hstack(list(averages.data)), averages.nave)
        given = self.noise.covariance is not None
        return whiten_averages(averages, whitener, self.noise.sources, self.model.lead, given)

    def _warnings(self, average: WhitenedAverage) -> list[str]:
        """Say if the covariance does not suit the data, or if a field is too early for cortex."""
        messages = [_mismatch_warning(average.noise_mismatch)]
        if (
            self.model.lead.deep_sources is not None
            and not self.given
            and average.times is not None
        ):
            early = [window.centre for window in average.windows if average.too_early(window)]
            if found := [k for k in early if average.detection_probability[k] >= 0.5]:
                messages.append(_TOO_EARLY.format(1e3 * average.times[found[0]]))
        return list(filter(None, messages))

    @staticmethod
    def _log_noise(origin: str, nave: float) -> None:
        given = f"Noise from noise_cov, divided by nave = {nave:g}"
        logger.info(given if origin == "covariance" else f"Noise estimated from the {origin}")

    def _warn_empty(self, message: str, noise_origin: str, data: Array) -> FittedModel:
        warn(message)
        return self.empty(noise_origin, len(data))


def _with_group_prior(average: WhitenedAverage, prior: GroupPrior) -> list[WhitenedWindow]:
    """Give each window the group's prior at its times. They are never pooled, as that changes."""
    assert average.times is not None
    return [
        replace(window, group_prior=prior(average.activity(window.share), average.times))
        for window in response_windows(average, may_pool=False)
    ]


def _mismatch_warning(power: float) -> str:
    """Return a warning if noise that a covariance has whitened is far from unit power."""
    return (
        f"The whitened noise has a power of {power:.2g}, where about 1 is expected, so its level "
        "is taken from the data. Check the units of the data and the covariance, their rank, and "
        "the average's number of trials (nave)."
    ) * (not 1 / _MISMATCH <= power <= _MISMATCH)
