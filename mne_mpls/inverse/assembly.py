"""From a fitted model to the ``MPLSFit`` that a caller gets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.typing import Array
from ..adapters.estimates import Estimate
from ..fitting.fitted_model import FittedModel
from ..fitting.map_imaging import ImagedMaps
from ..optimize.problem import Problem
from ..sources.lead_field import Currents
from ..stats.patch_tables import readable_change
from ..stats.patches import p_value_of_map
from ..stats.power_map import PowerMap
from .fit import MPLSFit
from .outside import Outside

if TYPE_CHECKING:
    from .prepared import MPLSInverse


def band_fit(inverse: "MPLSInverse", imaged: ImagedMaps, comment: str) -> MPLSFit:
    """Add up the power of a band's scalp maps."""
    ratios = np.resize(imaged.whitened.log_ratios, imaged.maps.shape[1])  # 0 if there is no map
    power_map = PowerMap.of(imaged.powers, ratios, imaged.weights, inverse.settings["relative"])
    stc = inverse._pipeline.maker.vertex_set.wrap(power_map.estimate[:, None], 0.0, 1.0)
    labels = [
        f"Map {k}" + (f": {readable_change(ratio)}" if abs(ratio) > 0 else "")
        for k, ratio in enumerate(ratios, 1)
    ]
    fit = _maps_fit(inverse, imaged, stc, labels, comment)
    weighted = Currents(imaged.currents, np.diag(power_map.weights))
    if (p_values := imaged.whitened.p_values) is not None:
        of_patch = partial(p_value_of_map, p_values)
        fit = replace(fit, p_value=imaged.whitened.p_value, _p_value_of=of_patch)
    return replace(fit, _currents=weighted, _power_map=power_map)


def scalp_map_fit(inverse: "MPLSInverse", imaged: ImagedMaps, name: str) -> MPLSFit:
    """Return the fit of one scalp map."""
    currents, pick = Currents(imaged.currents, np.eye(1)), inverse.settings["pick_ori"]
    stc = inverse._pipeline.maker.estimate(currents, pick, 0, 1)
    fit = _maps_fit(inverse, imaged, stc, [name], name)
    return replace(fit, settings=fit.settings | {"map": name})


def _maps_fit(
    inverse: "MPLSInverse", imaged: ImagedMaps, stc: Estimate, labels: list[str], comment: str
) -> MPLSFit:
    blank = np.zeros((inverse._info["nchan"], len(labels)))
    like = mne.EvokedArray(blank, inverse._info, comment=comment, verbose="error")
    currents = Currents(imaged.currents, np.eye(len(labels)))
    detection = np.resize(imaged.whitened.detection_probability, len(labels))
    fit = make_fit(inverse, imaged.fitted, like, imaged.maps, currents, stc, detection, labels)
    # A map has one generator. If that is an eye, a cortical remainder is probably not real.
    return replace(fit, _detection_probability=detection * imaged.explained)


def make_fit(
    inverse: "MPLSInverse",
    fitted: FittedModel,
    like: mne.Evoked,
    data: Array,
    currents: Currents,
    stc: Estimate,
    detection_probability: Array,
    labels: Sequence[str] = (),
) -> MPLSFit:
    """Assemble a fit. ``like`` has the channels and times of the reduced ``data``.

    If the samples are scalp maps and not times, ``labels`` names them.
    """
    sensors, times = inverse._pipeline.sensors, like.times * (np.nan if labels else 1)
    picks, fields = sensors.picks(like.info), currents.fields(fitted.lead.gain)
    to_channels = sensors.project(sensors.basis.T / sensors.scales[:, None])
    artefacts = fitted.artefacts(data, detection_probability)
    fitted.warn_if_unexplained(data, fields + sum(part.fields for part in artefacts), times)

    def as_evoked(reduced: Array) -> mne.Evoked:
        evoked = like.copy().pick(np.sort(picks), verbose="error")
        evoked.data = (to_channels @ reduced)[np.argsort(picks)]
        return evoked

    powers = np.sum((fitted.windows[0].transform @ np.array([data, data - fields])) ** 2, axis=1)
    total, left = powers.sum(axis=1)
    done = replace(
        inverse._procedure,
        alpha=fitted.alpha,
        strengths=fitted.objective.strengths,
        unit=fitted.objective.unit,
        gap=fitted.gap,
        converged=fitted.converged,
        n_samples=len(times),
        n_windows=len(fitted.windows) if fitted.solver else 0,
        empty=not fields.any(),
    )
    return MPLSFit(
        stc=stc,
        residual=as_evoked(data - fields),
        alpha=fitted.alpha,
        explained_variance=float(1 - left / total) if total else 0.0,
        gap=fitted.gap,
        converged=fitted.converged,
        path=fitted.path,
        settings=inverse.settings | {"noise": fitted.noise_origin, "solver": fitted.solver},
        outside=Outside(artefacts, to_channels[sensors.types == "eeg"], times),
        _detection_probability=detection_probability,
        _data=as_evoked(data),
        _powers=powers,
        _to_channels=to_channels[np.argsort(picks)],
        _currents=currents,
        _sensors=sensors.positions[np.argsort(picks)],
        _maker=inverse._pipeline.maker,
        _graph=fitted.lead.graph,
        _windows=[window.share for window in fitted.windows],
        _posteriors=fitted.posteriors,
        _procedure=done,
        _labels=list(labels),
        problem=_as_arguments(fitted.objective.problem),
    )


def _as_arguments(problem: Problem | None) -> dict[str, Any] | None:
    """Return the arguments of ``solve`` that pose a problem."""
    if problem is None:
        return None
    sign: Any = problem.sign
    if sign is not None and sign.shape[1] == 1:
        sign = "positive" if (sign > 0).all() else sign[:, 0]
    return {"X": problem.X, "y": problem.Y, "penalties": list(problem.penalties), "sign": sign}
