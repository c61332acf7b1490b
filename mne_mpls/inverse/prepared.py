"""An inverse whose set-up is paid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._messages import Verbose, log_level
from ..adapters.estimates import Estimate
from ..imaging.lead_field import Currents
from ..imaging.level import Averages
from ..imaging.tally import Tally
from ..optimize.parallel import one_blas_thread
from ..optimize.typing import Array
from .bands import check_band
from .fit import MPLSFit
from .ongoing import Imaged
from .outside import Outside
from .patches import readable_change
from .pipeline import Pipeline, Trained, check_sample_gap
from .provenance import Outcome, Procedure
from .recordings import baseline_mask, check_response
from .rhythm import Recording, image_band
from .scalp_maps import image_maps, read_maps, warn_if_unrelated
from .trials import average_of_trials


@dataclass(frozen=True, repr=False)
class MPLSInverse:
    """A prepared inverse, as :func:`make_mpls_inverse` returns it.

    It pickles, so that it can be sent to workers that run the same version.

    Attributes
    ----------
    settings : dict
        The arguments that it was made with.
    """

    settings: dict[str, Any]
    _pipeline: Pipeline
    _procedure: Procedure
    _info: mne.Info

    def __repr__(self) -> str:
        return (
            f"<MPLSInverse | {self.settings['method']}, "
            f"{len(self._pipeline.sensors.names)} channels, "
            f"{len(self._pipeline.maker.axes)} sources>"
        )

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
            With the channels that the inverse was made for. Epochs are averaged, and the average
            is judged against their spread, which tells a response from noise best.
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
        check_response(evoked, control)
        pipeline, deviations = self._pipeline, None
        pick = pipeline.maker.check_pick(pick_ori or self.settings["pick_ori"])
        n_times = len(evoked.times)
        pipeline.require_room(len(pipeline.maker.axes), n_times, pick, "Crop or decimate the data.")
        if pipeline.given and pipeline.given.currents.courses.shape[1] != n_times:
            raise ValueError(
                f"reference has {pipeline.given.currents.courses.shape[1]} samples, but the "
                f"data have {n_times}. Compute it from the same Evoked."
            )
        with log_level(verbose), one_blas_thread():
            if isinstance(evoked, mne.BaseEpochs):
                evoked, deviations = average_of_trials(evoked, control, pipeline.sensors)
            picks = pipeline.sensors.picks(evoked.info)
            channels = pipeline.sensors.check_finite(evoked.data[picks])
            pipeline.check_channels(channels)
            data = pipeline.sensors.reduce(channels)
            if deviations is None:
                warn_if_unrelated(data, evoked.times, pipeline)
            trained = pipeline.train(
                Averages(data[None], baseline_mask(evoked), evoked.nave, evoked.times, deviations)
            )
            currents, gap = trained(data)
            solved = check_sample_gap(gap)
            stc = pipeline.maker.estimate(currents, pick, evoked.times[0], 1 / evoked.info["sfreq"])
            fit = self._assemble(
                trained, evoked, data, currents, stc, trained.presence(n_times), {"pick_ori": pick}
            )
            return replace(fit, gap=max(trained.gap, gap), converged=trained.converged and solved)

    def fit_band(
        self,
        epochs_or_raw: Recording,
        fmin: float,
        fmax: float,
        control: Recording | None = None,
        *,
        relative: bool = False,
        verbose: Verbose = None,
    ) -> MPLSFit:
        """Estimate the sources of a rhythm, with the tables and the report that a response gets.

        Parameters
        ----------
        epochs_or_raw : mne.Epochs | mne.io.Raw | mne.time_frequency.CrossSpectralDensity
            The data. This and the next arguments are those of :func:`compute_band_power`.
        fmin, fmax : float
            The band, in Hz.
        control : mne.Epochs | mne.io.Raw | mne.time_frequency.CrossSpectralDensity | None
            Another condition, or the baseline.
        relative : bool
            Image the change in proportion to the control.
        verbose : bool | str | int | None
            MNE's log level during the call.

        Returns
        -------
        fit : MPLSFit
            Its ``stc`` is what :func:`compute_band_power` returns.
        """
        band, pipeline = check_band(fmin, fmax), self._pipeline
        if relative and control is None:
            raise ValueError("relative=True needs a control, such as the baseline or a rest.")
        given = [epochs_or_raw] if control is None else [epochs_or_raw, control]
        settings = {"band": list(band), "control": control is not None, "relative": bool(relative)}
        names = [" + ".join(own.event_id) for own in given if isinstance(own, mne.BaseEpochs)]
        comment = ", ".join(
            filter(None, [" against ".join(names), f"{band[0]:g} to {band[1]:g} Hz"])
        )
        with log_level(verbose), one_blas_thread():
            imaged = image_band(given, pipeline, band, relative)
            powers, ratios = (
                imaged.powers,
                np.resize(imaged.excess.log_ratios, imaged.maps.shape[1]),
            )
            tally = Tally.of(powers, ratios, imaged.trust, relative)
            stc = pipeline.maker.vertex_set.wrap(tally.estimate[:, None], 0.0, 1.0)
            changes = [f": {readable_change(own)}" if own == own != 0 else "" for own in ratios]
            labels = [f"Map {k}{change}" for k, change in enumerate(changes, 1)]
            fit = self._of_maps(imaged, stc, labels, comment, settings | {"pick_ori": None})
        weighted = Currents(imaged.currents, np.diag(tally.weights))
        return replace(fit, _currents=weighted, _tally=tally)

    def fit_maps(
        self,
        maps: "ArrayLike | mne.preprocessing.ICA | mne.Evoked",
        *,
        pick_ori: str | None = None,
        verbose: Verbose = None,
    ) -> list[MPLSFit]:
        """Image scalp maps, each alone: ICA components, microstates or CSP patterns.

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
            One for each map, with one sample. ``fit.outside`` names the maps of eyes, muscles and
            single electrodes. A map's scale changes only the size of its currents, which are in
            A·m if it is in V; an ICA's are those of a component at its standard deviation.
        """
        pipeline, fits = self._pipeline, []
        pick = pipeline.maker.check_pick(pick_ori or self.settings["pick_ori"])
        with log_level(verbose), one_blas_thread():
            named = read_maps(maps, self._info, pipeline.sensors)
            pipeline.require_room(
                len(pipeline.maker.axes), 4 * len(named), pick, "Give fewer maps."
            )
            for name, imaged in zip(named, image_maps(named, pipeline)):
                stc = pipeline.maker.estimate(Currents(imaged.currents, np.eye(1)), pick, 0.0, 1.0)
                fits.append(
                    self._of_maps(imaged, stc, [name], name, {"pick_ori": pick, "map": name})
                )
        return fits

    def _of_maps(
        self,
        imaged: Imaged,
        stc: Estimate,
        labels: list[str],
        comment: str,
        settings: dict[str, Any],
    ) -> MPLSFit:
        """Assemble a fit whose samples are scalp maps."""
        blank = np.zeros((self._info["nchan"], len(labels)))
        frame = mne.EvokedArray(blank, self._info, comment=comment, verbose="error")
        currents = Currents(imaged.currents, np.eye(len(labels)))
        presence = np.resize(imaged.excess.presence, len(labels))
        fit = self._assemble(
            imaged.trained, frame, imaged.maps, currents, stc, presence, settings, labels
        )
        # A map is one generator, so what it leaves to the cortex beside an eye is no second one.
        return replace(fit, _presence=presence * imaged.won)

    def _assemble(
        self,
        trained: Trained,
        frame: mne.Evoked,
        data: Array,
        currents: Currents,
        stc: Estimate,
        presence: Array,
        settings: dict[str, Any],
        labels: Sequence[str] = (),
    ) -> MPLSFit:
        """Read a posterior. ``frame`` has the channels and times of the reduced ``data``."""
        pipeline, times = self._pipeline, frame.times * (np.nan if labels else 1)
        picks, fitted = pipeline.sensors.picks(frame.info), currents.fields(trained.lead.gain)
        won, tried = trained.outside(data, presence), bool(len(trained.path.alphas))
        trained.warn_if_unexplained(data, fitted + sum(own.fields for own in won), times)
        return MPLSFit(
            stc=stc,
            residual=self._as_evoked(frame, picks, data - fitted),
            alpha=trained.alpha,
            explained_variance=_explained(trained.parts[0].transform, data, fitted),
            gap=trained.gap,
            converged=trained.converged,
            path=trained.path,
            settings=self.settings | settings | {"noise": trained.noise, "solver": trained.solver},
            outside=Outside(won, self._to_channels()[pipeline.sensors.types == "eeg"], times),
            _presence=presence,
            _data=self._as_evoked(frame, picks, data),
            _currents=currents,
            _sensors=pipeline.sensors.positions[np.argsort(picks)],
            _maker=pipeline.maker,
            _graph=trained.lead.graph,
            _beliefs=[(part.share, part.belief) for part in trained.parts if part.belief],
            _procedure=self._procedure,
            _outcome=Outcome(trained.alpha, len(trained.parts), tried, not fitted.any()),
            _labels=list(labels),
        )

    def _to_channels(self) -> Array:
        sensors = self._pipeline.sensors
        return sensors.project(sensors.basis.T / sensors.scales[:, None])

    def _as_evoked(self, evoked: mne.Evoked, picks: Array, reduced: Array) -> mne.Evoked:
        """Return reduced data at the sensors, in the recording's order and with its projectors."""
        result = evoked.copy().pick(np.sort(picks), verbose="error")
        result.data = (self._to_channels() @ reduced)[np.argsort(picks)]
        return result


def pipeline_of(inverse: MPLSInverse) -> Pipeline:
    """Return the parts of an inverse, and refuse anything else."""
    if not isinstance(inverse, MPLSInverse):
        raise TypeError(f"inverse must come from make_mpls_inverse, got {type(inverse).__name__}.")
    return inverse._pipeline


def _explained(transform: Array, data: Array, fitted: Array) -> float:
    total = np.sum((transform @ data) ** 2)
    return float(1 - np.sum((transform @ (data - fitted)) ** 2) / total) if total else 0.0
