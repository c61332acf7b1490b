"""What a test asks: weights on the conditions, and groups or covariates of the subjects."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import finite_array
from .._utils.messages import warn
from .._utils.typing import Array

FEWEST_IN_A_GROUP = 4
_FEWEST_SPARE = 6  # subjects beyond the number of the model's terms
Weights = dict[Any, float]


def read_weights(first: Any, second: Any, known: Collection[Any]) -> Weights:
    """Return the weight of each condition that a test names."""
    if isinstance(first, Mapping) and second is not None:
        raise ValueError("Give either a dict of weights, or two conditions.")
    weights = (
        {first: 1.0} | ({} if second is None else {second: -1.0})
        if not isinstance(first, Mapping)
        else dict(first)
    )
    if (first == second and first is not None) or not set(weights) <= set(known):
        named = [name for name in known if name is not None]
        raise ValueError(
            f"Name two different conditions, or weights on some, got {first!r} and {second!r}. "
            f"This group has {named or 'none: give fit_group a dict of conditions for each'}."
        )
    values = finite_array("The weights", list(weights.values()) or [0.0], (1,))
    if not values.any():
        raise ValueError("All weights are zero. Give one that is not.")
    return {name: float(value) for name, value in zip(weights, values) if value}


def sides_of(weights: Weights) -> tuple[str, str]:
    """Name the sum of the conditions with positive weights, and that of the others."""

    def side(sign: int) -> str:
        terms = (
            f"{abs(w):g} × " * (abs(w) != 1) + ("response" if name is None else str(name))
            for name, w in weights.items()
            if sign * w > 0
        )
        return " + ".join(terms) or "0"

    return side(1), side(-1)


def contrast_name(weights: Weights) -> str:
    """Write weights as a difference, such as "(a + b) - (c + d)"."""
    sides = [f"({s})" if " + " in s and len(weights) > 2 else s for s in sides_of(weights)]
    return (
        " - ".join(sides).removesuffix(" - 0")
        if min(weights.values()) < 0
        else sides_of(weights)[0]
    )


@dataclass(frozen=True)
class Design:
    """A linear model over subjects, of which one term is tested."""

    name: str  # of that term
    tested: pd.Series  # each subject's label or number, by name
    others: pd.DataFrame  # the covariates that are allowed for

    @property
    def groups(self) -> list[Any]:
        """The two labels in order, or none for a slope."""
        numeric = pd.api.types.is_numeric_dtype(self.tested)
        return [] if numeric else sorted(set(self.tested), key=lambda label: str(label).casefold())

    @property
    def question(self) -> str:
        """What is tested, in a few words."""
        asked = "{1} - {0}".format(*self.groups) if self.groups else f"slope on {self.name}"
        allowed = ", ".join(map(str, self.others))
        return asked + f", allowing for {allowed}" * bool(allowed)

    @property
    def matrix(self) -> Array:
        """The terms, (subjects, terms): the tested one, the covariates, and a constant."""
        tested = self.tested == self.groups[1] if self.groups else self.tested
        others = pd.get_dummies(self.others, drop_first=True) if self.others.size else self.others
        terms = np.column_stack([tested, others]).astype(float)
        terms -= terms.mean(axis=0)
        return np.column_stack([terms / (terms.std(axis=0) + 1e-300), np.ones(len(terms))])

    def of_subjects(self, subjects: Sequence[Any]) -> "Design":
        """Keep some subjects, and refuse a model that they cannot support."""
        design = Design(self.name, self.tested.loc[subjects], self.others.loc[subjects])
        design._check()
        return design

    def _check(self) -> None:
        for name, column in [(self.name, self.tested), *self.others.items()]:
            if column.isna().any():
                absent = column.index[column.isna()].tolist()[:5]
                raise ValueError(
                    f"{name} has no value for the subjects {absent}. Fill it in, or leave them out."
                )
            if column.nunique() < 2:
                raise ValueError(
                    f"{name} is constant: it is the same for all subjects. Choose one that varies."
                )
        if len(self.groups) > 2:
            raise ValueError(
                f"{self.name} has {len(self.groups)} labels, {self.groups[:5]}, and a test "
                "compares two. Leave the other subjects out, or give numbers for a slope."
            )
        sizes, (count, terms) = self.tested.value_counts(), self.matrix.shape
        if sizes.size == 2 and sizes.min() < FEWEST_IN_A_GROUP:
            raise ValueError(
                f"Too few subjects: each group needs {FEWEST_IN_A_GROUP} or more, and they have "
                f"{sizes.to_dict()}."
            )
        if count < terms + _FEWEST_SPARE:
            raise ValueError(
                f"Too few subjects: this model needs {terms + _FEWEST_SPARE}, and has {count}."
            )
        if np.linalg.matrix_rank(self.matrix) < terms:
            raise ValueError(
                f"The covariates {list(self.others)} repeat {self.name} or each other, so their "
                "effects cannot be told apart. Leave one out."
            )


def read_design(subjects: Sequence[Any], between: Any, adjust: Any) -> Design:
    """Take one value or row for each subject, in their order or by their names."""
    tested = _by_subject("between", between, subjects)
    if tested.shape[1] != 1:
        raise ValueError("between needs one value for each subject. Give the others as adjust.")
    others = tested[[]] if adjust is None else _by_subject("adjust", adjust, subjects)
    return Design(str(tested.columns[0]), tested.iloc[:, 0], others)


def _by_subject(argument: str, given: Any, subjects: Sequence[Any]) -> pd.DataFrame:
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"{argument} needs a value for each subject, as a list, dict or table.")
    if isinstance(given, Mapping):  # its keys are subjects, or else the names of columns
        rows = set(given) & set(subjects) or not all(np.ndim(value) for value in given.values())
        table = pd.DataFrame(list(given.values()), list(given)) if rows else pd.DataFrame(given)
    else:
        table = pd.DataFrame(given if isinstance(given, pd.Series | pd.DataFrame) else list(given))
    if isinstance(table.index, pd.RangeIndex):
        if len(table) != len(subjects):
            raise ValueError(f"{argument} has {len(table)} values for {len(subjects)} subjects.")
        table.index = pd.Index(subjects)
    unknown = [name for name in table.index if name not in subjects][:5]
    if absent := [name for name in subjects if name not in table.index]:
        raise ValueError(
            f"{argument} has no value for the subjects {absent[:5]}."
            + f" Its names {unknown} match no subject." * bool(unknown)
        )
    if table.index.has_duplicates:
        raise ValueError(f"{argument} names {table.index[table.index.duplicated()][0]!r} twice.")
    if unknown:
        warn(f"The names {unknown} in {argument} match no subject, and are ignored.")
    default = (
        [argument]
        if table.shape[1] == 1
        else [f"{argument} {k + 1}" for k in range(table.shape[1])]
    )
    table.columns = [
        name if isinstance(name, str) else other for name, other in zip(table, default)
    ]
    return table.loc[subjects].astype(object).infer_objects().replace([np.inf, -np.inf], np.nan)
