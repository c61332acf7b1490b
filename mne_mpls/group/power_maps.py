"""Power maps: what subjects are compared by, because their noise does not change them on average.

A fitted estimate shrinks as the noise grows, so a noisier group would seem to have less current. A
filter that depends only on the head does not. The product of its outputs for two halves of the
trials is the response's power, plus noise that is as often negative as positive.
"""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._utils.typing import Array
from ..adapters.channels import Sensors
from ..fitting.inputs import kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.trial_checks import independent_blocks
from ..fitting.trials import read_conditions
from ..sources.dipoles import standardising
from .change_maps import cluster_space, fold_averages, in_time_bins, on_cluster_space

_RIDGE = 1 / 9  # of the sensors' noise, relative to the brain's power, as is usual in MNE


def power_filter(pipeline: Pipeline, places: Array) -> Array:
    """Return sLORETA's filter at the tested sources, (sources, d, m). It leaves the eyes out."""
    lead, eyes = pipeline.model.lead, pipeline.noise.sources.eyes
    used, tested = np.flatnonzero(~lead.excluded), cluster_space()[0].positions
    brain = lead.gain @ lead.gain.T / len(used)
    others = _RIDGE * np.eye(len(brain)) / len(brain) + eyes @ eyes.T / (np.sum(eyes**2) or 1.0)
    nearest = used[KDTree(places[used]).query(tested)[1]]
    fields = lead.gain.T.reshape(len(places), lead.n_axes, -1)[nearest]
    filters = fields @ np.linalg.inv(brain + brain.trace() * others)
    grams = np.einsum("qim,qjm->ijq", filters, fields)
    gains = np.maximum(grams.trace(), 1e-8 * grams.max())
    # The typical gain grows with the number of electrodes, and must not count as power.
    return standardising(grams, gains) @ filters / np.sqrt(np.median(gains) / lead.n_axes)


def power_map(
    pipeline: Pipeline, kernel: Array, conditions: Sequence[Any], weights: Sequence[float]
) -> tuple[mne.SourceEstimate, bool]:
    """Return the weighted sum of the conditions' powers, in (A·m)², and if all have trials."""
    with_trials = [isinstance(c, mne.BaseEpochs) and len(kept_epochs(c)) > 1 for c in conditions]
    powers = [
        (_of_trials if has_trials else _of_average)(condition, pipeline.sensors, kernel)
        for condition, has_trials in zip(conditions, with_trials)
    ]
    summed = np.tensordot(weights, np.array(powers), 1)
    return on_cluster_space(summed, conditions[0].times), all(with_trials)


def _of_trials(epochs: mne.BaseEpochs, sensors: Sensors, kernel: Array) -> Array:
    epochs = kept_epochs(epochs)
    blocks = independent_blocks(epochs, sensors.picks(epochs.info), sensors.scales)
    halves = (blocks if blocks.any() else np.arange(len(epochs))) % 2
    first, second = in_time_bins(fold_averages(epochs, halves, sensors)[0])
    return np.sum((kernel @ first) * (kernel @ second), axis=1)


def _of_average(inst: Any, sensors: Sensors, kernel: Array) -> Array:
    """Subtract the power of the baseline instead."""
    averages = read_conditions([inst], sensors)[1]
    power = np.sum((kernel @ in_time_bins(averages.data[0])) ** 2, axis=1)
    if not (quiet := in_time_bins(averages.baseline) == 1).any():
        raise ValueError(
            "An average without a baseline cannot show its noise, which a test between subjects "
            "would take for a response. Give the Epochs, or keep the time before the event."
        )
    return power - power[:, quiet].mean(axis=1, keepdims=True)
