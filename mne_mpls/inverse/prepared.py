"""An inverse whose set-up is paid."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._messages import Verbose, log_level
from ..imaging.level import Averages
from ..optimize.parallel import one_blas_thread
from ..optimize.typing import Array
from .fit import MPLSFit
from .outside import Outside
from .pipeline import Pipeline, check_sample_gap
from .provenance import Outcome, Procedure
from .recordings import baseline_mask, check_response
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
            trained = pipeline.train(
                Averages(data[None], baseline_mask(evoked), evoked.nave, evoked.times, deviations)
            )
            currents, gap = trained(data)
            solved = check_sample_gap(gap)
            fitted = currents.fields(pipeline.model.lead.gain)
            won = trained.outside(data)
            trained.warn_if_unexplained(data, fitted + sum(own.fields for own in won), evoked.times)
            tried = bool(len(trained.path.alphas))
            return MPLSFit(
                stc=pipeline.maker.estimate(
                    currents, pick, evoked.times[0], 1 / evoked.info["sfreq"]
                ),
                residual=self._as_evoked(evoked, picks, data - fitted),
                alpha=trained.alpha,
                explained_variance=_explained(trained.parts[0].transform, data, fitted),
                gap=max(trained.gap, gap),
                converged=trained.converged and solved,
                path=trained.path,
                settings=self.settings
                | {"pick_ori": pick, "noise": trained.noise, "solver": trained.solver},
                outside=Outside(
                    won, self._to_channels()[pipeline.sensors.types == "eeg"], evoked.times
                ),
                _presence=trained.presence(n_times),
                _data=self._as_evoked(evoked, picks, data),
                _currents=currents,
                _sensors=pipeline.sensors.positions[np.argsort(picks)],
                _maker=pipeline.maker,
                _graph=pipeline.model.lead.graph,
                _beliefs=[(part.share, part.belief) for part in trained.parts if part.belief],
                _procedure=self._procedure,
                _outcome=Outcome(trained.alpha, len(trained.parts), tried, not fitted.any()),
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
