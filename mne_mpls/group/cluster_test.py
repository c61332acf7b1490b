"""Cluster permutation tests within and between subjects (Maris and Oostenveld, 2007)."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy import sparse, stats

from .._utils.messages import warn
from .._utils.typing import Array
from ..models.multiscale.group_prior import SCATTER
from ..preprocessing.time_windows import rounded_times
from .change_maps import Change, cluster_space
from .clusters import COLUMNS, Clusters
from .design import Design, Weights, contrast_name, sides_of

FEWEST_SUBJECTS = 6  # with fewer, no two-sided permutation test can reach 0.05
PERMUTATIONS = 1024
# Added to every variance, so that tiny currents get a small t. It is a share of the largest squared
# value that half of the subjects reach, which a few subjects' artefacts cannot raise.
_VARIANCE_FLOOR = 0.01
_POWER_FLOOR = 0.03  # the same for powers, which a linear filter spreads much further
_LISTED_SHARE = 0.1  # of a cluster's summed t values, from which an atlas region is listed
_EQUAL_NOISE = (
    "Without trials, the test assumes that a trial is equally noisy in both conditions. If one is "
    "noisier, it can seem to have the larger response."
)
_STEADY_NOISE = (
    "Without trials, the noise's power is taken from the baseline. If it is larger after that, "
    "noisier subjects can seem to have the larger response."
)
_CROSS_FITTED = (
    "The difference came from each quarter of the trials in turn, and the sum from the others, "
    "so that unequal noise favoured neither condition."
)
_WITHIN = (
    "The conditions {!r} and {!r} were compared across {} subjects with "
    "mne-mpls. For each subject, the multiscale model was fitted to the conditions' sum and "
    "difference, under a prior from the other subjects. The difference's current was projected on "
    "the direction of the sum's. {} "
    f"The result was smoothed on the fsaverage cortex by a Gaussian with a standard deviation of "
    f"{SCATTER:g} mm, and tested against zero."
)
_BETWEEN = (
    "The source power of {!r} was compared between {} subjects with mne-mpls ({}). It came from "
    "sLORETA, which depended only on each subject's head model and electrodes. {} The power was "
    "fitted by a linear model over subjects, whose t allowed each subject a variance of its own "
    "(HC2; MacKinnon and White, 1985). The signs that were flipped were those of the residuals of "
    "the model without the tested term, which is a wild bootstrap."
)
_UNBIASED = "The power was the product of the estimates from odd and from even trials."
_TEST = (
    " The test was a two-sided cluster permutation test with {flips} sign flips (Maris and "
    "Oostenveld, 2007), at {sources} locations and {n_times} times. "
    "Clusters were formed where t reached an uncorrected p of 0.05, and scored by their summed t. "
    "To keep negligible currents from reaching a large t, {floor:.0%} of the largest "
    "median squared value was added to every variance. A p-value applies to a whole cluster, and "
    "says nothing about its borders in space or time.\n\n"
    "Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. Journal "
    "of Neuroscience Methods, 164, 177-190."
)
_SANDWICH = (
    "\n\nMacKinnon JG, White H (1985). Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties. Journal of Econometrics, 29, 305-325."
)


def compare_conditions(
    subjects: Mapping[Any, Sequence[Change]], weights: Weights, task: str = ""
) -> Clusters:
    """Test each subject's changes, of which there is one for each recording."""
    changes, names = list(subjects.values()), sides_of(weights)
    if not (from_trials := all(found.from_trials for own in changes for found in own)):
        warn(f"{_EQUAL_NOISE} Give the Epochs to remove that bias.")
    times, differences = _common_values([[found.difference for found in s] for s in changes])
    totals = _common_values([[found.total for found in s] for s in changes])[1]
    t, members, rows = _permutation_test(differences, times)
    noise = _CROSS_FITTED if from_trials else _EQUAL_NOISE
    methods = _WITHIN.format(*names, len(changes), noise) + _test_text(differences, _VARIANCE_FLOOR)
    sides = dict(zip(names, [(totals + differences) / 2, (totals - differences) / 2]))
    found = _t_map(t, times, changes[0][0].total), rows, members, differences, list(subjects)
    return Clusters(*found, contrast_name(weights), methods, task, sides)


def compare_subjects(
    subjects: Mapping[Any, Sequence[tuple[mne.SourceEstimate, bool]]],
    weights: Weights,
    design: Design,
    task: str = "",
) -> Clusters:
    """Test the subjects' power maps, each of which says whether it came from trials."""
    maps, design = list(subjects.values()), design.of_subjects(list(subjects))
    if not (from_trials := all(has_trials for own in maps for _, has_trials in own)):
        warn(f"{_STEADY_NOISE} Give the Epochs to remove that bias.")
    times, powers = _common_values([[stc for stc, _ in own] for own in maps])
    t, members, rows = _permutation_test(powers, times, design.matrix)
    name, noise = contrast_name(weights), _UNBIASED if from_trials else _STEADY_NOISE
    methods = _BETWEEN.format(name, len(maps), design.question, noise) + _test_text(
        powers, _POWER_FLOOR
    )
    found = _t_map(t, times, maps[0][0][0]), rows, members, powers, list(subjects)
    return Clusters(*found, f"{name}: {design.question}", methods + _SANDWICH, task, {}, design)


def _test_text(values: Array, floor: float) -> str:
    count, n_times, sources = values.shape
    flips = min(PERMUTATIONS, 2 ** (count - 1))
    return _TEST.format(flips=flips, sources=sources, n_times=n_times, floor=floor)


def _t_map(t: Array, times: Array, like: mne.SourceEstimate) -> mne.SourceEstimate:
    step = np.ptp(times) / (len(times) - 1) if len(times) > 1 else like.tstep
    return mne.SourceEstimate(t.T, cluster_space()[1], times[0], step, "fsaverage")


def find_clusters(subjects: Sequence[Sequence[mne.SourceEstimate]]) -> list[dict[str, Any]]:
    """Test any maps on the tested sources against zero, and list the clusters by their p-values."""
    return _permutation_test(*_common_values(subjects)[::-1])[2]


def _common_values(subjects: Sequence[Sequence[mne.SourceEstimate]]) -> tuple[Array, Array]:
    """Return the times that all recordings have, and each subject's mean, (times, sources).

    Times before zero are left out, unless there are no others.
    """
    times = _shared_times([stc for stcs in subjects for stc in stcs])
    means = [np.mean([_resampled(stc, times) for stc in stcs], axis=0) for stcs in subjects]
    return times, np.array(means)


def _permutation_test(
    values: Array, times: Array, terms: Array | None = None
) -> tuple[Array, list, list[dict[str, Any]]]:
    """Test the mean, or the first of some terms. Return t, and each cluster's members and row."""
    if not np.ptp(values, axis=0).any():
        return np.zeros(values.shape[1:]), [], []
    graph = cluster_space()[0]
    values = values / np.abs(values).max()
    share = _VARIANCE_FLOOR if terms is None else _POWER_FLOOR
    floor = share * np.median(values**2, axis=0).max() + np.finfo(np.float32).tiny
    statistic: Callable = partial(mne.stats.ttest_1samp_no_p, sigma=floor, method="absolute")
    if terms is not None:
        values = np.tensordot(_residual_maker(terms[:, 1:]), values, 1)
        statistic = _robust_t(terms, floor)
    with mne.use_log_level("error"):
        t, clusters, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
            values,
            stats.t.ppf(0.975, len(values) - (1 if terms is None else terms.shape[1])),
            PERMUTATIONS,
            stat_fun=statistic,
            adjacency=sparse.coo_array(graph.adjacency + graph.adjacency.T),
            seed=0,
            buffer_size=None,
        )
    # A linear filter spreads a source so far that t is nearly level. The effect itself is not.
    heights = t if terms is None else np.tensordot(np.linalg.pinv(terms)[0], values, 1)
    order = np.lexsort(([-np.abs(t[cluster]).sum() for cluster in clusters], p_values))
    rows = [_cluster_row(t, heights, clusters[k], p_values[k], times) for k in order]
    return t, [clusters[k] for k in order], rows


def _residual_maker(terms: Array) -> Array:
    return (np.eye(len(terms)) - terms @ np.linalg.pinv(terms)).astype(np.float32)


def _robust_t(terms: Array, floor: float) -> Callable[[Array], Array]:
    """Return the t of the first term, with a variance for each subject, like Welch's."""
    contrast, maker = np.linalg.pinv(terms)[0].astype(np.float32), _residual_maker(terms)
    weights = contrast**2 / np.maximum(maker.diagonal(), 1e-6)

    def statistic(values: Array) -> Array:
        values = values.astype(np.float32, copy=False)
        variances = weights @ (maker @ values) ** 2 + floor * (contrast @ contrast)
        return contrast @ values / np.sqrt(variances)

    return statistic


def _shared_times(stcs: list[mne.SourceEstimate]) -> Array:
    coarsest = max(stcs, key=lambda stc: stc.tstep)
    start, end = max(stc.times[0] for stc in stcs), min(stc.times[-1] for stc in stcs)
    slack = coarsest.tstep / 2
    times = coarsest.times[(coarsest.times > start - slack) & (coarsest.times < end + slack)]
    if not len(times):
        raise ValueError("The recordings have no time in common. Cut their epochs alike.")
    from_zero = rounded_times(times) >= 0
    return times[from_zero] if from_zero.any() else times


def _resampled(stc: mne.SourceEstimate, times: Array) -> Array:
    weights = [np.interp(times, stc.times, row) for row in np.eye(len(stc.times))]
    return (stc.data @ weights).T.astype(np.float32)


def _cluster_row(
    t: Array, heights: Array, cluster: tuple, p_value: float, times: Array
) -> dict[str, Any]:
    samples, sources = cluster
    (graph, _, regions), sizes = cluster_space(), np.abs(heights[samples, sources])
    sample, source = samples[sizes.argmax()], sources[sizes.argmax()]
    names, index = np.unique(regions[sources], return_inverse=True)
    masses = np.bincount(index, sizes) * (names != "")
    order = np.argsort(-masses)
    listed = order[masses[order] >= min(_LISTED_SHARE * masses.sum(), masses.max())]
    values = (
        int(np.sign(t[sample, source])),
        float(p_value),
        *times[[samples.min(), samples.max(), sample]],
        float(t[sample, source]),
        *graph.positions[source],
        graph.sizes[np.unique(sources)].sum(),
        "; ".join(names[listed]),
    )
    return dict(zip(COLUMNS.split(), values, strict=True))
