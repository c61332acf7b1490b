"""A prepared inverse, which fits responses, frequency bands and scalp maps."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
from numpy.typing import ArrayLike

from .._utils.messages import Verbose, log_level
from .._utils.parallel import one_blas_thread
from ..filters.spatial_filter import SpatialFilter
from ..filters.training import filter_of_epochs, filter_of_raw
from ..fitting.fitted_model import check_sample_gap
from ..fitting.inputs import baseline_mask, check_recording, check_response, kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.reader import Reader, sample_of_trials
from ..fitting.trials import FEWEST_TRIALS, average_of_trials, randomised_trials
from ..models.multiscale.group_prior import GroupPrior
from ..preprocessing.noise_choice import Averages
from ..spectral.band_maps import BandInput, band_name, image_band
from ..spectral.segments import check_band
from ..stats.patches import p_value_in_time
from .assembly import band_fit, make_fit, scalp_map_fit
from .fit import MPLSFit
from .procedure import Procedure
from .scalp_maps import image_maps, read_maps, warn_if_unrelated


@dataclass(frozen=True, repr=False)
class MPLSInverse:
    """A model prepared for one head and set of channels, as :func:`make_mpls_inverse` returns it.

    Unlike MNE's inverse operator, it is not a fixed matrix: each call fits the model to new data.
    It can be pickled, to send it to workers that run the same version of this package.

    Attributes
    ----------
    settings : dict
        The arguments that it was made with.
    """

    settings: dict[str, Any]
    _pipeline: Pipeline
    _procedure: Procedure
    _info: mne.Info
    _forward: mne.Forward

    def __repr__(self) -> str:
        channels, sources = len(self._pipeline.sensors.names), len(self._pipeline.maker.axes)
        return f"<MPLSInverse | {self.settings['method']}, {channels} channels, {sources} sources>"

    def fit(
        self,
        evoked: mne.BaseEpochs | mne.Evoked,
        control: mne.BaseEpochs | None = None,
        *,
        pick_ori: str | None = None,
        verbose: Verbose = None,
    ) -> MPLSFit:
        """Estimate the sources of a response.

        Parameters
        ----------
        evoked : mne.Epochs | mne.Evoked
            The response, with the channels that the inverse was made for. Prefer Epochs: they are
            averaged here, and the variation between trials gives the best estimate of the noise.
        control : mne.Epochs | None
            Another condition's trials, whose average is subtracted.
        pick_ori : None | "normal" | "vector"
            As for :func:`apply_mpls_inverse`. The default is that of the inverse.
        verbose : bool | str | int | None
            MNE's log level during the call.

        Returns
        -------
        fit : MPLSFit
            The estimate, with its residual, patches and diagnostics.
        """
        with log_level(verbose):
            return fit_response(self, evoked, control, pick_ori)

    def fit_band(
        self,
        epochs_or_raw: BandInput,
        fmin: float,
        fmax: float,
        control: BandInput | None = None,
        *,
        relative: bool = False,
        verbose: Verbose = None,
    ) -> MPLSFit:
        """Estimate the sources of the power in a frequency band, with patches and diagnostics.

        Parameters
        ----------
        epochs_or_raw : mne.Epochs | mne.io.Raw | mne.time_frequency.CrossSpectralDensity
            The data. This and the next arguments are those of :func:`compute_band_power`.
        fmin, fmax : float
            The band, in Hz.
        control : mne.Epochs | mne.io.Raw | mne.time_frequency.CrossSpectralDensity | None
            Another condition, or the baseline.
        relative : bool
            Whether to image the log ratio of the two powers instead of their difference.
        verbose : bool | str | int | None
            MNE's log level during the call.

        Returns
        -------
        fit : MPLSFit
            Its ``stc`` is what :func:`compute_band_power` returns.
        """
        band, given = check_band(fmin, fmax), [epochs_or_raw] + [control] * (control is not None)
        if relative and control is None:
            raise ValueError("relative=True needs a control, such as the baseline or a rest.")
        settings = {"band": list(band), "control": control is not None, "relative": bool(relative)}
        with log_level(verbose), one_blas_thread():
            imaged = image_band(given, self._pipeline, band, relative)
            return band_fit(self._with(pick_ori=None, **settings), imaged, band_name(given, band))

    def fit_maps(
        self,
        maps: "ArrayLike | mne.preprocessing.ICA | mne.Evoked",
        *,
        pick_ori: str | None = None,
        verbose: Verbose = None,
    ) -> list[MPLSFit]:
        """Fit scalp maps one by one, such as ICA components, microstates or CSP patterns.

        Parameters
        ----------
        maps : array-like, shape (n_channels, n_maps) | mne.preprocessing.ICA | mne.Evoked
            An array's rows follow the ``info`` that the inverse was made with, with or without the
            channels that it does not use. Give patterns, not filters. An Evoked's maps are its
            samples.
        pick_ori : None | "normal" | "vector"
            As for :func:`apply_mpls_inverse`. The default is that of the inverse.
        verbose : bool | str | int | None
            MNE's log level during the call.

        Returns
        -------
        fits : list of MPLSFit
            One for each map, with one sample. ``fit.outside`` identifies maps of eyes, muscles and
            single electrodes. A map's scale changes only the size of its currents, which are in A·m
            if the map is in V. An ICA component is scaled to its standard deviation.
        """
        pipeline, n_sources = self._pipeline, len(self._pipeline.maker.axes)
        pick = pipeline.maker.check_pick(pick_ori or self.settings["pick_ori"])
        with log_level(verbose), one_blas_thread():
            named = read_maps(maps, self._info, pipeline.sensors)
            pipeline.require_room(n_sources, 4 * len(named), pick, "Give fewer maps.")
            inverse, imaged = self._with(pick_ori=pick), image_maps(named, pipeline)
            return [scalp_map_fit(inverse, *pair) for pair in zip(imaged, named)]

    def make_filter(
        self, data: mne.BaseEpochs | mne.io.BaseRaw | None = None, *, verbose: Verbose = None
    ) -> SpatialFilter:
        """Make a linear filter that can be applied to any recording with these channels.

        Parameters
        ----------
        data : mne.Epochs | mne.io.Raw | None
            None gives eLORETA's filter, which depends only on the head model and any ``noise_cov``.
            Use it to compare the power of regions. With data, the filter gives their strongest
            scalp maps the sources that the model finds, which localises those maps much better.
        verbose : bool | str | int | None
            MNE's log level during the call.

        Returns
        -------
        spatial : SpatialFilter
            The filter; see :doc:`/filters`.
        """
        pipeline = self._pipeline
        pipeline.refuse_unless_average()
        with log_level(verbose), one_blas_thread():
            if data is None:
                trained = pipeline.head_filter
            elif isinstance(data, mne.BaseEpochs):
                reader = Reader.of(data, mne.BaseEpochs, pipeline)
                trained = filter_of_epochs(kept_epochs(data), reader)
            else:
                check_recording(data, mne.io.BaseRaw, "Epochs, Raw or None")
                reader = Reader.of(data, mne.io.BaseRaw, pipeline)
                trained = filter_of_raw(data, reader, 0, data.n_times)
        parts = trained, pipeline, self._info, self._forward
        return SpatialFilter(dict(self.settings), data is not None, *parts)

    def _with(self, **settings: Any) -> "MPLSInverse":
        return replace(self, settings=self.settings | settings)


def fit_response(
    inverse: MPLSInverse,
    evoked: mne.BaseEpochs | mne.Evoked,
    control: mne.BaseEpochs | None,
    pick_ori: str | None,
    prior: GroupPrior | None = None,
) -> MPLSFit:
    """Do what :meth:`MPLSInverse.fit` says, alone or with a group's prior."""
    check_response(evoked, control)
    pipeline, deviations, test, sample = inverse._pipeline, None, None, None
    pick = pipeline.maker.check_pick(pick_ori or inverse.settings["pick_ori"])
    n_times = len(evoked.times)
    pipeline.require_room(len(pipeline.maker.axes), n_times, pick, "Crop or decimate the data.")
    if pipeline.given and pipeline.given.currents.courses.shape[1] != n_times:
        raise ValueError(
            f"reference has {pipeline.given.currents.courses.shape[1]} samples, but the "
            f"data have {n_times}. Compute it from the same Evoked."
        )
    with one_blas_thread():
        trials: tuple[float, ...]
        if isinstance(evoked, mne.BaseEpochs):
            evoked, control = kept_epochs(evoked), None if control is None else kept_epochs(control)
            sets = [epochs for epochs in (evoked, control) if epochs is not None]
            sample = sample_of_trials(evoked, pipeline.sensors.picks(evoked.info))
            evoked, deviations = average_of_trials(evoked, control, pipeline.sensors)
            trials, seed = tuple(map(len, sets)), pipeline.model.options.seed
            if deviations is not None or min(trials) < FEWEST_TRIALS:  # or else all are the same
                test = randomised_trials(sets, pipeline.sensors, pipeline.dipoles, seed)
        else:
            trials = (float(evoked.nave),)
        picks = pipeline.sensors.picks(evoked.info)
        channels = pipeline.sensors.check_finite(evoked.data[picks])
        pipeline.check_channels(channels, sample)
        data = pipeline.sensors.reduce(channels)
        if deviations is None and not inverse.settings["published"]:
            warn_if_unrelated(data, evoked.times, pipeline)
        baseline = baseline_mask(evoked)
        averages = Averages(data[None], baseline, evoked.nave, evoked.times, deviations)
        fitted = pipeline.fit_average(averages, prior, test)
        currents, gap = fitted(data)
        converged = check_sample_gap(gap) and fitted.converged
        group = {"n_others": prior.others.n_subjects} if prior else {}
        inverse = inverse._with(pick_ori=pick, **group)
        stc = pipeline.maker.estimate(currents, pick, evoked.times[0], 1 / evoked.info["sfreq"])
        detection = fitted.detection_probability(n_times)
        fit = make_fit(inverse, fitted, evoked, data, currents, stc, detection)
        gap = max(fitted.gap, gap)
        done = replace(fit._procedure, gap=gap, converged=converged, trials=trials)
        if test:
            done = replace(done, shuffles=len(test.null))
            fit = replace(fit, p_value=test.p_value, _p_value_of=partial(p_value_in_time, test))
        return replace(fit, gap=gap, converged=converged, _procedure=done)


def reader_of(inst: Any, kind: type, inverse: MPLSInverse | SpatialFilter) -> Reader:
    """Check that an inverse or a filter suits Epochs or Raw."""
    if isinstance(inverse, SpatialFilter):
        return inverse._reader(inst, kind)
    return Reader.of(inst, kind, pipeline_of(inverse))


def pipeline_of(inverse: MPLSInverse) -> Pipeline:
    """Return the parts of an inverse, and refuse anything else."""
    if not isinstance(inverse, MPLSInverse):
        raise TypeError(f"inverse must come from make_mpls_inverse, got {type(inverse).__name__}.")
    return inverse._pipeline
