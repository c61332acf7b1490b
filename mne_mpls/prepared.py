"""An inverse whose set-up is paid, and the steps from a recording to a trained model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ._memory import require_memory
from ._messages import Verbose, log_level, warn
from .adapters.channels import Sensors
from .adapters.source_space import SourceSpace
from .adapters.whitening import NoiseModel
from .core.detection import LONG_ENOUGH
from .core.lead_field import Currents
from .core.observation import observe
from .core.parallel import one_blas_thread
from .core.selection import AlphaPath, Estimator, Model, select
from .core.typing import Array
from .fit import MPLSFit
from .methods.base import no_currents
from .methods.reference import GivenEstimate

_SAMPLE_GAP = 1e-2  # beyond this, a solver that ran on single samples has failed
_OTHER_FUNCTIONS = (
    (mne.Evoked, "an Evoked", "apply_mpls_inverse"),
    (mne.BaseEpochs, "Epochs", "apply_mpls_inverse_epochs"),
    (mne.io.BaseRaw, "Raw", "apply_mpls_inverse_raw"),
)


def check_recording(inst: object, wanted: type) -> None:
    """Refuse another kind of recording, and name the function that takes it."""
    if isinstance(inst, wanted):
        return
    expected = next(name for kind, name, _ in _OTHER_FUNCTIONS if kind is wanted)
    hint = next(
        (f" Use {call}." for kind, _, call in _OTHER_FUNCTIONS if isinstance(inst, kind)), ""
    )
    if isinstance(inst, list):
        hint = " Pass one of its items."
    raise TypeError(f"Expected {expected}, got {type(inst).__name__}.{hint}")


def check_sample_gap(gap: float) -> bool:
    """Say whether every sample was solved, and warn if not."""
    if gap > _SAMPLE_GAP:
        warn(f"The solver did not converge on some samples (duality gap {gap:.1e}).")
    return gap <= _SAMPLE_GAP


def baseline_mask(inst: mne.Evoked | mne.BaseEpochs) -> Array:
    """Mark the samples of the baseline that was applied, or else those before zero."""
    start, stop = inst.baseline or (None, None)
    times = inst.times + 0.01 / inst.info["sfreq"]  # times read from disk are rounded
    if stop is not None and stop < inst.times[-1]:
        inside = (times >= (inst.times[0] if start is None else start)) & (times < stop)
        if inside.any():
            return inside
    return (times < 0) & (inst.times[-1] > 0)


@dataclass(frozen=True)
class Trained:
    """A model with its alpha chosen, which turns reduced data into currents."""

    transform: Array
    estimator: Estimator
    alpha: float
    path: AlphaPath
    gap: float
    converged: bool
    noise: str

    def __call__(self, data: Array) -> tuple[Currents, float]:
        """Return the currents, and the worst duality gap over the samples."""
        return self.estimator(self.transform @ data)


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
    _sensors: Sensors
    _noise: NoiseModel
    _space: SourceSpace
    _model: Model
    _alpha: float | str
    _given: GivenEstimate | None

    def __repr__(self) -> str:
        return (
            f"<MPLSInverse | {self.settings['method']}, {len(self._sensors.names)} channels, "
            f"{len(self._space.axes)} sources>"
        )

    def fit(
        self, evoked: mne.Evoked, *, pick_ori: str | None = None, verbose: Verbose = None
    ) -> MPLSFit:
        """Estimate the sources of an Evoked.

        Parameters
        ----------
        evoked : mne.Evoked
            With the channels that the inverse was made for.
        pick_ori : None | "normal" | "vector"
            As for :func:`apply_mpls_inverse`. The default is that of the inverse.
        verbose : bool | str | int | None
            MNE's log level during the call.

        Returns
        -------
        fit : MPLSFit
            The estimate, with its residual, patches and diagnostics.
        """
        check_recording(evoked, mne.Evoked)
        pick = self._space.check_pick(pick_ori or self.settings["pick_ori"])
        picks, n_times = self._sensors.picks(evoked.info), len(evoked.times)
        self._require_room(len(self._space.axes), n_times, pick, "Crop or decimate the data.")
        channels = self._sensors.check_finite(evoked.data[picks])
        if self._given and self._given.currents.courses.shape[1] != n_times:
            raise ValueError(
                f"reference has {self._given.currents.courses.shape[1]} samples, but the data have "
                f"{n_times}. Compute it from the same Evoked."
            )
        with log_level(verbose), one_blas_thread():
            data = self._sensors.reduce(channels)
            trained = self._train(data, data[:, baseline_mask(evoked)], evoked.nave, [data], [])
            currents, gap = trained(data)
            solved = check_sample_gap(gap)
            fitted = currents.fields(self._model.lead.gain)
            return MPLSFit(
                stc=self._space.estimate(currents, pick, evoked.times[0], 1 / evoked.info["sfreq"]),
                residual=self._as_evoked(evoked, picks, data - fitted),
                alpha=trained.alpha,
                explained_variance=_explained(trained.transform, data, fitted),
                gap=max(trained.gap, gap),
                converged=trained.converged and solved,
                path=trained.path,
                settings=self.settings | {"pick_ori": pick, "noise": trained.noise},
                _data=self._as_evoked(evoked, picks, data),
                _currents=currents,
                _space=self._space,
                _graph=self._model.lead.graph,
            )

    def _require_room(
        self, n_sources: int, n_times: int, pick: str | None, advice: str, work: bool = True
    ) -> None:
        values = n_sources * n_times * ((3 if pick == "vector" else 1) + 2 * work)
        what = f"An estimate of {n_sources} sources and {n_times} samples"
        require_memory(values + 8 * work * len(self._sensors.names) * n_times, what, advice)

    def _train(
        self,
        data: Array,
        baseline: Array,
        nave: float,
        averages: Sequence[Array],
        segments: Iterable[Array],
    ) -> Trained:
        """Whiten, find the signal, and choose alpha. ``data`` is a sample that shows the rank."""
        model, alpha = self._model, self._alpha
        empty_path = AlphaPath(alpha if isinstance(alpha, str) else "fixed", *np.zeros((4, 0)))
        if not np.any(np.abs(data) > 0):
            warn("The data are zero, so the estimate is empty.")
            nothing = no_currents(model.lead, len(data))
            return Trained(np.eye(len(data)), nothing, 100.0, empty_path, 0.0, True, "data")
        whitener, origin = self._noise.whitener(data, baseline, nave)
        observation = observe(whitener, self._noise.brain, averages, segments, origin)
        if origin == "covariance":
            _check_level(observation.mean_power, observation.length)
        if not observation.detected and isinstance(alpha, str):
            warn("Nothing in the data stands above the noise, so the estimate is empty.")
            nothing = no_currents(model.lead, len(observation.transform))
            return Trained(observation.transform, nothing, 100.0, empty_path, 0.0, True, origin)
        best, path = select(model, observation, alpha)
        logger.info(
            f"{self.settings['method']}: {observation.components.shape[1]} components above the "
            f"noise; alpha = {best.alpha:.3g} ({path.rule})"
        )
        if path.rule not in ("auto", "fixed") and best.alpha in (model.grid[0], model.grid[-1]):
            warn(
                f"{path.rule.upper()} chose alpha = {best.alpha:.3g}, at the edge of its grid. "
                "Look at fit.path, and consider alpha='auto' or a number."
            )
        if not best.converged:
            warn(f"The solver did not converge (duality gap {best.gap:.1e}). Try a larger alpha.")
        return Trained(
            observation.transform,
            best.estimator(),
            best.alpha,
            path,
            best.gap,
            best.converged,
            origin,
        )

    def _as_evoked(self, evoked: mne.Evoked, picks: Array, reduced: Array) -> mne.Evoked:
        """Return reduced data at the sensors, in the recording's order and with its projectors."""
        sensors = self._sensors
        channels = sensors.project(sensors.basis.T @ reduced / sensors.scales[:, None])
        result = evoked.copy().pick(np.sort(picks), verbose="error")
        result.data = channels[np.argsort(picks)]
        return result


def _explained(transform: Array, data: Array, fitted: Array) -> float:
    total = np.sum((transform @ data) ** 2)
    return float(1 - np.sum((transform @ (data - fitted)) ** 2) / total) if total else 0.0


def _check_level(power: float, n_times: int) -> None:
    """Warn if whitened noise is far from unit power. In short data it includes the signal."""
    low, high = (0.03, 10.0) if n_times >= LONG_ENOUGH else (0.01, 1e4)
    if not low <= power <= high:
        warn(
            f"The whitened noise has a power of {power:.2g}, where about 1 is expected. Check the "
            "units of the data and noise_cov, their rank, and evoked.nave."
        )
