import subprocess
import sys
from pathlib import Path

import numpy as np

PAPERS = Path(__file__).parents[1] / "examples" / "papers"


def test_simila_reproduction_reads_a_spreadsheet_export(tmp_path):
    rows = [list("abcdefghi"), *np.random.default_rng(0).random((25, 9)).round(2).astype(str)]
    (tmp_path / "leaves.csv").write_text("\n".join(map(";".join, rows)), "utf-16")
    script = [sys.executable, PAPERS / "simila_paths.py", "--repeats=1", f"--out={tmp_path}"]
    subprocess.run([*script, tmp_path / "leaves.csv"], check=True)
    assert len((tmp_path / "simila.md").read_text("utf-8").splitlines()) == 6
