"""The models by name."""

from dataclasses import replace

from ..sources.lead_field import LeadField
from . import lasso_family
from .base import Model, Options
from .enet_l import ElasticNetL, PlainElasticNetL
from .multiscale.model import Multiscale
from .nn_slasso import NonNegativeSmoothLasso
from .ridge import Ridge, RidgeL
from .snng import NonNegativeGarrote, SmoothNonNegativeGarrote
from .table_1 import TABLE_1

DEFAULT = "multiscale"
METHODS: dict[str, type[Model]] = {
    "multiscale": Multiscale,
    "enet-l": ElasticNetL,
    "nn-slasso": NonNegativeSmoothLasso,
    "snng": SmoothNonNegativeGarrote,
    "nng": NonNegativeGarrote,
    "ridge": Ridge,
    "ridge-l": RidgeL,
    "lasso": lasso_family.Lasso,
    "alasso": lasso_family.AdaptiveLasso,
    "slasso": lasso_family.SmoothLasso,
    "enet": lasso_family.ElasticNet,
    "enet-l-plain": PlainElasticNetL,
    "fusion": lasso_family.FusionLasso,
    "fused": lasso_family.FusedLasso,
}


def model_family(name: str, published: bool) -> dict[str, type[Model]]:
    """Return the models among which a name and its reference are looked up."""
    if not published:
        return METHODS | ({} if name in METHODS else {name: lasso_family.CustomPenalties})
    if name not in TABLE_1:
        what = f"method={name!r}" if name in METHODS else "a list of penalties"
        raise ValueError(
            f"published=True runs a model of the paper's Table 1, and {what} is not one of them. "
            f"Choose a method from: {', '.join(TABLE_1)}."
        )
    return TABLE_1


def build_model(
    name: str, lead: LeadField, options: Options, family: dict[str, type[Model]] = METHODS
) -> Model:
    """Prepare a model, with the model that gives its reference estimate if it has one."""
    options = family[name].with_defaults(options)
    if isinstance(reference := options.reference, str) and reference in family:
        options = replace(options, reference=build_model(reference, lead, options.shared(), family))
    return family[name](lead, options)
