"""The change of a rhythm over time."""

from collections.abc import Iterator

import mne
import numpy as np
from mne.utils import logger

from .._messages import Verbose, log_level
from ..adapters.estimates import Estimate
from ..imaging.contrast import FEWEST_BLOCKS, changes_between
from ..imaging.induced import distinct, periods, unmixing
from ..imaging.ongoing import Excess
from ..imaging.spectra import Analyser, Band, Spread
from ..imaging.tally import relative_change
from ..optimize.checks import number
from ..optimize.parallel import one_blas_thread
from ..optimize.typing import Array
from .bands import MOST_BLOCKS, Stretches, check_band, mains_lines
from .ongoing import Imager
from .prepared import MPLSInverse, pipeline_of
from .reading import Conditions
from .recordings import check_recording
from .rhythm import warn_if_no_change

_OVERLAP = 8  # windows over each sample
_SHORTEST = 0.25  # s, of a window, unless the baseline is shorter


def compute_induced_power(
    epochs: mne.BaseEpochs,
    inverse: MPLSInverse,
    fmin: float,
    fmax: float,
    baseline: tuple[float | None, float | None] = (None, 0),
    *,
    verbose: Verbose = None,
) -> Estimate:
    """Image how a band's power departs from its baseline, over time.

    The average of each kind of event is first taken out of its trials, so that an evoked response
    plays no part.

    Parameters
    ----------
    epochs : mne.Epochs
        Five or more. They need not be preloaded.
    inverse : MPLSInverse
        From :func:`make_mpls_inverse`.
    fmin, fmax : float
        The band, in Hz.
    baseline : tuple of float | None
        Its start and its end in seconds; None stands for that end of the epochs.
    verbose : bool | str | int | None
        MNE's log level during the call. The log gives the length of the window.

    Returns
    -------
    stc : source estimate
        At the epochs' times: the natural logarithm of the power over the baseline's, as
        :func:`compute_band_power` gives it with ``relative=True``. Times within half a window of
        either end repeat the nearest value. It is empty, with a warning, if no change shows.
    """
    check_recording(epochs, mne.BaseEpochs, "Epochs")
    pipeline, band = pipeline_of(inverse), check_band(fmin, fmax)
    first, last = _baseline_samples(baseline, epochs)
    n_times = len(epochs.times)
    pipeline.require_room(len(pipeline.maker.axes), n_times, None, "Crop or decimate the epochs.")
    with log_level(verbose), one_blas_thread():
        stretches = Stretches.of(epochs, pipeline, band)
        seconds = min(_window_seconds(band), (last - first) / stretches.sfreq)
        analyser = stretches.analyser(band, seconds, mains_lines([stretches], band), flat=0.0)
        logger.info(f"Windows of {seconds:.2g} s")
        starts = np.union1d(analyser.starts(n_times, _OVERLAP), [first, last - analyser.length])
        before = (starts >= first) & (starts + analyser.length <= last)
        conditions = Conditions.of(stretches.inst, stretches.reader)
        if (count := conditions.counts[conditions.counts > 1].sum()) < FEWEST_BLOCKS:
            raise ValueError(
                f"Induced power needs {FEWEST_BLOCKS} or more trials that share their kind of "
                f"event with another; got {count}. Give more, or join kinds with "
                "mne.epochs.combine_event_ids."
            )
        imager = Imager.of(pipeline, stretches.sample)

        def trials() -> Iterator[Array]:
            return (
                analyser.samples(imager.whitener @ own, starts) for own in conditions.deviations()
            )

        spans = [np.flatnonzero(before), *periods(starts, analyser.length, before)]
        imaged = imager.image(_changes(trials(), count, spans, starts, analyser, imager))
        warn_if_no_change(imaged, "the baseline")
        values = np.zeros((len(pipeline.maker.axes), n_times))
        if imaged.excess.maps.size:
            filters = unmixing(imaged.excess)
            powers = np.sum([np.sum((filters @ own) ** 2, axis=2) for own in trials()], axis=0)
            logs, centres = (
                np.log(powers / np.mean(powers[before], axis=0)),
                starts + (analyser.length - 1) / 2,
            )
            courses = np.array([np.interp(np.arange(n_times), centres, own) for own in logs.T])
            values = relative_change(imaged.powers, imaged.trust, courses)
    return pipeline.maker.vertex_set.wrap(values, epochs.times[0], 1 / stretches.sfreq)


def _window_seconds(band: Band) -> float:
    """Return the least length at which a Hann window resolves a band."""
    return max(_SHORTEST, 2.5 / (band[1] - band[0]), 6 / (band[0] + band[1]))


def _baseline_samples(baseline: object, epochs: mne.BaseEpochs) -> tuple[int, int]:
    """Return the baseline's first sample, and the one after its last."""
    times, slack = epochs.times, 0.5 / epochs.info["sfreq"]
    if not isinstance(baseline, tuple | list) or len(baseline) != 2:
        raise ValueError(f"baseline must be a pair of times, such as (None, 0); got {baseline!r}.")
    start, stop = (
        end if time is None else number("baseline", time, -np.inf)
        for time, end in zip(baseline, times[[0, -1]])
    )
    inside = np.flatnonzero((times > start - slack) & (times < stop + slack))
    if start < times[0] - slack or stop > times[-1] + slack or not 1 < len(inside) < len(times):
        raise ValueError(
            f"baseline={baseline!r} must be a part of the epochs, which run from {times[0]:g} to "
            f"{times[-1]:g} s. Cut them to start earlier, or give other times, in seconds."
        )
    return int(inside[0]), int(inside[-1]) + 1


def _changes(
    trials: Iterator[Array],
    count: int,
    spans: list[Array],
    starts: Array,
    analyser: Analyser,
    imager: Imager,
) -> Excess:
    """Compare each span of windows with the first, which is the baseline."""
    n, blocks = len(imager.whitener), min(count, MOST_BLOCKS)
    sums, owners = np.zeros((len(spans), blocks, n, n)), np.arange(count) * blocks // count
    for owner, samples in zip(owners, trials):
        for total, span in zip(sums[:, owner], spans):
            joined = np.hstack([*samples[span]])
            total += joined @ joined.T / len(span)
    if not sums[0].any():
        raise ValueError("The trials do not differ from their average, so nothing is induced.")
    sizes = np.bincount(owners)
    baseline, *later = (
        [
            Spread(total / size, size * analyser.count(starts[span]))
            for total, size in zip(own, sizes)
        ]
        for own, span in zip(sums, spans)
    )
    noises = imager.noises()
    return distinct([changes_between(own, baseline, *noises, True, len(later)) for own in later])
