"""Tables with a header, as BIDS prescribes them or as a spreadsheet saves them."""

import io
import json
from pathlib import Path

import pandas as pd

MISSING = "", "n/a", "na", "nan"


def read_table(path: Path, needed: tuple[str, ...], optional: tuple[str, ...] = ()) -> pd.DataFrame:
    """Read the cells as text. The columns that are named here may be in any letter case."""
    content = path.read_bytes()
    lines = content.decode(json.detect_encoding(content), "replace").splitlines()
    while lines:  # a title may stand above the header
        mark = max("\t;,|", key=lines[0].count)
        if set(needed) <= {cell.strip(' "').lower() for cell in lines[0].split(mark)}:
            break
        del lines[0]
    else:
        raise ValueError(f"{path.name} has no header with the column {' and '.join(needed)}.")
    text = io.StringIO("\n".join(lines))
    try:
        table = pd.read_csv(
            text, sep=mark, dtype=str, na_filter=False, skipinitialspace=True, index_col=False
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"{path.name} has rows of different lengths: {error}") from None
    names = (name.strip() for name in table)
    table.columns = [n.lower() if n.lower() in needed + optional else n for n in names]
    table = table.map(str.strip)
    return table[(table != "").any(axis=1)].reset_index(drop=True)


def is_missing(cells: pd.Series) -> pd.Series:
    """Mark the cells that hold no value."""
    return cells.str.lower().isin(MISSING)


def as_numbers(cells: pd.Series) -> pd.Series:
    """Read numbers with a decimal point or comma. Any other cell becomes NaN."""
    return pd.to_numeric(cells.str.replace(",", ".").str.replace("−", "-"), errors="coerce")
