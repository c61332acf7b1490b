"""The average of trials, or the difference of two, with samples of its noise."""

from collections.abc import Sequence
from typing import TypeAlias

import mne
import numpy as np

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..adapters.channels import Sensors
from ..preprocessing.noise_choice import Averages
from ..stats.randomisation import SIGNIFICANT
from ..stats.trial_test import Dipoles, TrialTest, run_trial_test
from .inputs import baseline_mask, kept_epochs
from .trial_checks import independent_blocks, read_in_parts

Resample: TypeAlias = tuple[Array, Array | None, TrialTest | None]  # with its noise and its test
FEWEST_TRIALS = 8  # from this many, their variance shows the noise better than their average does
_MOST_GROUPS = 100  # more trials are first averaged in this many groups, which bounds the memory
_MOST_TESTED = 200  # likewise for the test, in which the groups are consecutive trials


def average_of_trials(
    epochs: mne.BaseEpochs, control: mne.BaseEpochs | None, sensors: Sensors
) -> tuple[mne.Evoked, Array | None]:
    """Return the average and, from enough trials, reduced residual samples with its variance."""
    sets = [epochs] if control is None else [epochs, control]
    picks = [sensors.picks(trials.info) for trials in sets]
    sets = list(map(kept_epochs, sets))
    means, deviations = zip(
        *(mean_and_deviations(trials, pick, sensors) for trials, pick in zip(sets, picks))
    )
    evoked = mne.EvokedArray(
        (means[0] - sum(means[1:]))[np.argsort(picks[0])],
        mne.pick_info(epochs.info, np.sort(picks[0])),
        epochs.times[0],
        " - ".join(" + ".join(trials.event_id) for trials in sets),
        max(round(1 / sum(1 / len(trials) for trials in sets)), 1),
        verbose="error",
    )
    evoked.shift_time(epochs.times[0], relative=False).baseline = epochs.baseline
    if (fewest := min(map(len, sets))) < FEWEST_TRIALS:
        warn(
            f"{fewest} trials are too few to estimate the noise from, so it is estimated from "
            f"their average. Give {FEWEST_TRIALS} or more."
        )
        return evoked, None
    residuals = joined_deviations(deviations)
    return evoked, residuals if _vary(residuals, sensors.reduce(means[0])) else None


def randomised_trials(
    conditions: Sequence[mne.BaseEpochs], sensors: Sensors, dipoles: Dipoles, seed: int
) -> TrialTest:
    """Test one condition against zero, or two against each other, and warn of unsuitable trials."""
    means = []
    for epochs in conditions:
        picks, transform = (
            sensors.picks(epochs.info),
            dipoles.basis @ sensors.basis * sensors.scales,
        )
        blocks = independent_blocks(epochs, picks, sensors.scales)
        blocks = blocks * min(blocks.max() + 1, _MOST_TESTED) // (blocks.max() + 1)
        sums = np.zeros((blocks.max() + 1, len(transform), len(epochs.times)))
        for indices, data in read_in_parts(epochs, picks, len(epochs)):
            for block, trial in zip(blocks[indices], data):
                sums[block] += transform @ trial
        means.append(sums / np.bincount(blocks)[:, None, None])
    test = run_trial_test(means, dipoles, seed)
    if any(epochs.baseline is None for epochs in conditions) and conditions[0].times[0] <= 0:
        _warn_of_offsets(test, means[0].mean(axis=0) - sum(m.mean(axis=0) for m in means[1:]))
    return test


def _warn_of_offsets(test: TrialTest, average: Array) -> None:
    """Warn if a field is significant at both ends of the epoch, and mostly the same at both."""
    length = average.shape[1]
    first, last = (
        part.mean(axis=1)
        for part in (average[:, : length // 8 + 1], average[:, -(length // 8 + 1) :])
    )
    at_ends = max(test.p_value_at(sample, length) for sample in (0, length - 1))
    if at_ends <= SIGNIFICANT and np.linalg.norm(first - last) < np.linalg.norm(first + last) / 2:
        warn(
            "The average has the same field at its start and its end. If that is an offset of the "
            "channels, it gives false sources and small p-values. Correct the baseline of each "
            f"condition, with {advice('apply_baseline', '--baseline')}, or high-pass filter the "
            "data."
        )


def read_conditions(
    conditions: Sequence[mne.Evoked | mne.BaseEpochs], sensors: Sensors
) -> tuple[list[mne.Evoked], Averages]:
    """Return a subject's averages, and the same scaled to equal noise."""
    pairs = [
        average_of_trials(inst, None, sensors) if isinstance(inst, mne.BaseEpochs) else (inst, None)
        for inst in conditions
    ]
    evokeds = [evoked for evoked, _ in pairs]
    nave = np.mean([evoked.nave for evoked in evokeds])
    scales = [np.sqrt(evoked.nave / nave) for evoked in evokeds]
    channels = (sensors.check_finite(inst.data[sensors.picks(inst.info)]) for inst in evokeds)
    scaled = [sensors.reduce(data) * scale for data, scale in zip(channels, scales)]
    residuals = [noise * scale for (_, noise), scale in zip(pairs, scales) if noise is not None]
    return evokeds, Averages(
        np.array([data for data in scaled if data.any()] or scaled),
        np.all([baseline_mask(evoked) for evoked in evokeds], axis=0),
        nave,
        evokeds[0].times,
        np.concatenate(residuals) if residuals else None,
    )


def mean_and_deviations(
    epochs: mne.BaseEpochs, picks: Array, sensors: Sensors
) -> tuple[Array, Array]:
    """Return the mean at the channels, and the deviations of the groups of trials from it."""
    total, sums = len(epochs), _group_sums(epochs, picks)
    mean = sensors.check_finite(sums.sum(axis=0) / total)
    return mean, sensors.reduce(deviations_of(sums, total))


def eog_deviations(sets: Sequence[mne.BaseEpochs]) -> Array | None:
    """Return the deviations of the EOG channels, in the groups of ``average_of_trials``."""
    names = [{epochs.ch_names[k] for k in mne.pick_types(epochs.info, eog=True)} for epochs in sets]
    if not (shared := sorted(set.intersection(*names))):
        return None
    parts = []
    for epochs in sets:
        picks = np.array([epochs.ch_names.index(name) for name in shared])
        parts.append(deviations_of(_group_sums(epochs, picks), len(epochs)))
    return np.nan_to_num(joined_deviations(parts))


def _group_sums(epochs: mne.BaseEpochs, picks: Array) -> Array:
    count = min(len(epochs), _MOST_GROUPS)
    sums = np.zeros((count, len(picks), len(epochs.times)))
    for indices, block in read_in_parts(epochs, picks, count):
        sums[indices % count] += block
    return sums


def joined_deviations(parts: Sequence[Array]) -> Array:
    """Turn samples of the noise of independent averages into samples of that of their sum."""
    total = sum(map(len, parts))
    return np.concatenate([part * np.sqrt(total / len(part)) for part in parts])


def deviations_of(sums: Array, total: int) -> Array:
    """Turn sums of trials, dealt in turn to some groups, into samples of their mean's noise."""
    count = len(sums)
    sizes = np.bincount(np.arange(total) % count)[:, None, None]
    scales = np.sqrt(count / max(count - 1, 1) / (sizes * total))
    return (sums - sizes * sums.sum(axis=0) / total) * scales


def resampled_trials(trials: Array, chosen: Array, dipoles: Dipoles, seed: int) -> Resample:
    """Do to a bootstrap sample of reduced trials what a fit does to Epochs.

    A trial that was drawn more than once is one block of the test.
    """
    sums = np.zeros((min(len(chosen), _MOST_GROUPS), *trials.shape[1:]))
    for place, trial in enumerate(chosen):
        sums[place % len(sums)] += trials[trial]
    mean, deviations = sums.sum(axis=0) / len(chosen), deviations_of(sums, len(chosen))
    if len(chosen) < FEWEST_TRIALS or not _vary(deviations, mean):
        return mean, None, None
    return (
        mean,
        deviations,
        run_trial_test([dipoles.basis @ trials[np.unique(chosen)]], dipoles, seed),
    )


def _vary(deviations: Array, mean: Array) -> bool:
    return bool(np.abs(deviations).max() > 1e-10 * np.abs(mean).max())
