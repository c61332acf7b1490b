"""Where and when two conditions differ: a cluster permutation test (Maris and Oostenveld, 2007)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from scipy import sparse, stats

from .._utils.messages import warn
from .._utils.typing import Array
from ..models.multiscale.group_prior import SCATTER
from ..stats.randomisation import SIGNIFICANT
from .change_maps import Change, cluster_space

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FEWEST_SUBJECTS = 6  # with fewer, no two-sided permutation test can reach 0.05
PERMUTATIONS = 1024
COLUMNS = (
    "sign p_value tmin_s tmax_s peak_time_s peak_t x_mni_mm y_mni_mm z_mni_mm area_mm2 regions"
)
# Added to every variance, so that tiny currents get a small t. It is a share of the largest squared
# change that half of the subjects reach, which a few subjects' artefacts cannot raise.
_VARIANCE_FLOOR = 0.01
_LISTED_SHARE = 0.1  # of a cluster's summed t values, from which an atlas region is listed
_EQUAL_NOISE = (
    "Without trials, the test assumes that a trial is equally noisy in both conditions. If one is "
    "noisier, it can seem to have the larger response."
)
_METHODS = (
    "The conditions {names[0]!r} and {names[1]!r} were compared across {count} subjects with "
    "mne-mpls. For each subject, the multiscale model was fitted to the conditions' sum and "
    "difference, and the difference's current was projected on the direction of the sum's. {noise} "
    "The result was smoothed on the fsaverage cortex by a Gaussian with a standard deviation of "
    "{scatter:g} mm. It was tested against zero at {sources} locations and {n_times} times, by a "
    "two-sided cluster permutation test with {flips} sign flips (Maris and Oostenveld, 2007). "
    "Clusters were formed where t reached an uncorrected p of 0.05, and scored by their summed t. "
    "To keep negligible currents from reaching a large t, {floor:.0%} of the largest median "
    "squared change was added to every variance. A p-value applies to a whole cluster, and says "
    "nothing about its borders in space or time.\n\n"
    "Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. Journal "
    "of Neuroscience Methods, 164, 177-190."
)
_CROSS_FITTED = (
    "The difference came from each quarter of the trials in turn, and the sum from the others, "
    "so that unequal noise favoured neither condition."
)


@dataclass(frozen=True, repr=False, eq=False)
class Clusters:
    """Where and when two conditions differ across subjects, as :meth:`GroupFit.test` returns it.

    Attributes
    ----------
    t : mne.SourceEstimate
        The t-map, on 1284 sources of fsaverage. It is positive where the first condition has more
        current.
    """

    t: mne.SourceEstimate
    _rows: list[dict[str, Any]]
    _members: list[tuple[Array, Array]]  # the samples and sources of each row
    _conditions: Array  # (2, subjects, times, sources), in A·m
    _names: tuple[str, str]
    _from_trials: bool
    _task: str = ""

    def __repr__(self) -> str:
        count = sum(row["p_value"] <= SIGNIFICANT for row in self._rows)
        return f"<Clusters | {' - '.join(self._names)}: {count} with p ≤ {SIGNIFICANT}>"

    def to_data_frame(self) -> "pandas.DataFrame":
        """Make a table of all clusters, with the smallest p-value first.

        Returns
        -------
        table : pandas.DataFrame
            It has the columns of a study's ``clusters.csv``; see :doc:`/studies`.
        """
        from pandas import DataFrame

        tested = self._task, " - ".join(self._names), self._conditions.shape[1]
        labels = dict(zip(("task", "contrast", "n_subjects"), tested))
        return DataFrame([labels | row for row in self._rows], columns=[*labels, *COLUMNS.split()])

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw each cluster with p ≤ 0.05 on a glass brain, beside both conditions' time courses.

        If there is none, the cluster with the smallest p-value is drawn, and labelled as such.

        Parameters
        ----------
        show : bool
            Whether to show the figure, where there is a display.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The bands are 95% confidence intervals of the means over subjects. The same data chose
            the cluster, so the gap between the two curves overstates the effect.
        """
        from ..viz.clusters import ClusterPanel, plot_clusters

        count, panels = sum(row["p_value"] <= SIGNIFICANT for row in self._rows), []
        for row, (samples, sources) in zip(self._rows[: max(count, 1)], self._members):
            sizes = np.zeros(len(self.t.data))
            np.maximum.at(sizes, sources, np.abs(self.t.data[sources, samples]))
            courses = self._conditions[..., np.unique(sources)].mean(axis=3)
            panels.append(ClusterPanel(row, row["p_value"] <= SIGNIFICANT, sizes, courses))
        graph = cluster_space()[0]
        return plot_clusters(
            panels, self._names, self.t.times, graph.positions, graph.spacing, show
        )

    def methods_paragraph(self) -> str:
        """Describe the test for a paper's methods section.

        Returns
        -------
        text : str
            A paragraph, followed by its reference.
        """
        _, count, n_times, sources = self._conditions.shape
        return _METHODS.format(
            names=self._names,
            count=count,
            noise=_CROSS_FITTED if self._from_trials else _EQUAL_NOISE,
            scatter=SCATTER,
            sources=sources,
            n_times=n_times,
            flips=min(PERMUTATIONS, 2 ** (count - 1)),
            floor=_VARIANCE_FLOOR,
        )


def compare_conditions(
    subjects: Sequence[Sequence[Change]], names: tuple[str, str], task: str = ""
) -> Clusters:
    """Test each subject's changes, of which there is one for each recording."""
    if not (from_trials := all(found.from_trials for changes in subjects for found in changes)):
        warn(f"{_EQUAL_NOISE} Give the Epochs to remove that bias.")
    times, differences = _common_values([[found.difference for found in s] for s in subjects])
    totals = _common_values([[found.total for found in s] for s in subjects])[1]
    t, members, rows = _permutation_test(differences, times)
    step = np.ptp(times) / (len(times) - 1) if len(times) > 1 else subjects[0][0].total.tstep
    t_map = mne.SourceEstimate(t.T, cluster_space()[1], times[0], step, "fsaverage")
    conditions = np.array([totals + differences, totals - differences]) / 2
    return Clusters(t_map, rows, members, conditions, names, from_trials, task)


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


def _permutation_test(values: Array, times: Array) -> tuple[Array, list, list[dict[str, Any]]]:
    """Return the t values, and the members and the table's row of each cluster."""
    if not np.ptp(values, axis=0).any():
        return np.zeros(values.shape[1:]), [], []
    graph = cluster_space()[0]
    values = values / np.abs(values).max()
    floor = _VARIANCE_FLOOR * np.median(values**2, axis=0).max() + np.finfo(np.float32).tiny
    with mne.use_log_level("error"):
        t, clusters, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
            values,
            stats.t.ppf(0.975, len(values) - 1),
            PERMUTATIONS,
            stat_fun=partial(mne.stats.ttest_1samp_no_p, sigma=floor, method="absolute"),
            adjacency=sparse.coo_array(graph.adjacency + graph.adjacency.T),
            seed=0,
            buffer_size=None,
        )
    order = np.lexsort(([-np.abs(t[cluster]).sum() for cluster in clusters], p_values))
    rows = [_cluster_row(t, clusters[k], p_values[k], times) for k in order]
    return t, [clusters[k] for k in order], rows


def _shared_times(stcs: list[mne.SourceEstimate]) -> Array:
    coarsest = max(stcs, key=lambda stc: stc.tstep)
    start, end = max(stc.times[0] for stc in stcs), min(stc.times[-1] for stc in stcs)
    slack = coarsest.tstep / 2
    times = coarsest.times[(coarsest.times > start - slack) & (coarsest.times < end + slack)]
    if not len(times):
        raise ValueError("The recordings have no time in common. Cut their epochs alike.")
    return times[times >= 0] if times[-1] >= 0 else times


def _resampled(stc: mne.SourceEstimate, times: Array) -> Array:
    weights = [np.interp(times, stc.times, row) for row in np.eye(len(stc.times))]
    return (stc.data @ weights).T.astype(np.float32)


def _cluster_row(t: Array, cluster: tuple, p_value: float, times: Array) -> dict[str, Any]:
    samples, sources = cluster
    (graph, _, regions), sizes = cluster_space(), np.abs(t[samples, sources])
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
