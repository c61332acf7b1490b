"""The rows of Table 1 in Vega-Hernández et al. (2023). ``published.py`` solves them."""

from ..sources.lead_field import LeadField
from .base import Model, Options
from .nn_slasso import SIGNED_SLASSO
from .published import Published
from .snng import ON_LINEAR_PENALTY


class RidgeI(Published):
    title, formula, symbols = "ridge regression (Ridge I)", "λ‖β‖²", ("β",)
    quadratic, settings = "", ("sign", "reference")


class RidgeL(Published):
    title, formula = "ridge regression on the Laplacian (Ridge L)", "λ‖Lβ‖²"
    symbols, quadratic, settings = ("β", "L"), "L", RidgeI.settings


class Lasso(Published):
    title, formula, symbols, linear = "the LASSO", "λ‖β‖₁", ("β",), ""


class FusionLasso(Published):
    title, formula, symbols, linear = "the fusion LASSO", "λ‖Lβ‖₁", ("β", "L"), "L"


class SmoothLasso(Published):
    title, formula, symbols = "the smooth LASSO (SLASSO)", "λ‖β‖₁ + μ‖Dβ‖²", ("β", "D")
    linear, quadratic, n_penalties = "", "D", 2


class ElasticNetL(Published):
    title, formula = "the elastic net on the Laplacian (ENET-L)", "λ‖Lβ‖₁ + μ‖Lβ‖²"
    symbols, linear, quadratic, n_penalties = ("β", "L"), "L", "L", 2


class AdaptiveLasso(Published):
    title, formula, symbols = "the adaptive LASSO", "λ Σ γⱼ|βⱼ|", ("β", "γ")
    linear, adaptive, default_reference = "", True, "ols"


class NonNegativeGarrote(AdaptiveLasso):
    title, constraint = "the non-negative garrote", "reference"


class SmoothNonNegativeGarrote(Published):
    title, formula = "the smooth non-negative garrote (SNNG)", "λ Σ γⱼ|βⱼ| + μ‖Lβ‖²"
    symbols, linear, quadratic, n_penalties = ("β", "γ", "L"), "", "L", 2
    adaptive, constraint, default_reference = True, "positive", "ridge-l"

    def own_departures(self) -> list[str]:
        return [ON_LINEAR_PENALTY]


class NonNegativeSmoothLasso(SmoothLasso):
    title = "the non-negative smooth LASSO (NN-SLASSO)"
    constraint, default_reference = "positive", "ridge-l"

    def __init__(self, lead: LeadField, options: Options) -> None:
        super().__init__(lead, options)
        self.title = self.title if self.sign == "positive" else SIGNED_SLASSO


TABLE_1: dict[str, type[Model]] = {
    "ridge": RidgeI,
    "ridge-l": RidgeL,
    "lasso": Lasso,
    "fusion": FusionLasso,
    "slasso": SmoothLasso,
    "enet-l": ElasticNetL,
    "alasso": AdaptiveLasso,
    "nng": NonNegativeGarrote,
    "snng": SmoothNonNegativeGarrote,
    "nn-slasso": NonNegativeSmoothLasso,
    "enet-l-plain": ElasticNetL,
}
