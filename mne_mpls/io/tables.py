"""Tables with a header, as BIDS prescribes them or as a spreadsheet saves them."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MISSING = "", "n/a", "na", "nan"


def read_table(path: Path, needed: tuple[str, ...], optional: tuple[str, ...] = ()) -> pd.DataFrame:
    """Read the cells as text. The columns that are named here may be in any letter case."""
    lines = unicodedata.normalize("NFC", path.read_text("utf-8-sig", "replace")).splitlines()
    marks = [max("\t;,|", key=line.count) for line in lines]
    rows = [[_heading(cell) for cell in line.split(mark)] for line, mark in zip(lines, marks)]
    # A title may stand above the header.
    first = max(
        range(len(rows)), key=lambda k: len({*map(_heading, needed)} & {*rows[k]}), default=0
    )
    if absent := [name for name in needed if not rows or _heading(name) not in rows[first]]:
        found = rows[first][:12] if rows else []
        raise ValueError(
            f"{path.name} has no column {absent[0]}. Its header seems to be {found}. "
            "If that is garbled, save the table as UTF-8 text."
        )
    mark, text = marks[first], io.StringIO("\n".join(lines[first:]))
    # With tabs, quotation marks are a part of the text, as in a study of reading.
    options: dict[str, Any] = {"quoting": csv.QUOTE_NONE if mark == "\t" else csv.QUOTE_MINIMAL}
    options |= {"dtype": str, "na_filter": False, "skipinitialspace": True, "index_col": False}
    try:
        table = pd.read_csv(text, sep=mark, **options)
    except pd.errors.ParserError as error:
        raise ValueError(f"{path.name} has rows of different lengths: {error}") from None
    known = {_heading(name): name for name in optional + needed}
    table.columns = [known.get(_heading(name), name.strip(' "')) for name in table]
    table = table.map(lambda cell: re.sub(r'^"(.*)"$', r"\1", cell.strip()))
    return table[(table != "").any(axis=1)].reset_index(drop=True)


def _heading(cell: str) -> str:
    return cell.strip(' "').lower().replace(" ", "_")


def is_missing(cells: pd.Series) -> pd.Series:
    """Mark the cells that hold no value."""
    return cells.str.lower().isin(MISSING)


def as_numbers(cells: pd.Series) -> pd.Series:
    """Read numbers with a decimal point or comma. Any other cell becomes NaN."""
    numbers = pd.to_numeric(cells.str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    return numbers.where(np.isfinite(numbers))
