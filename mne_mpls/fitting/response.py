"""The steps before a model is fitted to a response: read it, whiten it, and cut it into windows."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..adapters.plausibility import advice_on_bads
from ..models.artefacts import ArtefactComponent
from ..models.multiscale.group_prior import GroupPrior
from ..preprocessing.average import WhitenedAverage
from ..preprocessing.noise_choice import Averages
from ..preprocessing.whitened_window import WhitenedWindow
from ..preprocessing.windowing import response_windows, unfiltered_window
from ..stats.randomisation import SIGNIFICANT
from ..stats.trial_test import TrialTest
from .cleaning import without_artefacts
from .inputs import baseline_mask, kept_epochs
from .pipeline import Pipeline, log_noise
from .reader import sample_of_trials
from .trials import FEWEST_TRIALS, average_of_trials, eog_deviations, randomised_trials

ZERO = "The data are zero, so the estimate is empty."
_TOO_SHORT = (
    "These data are too short or too slow to tell their own noise, so a high SNR is assumed, and "
    "the estimate may be one of noise. Keep the baseline and select a time afterwards, or give "
    "the Epochs or a noise covariance."
)
_IN_DOUBT = (
    "These data cannot tell a response from their noise, so the estimate may be one of noise."
)
_BY_THE_GROUP = (
    "Nothing in these data stands above their noise, so the estimate rests on the group's prior, "
    "and lists no patches."
)
_TOO_EARLY = (
    "The fast field at {:.0f} ms comes too soon after a sensory stimulus to be cortical, and no "
    "cortical source explains it clearly. It is attributed to a stimulus artefact, the brainstem "
    "or the thalamus. To allow the cortex then, pass outside=False (--no-outside as a flag)."
)
_LOCAL = (
    "A large field at {} is too confined to come from the brain, and was subtracted as an artefact "
    "of the electrodes. Sources beneath them may lose some strength. "
)
_GIVE_TRIALS = " Give the Epochs in place of their average: trials show what the noise is."
_CONFIDENT = 0.9  # the detection probability below which a warning is given
_MISMATCH = 10.0  # the factor in power by which a covariance may differ from the data's noise


@dataclass(frozen=True)
class Response:
    """One average, or the difference of two, with what its trials show."""

    evoked: mne.Evoked
    averages: Averages  # the same as reduced data, with samples of its noise
    trials: tuple[float, ...]  # how many were averaged, and how many of any control
    test: TrialTest | None
    subtracted: list[ArtefactComponent]  # ``averages`` lack these


@dataclass(frozen=True)
class Whitened:
    """A response with its noise. Without an average or a whitener, there is nothing to fit."""

    data: Array  # reduced, and after the temporal filter if the model has one
    noise_origin: str
    average: WhitenedAverage | None = None  # if the noise was learned
    whitener: Array | None = None  # if it was not

    @property
    def detection_probability(self) -> Array:
        """The probability at each time that the data hold more than noise."""
        return self.average.detection_probability if self.average else np.zeros(self.data.shape[1])


def read_response(
    inst: mne.BaseEpochs | mne.Evoked, control: mne.BaseEpochs | None, pipeline: Pipeline
) -> Response:
    """Average and test any trials, and check the channels."""
    sensors, deviations, test, sample, eog = pipeline.sensors, None, None, None, None
    if isinstance(inst, mne.BaseEpochs):
        sets = [kept_epochs(epochs) for epochs in (inst, control) if epochs is not None]
        sample = sample_of_trials(sets[0], sensors.picks(inst.info))
        evoked, deviations = average_of_trials(sets[0], sets[1] if sets[1:] else None, sensors)
        eog = eog_deviations(sets)
        trials: tuple[float, ...] = tuple(map(len, sets))
        if deviations is not None or min(trials) < FEWEST_TRIALS:  # or else all are the same
            test = randomised_trials(sets, sensors, pipeline.dipoles, pipeline.model.options.seed)
    else:
        evoked, trials = inst, (float(inst.nave),)
    channels = sensors.check_finite(evoked.data[sensors.picks(evoked.info)])
    pipeline.check_channels(channels, sample)
    data, baseline = sensors.reduce(channels)[None], baseline_mask(evoked)
    averages = Averages(data, baseline, evoked.nave, evoked.times, deviations)
    averages, subtracted, _ = without_artefacts(pipeline, averages, eog)
    if local := [part.name for part in subtracted if part.kind == "electrode"]:
        warn(_LOCAL.format(" and at ".join(local)) + advice_on_bads())
    return Response(evoked, averages, trials, test, subtracted)


def whiten_response(
    averages: Averages, test: TrialTest | None, pipeline: Pipeline, in_group: bool = False
) -> Whitened:
    """Estimate the noise, and decide whether anything stands above it.

    If the noise is learned from trials, their ``test`` decides. What is not detected is fitted
    only ``in_group``, as the other subjects can locate a source that this one's noise hides.
    """
    data = averages.data[0]
    if not data.any():
        warn(ZERO)
        return Whitened(data, "data")
    if not pipeline.model.learns_noise:
        return _with_prior_noise(data, averages.nave, pipeline)
    average, automatic = pipeline.whiten(averages), isinstance(pipeline.alpha, str)
    origin, test = average.noise_origin, test if averages.deviations is not None else None
    if test:
        spans = [(window.centre, len(window.weights)) for window in average.windows]
        average = replace(average, tested=[test.detection_probability(*span) for span in spans])
    log_noise(origin, averages.nave)
    for message in mismatch_warnings(average.noise_mismatch):
        warn(message)
    if not average.noise_known:
        warn(_TOO_SHORT)
    elif automatic and not (test.p_value <= SIGNIFICANT if test else average.detected):
        if not in_group:
            warn_of_nothing()
            return Whitened(data, origin)
        warn(_BY_THE_GROUP)
        average = replace(average, tested=[0.0] * len(average.windows))
    elif automatic and average.detection_probability.max() < _CONFIDENT:
        warn(_IN_DOUBT + _GIVE_TRIALS * (origin != "trials"))
    return Whitened(average.temporal_filter(data) if pipeline.windowed else data, origin, average)


def cut_windows(
    whitened: Whitened, pipeline: Pipeline, prior: GroupPrior | None = None
) -> list[WhitenedWindow]:
    """Return the time windows, strongest first. A model that has none gets all samples as one."""
    if (whitener := whitened.whitener) is not None:
        samples, identity = whitener @ whitened.data, np.eye(len(whitener))
        return [WhitenedWindow(whitener, identity, samples, samples, noise=1.0, error=0.0)]
    if not (average := whitened.average):
        return []
    if not pipeline.windowed:
        return [unfiltered_window(average)]
    if prior:
        windows = with_group_prior(average, prior)
    else:
        windows = response_windows(average, pipeline.noise.covariance is not None)
    if pipeline.model.lead.deep_sources is not None:
        _warn_if_early(average, windows)
    return windows


def with_group_prior(average: WhitenedAverage, prior: GroupPrior) -> list[WhitenedWindow]:
    """Give each window the group's prior at its times. They are never pooled, as that changes."""
    assert average.times is not None
    return [
        replace(window, group_prior=prior(average.activity(window.share), average.times))
        for window in response_windows(average, may_pool=False)
    ]


def _with_prior_noise(data: Array, nave: float, pipeline: Pipeline) -> Whitened:
    """Take the caller's covariance, or else white noise that gives the data unit power."""
    noise, origin = pipeline.noise, "covariance"
    if noise.covariance is None:
        white = nave * np.mean(data**2) * np.eye(len(data))
        noise, origin = replace(noise, covariance=white, diagonal=True), "white"
    return Whitened(data, origin, whitener=noise.whitener(data, nave))


def warn_of_nothing() -> None:
    """Say that the estimate is empty, as no response was detected."""
    warn(
        "Nothing in the data stands above the noise, so the estimate is empty. Average more "
        "trials, or filter out what is not the response."
        + advice(" To fit anyway, give alpha a number, such as 50.", "")
    )


def _warn_if_early(average: WhitenedAverage, windows: list[WhitenedWindow]) -> None:
    """Say so if a clear field is kept out of the cortex for its time."""
    early = [taper.centre for taper, window in zip(average.windows, windows) if window.early]
    found = [k for k in early if average.detection_probability[k] >= 0.5]
    if found and average.times is not None:
        warn(_TOO_EARLY.format(1e3 * average.times[found[0]]))


def mismatch_warnings(power: float) -> list[str]:
    """Return a warning if noise that a covariance has whitened is far from unit power."""
    return [
        f"The whitened noise has a power of {power:.2g}, where about 1 is expected, so its level "
        "is taken from the data. Check the units of the data and the covariance, their rank, and "
        "the average's number of trials (nave)."
    ] * (not 1 / _MISMATCH <= power <= _MISMATCH)
