"""The result of a test across subjects: its tables, its figure and its methods."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.typing import Array
from ..stats.randomisation import SIGNIFICANT
from .change_maps import cluster_space

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from .design import Design

COLUMNS = (
    "sign p_value tmin_s tmax_s peak_time_s peak_t x_mni_mm y_mni_mm z_mni_mm area_mm2 regions"
)


@dataclass(frozen=True, repr=False, eq=False)
class Clusters:
    """Where and when conditions or subjects differ, as :meth:`GroupFit.test` returns it.

    Attributes
    ----------
    t : mne.SourceEstimate
        The t-map, on 1284 sources of fsaverage. It is positive where the first condition has more
        current. Between subjects, it is positive where the power rises with the covariate, or is
        larger in the group whose label comes last in the alphabet.
    """

    t: mne.SourceEstimate
    _rows: list[dict[str, Any]]
    _members: list[tuple[Array, Array]]  # the samples and sources of each row
    _values: Array  # (subjects, times, sources), which were tested
    _subjects: list[Any]
    _contrast: str
    _methods: str
    _task: str
    _sides: dict[str, Array]  # within subjects: the values of the contrast's two sides
    _design: "Design | None" = None
    _conditions: tuple = ()  # all those of the study, which decide the colours

    def __repr__(self) -> str:
        count = sum(row["p_value"] <= SIGNIFICANT for row in self._rows)
        return f"<Clusters | {self._contrast}: {count} with p ≤ {SIGNIFICANT}>"

    def to_data_frame(self) -> "pandas.DataFrame":
        """Make a table of all clusters, with the smallest p-value first.

        Returns
        -------
        table : pandas.DataFrame
            It has the columns of a study's ``clusters.csv``; see :doc:`/group_tests`.
        """
        from pandas import DataFrame

        labels = {"task": self._task, "contrast": self._contrast, "n_subjects": len(self._values)}
        return DataFrame([labels | row for row in self._rows], columns=[*labels, *COLUMNS.split()])

    def subject_values(self) -> "pandas.DataFrame":
        """Make a table of each subject's mean value within each cluster.

        The same data chose the clusters, so a further test of these values is not valid.

        Returns
        -------
        table : pandas.DataFrame
            ``cluster`` counts the rows of :meth:`to_data_frame` from 1. Within subjects, the value
            is ``moment_nAm``. Between them it is ``power_nAm2``, and ``between`` has the subject's
            label or covariate.
        """
        from pandas import DataFrame

        design, count = self._design, len(self._members)
        columns: dict[str, Any] = {"cluster": np.repeat(np.arange(count) + 1, len(self._subjects))}
        columns["subject"] = self._subjects * count
        columns |= {"between": design.tested.tolist() * count} if design else {}
        means = np.ravel([self._in_cluster(members) for members in self._members])
        return DataFrame(columns | {"power_nAm2" if design else "moment_nAm": means})

    def _in_cluster(self, members: tuple[Array, Array]) -> Array:
        return self._scale * self._values[:, members[0], members[1]].mean(axis=1, dtype=float)

    @property
    def _scale(self) -> float:
        return 1e18 if self._design else 1e9

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw each cluster with p ≤ 0.05 on a glass brain, beside the values that were tested.

        Those are the time courses of the two conditions or groups, or else each subject's value
        against the covariate. If no cluster is significant, that with the smallest p-value is
        drawn, and labelled as such.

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
        from ..viz.scale import colors_of

        count, panels = sum(row["p_value"] <= SIGNIFICANT for row in self._rows), []
        sides, design = self._sides, self._design
        if design:
            labels = design.tested.to_numpy()
            sides = {str(group): self._values[labels == group] for group in design.groups[::-1]}
        colors = colors_of(sides, self._conditions)
        for row, (samples, sources) in zip(self._rows[: max(count, 1)], self._members):
            sizes, within = np.zeros(len(self.t.data)), np.unique(sources)
            np.maximum.at(sizes, sources, np.abs(self.t.data[sources, samples]))
            courses = {k: self._scale * x[..., within].mean(axis=2) for k, x in sides.items()}
            points = design and (design.name, labels, self._in_cluster((samples, sources)))
            panels.append(
                ClusterPanel(row, row["p_value"] <= SIGNIFICANT, sizes, courses, colors, points)
            )
        graph = cluster_space()[0]
        return plot_clusters(panels, self.t.times, graph.positions, graph.spacing, show)

    def methods_paragraph(self) -> str:
        """Describe the test for a paper's methods section.

        Returns
        -------
        text : str
            A paragraph, followed by its references.
        """
        return self._methods
