"""Checking the arguments that describe a model, and recording them."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._utils.checks import choose, finite_array, number
from .._utils.parallel import check_jobs
from ..adapters.estimate_maker import EstimateMaker
from ..adapters.estimates import is_estimate
from ..models.base import Model, Options
from ..models.reference import LINEAR_REFERENCES, GivenEstimate, GivenMagnitudes
from ..models.registry import METHODS
from ..models.selection import RULES, Alpha
from ..optimize.penalties import Penalty
from ..optimize.problem import check_penalties, check_signs
from ..optimize.solvers import SOLVERS
from ..sources.lead_field import Currents, LeadField


def check_method(method: str | Penalty | Sequence[Penalty]) -> str:
    """Return a model's name, or "custom" for penalties."""
    return choose("method", method, METHODS) if isinstance(method, str) else "custom"


def check_alpha(alpha: float | str | ArrayLike) -> Alpha:
    """Return a rule's name, a percentage, or falling percentages."""
    if isinstance(alpha, str):
        return choose("alpha rule", alpha, RULES)
    if not np.iterable(alpha):
        return number("alpha", alpha, 1e-6, 100)
    values = {number("alpha", value, 1e-6, 100) for value in finite_array("alpha", alpha, (1,))}
    return tuple(sorted(values, reverse=True))


def check_switches(given: dict[str, Any]) -> None:
    """Refuse anything but True or False."""
    for key in ("pairs", "outside", "published"):
        if not isinstance(given[key], bool | np.bool_):
            raise TypeError(f"{key} must be True or False, got {given[key]!r}.")


def check_settings(given: dict[str, Any], family: dict[str, type[Model]]) -> None:
    """Refuse a setting that the model would ignore, and an unknown solver."""
    name = given["method"]
    for key in ("extent", "sign", "reference", "solver"):
        word = value.lower() if isinstance(value := given.get(key), str) else ""
        implied = (
            value is None or word == "auto" or (key, word) == ("sign", family[name].implied_sign)
        )
        if not (implied or key in family[name].settings):
            names = ", ".join(other for other, model in METHODS.items() if key in model.settings)
            raise ValueError(f"Method {name!r} has no setting {key!r}. Those that do: {names}.")
    choose("solver", given["solver"], ("auto", *SOLVERS))


def make_options(
    given: dict[str, Any],
    method: Any,
    family: dict[str, type[Model]],
    lead: LeadField,
    maker: EstimateMaker,
) -> Options:
    """Turn the caller's arguments into a model's options, and refuse any that it would ignore."""
    name, p = given["method"], len(lead.graph)
    check_jobs(given["n_jobs"])
    check_settings(given, family)
    seed, sign = given["seed"], given["sign"]
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise TypeError(f"seed must be an integer, such as 0; got {seed!r}.")
    number("seed", int(seed), 0)
    if isinstance(sign, str):
        sign = choose("sign", sign, ("auto", "positive", "negative", "reference"))
    elif sign is not None:
        sign = check_signs(sign, (p, 1))
    penalties = check_penalties(method, p) if name == "custom" else ()
    if name == "custom" and not penalties:
        raise ValueError("method is an empty list. Give a model's name, or at least one penalty.")
    count = len(penalties) or family[name].n_penalties
    return Options(
        _automatic("extent", "auto" if given["extent"] is None else given["extent"], 50),
        sign,
        _reference(given["reference"], family, lead, maker),
        _automatic("depth", given["depth"], 1),
        choose("solver", given["solver"], ("auto", *SOLVERS)),
        given["n_jobs"],
        penalties,
        bool(given["pairs"]),
        int(seed),
        _proportions(given["proportions"], name, count),
    )


def describe(value: Any) -> Any:
    """Return a setting as plain data, for the record of a fit."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {key: describe(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, mne.Label | mne.BiHemiLabel):
        return f"label {value.name}"
    first = value[0] if isinstance(value, list | tuple) and value else None
    if isinstance(first, mne.Label | mne.BiHemiLabel):
        return [describe(label) for label in value]
    if is_estimate(value):
        return "source estimate"
    return repr(value) if np.size(value) < 10 else f"array of {np.size(value)}"


def _proportions(proportions: ArrayLike | None, name: str, count: int) -> tuple[float, ...]:
    if proportions is None:
        return ()
    values = finite_array("proportions", proportions, (1,))
    if len(values) != count:
        raise ValueError(
            f"proportions needs one value for each penalty, and method {name!r} has {count}; "
            f"got {len(values)}."
        )
    if not (values > 0).all():
        raise ValueError(
            f"proportions must be positive, got {values.tolist()}. To leave a penalty out, choose "
            "the method that lacks it."
        )
    return tuple((values / values.sum()).tolist())


def _automatic(name: str, value: float | str | None, most: float) -> float | None:
    if isinstance(value, str):
        choose(name, value, ("auto",))
        return None
    return number(name, value or 0.0, 0, most)


def _reference(reference: Any, family: dict, lead: LeadField, maker: EstimateMaker) -> Any:
    if reference is None or isinstance(reference, str):
        names = (*LINEAR_REFERENCES, *(name for name in family if name in METHODS))
        return reference and choose("reference", reference, names)
    maker.vertex_set.check(reference, "reference")
    data = np.array(reference.data, float)
    if not np.isfinite(data).all() or not data.any():
        raise ValueError("reference is empty or not finite. Give an estimate with some activity.")
    if data.ndim == 3:
        data = maker.axes @ data
    elif lead.n_axes == 3 and data.min() < 0 and lead.oriented.all():  # along the normals
        data = data[:, None] * np.eye(3, 1)
    elif lead.n_axes == 3 or data.min() >= 0:
        return GivenMagnitudes(np.sqrt(np.mean(data**2, axis=1)))
    courses = data.reshape(-1, data.shape[-1])
    return GivenEstimate(Currents(sparse.eye_array(len(courses), format="csr"), courses))
