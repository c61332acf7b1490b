"""Ridge I (the weighted minimum norm) and Ridge L (LORETA), in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from ..optimize.linalg.factors import sparse_inverse
from ..preprocessing.whitened_window import WhitenedWindow
from ..sources.lead_field import LeadField
from .base import (
    Candidate,
    Convergence,
    LinearFilter,
    Model,
    Options,
    Solution,
    WindowProblem,
    depth_weights,
)


@dataclass(frozen=True)
class RidgeProblem(WindowProblem):
    """The data, with the eigenvalues and eigenvectors of the prior covariance of the fields."""

    data: Array
    covariance: Array  # (p * d, n), between the currents and the fields
    values: Array
    vectors: Array

    def fit_at(self, alpha: float, previous: Candidate | None) -> Candidate:
        kept = self.values / (self.values + self._ridge(alpha))
        residual = self.data - (self.vectors * kept) @ (self.vectors.T @ self.data)
        df = self.data.shape[1] * float(kept.sum())
        return Candidate(alpha, residual, df, df)

    def solve(self, chosen: Candidate, solver: str) -> Solution:
        ridge = self._ridge(chosen.alpha)
        inverse = self.vectors / (self.values + ridge) @ self.vectors.T
        return Solution(LinearFilter(self.covariance, inverse), Convergence("direct"), (ridge / 2,))

    def _ridge(self, alpha: float) -> float:
        """Return twice λ."""
        return self.values[-1] * (alpha / 100) ** 2


class Ridge(Model):
    """``λ ‖wβ‖²``. No λ zeroes it, so alpha is a cut-off among the singular values, in percent."""

    title = "ridge regression (the weighted minimum norm)"
    formula = "λ‖wβ‖²"
    symbols: tuple[str, ...] = "β", "w"
    grid = np.geomspace(100, 0.1, 19)

    def own_departures(self) -> list[str]:
        return []

    def pose(self, window: WhitenedWindow, shared: None, first: object) -> RidgeProblem:
        gain, data = window.transform @ self.lead.gain, window.components
        norms = np.sqrt(np.sum(gain**2, axis=0).reshape(-1, self.lead.n_axes).sum(axis=1))
        deviations = self.lead.deviations / depth_weights(norms, self.options.depth)[:, None]
        deviations = deviations.reshape(-1, 1)
        covariance = deviations * self._correlate(deviations * gain.T)
        return RidgeProblem(data, covariance, *np.linalg.eigh(gain @ covariance))

    def _correlate(self, currents: Array) -> Array:
        return currents


class RidgeL(Ridge):
    """``λ ‖L wβ‖²``, with the Laplacian of the depth-weighted currents."""

    title, settings = "ridge regression on the Laplacian (LORETA)", ("extent",)
    formula, symbols = "λ‖Lwβ‖²", ("β", "w", "L")
    default_extent = 40.0

    def __init__(self, lead: LeadField, options: Options) -> None:
        super().__init__(lead, options)
        difference = lead.graph.difference()
        # The Laplacian is singular on a closed surface, and is screened at the extent.
        strength = (options.extent / lead.graph.spacing) ** 2 / 6
        self.operator = sparse.eye_array(len(lead.graph)) + strength * (difference.T @ difference)

    def own_departures(self) -> list[str]:
        return ["the identity was added to the Laplacian"]

    def _correlate(self, currents: Array) -> Array:
        """Smooth the normal part as a scalar, and the rest in Cartesian axes."""
        inverse, lead = sparse_inverse(self.operator), self.lead
        local = currents.reshape(len(lead.graph), lead.n_axes, -1)
        along = np.zeros((len(local), lead.n_axes, 1))
        along[lead.oriented, 0] = 1.0
        channels = [along] if lead.oriented.any() else []
        if lead.n_axes == 3:
            channels += [lead.axes[:, :, [axis]] * (1 - along) for axis in range(3)]
        smooth = sum(c * inverse(inverse(np.sum(c * local, axis=1)))[:, None] for c in channels)
        return np.reshape(smooth, currents.shape)
