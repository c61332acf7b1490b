"""The power of a response in each region, without the part that its noise adds.

A fitted model adapts to the noise, so that part is known only for a filter that the data do not
change. The estimate is then the mean product of different trials' currents (Walther et al., 2016).
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from .._utils.typing import Array
from ..fitting.inputs import kept_epochs
from ..fitting.pipeline import Pipeline
from ..fitting.trials import joined_deviations, mean_and_deviations

_UNEVEN = 1.25  # the ratio of two conditions' noise amplitudes that is warned of


class RegionPower(NamedTuple):
    """The unbiased power of an average, and the size of its noise."""

    values: Array  # (regions, times), in (A·m)²; NaN without trials
    noise: float  # the noise's root mean square; NaN without trials
    nave: float


def region_power(conditions: Sequence[Any], pipeline: Pipeline, weights: Array) -> RegionPower:
    """Take one condition, or two for their difference. ``weights`` is (regions, sources).

    A region's power is its mean over the sources times their number squared, so that it is
    comparable to the square of their summed moment.
    """
    sensors, n_times = pipeline.sensors, len(conditions[0].times)
    given = [kept_epochs(c) if isinstance(c, mne.BaseEpochs) else c for c in conditions]
    counts = [len(c) if isinstance(c, mne.BaseEpochs) else c.nave for c in given]
    nave = 1 / sum(1 / count for count in counts)
    if min(counts) < 2 or not all(isinstance(c, mne.BaseEpochs) for c in given):
        return RegionPower(np.full((len(weights), n_times), np.nan), np.nan, nave)
    means, deviations = zip(
        *(mean_and_deviations(c, sensors.picks(c.info), sensors) for c in given)
    )
    mean, noise = sensors.reduce(means[0] - sum(means[1:])), joined_deviations(deviations)
    kernel, forms = pipeline.head_filter.matrix(), []
    for row in np.repeat(weights * weights.sum(axis=1)[:, None], pipeline.model.lead.n_axes, 1):
        inside = np.flatnonzero(row)
        forms.append((kernel[inside].T * row[inside] @ kernel[inside]).ravel())
    quadratic = np.reshape(forms, (len(weights), len(mean) ** 2))
    values = [
        quadratic @ (np.outer(field, field) - samples.T @ samples / len(samples)).ravel()
        for field, samples in zip(mean.T, np.ascontiguousarray(noise.transpose(2, 0, 1)))
    ]
    return RegionPower(np.transpose(values), float(np.sqrt(np.mean(noise**2))), nave)


def uneven_noise_warning(averages: Iterable[tuple[Any, Any, float, float]]) -> str:
    """Return a warning if one condition's average is noisier than another's in most subjects.

    Each average is given as its subject, condition, noise and number of trials.
    """
    from pandas import DataFrame

    table = DataFrame(averages, columns=["subject", "condition", "noise", "nave"])
    measured = table.noise.gt(0).groupby(table.subject).transform("all")
    table["log_noise"] = np.log(table.noise.where(measured, table.nave**-0.5).astype(float))
    table["log_noise"] -= table.groupby("subject").log_noise.transform("mean")
    levels = table.groupby("condition", sort=False).log_noise.median()
    if not (ratio := np.exp(levels.max() - levels.min())) >= _UNEVEN:
        return ""
    return (
        f"The average of {levels.idxmax()!r} has {ratio:.1f} times the noise of "
        f"{levels.idxmin()!r}, because it has fewer or noisier trials. Noise adds to "
        "mean_moment_nAm and peak_moment_nAm, so these columns are biased towards that condition. "
        "To compare conditions, use unbiased_power_nAm2 or the cluster test; both need epochs."
    )
