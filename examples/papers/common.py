"""The options and the output that the reproductions share."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure


def parser(description: str) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--full", action="store_true", help="run at the paper's size")
    options.add_argument("--repeats", type=int, help="override the number of random repeats")
    options.add_argument("--out", type=Path, default=Path("reproductions"), help="where to write")
    return options


def report(out: Path, name: str, table: pd.DataFrame | None, figure: Figure | None = None) -> None:
    """Print a table, and write it as Markdown beside its figure."""
    out.mkdir(parents=True, exist_ok=True)
    if table is not None:
        table = table.map(lambda v: f"{v:.3g}" if isinstance(v, float) else v).reset_index()
        print(table.to_string(index=False))
        rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
        text = "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
        (out / f"{name}.md").write_text(text, "utf-8")
    if figure is not None:
        figure.savefig(out / f"{name}.png", dpi=90)
