"""The public calls for Epochs and Raw, which train one model and apply it to every sample."""

from collections.abc import Iterator
from functools import partial

import mne
import numpy as np

from .._utils.checks import number
from .._utils.messages import Verbose, log_level, progress
from .._utils.parallel import check_jobs, one_blas_thread, parallel_map
from .._utils.typing import Array
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.estimates import Estimate
from ..filters.series import train_on_series
from ..filters.spatial_filter import SpatialFilter
from ..filters.training import filter_of_epochs, filter_of_raw
from ..fitting.inputs import kept_epochs
from ..fitting.reader import Conditions, Reader
from ..fitting.solving import check_sample_gap
from ..models.base import Estimator
from .prepared import MPLSInverse, reader_of


def apply_mpls_inverse_epochs(
    epochs: mne.BaseEpochs,
    inverse: MPLSInverse | SpatialFilter,
    *,
    label: mne.Label | mne.BiHemiLabel | None = None,
    pick_ori: str | None = None,
    return_generator: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> list[Estimate] | Iterator[Estimate]:
    """Estimate the sources of each epoch, with one model for all.

    The model is trained once, on the averages and on what varies between trials, so conditions
    can be compared if they are in the same call. The default model gives a linear filter that is
    constant in time and keeps the data's rank. To average its estimates, keep their signs with
    ``pick_ori="normal"`` or ``"vector"``.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials. They need not be preloaded.
    inverse : MPLSInverse | SpatialFilter
        From :func:`make_mpls_inverse`. A filter is applied as it is, without training.
    label : mne.Label | mne.BiHemiLabel | None
        Return only these vertices. The model still covers the whole source space.
    pick_ori : None | "normal" | "vector"
        As for :func:`apply_mpls_inverse`. The default is that of the inverse.
    return_generator : bool
        Yield the estimates one by one, in bounded memory.
    n_jobs : int | None
        The number of joblib workers, which are threads by default. Results do not depend on it.
    verbose : bool | str | int | None
        MNE's log level during the call. The progress bar shows at ``"info"``.

    Returns
    -------
    stcs : list | generator
        A source estimate for each epoch, in A·m.
    """
    reader = reader_of(epochs, mne.BaseEpochs, inverse)
    pipeline = reader.pipeline
    pick, n_jobs = _with_defaults(inverse, pick_ori, n_jobs)
    sources, vertex_set = pipeline.maker.in_label(label)
    held = len(epochs.times) * (1 if return_generator else len(epochs.events))
    pipeline.require_room(len(sources), held, pick, "Use return_generator=True or label=.", False)
    epochs = kept_epochs(epochs)
    with log_level(verbose):
        trained = _estimator_of_epochs(epochs, reader, inverse)
        work = partial(_values, trained, pipeline.maker, pick, sources)
        results = progress(parallel_map(work, reader.trials(epochs), n_jobs), len(epochs), "epoch")
    tmin, tstep = epochs.times[0], 1 / epochs.info["sfreq"]
    stcs = (vertex_set.wrap(_checked(*result), tmin, tstep) for result in results)
    return stcs if return_generator else list(stcs)


def apply_mpls_inverse_raw(
    raw: mne.io.BaseRaw,
    inverse: MPLSInverse | SpatialFilter,
    *,
    label: mne.Label | mne.BiHemiLabel | None = None,
    start: int | None = None,
    stop: int | None = None,
    pick_ori: str | None = None,
    buffer_size: int = 1000,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate:
    """Estimate the sources of continuous data, in chunks.

    A first pass trains the model, and skips spans annotated as bad. A second pass applies that
    model to every sample, so the result does not depend on the size of the chunks.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It need not be preloaded.
    inverse : MPLSInverse | SpatialFilter
        From :func:`make_mpls_inverse`. A filter is applied as it is, without training.
    label : mne.Label | mne.BiHemiLabel | None
        Return only these vertices. The model still covers the whole source space.
    start, stop : int | None
        The first sample, and the one after the last.
    pick_ori : None | "normal" | "vector"
        As for :func:`apply_mpls_inverse`. The default is that of the inverse.
    buffer_size : int
        The number of samples in each chunk, which bounds the memory needed beyond the result.
    n_jobs : int | None
        As for :func:`apply_mpls_inverse_epochs`.
    verbose : bool | str | int | None
        MNE's log level during the call. The progress bar shows at ``"info"``.

    Returns
    -------
    stc : source estimate
        The currents from ``start`` to ``stop``, in A·m.
    """
    reader = reader_of(raw, mne.io.BaseRaw, inverse)
    pipeline = reader.pipeline
    pick, n_jobs = _with_defaults(inverse, pick_ori, n_jobs)
    sources, vertex_set = pipeline.maker.in_label(label)
    first = int(number("start", start or 0, 0, raw.n_times - 1))
    last = int(number("stop", min(raw.n_times if stop is None else stop, raw.n_times), first + 1))
    size = int(number("buffer_size", buffer_size, 1))
    n_times, maker = last - first, pipeline.maker
    pipeline.require_room(len(sources), n_times, pick, "Use label=, or start= and stop=.", False)
    pipeline.require_room(len(maker.axes), min(size, n_times), pick, "Lower buffer_size.")
    data = np.empty((len(sources), *((3,) if pick == "vector" else ()), n_times))
    starts = range(first, last, size)
    chunks = (reader.chunk(raw, a, min(a + size, last)) for a in starts)
    with log_level(verbose):
        trained = _estimator_of_raw(raw, reader, inverse, first, last)
        work = partial(_values, trained, maker, pick, sources)
        results = progress(parallel_map(work, chunks, n_jobs), len(starts), "chunk")
        for index, result in enumerate(results):
            data[..., index * size : (index + 1) * size] = _checked(*result)
    return vertex_set.wrap(data, first / raw.info["sfreq"], 1 / raw.info["sfreq"])


def _with_defaults(
    inverse: MPLSInverse | SpatialFilter, pick_ori: str | None, n_jobs: int | None
) -> tuple[str | None, int | None]:
    """Check the arguments whose defaults are the inverse's."""
    n_jobs = inverse.settings["n_jobs"] if n_jobs is None else n_jobs
    check_jobs(n_jobs)
    return inverse._pipeline.maker.check_pick(pick_ori or inverse.settings["pick_ori"]), n_jobs


def _values(
    trained: Estimator, maker: EstimateMaker, pick: str | None, sources: Array, data: Array
) -> tuple[Array, float]:
    currents, gap = trained(np.nan_to_num(data))
    values = maker.values(currents, pick, sources)
    values[..., np.isnan(data[0])] = np.nan
    return values, gap


def _checked(values: Array, gap: float) -> Array:
    check_sample_gap(gap)
    return values


@one_blas_thread()
def _estimator_of_epochs(
    epochs: mne.BaseEpochs, reader: Reader, inverse: MPLSInverse | SpatialFilter
) -> Estimator:
    if isinstance(inverse, SpatialFilter):
        reader.sample_of_epochs(epochs)  # warns of faulty channels
        return inverse._trained
    if reader.pipeline.model.bayesian:
        return filter_of_epochs(epochs, reader)
    sample, conditions = reader.sample_of_epochs(epochs), Conditions.of(epochs, reader)
    scaled = list(conditions.averages * np.sqrt(conditions.counts)[:, None, None])
    return train_on_series(reader.pipeline, sample, scaled, conditions.deviations())


@one_blas_thread()
def _estimator_of_raw(
    raw: mne.io.BaseRaw, reader: Reader, inverse: MPLSInverse | SpatialFilter, first: int, last: int
) -> Estimator:
    if isinstance(inverse, SpatialFilter):
        reader.sample_of_raw(raw, 0, raw.n_times)  # warns of faulty channels
        return inverse._trained
    if reader.pipeline.model.bayesian:
        return filter_of_raw(raw, reader, first, last)
    sample, segments = reader.sample_of_raw(raw, first, last), reader.segments(raw, first, last)
    return train_on_series(reader.pipeline, sample, [], segments)
