"""A prepared inverse, which fits responses, frequency bands and scalp maps."""

from dataclasses import dataclass, replace
from typing import Any

import mne
from numpy.typing import ArrayLike

from .._utils.messages import Verbose, log_level, noted_warnings
from .._utils.parallel import one_blas_thread
from ..filters.spatial_filter import SpatialFilter
from ..filters.training import filter_of_epochs, filter_of_raw
from ..fitting.completion import complete_response
from ..fitting.inputs import check_recording, check_response, kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.reader import Reader
from ..fitting.response import cut_windows, read_response, whiten_response
from ..fitting.solving import solve_windows
from ..models.multiscale.group_prior import GroupPrior
from ..spectral.band_maps import BandInput, band_name, image_band
from ..spectral.segments import check_band
from .assembly import band_fit, maps_fit, response_fit
from .fit import MPLSFit
from .scalp_maps import image_maps, read_maps, warn_if_unrelated


@dataclass(frozen=True, repr=False)
class MPLSInverse:
    """A model prepared for one head and set of channels, as :func:`make_mpls_inverse` returns it.

    Unlike MNE's inverse operator, it is not a fixed matrix: each call fits the model to new data.
    So MNE's functions for operators refuse it; give them ``make_filter().to_inverse_operator()``.
    It can be pickled, to send it to workers that run the same version of this package.

    Attributes
    ----------
    settings : dict
        The arguments that it was made with.
    """

    settings: dict[str, Any]
    _pipeline: Pipeline
    _info: mne.Info
    _forward: mne.Forward
    _warnings: list[str]  # from its preparation, which the report of each fit repeats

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
            return fit_response(self, evoked, control, pick_ori)._with_patches()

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
        settings = self.settings | {"pick_ori": None, "band": list(band)}
        settings |= {"control": control is not None, "relative": bool(relative)}
        with log_level(verbose), one_blas_thread(), noted_warnings(*self._warnings) as warnings:
            imaged = image_band(given, self._pipeline, band, relative)
            fit = band_fit(self._pipeline, settings, self._info, imaged, band_name(given, band))
            return replace(fit, _warnings=warnings)._with_patches()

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
        with log_level(verbose), one_blas_thread(), noted_warnings(*self._warnings) as warnings:
            named = read_maps(maps, self._info, pipeline.sensors)
            pipeline.require_room(n_sources, 4 * len(named), pick, "Give fewer maps.")
            fits = []
            for name, imaged in zip(named, image_maps(named, pipeline)):
                settings = self.settings | {"pick_ori": pick, "map": name}
                fits.append(maps_fit(pipeline, settings, self._info, imaged, name, [name]))
            return [replace(fit, _warnings=warnings)._with_patches() for fit in fits]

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


def fit_response(
    inverse: MPLSInverse,
    evoked: mne.BaseEpochs | mne.Evoked,
    control: mne.BaseEpochs | None,
    pick_ori: str | None,
    prior: GroupPrior | None = None,
) -> MPLSFit:
    """Fit a response, alone or with a group's prior. The patches are left to the caller."""
    pipeline, settings = inverse._pipeline, _settings_of_fit(inverse, evoked, control, pick_ori)
    settings |= {"n_others": prior.others.n_subjects} if prior else {}
    with one_blas_thread(), noted_warnings(*inverse._warnings) as warnings:
        response = read_response(evoked, control, pipeline)
        warn_if_unrelated(response.averages, pipeline)
        whitened = whiten_response(response.averages, response.test, pipeline, bool(prior))
        windows = cut_windows(whitened, pipeline, prior)
        solved = solve_windows(pipeline, windows, whitened.data, whitened.detection_probability)
        solved = complete_response(pipeline, response.averages, whitened.average, solved)
        fit = response_fit(pipeline, settings, response, whitened, solved)
    return replace(fit, _warnings=warnings)


def _settings_of_fit(
    inverse: MPLSInverse, evoked: Any, control: Any, pick_ori: str | None
) -> dict[str, Any]:
    """Refuse a response that cannot be fitted, before any long work."""
    check_response(evoked, control)
    pipeline, n_times = inverse._pipeline, len(evoked.times)
    pick = pipeline.maker.check_pick(pick_ori or inverse.settings["pick_ori"])
    pipeline.require_room(len(pipeline.maker.axes), n_times, pick, "Crop or decimate the data.")
    if pipeline.given and pipeline.given.currents.courses.shape[1] != n_times:
        raise ValueError(
            f"reference has {pipeline.given.currents.courses.shape[1]} samples, but the "
            f"data have {n_times}. Compute it from the same Evoked."
        )
    return inverse.settings | {"pick_ori": pick}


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
