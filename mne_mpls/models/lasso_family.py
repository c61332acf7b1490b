"""The other sparse models in Table 1 of Vega-Hernández et al. (2023), and the caller's own.

Each adds its penalty to ``½ ‖y − Xβ‖²``. ``w`` are depth weights, and ``D`` takes differences.
"""

from copy import copy

import numpy as np

from ..optimize.penalties import L1, L2, ConcavePenalty, Penalty, Quadratic
from ..optimize.penalties.structured import Structured
from ..sources.lead_field import LeadField
from .amplitudes import AmplitudeModel, PenaltyScales
from .base import Options
from .nn_slasso import NonNegativeSmoothLasso


class SmoothLasso(NonNegativeSmoothLasso):
    """NN-SLASSO without the sign constraint."""

    title = "the smooth LASSO"
    non_negative = main = bilateral = False
    default_depth, default_reference, default_extent = 0.8, "eloreta", 10.0


class Lasso(AmplitudeModel):
    """A sparsity penalty alone."""

    title, formula = "the LASSO", "λ Σ wⱼ|βⱼ|"
    symbols = "β", "w"

    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        return [scales.lasso()]


class AdaptiveLasso(AmplitudeModel):
    """The LASSO, with a smaller penalty where a reference estimate is large."""

    title, formula = "the adaptive LASSO", "λ Σ wⱼ|βⱼ|/|refⱼ|"
    symbols, adaptive = ("β", "w", "ref"), True

    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        with np.errstate(divide="ignore"):
            weights = scales.depth_weights / scales.reference_sizes
        return [L1(scales.zeroing_strength(weights), weights)]


class ElasticNet(AmplitudeModel):
    """The LASSO with a ridge penalty, which lets correlated sources enter together."""

    title, formula = "the elastic net", "λ Σ wⱼ|βⱼ| + μ‖β‖²"
    symbols: tuple[str, ...] = "β", "w"
    n_penalties = 2

    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        return [scales.lasso(), L2(0.15 * scales.column_power)]


class FusionLasso(AmplitudeModel):
    """Sparse differences, which give plateaus. No λ zeroes it, so alpha is as for the LASSO."""

    title, iterative, plateaus = "the fusion LASSO (total variation)", True, True
    formula, symbols = "λ‖wDβ‖₁", ("β", "w", "D")

    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        return [_total_variation(scales, 1 / 2)]


class FusedLasso(AmplitudeModel):
    """Sparse amplitudes and sparse differences."""

    title, iterative = "the fused LASSO", True
    formula, symbols, n_penalties = "λ Σ wⱼ|βⱼ| + μ‖wDβ‖₁", ("β", "w", "D"), 2

    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        return [scales.lasso(), _total_variation(scales, 1 / 4)]


def _total_variation(scales: PenaltyScales, factor: float) -> Penalty:
    depth = np.where(np.isfinite(scales.depth_weights), scales.depth_weights, 1.0)
    weights = abs(scales.difference) @ depth / 2
    return L1(factor * scales.zeroing_strength(depth), weights, scales.difference)


class CustomPenalties(AmplitudeModel):
    """The caller's penalties. Their strengths are proportions; magnitudes gain depth weights."""

    title = "a custom sum of penalties"

    def __init__(self, lead: LeadField, options: Options) -> None:
        self.iterative = not all(
            isinstance(p, Quadratic) or (isinstance(p, L1) and p.operator is None)
            for p in options.penalties
        )
        super().__init__(lead, options)
        self.title += ", " + " + ".join(map(repr, options.penalties))
        if any(isinstance(penalty, Structured) for penalty in options.penalties):
            self.title += ", with structured sparsity (Micchelli et al., 2010)"

    def penalties(self, scales: PenaltyScales) -> list[Penalty]:
        scaled, depth = [], scales.depth_weights
        for penalty in self.options.penalties:
            weights = np.ones(len(depth))
            if isinstance(penalty, ConcavePenalty) and penalty.operator is None:
                penalty = copy(penalty)
                given = 1.0 if penalty.weights is None else penalty.weights
                weights = penalty.weights = np.where(np.isinf(depth), np.inf, given) * depth
            quadratic = isinstance(penalty, Quadratic)
            unit = scales.column_power if quadratic else scales.zeroing_strength(weights)
            scaled.append(penalty._with_lam(penalty.lam * unit))
        return scaled
