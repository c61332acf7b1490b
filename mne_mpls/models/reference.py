"""Reference estimates: first estimates, from which models take weights, signs and directions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.typing import Array
from ..preprocessing.whitened_window import WhitenedWindow
from ..preprocessing.whitening import inverse_root
from ..sources.dipoles import standardising
from ..sources.lead_field import Currents, LeadField, unit_vectors
from .artefacts import ArtefactComponent
from .base import Convergence, Estimator, LinearFilter, Model
from .posterior_summary import PosteriorSummary
from .window_fits import fit_windows

LINEAR_REFERENCES = ("eloreta", "sloreta", "dspm", "mne", "ols", "scan")
_LAMBDA2 = 1 / 9  # of the mean eigenvalue, as is usual in MNE
_ELORETA_STEPS, _SQUARINGS = 7, 10


@dataclass(frozen=True)
class GivenEstimate(Estimator):
    """The caller's own reference, which belongs to one recording."""

    currents: Currents

    def __call__(self, samples: Array) -> tuple[Currents, float]:
        return self.currents, 0.0


@dataclass(frozen=True)
class GivenMagnitudes:
    """The caller's own map of magnitudes, which has no directions or usable times."""

    magnitudes: Array


@dataclass(frozen=True)
class Reference:
    """A reference estimator, and its currents for the components, (p, d, r)."""

    estimator: Estimator
    components: Array
    convergence: Convergence = Convergence()  # of the solver or sampler behind it
    summary: PosteriorSummary | None = None  # if it is the multiscale model's estimate
    artefacts: tuple[ArtefactComponent, ...] | None = None  # None if its model fits none

    @cached_property
    def sizes(self) -> Array:
        return np.linalg.norm(self.components, axis=(1, 2))

    def directions(self, lead: LeadField) -> Array:
        """Return each source's principal direction, turned to agree with its normal."""
        if lead.n_axes == 1:
            return np.ones((len(self.components), 1))
        scaled = self.components / (np.abs(self.components).max() or 1.0)
        principal = _principal_axes(scaled)
        vectors = scaled.transpose(1, 0, 2).reshape(3, -1)
        common = np.linalg.eigh(vectors @ vectors.T)[1][:, -1]
        common *= np.sign(common[np.abs(common).argmax()])
        agreement = np.where(lead.oriented, principal[:, 0], principal @ common)
        return np.where(agreement[:, None] < 0, -principal, principal)


def _principal_axes(vectors: Array) -> Array:
    """Return the first left singular vector of each of many small matrices, (p, 3, r)."""
    if vectors.shape[2] == 1:
        return unit_vectors(vectors[..., 0])
    by_axis = np.ascontiguousarray(vectors.transpose(1, 2, 0))
    gram = np.einsum("irp,jrp->ijp", by_axis, by_axis)
    for _ in range(_SQUARINGS):  # a high power of a matrix has only its first eigenvector left
        gram /= np.trace(gram) + 1e-300
        gram = np.einsum("ikp,kjp->ijp", gram, gram)
    return unit_vectors(gram[gram.diagonal().argmax(axis=1), :, np.arange(len(vectors))])


def prepare_reference(source: Any, lead: LeadField, basis: Array, windowed: bool) -> Any:
    """Compute what a reference's fits to all windows share.

    For a ``windowed`` model, eLORETA computes its source variances only once. They set the
    sources' sizes, and hardly change their directions or signs.
    """
    if isinstance(source, Model):
        return source.prepare(basis)
    if source == "scan":
        return _scan_fields(lead)
    if windowed and (source == "eloreta" or isinstance(source, GivenMagnitudes)):
        gain = basis @ lead.gain
        variances = _eloreta_variances(lead, gain)
        return variances, (gain * variances) @ gain.T
    return None


def make_reference(
    source: Any, lead: LeadField, window: WhitenedWindow, shared: Any = None
) -> Reference:
    """Fit a reference. ``source`` is a linear method's name, a model, or the caller's estimate."""
    data, everywhere = window.components, np.arange(len(lead.graph))
    estimator: Estimator
    if isinstance(source, GivenEstimate):
        mixing = np.linalg.lstsq(window.denoise(window.samples), data, rcond=1e-10)[0]
        mixed = Currents(source.currents.maps, source.currents.courses @ mixing)
        return Reference(source, mixed.at(everywhere, lead.n_axes))
    if isinstance(source, GivenMagnitudes):
        maps = _eloreta_maps(lead, window, shared)
        currents = (maps @ (window.span.T @ data)).reshape(len(everywhere), -1)
        factors = source.magnitudes / np.maximum(np.linalg.norm(currents, axis=1), 1e-300)
        estimator = LinearFilter(maps * np.repeat(factors, lead.n_axes)[:, None], window.span.T)
    elif source == "eloreta":
        estimator = LinearFilter(_eloreta_maps(lead, window, shared), window.span.T)
    elif source == "scan":
        estimator = LinearFilter(_scan_maps(lead, window, shared), window.span.T)
    elif isinstance(source, str):
        kernel = linear_kernel(source, lead, window.transform @ lead.gain)
        estimator = LinearFilter(kernel @ window.span, window.span.T)
    else:
        solution = fit_windows(source, [window], "auto", shared)[0].solution
        estimator = solution.estimator
        if isinstance(estimator, LinearFilter):
            components = estimator(data)[0].at(everywhere, lead.n_axes)
        else:
            given = GivenEstimate(estimator(window.samples)[0])
            components = make_reference(given, lead, window).components
        artefacts = solution.artefacts if source.main else None
        return Reference(estimator, components, solution.convergence, solution.summary, artefacts)
    return Reference(estimator, estimator(data)[0].at(everywhere, lead.n_axes))


def _eloreta_maps(lead: LeadField, window: WhitenedWindow, shared: Any) -> Array:
    """Return eLORETA's currents for the span of a window's components, (p * d, r)."""
    if shared is None:
        gain = window.basis @ lead.gain
        variances = _eloreta_variances(lead, window.whitener @ gain)
        shared = variances, (gain * variances) @ gain.T
    variances, covariance = shared
    weights = _regularised_inverse(window.whitener @ covariance @ window.whitener.T) @ window.span
    return variances[:, None] * (lead.gain.T @ (window.transform.T @ weights))


def _scan_fields(lead: LeadField) -> tuple[Array, Array]:
    """Return the gain under the prior on orientations, and the covariance of equal fields."""
    scales = lead.deviations.ravel() / max(lead.gain.max(), -lead.gain.min())
    fields = np.multiply(lead.gain, scales, out=np.empty_like(lead.gain, np.float32))
    powers = _root_by_source(np.einsum("ij,ij->j", fields, fields), lead.n_axes) ** 2
    return fields, ((fields / powers) @ fields.T).astype(float)


def _scan_maps(lead: LeadField, window: WhitenedWindow, shared: Any) -> Array:
    """Fit a dipole at each source by itself, with all other sources as noise, (p * d, r).

    Unlike a minimum norm's, its direction does not lean to the axis with the strongest field.
    Its size is that of the field which it explains, as in sLORETA.
    """
    fields, covariance = shared or _scan_fields(lead)
    transform = window.transform / np.abs(window.transform).max()
    covariance = transform @ covariance @ transform.T
    covariance += _LAMBDA2 * covariance.diagonal().mean() * np.eye(len(covariance))
    whitener = inverse_root(covariance / covariance.diagonal().mean())
    fields = fields.T @ (whitener @ transform).T.astype(np.float32)
    by_source = fields.reshape(len(lead.graph), lead.n_axes, -1)
    grams = np.einsum("qin,qjn->ijq", by_source, by_source)
    powers = np.maximum(grams.trace(), 1e-8 * grams.max())
    mixing = standardising(grams, powers)
    products = (fields @ (whitener @ window.span).astype(np.float32)).reshape(*mixing.shape[:2], -1)
    moments = mixing.transpose(0, 2, 1) @ (mixing @ products)
    scales = np.sqrt(powers)[:, None] * lead.deviations
    return (moments * scales[..., None]).reshape(len(fields), -1)


def linear_kernel(name: str, lead: LeadField, gain: Array) -> Array:
    """Return a linear inverse; eLORETA here has one weight for each source."""
    if name == "ols":
        return np.linalg.pinv(gain)
    prior = lead.deviations.ravel() ** 2
    variances = _eloreta_variances(lead, gain) if name == "eloreta" else prior
    filters = _regularised_inverse((gain * variances) @ gain.T) @ gain
    if name in ("sloreta", "dspm"):
        powers = np.einsum("ij,ij->j", gain if name == "sloreta" else filters, filters)
        variances = prior / _root_by_source(prior * powers, lead.n_axes)
    return (filters * variances).T


def _eloreta_variances(lead: LeadField, gain: Array) -> Array:
    """Return the prior variance of each column, by the iteration of Pascual-Marqui (2007)."""
    variances = prior = lead.deviations.ravel() ** 2
    for _ in range(_ELORETA_STEPS):
        filters = _regularised_inverse((gain * variances) @ gain.T) @ gain
        powers = prior * np.einsum("ij,ij->j", gain, filters)
        variances = prior / _root_by_source(powers, lead.n_axes)
    return variances


def _regularised_inverse(covariance: Array) -> Array:
    ridge = _LAMBDA2 * np.trace(covariance) / len(covariance)
    return np.linalg.inv(covariance + ridge * np.eye(len(covariance)))


def _root_by_source(values: Array, n_axes: int) -> Array:
    """Give each column the square root of its source's sum."""
    sums = values.reshape(-1, n_axes).sum(axis=1)
    return np.repeat(np.sqrt(np.maximum(sums, 1e-12 * sums.max())), n_axes)
