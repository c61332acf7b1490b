"""Change maps: how far one condition's current exceeds another's in one subject."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import cdist

from .._utils.typing import Array
from ..adapters.channels import Sensors
from ..adapters.source_graph import source_graph
from ..fitting.inputs import kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.response import with_group_prior
from ..fitting.trial_checks import independent_blocks
from ..fitting.trials import (
    average_of_trials,
    joined_deviations,
    mean_and_deviations,
    read_conditions,
)
from ..models.multiscale.group_prior import SCATTER, GroupPrior
from ..models.window_fits import blended_currents, fit_windows
from ..preprocessing.noise_choice import Averages
from ..sources.graph import SourceGraph
from ..template.atlas import template_names
from ..template.forward import template_subjects_dir

_MOST_TIME_BINS = 48
_FOLDS = 4  # more would leave more trials for the direction, but each costs a fit


class Change(NamedTuple):
    """Two conditions' currents along one direction at each source and time, in A·m."""

    difference: mne.SourceEstimate  # the first condition minus the second: the change map
    total: mne.SourceEstimate  # their sum
    from_trials: bool


@cache
def cluster_space() -> tuple[SourceGraph, list[Array], Array]:
    """Return the graph, vertices and region names of the 1284 template sources that are tested.

    A finer mesh would not help, as subjects' sources differ by more than this one's spacing.
    """
    src = mne.setup_source_space(
        "fsaverage", "ico3", subjects_dir=template_subjects_dir(), add_dist=False, verbose="error"
    )
    names = np.array([name or "" for name in template_names(src)])
    return source_graph(src), [space["vertno"] for space in src], names


def mean_and_difference(pair: Sequence[Any], sensors: Sensors) -> Averages:
    """Return the mean of two conditions' trials, and the difference between their averages.

    The mean is scaled to have as much noise as the difference. If a trial is equally noisy in both
    conditions, the noise in the mean says nothing about the sign of the difference.
    """
    first, second = (read_conditions([condition], sensors)[1] for condition in pair)
    if len(first.times) != len(second.times) or np.abs(first.times - second.times).max() > 1e-5:
        raise ValueError("The two conditions have different times. Crop and resample them alike.")
    total, nave = first.nave + second.nave, 1 / (1 / first.nave + 1 / second.nave)
    summed = first.nave * first.data[0] + second.nave * second.data[0]
    data = np.array([summed / np.sqrt(total * nave), first.data[0] - second.data[0]])
    trials = all(isinstance(condition, mne.BaseEpochs) for condition in pair)
    deviations = average_of_trials(pair[0], pair[1], sensors)[1] if trials else None
    return replace(first, data=data, nave=nave, deviations=deviations)


def change(
    pipeline: Pipeline, pair: Sequence[Any], prior: GroupPrior, paired: Averages | None = None
) -> Change:
    """Project each condition's current on the direction of the current of their sum.

    The trials are split into folds. Each fold in turn is projected on the direction that the others
    give. Their noise is independent, so neither condition is favoured, however noisy it is.
    ``paired`` is the pair's ``mean_and_difference``, if that is at hand.
    """
    paired, sensors = paired or mean_and_difference(pair, pipeline.sensors), pipeline.sensors
    if not all(isinstance(c, mne.BaseEpochs) and len(kept_epochs(c)) > 1 for c in pair):
        total = np.add(*(read_conditions([condition], sensors)[1].data[0] for condition in pair))
        return Change(*_projected(pipeline, paired, prior, total), False)
    pair = list(map(kept_epochs, pair))
    blocks = [independent_blocks(c, sensors.picks(c.info), sensors.scales) for c in pair]
    blocks = [found if found.any() else np.arange(len(found)) for found in blocks]
    count = int(min(_FOLDS, *(found.max() + 1 for found in blocks)))
    (first, noise), (second, more) = (_folds(c, b % count, sensors) for c, b in zip(pair, blocks))
    # Deviations from the mean of all trials would tell how well the folds agree.
    deviations = None if paired.deviations is None else joined_deviations([noise, more])
    of_fold, maps = replace(paired, nave=paired.nave / count, deviations=deviations), []
    for total, difference in zip(first + second, first - second):
        others = (np.sum(first + second, axis=0) - total) / np.sqrt(count - 1)  # as noisy as a fold
        data = np.array([others, difference])
        maps.append(_projected(pipeline, replace(of_fold, data=data), prior, total))
    difference, total = (sum(parts[1:], parts[0]) / count for parts in zip(*maps))
    return Change(difference, total, True)


def _folds(epochs: mne.BaseEpochs, folds: Array, sensors: Sensors) -> tuple[Array, Array]:
    """Return the average of each fold's trials, and samples of the noise of any of them."""
    picks, parts = sensors.picks(epochs.info), (epochs[folds == k] for k in np.unique(folds))
    means, deviations = zip(*(mean_and_deviations(part, picks, sensors) for part in parts))
    return sensors.reduce(np.array(means)), np.concatenate(deviations)


def _projected(
    pipeline: Pipeline, paired: Averages, prior: GroupPrior, total: Array
) -> tuple[mne.SourceEstimate, mne.SourceEstimate]:
    """Fit a mean and a difference, and project the difference and ``total`` on the mean's current.

    The results are smoothed in space, and averaged in bins of time.
    """
    model, times = pipeline.model, paired.times
    windows = with_group_prior(pipeline.whiten(paired), prior) if paired.data.any() else []
    fits = fit_windows(model, windows, pipeline.alpha)
    mean, *others = (blended_currents(model, fits, data)[0] for data in (*paired.data, total))
    n_axes, (graph, vertices, _) = model.lead.n_axes, cluster_space()
    width = -(-len(times) // _MOST_TIME_BINS)
    count = len(times) // width
    values, active = np.zeros((2, len(graph), count)), np.flatnonzero(mean.support(n_axes))
    for block in np.array_split(active, len(active) // 500 + 1):
        along = mean.at(block, n_axes)
        along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
        signed = np.array([np.sum(along * other.at(block, n_axes), axis=1) for other in others])
        squares = cdist(graph.positions, prior.places[block], "sqeuclidean")
        binned = signed[..., : count * width].reshape(2, len(block), count, width).mean(axis=3)
        values += np.exp(-0.5 * squares / SCATTER**2) @ binned
    step = width * (np.ptp(times) / (len(times) - 1) if len(times) > 1 else 1.0)
    wrap = partial(mne.SourceEstimate, vertices=vertices, tmin=times[:width].mean(), tstep=step)
    return wrap(values[0], subject="fsaverage"), wrap(values[1], subject="fsaverage")
