"""From a solved model to the ``MPLSFit`` that a caller gets."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._utils.messages import advice, warn
from .._utils.typing import Array
from ..fitting.map_imaging import ImagedMaps
from ..fitting.pipeline import Pipeline
from ..fitting.response import Response, Whitened
from ..fitting.solving import Solved
from ..models.artefacts import joined
from ..optimize.problem import Problem
from ..preprocessing.average import MISSED, WhitenedAverage
from ..preprocessing.time_windows import follows_stimulus
from ..sources.lead_field import Currents
from ..stats.patch_tables import readable_change
from ..stats.posteriors import Posteriors
from ..stats.power_map import PowerMap
from ..stats.sources import Sources
from .fit import MPLSFit
from .methods_text import BAND_TEST, describe_fit, package_versions
from .outside import Outside

_STRONGEST_ONLY = 75.0  # an alpha above this asks for the strongest source alone


def response_fit(
    pipeline: Pipeline,
    settings: dict[str, Any],
    response: Response,
    whitened: Whitened,
    solved: Solved,
) -> MPLSFit:
    """Assemble the fit of a response, and warn if it misses a clear part of that."""
    evoked, data, test = response.evoked, response.averages.data[0], response.test
    settings = settings | {"noise": whitened.noise_origin}
    methods = describe_fit(pipeline, settings, solved, response, whitened.average)
    detection = whitened.detection_probability
    if whitened.average and not (solved.path.rule == "fixed" and solved.alpha > _STRONGEST_ONLY):
        sparse, smooth = _fields(solved, pipeline)
        sparse += sum(part.fields for part in solved.artefacts)
        _warn_if_unexplained(whitened.average, data, sparse + smooth, evoked.times)
        # Patches that leave much of a clear field unexplained may stand in for something else.
        missed = whitened.average.unexplained(data, sparse)
        detection = detection * np.minimum((1 - missed) / (1 - MISSED), 1.0)
    for part in response.subtracted:
        data, solved = data + part.fields, replace(solved, artefacts=joined(solved.artefacts, part))
    fit = _assemble(pipeline, settings, solved, evoked, data, detection, methods, [])
    return replace(fit, p_value=test.p_value, _test=test) if test else fit


def band_fit(
    pipeline: Pipeline, settings: dict[str, Any], info: mne.Info, imaged: ImagedMaps, name: str
) -> MPLSFit:
    """Add up the power of a band's scalp maps."""
    found = imaged.whitened
    ratios = np.resize(found.log_ratios, imaged.maps.shape[1])  # 0 if there is no map
    power_map = PowerMap.of(imaged.powers, ratios, imaged.weights, settings["relative"])
    labels = [
        f"Map {k}" + (f": {readable_change(ratio)}" if abs(ratio) > 0 else "")
        for k, ratio in enumerate(ratios, 1)
    ]
    fit = maps_fit(pipeline, settings, info, imaged, name, labels)
    currents = Currents(imaged.currents, np.diag(power_map.weights))
    return replace(
        fit,
        stc=pipeline.maker.vertex_set.wrap(power_map.estimate[:, None], 0.0, 1.0),
        p_value=np.nan if found.p_values is None else found.p_value,
        _sources=Sources(currents, np.nan * ratios, gains=fit._sources.gains),
        _methods=fit._methods + [BAND_TEST] * (found.p_values is not None),
        _power_map=replace(power_map, p_values=found.p_values),
    )


def maps_fit(
    pipeline: Pipeline,
    settings: dict[str, Any],
    info: mne.Info,
    imaged: ImagedMaps,
    name: str,
    labels: list[str],
) -> MPLSFit:
    """Assemble a fit whose samples are scalp maps, and not times. ``labels`` names them."""
    like = mne.EvokedArray(np.zeros((info["nchan"], len(labels))), info, 0, name, verbose="error")
    solved = replace(imaged.solved, currents=Currents(imaged.currents, np.eye(len(labels))))
    settings = settings | {"noise": "data"}
    methods = describe_fit(pipeline, settings, solved, None, None)
    # A map has one generator. If that is an eye, a cortical source beside it is probably not real.
    detection = np.resize(imaged.whitened.detection_probability, len(labels)) * imaged.explained
    return _assemble(pipeline, settings, solved, like, imaged.maps, detection, methods, labels)


def _fields(solved: Solved, pipeline: Pipeline) -> Array:
    """Return the fields of the sparse currents and of the remainder, (2, m, T)."""
    gain = pipeline.model.lead.gain
    sparse = solved.currents.fields(gain)
    return np.array([sparse, solved.remainder.fields(gain) if solved.remainder else 0 * sparse])


def _assemble(
    pipeline: Pipeline,
    settings: dict[str, Any],
    solved: Solved,
    like: mne.Evoked,
    data: Array,
    detection_probability: Array,
    methods: list[str],
    labels: list[str],
) -> MPLSFit:
    """Assemble all but the patches. ``like`` has the channels and times of the reduced data."""
    sensors, model, fits = pipeline.sensors, pipeline.model, solved.fits
    picks, fields = sensors.picks(like.info), _fields(solved, pipeline)
    residual = data - fields.sum(axis=0)
    to_channels = sensors.project(sensors.basis.T / sensors.scales[:, None])
    times = np.nan * like.times if labels else like.times
    tmin, tstep = (0.0, 1.0) if labels else (times[0], 1 / like.info["sfreq"])
    powers = np.sum(np.array([fields[1], fields.sum(axis=0)]) ** 2, axis=1)
    gains = np.linalg.norm(model.lead.gain, axis=0).reshape(len(model.lead.graph), -1)
    sources = Sources(solved.currents, times, solved.remainder, powers, solved.course_noise, gains)

    def as_evoked(reduced: Array) -> mne.Evoked:
        evoked = like.copy().pick(np.sort(picks), verbose="error")
        evoked.data = (to_channels @ reduced)[np.argsort(picks)]
        return evoked

    whitener = fits[0].window.transform if fits else np.eye(len(data))
    return MPLSFit(
        stc=pipeline.maker.estimate(sources.total, settings["pick_ori"], tmin, tstep),
        residual=as_evoked(residual),
        alpha=solved.alpha,
        path=solved.path,
        settings=settings | {"solver": solved.convergence.solver},
        outside=Outside(solved.artefacts, to_channels[sensors.types == "eeg"], times),
        versions=dict(package_versions()),
        problem=_as_arguments(fits[0].solution.problem if fits else None),
        _convergence=solved.convergence,
        _data=as_evoked(data),
        _powers=np.sum((whitener @ np.array([data, residual])) ** 2, axis=1),
        _to_channels=to_channels[np.argsort(picks)],
        _sources=sources,
        _sensors=sensors.positions[np.argsort(picks)],
        _maker=pipeline.maker,
        _graph=model.lead.graph,
        _posteriors=Posteriors.of(model, fits, detection_probability),
        _has_probability=model.main,
        _methods=methods,
        _labels=labels,
    )


def _warn_if_unexplained(
    average: WhitenedAverage, data: Array, fitted: Array, times: Array
) -> None:
    """Warn if the fitted fields miss a clear response."""
    fitted = np.where(follows_stimulus(times), data, fitted)  # a stimulus artefact
    if (missed := average.unexplained(data, fitted)).max() > MISSED:
        warn(
            f"The estimate leaves {missed.max():.0%} of a clear response at "
            f"{1e3 * times[missed.argmax()]:.0f} ms unexplained. "
            + advice("Look at fit.residual", "Look in the report")
            + " for artefacts and bad channels, and check the electrodes' positions."
            + advice(" Check too that alpha, sign or exclude do not rule the source out.", "")
        )


def _as_arguments(problem: Problem | None) -> dict[str, Any] | None:
    """Return the arguments of ``solve`` that pose a problem."""
    if problem is None:
        return None
    sign: Any = problem.sign
    if sign is not None and sign.shape[1] == 1:
        sign = "positive" if (sign > 0).all() else sign[:, 0]
    return {"X": problem.X, "y": problem.Y, "penalties": list(problem.penalties), "sign": sign}
