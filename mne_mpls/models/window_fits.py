"""Fitting a model in each time window, and joining the windows' estimates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from ..preprocessing.time_windows import Window
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import Currents
from .artefacts import ArtefactComponent, reported_as
from .base import Candidate, Estimator, Model
from .posterior_summary import PosteriorSummary
from .selection import Alpha, AlphaPath, select


@dataclass(frozen=True)
class WindowFit:
    """A model fitted to one window."""

    share: Window | None  # its weight in the estimate at each sample; None for all samples
    transform: Array  # (n, m), whitens the data for the estimator
    estimator: Estimator
    summary: PosteriorSummary | None = None
    unmixing: Array | None = None  # (r, n), gives the time courses of the window's components
    artefacts: tuple[ArtefactComponent, ...] = ()


def fit_windows(
    model: Model, windows: list[WhitenedWindow], alpha: Alpha
) -> tuple[list[WindowFit], list[Candidate], AlphaPath]:
    """Fit each window with its own choice of alpha, and return the path of the first."""
    fits, chosen, paths = [], [], []
    for window in windows:
        candidate, path = select(model, window, alpha)
        found = candidate.estimator(), candidate.summary, np.linalg.pinv(window.components)
        fits.append(WindowFit(window.share, window.transform, *found, candidate.artefacts()))
        chosen.append(candidate)
        paths.append(path)
    return fits, chosen, paths[0]


def posterior_summaries(
    multiscale: Model, windows: list[WhitenedWindow]
) -> list[PosteriorSummary | None]:
    """Run the multiscale model, whose posterior gives another model's patches their uncertainty."""
    cache: dict = {}
    return [select(multiscale, replace(w, cache=cache), "auto")[0].summary for w in windows]


def blended_currents(fits: list[WindowFit], data: Array) -> tuple[Currents, float]:
    """Return the currents of the data, and the worst duality gap over the samples."""
    maps, courses, worst_gap = [], [], 0.0
    for fit in fits:
        if fit.share is None:
            return fit.estimator(fit.transform @ data)
        currents, gap = fit.estimator(fit.transform @ data[:, fit.share.times])
        weighted = sparse.csr_array(currents.courses * fit.share.weights)
        shifted = weighted.data, weighted.indices + fit.share.start, weighted.indptr
        courses.append(sparse.csr_array(shifted, shape=(weighted.shape[0], data.shape[1])))
        maps.append(currents.maps)
        worst_gap = max(worst_gap, gap)
    if all(isinstance(part, np.ndarray) for part in maps):
        joined = np.hstack(maps)
    else:
        joined = sparse.hstack([sparse.csr_array(part) for part in maps], format="csr")
    return Currents(joined, sparse.vstack(courses, format="csr")), worst_gap


def blended_artefacts(
    fits: list[WindowFit], data: Array, detection_probability: Array
) -> list[ArtefactComponent]:
    """Return the non-cortical components over all times: one of each kind, or of each electrode."""
    sums: dict[tuple[str, str], Array] = {}
    strongest: dict[tuple[str, str], tuple[float, ArtefactComponent]] = {}
    for fit in filter(lambda fit: fit.artefacts, fits):
        share = fit.share or Window(0, np.ones(data.shape[1]))
        courses = fit.unmixing @ (fit.transform @ data[:, share.times]) * share.weights
        for part in fit.artefacts:
            key, fields = reported_as(part.kind, part.name), part.fields @ courses
            if key not in sums:
                sums[key] = np.zeros(data.shape)
            sums[key][:, share.times] += fields
            powers = np.sum(fields**2, axis=0)
            if key not in strongest or powers.max() > strongest[key][0]:
                detected = float(detection_probability[share.start + powers.argmax()])
                strongest[key] = (
                    powers.max(),
                    replace(part, probability=part.probability * detected),
                )
    return [replace(part, fields=sums[key]) for key, (_, part) in strongest.items()]
