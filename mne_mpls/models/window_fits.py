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
    by_kind: dict[tuple[str, str], list[ArtefactComponent]] = {}
    for fit in fits:
        share = fit.share or Window(0, np.ones(data.shape[1]))
        for artefact in fit.artefacts:
            courses = np.zeros((artefact.fields.shape[1], data.shape[1]))
            within = fit.unmixing @ (fit.transform @ data[:, share.times])
            courses[:, share.times] = within * share.weights
            key = reported_as(artefact.kind, artefact.name)
            by_kind.setdefault(key, []).append(replace(artefact, fields=artefact.fields @ courses))
    blended = []
    for parts in by_kind.values():
        fields = [part.fields for part in parts]
        powers = np.sum(np.square(fields), axis=1)
        main, peak = np.unravel_index(powers.argmax(), powers.shape)
        probability = float(parts[main].probability * detection_probability[peak])
        blended.append(replace(parts[main], probability=probability, fields=np.sum(fields, axis=0)))
    return blended
