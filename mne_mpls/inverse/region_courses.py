"""The public call that gives the time course of every region of an atlas, as Raw or Epochs."""

from typing import TypeAlias

import mne
import numpy as np

from .._utils.memory import require_memory
from .._utils.messages import Verbose, log_level, warn
from .._utils.typing import Array
from ..adapters.region_data import CHANNEL_TYPE, in_moments
from ..adapters.region_weights import Labels, region_weights, sources_of_labels
from ..filters.spatial_filter import SpatialFilter
from ..fitting.inputs import check_recording, kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.reader import Reader
from ..stats.atlas_summary import region_names
from .prepared import MPLSInverse, reader_of

RawOrEpochs: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs
_CHUNK = 10_000  # samples


def extract_region_courses(
    raw_or_epochs: RawOrEpochs,
    inverse: MPLSInverse | SpatialFilter,
    labels: Labels | None = None,
    *,
    verbose: Verbose = None,
) -> RawOrEpochs:
    """Estimate the time course of each region, by one linear filter that is constant in time.

    Parameters
    ----------
    raw_or_epochs : mne.io.Raw | mne.Epochs
        The data, which need not be preloaded.
    inverse : MPLSInverse | SpatialFilter
        An inverse stands for its :meth:`~MPLSInverse.make_filter` from the head alone, with which
        regions' power can be compared between recordings. Give a filter to use that one.
    labels : list of mne.Label | None
        The regions. The default is all those of the inverse's atlas, in the order of their names.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    courses : mne.io.Raw | mne.Epochs
        It has a channel for each region, and the input's times, annotations, events, metadata and
        stimulus channels. A region's channel is its summed dipole moment in A·m, with the signs of
        MNE's ``"mean_flip"``. Its type is ``"seeg"``, so that MNE treats it as a data channel; see
        :doc:`/filters` for how its unit is shown.
    """
    inst = raw_or_epochs
    kind = mne.BaseEpochs if isinstance(inst, mne.BaseEpochs) else mne.io.BaseRaw
    check_recording(inst, kind, "Raw or Epochs")
    reader = reader_of(inst, kind, inverse)
    pipeline = reader.pipeline
    with log_level(verbose):
        regions = _regions(labels, pipeline)
        n_samples = len(inst.times) * (len(inst.events) if kind is mne.BaseEpochs else 1)
        what = f"{len(regions)} courses of {n_samples} samples"
        require_memory(len(regions) * n_samples, what, "Resample, crop, or give fewer labels.")
        spatial = inverse if isinstance(inverse, SpatialFilter) else inverse.make_filter()
        rows = region_weights(regions, pipeline.model.lead) @ spatial._trained.matrix()
        info = _info(regions, pipeline, inst.info["sfreq"])
        if kind is mne.BaseEpochs:
            return in_moments(_of_epochs(kept_epochs(inst), reader, rows, info))
        return in_moments(_of_raw(inst, reader, rows, info))


def _regions(labels: Labels | None, pipeline: Pipeline) -> dict[str, Array]:
    """Return the sources of each region that has any."""
    lead = pipeline.model.lead
    if labels is None:
        names = region_names(pipeline.maker.anatomy, lead.graph)
        regions = {str(name): np.flatnonzero(names == name) for name in np.unique(names) if name}
    else:
        regions = sources_of_labels(labels, pipeline.maker)
    empty = [name for name, sources in regions.items() if lead.excluded[sources].all()]
    if len(empty) == len(regions):
        raise ValueError("No region holds a source. Give larger labels, or a finer source space.")
    if empty:
        warn(f"Leaving out {len(empty)} regions whose sources are absent or excluded: {empty[:5]}.")
    return {name: sources for name, sources in regions.items() if name not in empty}


def _info(regions: dict[str, Array], pipeline: Pipeline, sfreq: float) -> mne.Info:
    """Describe the regions as channels at their centres."""
    info = mne.create_info(list(regions), sfreq, CHANNEL_TYPE)
    for channel, sources in zip(info["chs"], regions.values()):
        channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_AM
        centre = pipeline.model.lead.graph.positions[sources].mean(axis=0) / 1e3
        channel["loc"][:3] = mne.transforms.apply_trans(pipeline.maker.to_head, centre)
    return info


def _of_epochs(
    epochs: mne.BaseEpochs, reader: Reader, rows: Array, info: mne.Info
) -> mne.BaseEpochs:
    reader.sample_of_epochs(epochs)  # warns of faulty channels
    data = np.empty((len(epochs), len(rows), len(epochs.times)))
    for index, trial in enumerate(reader.trials(epochs)):
        data[index] = rows @ trial
    with log_level("error"):
        return _swap_in(epochs.copy().load_data(), mne.EpochsArray(data, info, tmin=epochs.tmin))


def _of_raw(raw: mne.io.BaseRaw, reader: Reader, rows: Array, info: mne.Info) -> mne.io.BaseRaw:
    reader.sample_of_raw(raw, 0, raw.n_times)  # warns of faulty channels
    data = np.empty((len(rows), raw.n_times))
    for start in range(0, raw.n_times, _CHUNK):
        stop = min(start + _CHUNK, raw.n_times)
        data[:, start:stop] = rows @ reader.chunk(raw, start, stop)
    with log_level("error"):
        frame = raw.copy()  # an annotation of some channels must apply to all regions
        frame.annotations.ch_names = mne.Annotations(raw.annotations.onset, 0.0, "").ch_names
        return _swap_in(frame, mne.io.RawArray(data, info))


def _swap_in(frame: RawOrEpochs, courses: RawOrEpochs) -> RawOrEpochs:
    """Put courses in place of a recording's sensors, so that everything else about it is kept."""
    triggers = [frame.ch_names[k] for k in mne.pick_types(frame.info, stim=True, exclude=())]
    carrier, names = next(name for name in frame.ch_names if name not in triggers), courses.ch_names
    # A region may have a sensor's name, and renaming a sensor would alter the caller's projectors.
    interim = {f"\\{k}": name for k, name in enumerate(names)}
    courses.rename_channels({name: key for key, name in interim.items()})
    frame.pick([carrier, *triggers]).load_data().add_channels([courses], force_update_info=True)
    return frame.pick([*interim, *triggers]).rename_channels(interim)
