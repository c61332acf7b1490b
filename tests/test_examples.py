import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mne_mpls.adapters.source_graph import source_graph

PAPERS = Path(__file__).parents[1] / "examples" / "papers"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(PAPERS)
    return import_module


def test_simila_reproduction_reads_a_spreadsheet_export(tmp_path):
    rows = [list("abcdefghi"), *np.random.default_rng(0).random((25, 9)).round(2).astype(str)]
    (tmp_path / "leaves.csv").write_text("\n".join(map(";".join, rows)), "utf-16")
    script = [sys.executable, PAPERS / "simila_paths.py", "--repeats=1", f"--out={tmp_path}"]
    subprocess.run([*script, tmp_path / "leaves.csv"], check=True)
    assert len((tmp_path / "simila.md").read_text("utf-8").splitlines()) == 6


def test_tobacco_columns_are_found_by_name(script, tmp_path):
    simila, path = script("simila_paths"), tmp_path / "leaves.csv"
    table = pd.DataFrame(np.random.default_rng(0).random((25, 9)), columns=simila.COLUMNS)
    table.iloc[:, ::-1].assign(note="dried").to_csv(path)
    np.testing.assert_allclose(simila.read_tobacco(path), (table - table.mean()) / table.std())
    for value, message in (np.inf, "200 numbers"), (1.0, "X2 is constant"):
        table.assign(X2=value).to_csv(path)
        with pytest.raises(SystemExit, match=message):
            simila.read_tobacco(path)


@pytest.mark.filterwarnings("ignore:Solver 'mm' did not converge")
def test_the_algorithms_agree_on_the_bell_square_and_point(script):
    rows = script("bell_square_point").Trial(100, np.random.default_rng(1)).run()
    errors = pd.DataFrame(rows).groupby(0)[4]
    assert len(errors) == 17 and (errors.max() < 1.05 * errors.min()).all()


def test_bad_options_stop_a_reproduction_at_once(script, tmp_path, capsys):
    (tmp_path / "file").touch()
    for option, message in ("--repeats=0", "from 1 up"), (f"--out={tmp_path}/file", "another"):
        with pytest.raises(SystemExit):
            script("common").parser("").parse_args([option])
        assert message in capsys.readouterr().err


def test_a_real_movement_lowers_the_power_at_the_hand_area(shared_data, monkeypatch):
    if not (shared_data / "people").is_dir():
        pytest.skip("the movement runs are absent; run python -m data_fetchers people")
    monkeypatch.setenv("MNE_MPLS_DATA", str(shared_data))
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    found = runpy.run_path(PAPERS.parent / "tutorials" / "real_movement.py")
    peak = found["decrease"].data.argmax()
    assert np.linalg.norm(source_graph(found["fwd"]).positions[peak] - (-38, -22, 56)) < 30
    assert found["decrease"].data[peak] > np.log(2)


def test_the_first_source_of_a_real_visual_response_leads_the_second(shared_data, monkeypatch):
    monkeypatch.setenv("MNE_MPLS_DATA", str((shared_data / "visual").parent))
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    found = runpy.run_path(PAPERS.parent / "tutorials" / "real_visual_response.py")
    assert found["leads"] == [False, True] and found["first"].mni_position[1] < -50
