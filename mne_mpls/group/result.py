"""The result of fitting a group."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from .._utils.files import writable, write_text
from .._utils.messages import Verbose, log_level, warn
from .._utils.typing import Sparse
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.estimates import Estimate, sample_at
from ..filters.region_power import RegionPower, uneven_noise_warning
from ..inverse.methods_text import group_paragraph
from ..inverse.prepared import MPLSInverse, pipeline_of
from ..sources.graph import SourceGraph
from ..sources.lead_field import Currents
from ..stats.atlas_summary import magnitudes, region_names, regional_rows
from ..stats.patches import Patches, find_patches
from ..stats.posteriors import Posteriors
from ..stats.sources import Sources
from .cluster_test import FEWEST_SUBJECTS, compare_conditions, compare_subjects
from .clusters import Clusters
from .design import Weights, read_design, read_weights

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class GroupFit:
    """The source estimates of a group of subjects, as :func:`fit_group` returns them.

    Attributes
    ----------
    stcs : list | dict
        The estimates in A·m, each on its subject's forward model. They are nested as ``evokeds``
        was, so that ``stcs[subject][condition]`` belongs to ``evokeds[subject][condition]``.
    stc : source estimate
        The mean over subjects and conditions. If the forward models differ, it is on the first one
        that is of fsaverage, or on the first subject's if none is.
    """

    stcs: Any
    stc: Estimate
    _estimates: list[tuple[Any, Any, Estimate, Sparse]]  # with subject, condition and morph
    _powers: list[RegionPower]  # of each estimate
    _maker: EstimateMaker
    _graph: SourceGraph
    _methods: str
    _recordings: Any  # gives the subjects' change maps and power maps
    _tests: dict[str, Clusters] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        stcs: dict,
        powers: list[RegionPower],
        named: bool,
        morphs: Sequence[Sparse],
        inverse: MPLSInverse,
        recordings: Any,
    ) -> Self:
        """Gather estimates by subject and condition. This is not public."""
        pipeline = pipeline_of(inverse)
        flat = [
            (subject, condition, stc, morph)
            for (subject, conditions), morph in zip(stcs.items(), morphs)
            for condition, stc in conditions.items()
        ]
        total = sum(morph @ stc.data.reshape(len(stc.data), -1) for *_, stc, morph in flat)
        first = flat[0][2]
        data = np.reshape(total, (-1, *first.data.shape[1:])) / len(flat)
        mean = pipeline.maker.vertex_set.wrap(data, first.tmin, first.tstep)
        shaped = {subject: conditions.get(None, conditions) for subject, conditions in stcs.items()}
        given = shaped if named else list(shaped.values())
        methods = group_paragraph(pipeline, inverse.settings, len(stcs))
        graph = pipeline.model.lead.graph
        return cls(given, mean, flat, powers, pipeline.maker, graph, methods, recordings)

    def __repr__(self) -> str:
        return f"<GroupFit | {len(self.stcs)} subjects, {len(self._estimates)} estimates>"

    @cached_property
    def patches(self) -> Patches:
        """The connected areas of activity in the mean. They have no probability or radius."""
        graph, times = self._graph, self.stc.times
        sizes = Currents(sparse.eye_array(len(graph), format="csr"), magnitudes(self.stc.data))
        return find_patches(
            Sources(sizes, times), Posteriors([], np.ones(len(times))), self._maker, graph
        )

    def to_data_frame(
        self, tmin: float | None = None, tmax: float | None = None
    ) -> "pandas.DataFrame":
        """Make a tidy table, with a row for each subject, condition and region of the atlas.

        Parameters
        ----------
        tmin, tmax : float | None
            The time window, in seconds. The default is all times.

        Returns
        -------
        table : pandas.DataFrame
            The region's summed dipole moment in nA·m: its mean over the time window, its peak, and
            the peak's time. A subject with a single recording has the condition ``"all"``.
            Noise adds to these, with a warning if conditions differ in it. It does not add to the
            last column, ``unbiased_power_nAm2``, which is NaN without trials; see :doc:`/studies`.
        """
        from pandas import DataFrame

        first = 0 if tmin is None else sample_at(self.stc, tmin)
        window = slice(first, None if tmax is None else sample_at(self.stc, tmax) + 1)
        if not len(times := self.stc.times[window]):
            raise ValueError(f"tmin={tmin} is after tmax={tmax}. Swap them.")
        names = region_names(self._maker.anatomy, self._graph)
        estimates = list(zip(self._estimates, self._powers))
        if message := uneven_noise_warning((*e[:2], p.noise, p.nave) for e, p in estimates):
            warn(message)
        return DataFrame(
            {"subject": subject, "condition": "all" if condition is None else condition} | row
            for (subject, condition, stc, morph), power in estimates
            for row in regional_rows(
                morph @ magnitudes(stc.data[..., window]), times, names, power.values[:, window]
            )
        )

    def test(
        self,
        first: Any = None,
        second: Any = None,
        *,
        between: Any = None,
        adjust: Any = None,
        verbose: Verbose = None,
    ) -> Clusters:
        """Test where and when conditions or subjects differ, by a cluster permutation test.

        This is the test that ``mne-mpls study`` runs; see :doc:`/group_tests`. It reads the
        recordings that were given to :func:`fit_group` again, so do not change them in between.

        Parameters
        ----------
        first : str | dict | None
            A condition, or a weight for each of several conditions. Leave it out if each subject
            has one recording. The conditions are best given as Epochs.
        second : str | None
            A condition to subtract from the first. Six or more subjects must have both.
        between : list | dict | pandas.Series | None
            One value for each subject, in their order or by their names. Two labels compare two
            groups, and numbers test a slope. None tests the contrast within subjects.
        adjust : array-like | dict | pandas.DataFrame | None
            Further covariates that ``between`` is to allow for, with one row for each subject.
        verbose : bool | str | int | None
            MNE's log level during the call. The progress bars show at ``"info"``.

        Returns
        -------
        clusters : Clusters
            With tables, the t-map, a figure and a methods paragraph.
        """
        has: dict[Any, set] = {}
        for subject, condition, *_ in self._estimates:
            has.setdefault(subject, set()).add(condition)
        weights = read_weights(first, second, dict.fromkeys(e[1] for e in self._estimates))
        subjects = [subject for subject in has if set(weights) <= has[subject]]
        with log_level(verbose):
            if between is None:
                _check_within(weights, adjust, len(subjects))
                found = compare_conditions(self._recordings.changes(weights), weights)
                found = replace(found, _conditions=tuple(set().union(*has.values())))
            else:
                design = read_design(list(has), between, adjust).of_subjects(subjects)
                found = compare_subjects(self._recordings.powers(weights), weights, design)
        self._tests[found._contrast.replace(" - ", " minus ")] = found
        return found

    def methods_paragraph(self) -> str:
        """Describe the group's fit for a paper's methods section.

        Returns
        -------
        text : str
            A paragraph, followed by its references. A test has its own.
        """
        return self._methods

    def save_report(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write one HTML file, with the tests run so far, the mean, its patches and the methods.

        Parameters
        ----------
        path : path-like
            The file, such as ``"group.html"``.
        overwrite : bool
            Whether to replace an existing file.
        """
        from ..viz.study import group_page

        path = writable(path, overwrite)
        tests = list(self._tests.items())
        page = group_page(self.plot(show=False), self.patches.summary(), self._methods, tests)
        write_text(path, page)

    def plot(self, *, time: float | None = None, show: bool = True) -> "Figure":
        """Draw the mean on a glass brain, and each condition's time course in the main patches.

        Parameters
        ----------
        time : float | None
            The time of the glass brain, in seconds. The default is the mean's peak.
        show : bool
            Whether to show the figure, where there is a display.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The bands around the time courses are standard errors over subjects.
        """
        from ..viz.group import plot_group

        sizes, patches = magnitudes(self.stc.data), self.patches[:3]
        sample = int(sizes.max(axis=0).argmax()) if time is None else sample_at(self.stc, time)
        courses: dict[Any, list] = {}
        for _, condition, stc, morph in self._estimates:
            moments = magnitudes(stc.data)
            found = [morph[patch.sources].sum(axis=0) @ moments for patch in patches]
            courses.setdefault(condition, []).append(found)
        places = self._maker.anatomy.mni(self._graph.positions), self._graph.spacing
        return plot_group(sizes[:, sample], *places, patches, courses, self.stc.times, sample, show)


def _check_within(weights: Weights, adjust: Any, count: int) -> None:
    if adjust is not None:
        raise ValueError("adjust needs between, the groups or the covariate that is tested.")
    if abs(sum(weights.values())) > 0.01 * sum(map(abs, weights.values())):
        raise ValueError(
            "A test within subjects needs two different conditions, or weights that sum to 0. "
            "To compare one condition between subjects, give between."
        )
    if count < FEWEST_SUBJECTS:
        raise ValueError(
            f"The test needs {FEWEST_SUBJECTS} or more subjects with all its conditions, because "
            f"with fewer no p-value can reach 0.05. This group has {count}."
        )
