"""``fit`` on the files that a laboratory has."""

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT, bump
from scipy.io import loadmat, savemat

from mne_mpls.cli import main
from mne_mpls.io.positions import read_montage
from mne_mpls.io.preparation import Preparation
from mne_mpls.simulation import Source, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*(EDF|bvef|Encountered data|events with)")


@pytest.fixture(scope="module")
def raw(fwd, info):
    """Forty seconds with a response to every "go", one artefact, and clinical channel names."""
    data = 2e-6 * np.random.default_rng(0).standard_normal((65, 10_000))
    source = Source(LEFT, 8, 100e-9, bump(0.1)[25:])
    response = simulate(fwd, info, source, times=np.arange(76) / 250, snr=300, seed=0).evoked.data
    onsets = 1.0 + np.arange(38)
    for onset in onsets[::2]:
        data[:64, int(250 * onset) :][:, :76] += response
    data[5, 800] = 1e-3
    names = [*(f"EEG {name}-REF" for name in info.ch_names), "EKG"]
    raw = mne.io.RawArray(data, mne.create_info(names, 250.0, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, 0, np.resize(["go", "wait"], 38)))


@pytest.fixture(scope="module")
def folder(raw, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    for ending in "edf", "vhdr", "set":
        raw.export(folder / f"x.{ending}", verbose="error")
    raw.save(folder / "x_raw.fif")
    epochs = mne.Epochs(raw, tmin=-0.3, tmax=0.6, preload=True).set_annotations(None)
    epochs.export(folder / "trials.set")
    # As EEGLAB stores an epoch that also holds an earlier event, of the other kind.
    stored = loadmat(folder / "trials.set", simplify_cells=True)
    kinds = [np.array(pair, object) for pair in (["wait", "go"], ["go", "wait"])] * 19
    lags, latencies = np.array([-100.0, 0.0], object), np.add.outer(226.0 * np.arange(38), [51, 76])
    stored["epoch"] = np.array(
        [(k, lags) for k in kinds], [("eventtype", "O"), ("eventlatency", "O")]
    )
    stored["event"] = np.array(
        [*zip(np.ravel(kinds), latencies.ravel())], [("type", "O"), ("latency", "O")]
    )
    savemat(folder / "trials.set", {k: v for k, v in stored.items() if k[0] != "_"})
    return folder


def load(path, condition=None, control=None, **options):
    with pytest.warns(RuntimeWarning, match=r"no position or 10-05 name: \['EKG'\]"):
        return Preparation(**options).load([path], condition, control)


@pytest.mark.filterwarnings("ignore:Leaving out")
def test_from_an_edf_file_to_its_table(folder, tmp_path):
    assert (
        main(["fit", str(folder / "x.edf"), "--condition", "go", "--out", str(tmp_path), "--quiet"])
        == 0
    )
    first = pd.read_csv(tmp_path / "go-patches.csv").iloc[0]
    assert np.linalg.norm(first[["x_mm", "y_mm", "z_mm"]].to_numpy(float) - LEFT) < 30
    assert first.peak_time_s == pytest.approx(0.1, abs=0.01) and first.probability > 0.9
    report = (tmp_path / "go-report.html").read_text("utf-8")
    assert (
        "low-passed at 40 Hz" in report and "18 were kept" in report and "left out: EKG" in report
    )


@pytest.mark.parametrize("name", ["x.edf", "x.vhdr", "x.set", "x_raw.fif"])
def test_every_format_gives_the_same_trials(name, folder, raw):
    (go,), control = load(folder / name, "GO", "wait", filter=[0, 0], window=[-0.1, 0.4])
    expected = mne.Epochs(raw, None, ["go"], -0.1, 0.4).get_data()[:, :64]
    np.testing.assert_allclose(go.data.get_data("eeg"), np.delete(expected, 1, 0), atol=1e-7)
    assert len(control.data) == 19


def test_eeglabs_epochs_and_a_band_of_continuous_data(folder):
    conditions, _ = load(folder / "trials.set", window=[-0.2, 0.5])
    found = [(name, len(epochs), epochs.tmin) for name, epochs in conditions]
    assert found == [("go", 19, -0.2), ("wait", 19, -0.2)]
    (whole,), _ = load(folder / "x.edf", band=[8, 13])
    assert whole.name == "x" and whole.data.n_times == 10_000 and whole.data.info["highpass"] == 0


def test_triggers_are_events(raw, tmp_path):
    pulses = np.full(10_000, 2.0**20)
    pulses[500:9000:500] += 7
    triggered = raw.copy().set_annotations(None)
    triggered.add_channels([mne.io.RawArray([pulses], mne.create_info(["Status"], 250.0, "stim"))])
    triggered.save(tmp_path / "t_raw.fif")
    (condition,), _ = load(tmp_path / "t_raw.fif", "7")
    assert condition.data.events[0, 0] == 500


@pytest.mark.parametrize(
    "words, message",
    [
        ([], "'go' (19), 'wait' (19). Add --condition go to image one, or --band 8 13"),
        (["--condition", "stop"], "no event 'stop'"),
        (["--condition", "go", "--window", "-200", "600"], "Give it in seconds"),
        (["--band", "8", "13", "--filter", "10", "40"], "cuts into --band"),
        (["--condition", "go", "--montage", "biosemi46"], "Did you mean 'biosemi"),
        (["--condition", "go", "--montage", "GSN-HydroCel-32"], "of the data's 65 electrodes"),
    ],
)
@pytest.mark.filterwarnings("ignore:Leaving out")
def test_what_is_missing_is_named(words, message, folder, tmp_path, capsys):
    assert (
        main(["fit", str(folder / "x.edf"), *words, "--out", str(tmp_path / "out"), "--quiet"]) == 1
    )
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "mark, decimal, encoding", [(",", ".", "utf-8"), (";", ",", "utf-16"), ("\t", ".", "utf-8-sig")]
)
def test_a_table_of_positions(mark, decimal, encoding, folder, info, tmp_path):
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    table = pd.DataFrame(1e3 * places, columns=["X (mm)", "Y (mm)", "Z (mm)"]).assign(
        Label=info.ch_names
    )
    text = "My cap\n\n" + table.iloc[::-1, ::-1].to_csv(index=False, sep=mark, decimal=decimal)
    (tmp_path / "cap.csv").write_text(text, encoding)
    ((_, found),), _ = load(folder / "x.edf", band=[8, 13], montage=str(tmp_path / "cap.csv"))
    np.testing.assert_allclose([channel["loc"][:3] for channel in found.info["chs"][:64]], places)
    (tmp_path / "cap.csv").write_text(text + mark.join(["Oz2", "1", "two", "3"]), encoding)
    with pytest.raises(ValueError, match="Line 68 .* not x, y and z"):
        read_montage(str(tmp_path / "cap.csv"))
