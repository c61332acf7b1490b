"""Change maps: how far one condition's current exceeds another's in one subject."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import cdist

from .._utils.typing import Array
from ..adapters.channels import Sensors
from ..adapters.source_graph import source_graph
from ..fitting.cleaning import without_artefacts
from ..fitting.inputs import kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.response import with_group_prior
from ..fitting.trial_checks import independent_blocks
from ..fitting.trials import (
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
_PAIR = 1.0, -1.0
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


def in_time_bins(values: Array) -> Array:
    """Average the last axis in a few dozen bins."""
    width = -(-values.shape[-1] // _MOST_TIME_BINS)
    count = values.shape[-1] // width
    return values[..., : count * width].reshape(*values.shape[:-1], count, width).mean(axis=-1)


def on_cluster_space(binned: Array, times: Array) -> mne.SourceEstimate:
    """Wrap values at the tested sources, in the bins of some times."""
    width = -(-len(times) // _MOST_TIME_BINS)
    step = width * (np.ptp(times) / (len(times) - 1) if len(times) > 1 else 1.0)
    return mne.SourceEstimate(binned, cluster_space()[1], times[:width].mean(), step, "fsaverage")


def mean_and_difference(
    conditions: Sequence[Any], sensors: Sensors, weights: Sequence[float] = _PAIR
) -> Averages:
    """Return the mean of the conditions' trials, and the weighted sum of their averages.

    The mean is scaled to have as much noise as that difference. If a trial is equally noisy in all
    conditions, the noise in the mean says nothing about the sign of the difference.
    """
    parts = [read_conditions([condition], sensors)[1] for condition in conditions]
    times, naves = parts[0].times, np.array([part.nave for part in parts])
    if any(len(p.times) != len(times) or np.abs(p.times - times).max() > 1e-5 for p in parts):
        raise ValueError("The conditions have different times. Crop and resample them alike.")
    nave = 1 / np.sum(np.square(weights) / naves)
    mixing = np.array([naves / np.sqrt(naves.sum() * nave), weights])
    data = np.tensordot(mixing, np.array([part.data[0] for part in parts]), 1)
    noises = [abs(w) * p.deviations for w, p in zip(weights, parts) if p.deviations is not None]
    deviations = joined_deviations(noises) if len(noises) == len(parts) else None
    return replace(parts[0], data=data, nave=nave, deviations=deviations)


def change(
    pipeline: Pipeline,
    conditions: Sequence[Any],
    prior: GroupPrior,
    paired: Averages | None = None,
    weights: Sequence[float] = _PAIR,
) -> Change:
    """Project each condition's current on the direction of the current of their sum.

    The trials are split into folds. Each fold in turn is projected on the direction that the others
    give. Their noise is independent, so no condition is favoured, however noisy it is.
    ``paired`` is the conditions' ``mean_and_difference``, if that is at hand.
    """
    sensors, sizes = pipeline.sensors, np.abs(weights)
    paired = paired or mean_and_difference(conditions, sensors, weights)
    paired, _, cleaning = without_artefacts(pipeline, paired)
    if not all(isinstance(c, mne.BaseEpochs) and len(kept_epochs(c)) > 1 for c in conditions):
        means = np.array([read_conditions([c], sensors)[1].data[0] for c in conditions])
        total = cleaning @ np.tensordot(sizes, means, 1)
        return Change(*_projected(pipeline, paired, prior, total), False)
    conditions = list(map(kept_epochs, conditions))
    blocks = [independent_blocks(c, sensors.picks(c.info), sensors.scales) for c in conditions]
    blocks = [found if found.any() else np.arange(len(found)) for found in blocks]
    count = int(min(_FOLDS, *(found.max() + 1 for found in blocks)))
    folds, noises = zip(*(fold_averages(c, b % count, sensors) for c, b in zip(conditions, blocks)))
    # Deviations from the mean of all trials would tell how well the folds agree.
    weighted = [size * noise for size, noise in zip(sizes, noises)]
    deviations = None if paired.deviations is None else joined_deviations(weighted)
    of_fold, maps = replace(paired, nave=paired.nave / count, deviations=deviations), []
    totals, differences = np.tensordot(np.array([sizes, weights]), np.array(folds), 1)
    totals, differences = cleaning @ totals, cleaning @ differences
    for total, difference in zip(totals, differences):
        others = (totals.sum(axis=0) - total) / np.sqrt(count - 1)  # as noisy as a fold
        data = np.array([others, difference])
        maps.append(_projected(pipeline, replace(of_fold, data=data), prior, total))
    difference, total = (sum(parts[1:], parts[0]) / count for parts in zip(*maps))
    return Change(difference, total, True)


def fold_averages(epochs: mne.BaseEpochs, folds: Array, sensors: Sensors) -> tuple[Array, Array]:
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
    n_axes, graph = model.lead.n_axes, cluster_space()[0]
    values = np.zeros((2, len(graph), len(in_time_bins(times))))
    active = np.flatnonzero(mean.support(n_axes))
    for block in np.array_split(active, len(active) // 500 + 1):
        along = mean.at(block, n_axes)
        along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
        signed = np.array([np.sum(along * other.at(block, n_axes), axis=1) for other in others])
        squares = cdist(graph.positions, prior.places[block], "sqeuclidean")
        values += np.exp(-0.5 * squares / SCATTER**2) @ in_time_bins(signed)
    return on_cluster_space(values[0], times), on_cluster_space(values[1], times)
