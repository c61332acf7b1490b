"""Reading and imaging single scalp maps, such as ICA components, microstates or CSP patterns."""

from collections.abc import Iterator

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import finite_array
from .._utils.messages import advice, log_level, warn
from .._utils.typing import Array
from ..adapters.channels import Sensors, match_names
from ..fitting.map_imaging import ImagedMaps, MapImager
from ..fitting.pipeline import Pipeline
from ..parameters import PARAMETERS
from ..preprocessing.noise_choice import Averages
from ..preprocessing.scalp_maps import ScalpMaps
from ..preprocessing.time_windows import rounded_times
from ..sources.dipoles import best_dipole, dipole_fields
from ..sources.lead_field import unit_vectors

_MAP_NOISE = 0.02  # of a map's whitened power: a decomposition leaves traces of other maps in it
_DIPOLAR = 0.9  # of a map's power; one dipole seldom explains so much of noise
_EFFORT = 0.12  # of the sampler in a first attempt, which is enough for most maps


def read_maps(maps: ArrayLike, info: mne.Info, sensors: Sensors) -> dict[str, Array]:
    """Return each map, reduced, under its name. ``info`` is that of the inverse."""
    if isinstance(maps, mne.Evoked):
        values, name = maps.data[sensors.picks(maps.info)], "map {}"
    elif hasattr(maps, "get_components"):
        values, name = _of_ica(maps, sensors), "ICA{:03}"
    else:
        values, name = _of_array(maps, info, sensors), "map {}"
    reduced = sensors.reduce(sensors.check_finite(values))
    sizes = np.linalg.norm(values * sensors.scales[:, None], axis=0)
    reduced[:, np.linalg.norm(reduced, axis=0) <= 1e-9 * sizes] = 0.0  # only rounding error is left
    return {name.format(k): column for k, column in enumerate(reduced.T)}


def _of_ica(ica: "mne.preprocessing.ICA", sensors: Sensors) -> Array:
    """Return the fields of the components at unit variance, in the units of the channels."""
    if ica.current_fit == "unfitted":
        raise ValueError("This ICA has no components yet. Call its fit first.")
    maps, scaling = ica.get_components(), ica.pre_whitener_
    maps = maps * scaling if ica.noise_cov is None else np.linalg.pinv(scaling) @ maps
    return maps[sensors.picks(ica.info)]


def _of_array(maps: ArrayLike, info: mne.Info, sensors: Sensors) -> Array:
    """Pick the rows in use, from an array of all channels, of data channels, or of those in use."""
    values = finite_array("maps", maps, (1, 2))
    values = values.reshape(len(values), -1)
    used = match_names(sensors.names, info.ch_names)
    data = np.flatnonzero(np.isin(info.get_channel_types(), sensors.types))
    for rows in np.sort(used), data, np.arange(info["nchan"]):
        if len(rows) == len(values):
            return values[np.searchsorted(rows, used)]
    transposed = values.shape[1] in (len(used), len(data))
    hint = " These seem to be maps × channels: transpose them." * transposed
    raise ValueError(
        f"maps must have a row for each of the {len(used)} channels in use, or of the "
        f"{info['nchan']} in the inverse's info, in that order; got shape {values.shape}.{hint}"
    )


def warn_if_unrelated(averages: Averages, pipeline: Pipeline) -> None:
    """Warn if the samples of an Evoked are dipolar scalp maps that do not resemble each other."""
    data, times = averages.data[0], averages.times
    if averages.deviations is not None or not pipeline.model.learns_noise:
        return
    if not 1 < len(times) <= 2 * len(data) or rounded_times(times[0]) < 0 or not _unrelated(data):
        return
    lead = pipeline.model.lead
    dipoles, some = dipole_fields(lead.gain, lead.n_axes, np.eye(len(data))), data[:, :24]
    clean = [best_dipole(dipoles, sample) > _DIPOLAR * (sample @ sample) for sample in some.T]
    if sum(clean) >= max(2, len(clean) / 6) and _unrelated(some[:, clean]):
        warn(
            "The samples of this Evoked are unrelated scalp maps, but are fitted as one response. "
            "To image each alone, as for ICA components or microstates, "
            + advice("use inverse.fit_maps.", "store each as a condition.")
        )


def _unrelated(maps: Array) -> bool:
    directions = unit_vectors(maps.T)
    correlations = np.abs(np.sum(directions[1:] * directions[:-1], axis=1))
    return bool(np.median(correlations) < PARAMETERS.window_correlation)


def image_maps(maps: dict[str, Array], pipeline: Pipeline) -> Iterator[ImagedMaps]:
    """Image each map alone, so that its sources do not depend on the other maps."""
    pipeline.refuse_unless_average()
    gain = pipeline.model.lead.gain
    # The assumed noise is derived from the lead field, so that it does not depend on the maps.
    imager = MapImager.of(pipeline, gain[:, :: gain.shape[1] // 1000 + 1])
    background = np.eye(len(imager.whitener))
    shared = pipeline.model.prepare(imager.space(background).basis)
    for name, scalp_map in maps.items():
        if not scalp_map.any():
            warn(f"{name} is zero, or alike at all electrodes, so its estimate is empty.")
        ones = np.ones(int(scalp_map.any()))
        white = np.outer(imager.whitener @ scalp_map, ones)
        errors = _MAP_NOISE * np.mean(white**2, axis=0)
        found = ScalpMaps(white, errors, background, ones, np.nan * ones)
        with log_level("error"):
            imaged = imager.image(found, True, _EFFORT, shared)
        settled = imaged.solved.convergence.converged
        yield imaged if settled else imager.image(found, True, 1.0, shared)
