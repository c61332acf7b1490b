"""Files that are valid by their specification, or are as people save them."""

import json

import mne
import numpy as np
import pytest
from edfio import Edf, EdfAnnotation, EdfSignal
from mne_bids import BIDSPath, write_raw_bids

from mne_mpls.io.bids import recordings_in
from mne_mpls.io.events import Events
from mne_mpls.io.output import _write_dipoles, safe_stems
from mne_mpls.io.preparation import Preparation

NAMES = ["Fz", "Cz", "Pz", "C3", "C4", "Oz"]


def noise(seconds=20):
    data = 1e-5 * np.random.default_rng(0).normal(size=(len(NAMES), 100 * seconds))
    return mne.io.RawArray(data, mne.create_info(NAMES, 100.0, "eeg"))


@pytest.fixture
def recording(tmp_path):
    raw = noise().set_annotations(mne.Annotations([2, 4, 6], 0, ["a", "b", "a"]))
    options = {"format": "EDF", "allow_preload": True, "verbose": "error"}
    return write_raw_bids(raw, BIDSPath("01", task="x", root=tmp_path), **options).fpath


def beside(path, ending):
    return path.with_name(path.name.replace("eeg.edf", ending))


def test_a_paused_edf_has_its_events_at_their_samples(tmp_path):
    signals = [EdfSignal(row, 100, label=name) for name, row in zip(NAMES, noise(8).get_data())]
    notes = [EdfAnnotation(time, None, "tone") for time in (1.5, 6.5, 7.5)]
    content = Edf(signals, annotations=notes).to_bytes().replace(b"EDF+C", b"EDF+D")
    for second in 7, 6, 5, 4:  # a pause of two seconds after the fourth record
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 2))
    (path := tmp_path / "x.EDF").write_bytes(content.replace(b"+7.5", b"+9.5"))
    raw = Preparation().read([path])
    assert Events.of(raw).listed["tone"].tolist() == [150, 450, 750]
    assert raw.annotations.onset[raw.annotations.description == "EDGE boundary"].tolist() == [4]


def test_only_a_boundary_itself_is_a_join(tmp_path):
    names = ["boundary_tone", "boundary", "edge_onset"]
    noise().set_annotations(mne.Annotations([2, 4, 6], 0, names)).save(
        path := tmp_path / "x_raw.fif"
    )
    assert list(Events.of(Preparation().read([path])).listed) == ["boundary_tone", "edge_onset"]


@pytest.mark.parametrize("mark, encoding", [("\t", "utf-8-sig"), (";", "cp1252"), (",", "utf-8")])
def test_channels_are_read_whatever_happens_to_the_events(mark, encoding, recording):
    rows = [["Name", "Type", "Units", "Status"], *([n, "eeg", "µV", "good"] for n in NAMES)]
    rows[2][3] = "Bad"
    beside(recording, "channels.tsv").write_text("\r\n".join(map(mark.join, rows)), encoding)
    beside(recording, "events.tsv").write_text("onset\tduration\nsoon\t0\n")
    with pytest.warns(RuntimeWarning, match="events.tsv cannot be used.*'soon' is no number"):
        assert Preparation().read([recording]).info["bads"] == ["Cz"]


@pytest.mark.parametrize(
    "row, encoding, cause",
    [
        ("Cz\tEEG.\tgood", "utf-8", r"unknown channel types \['EEG.'\]"),
        ("Cz\tEEG\tnoisy", "utf-8", r"status \['noisy'\], which counts as good"),
        ("Cz\tEEG\tbad", "utf-16", "save the table as UTF-8"),
    ],
)
def test_what_cannot_be_read_of_the_channels_is_named(row, encoding, cause, recording):
    rows = "name\ttype\tstatus", row, *(f"{name}\tEEG\tgood" for name in NAMES if name != "Cz")
    beside(recording, "channels.tsv").write_text("\n".join(rows), encoding)
    with pytest.warns(RuntimeWarning, match=cause):
        Preparation().read([recording])


@pytest.mark.parametrize("heading", ["trial_type", "Trial Type"])
def test_events_are_selected_by_their_value(heading, recording):
    rows = "onset duration TYPE value", "1 0 go 5", "3 0 n/a 7", "5 inf go 6", "7 n/a stop 7"
    table = "\n".join(rows).replace(" ", "\t").replace("TYPE", heading)
    beside(recording, "events.tsv").write_text(table)
    events = Events.of(Preparation().read([recording]))
    assert list(events.listed) == ["go/5", "go/6", "stop"]
    found = [events.onsets_of(name).tolist() for name in ("go", "7", "value > 5")]
    assert found == [[100, 500], [300, 700], [300, 500, 700]]


def test_events_may_hold_quotation_marks_and_any_column(recording):
    rows = "onset trial_type description rt", '1 word "Hello 0.5', "3 word to NA", '5 word you" 0.2'
    beside(recording, "events.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    events = Events.of(Preparation().read([recording]))
    assert len(events.listed["word"]) == 3 and events.onsets_of("rt > 0.3").tolist() == [100]


def test_an_epoched_recording_keeps_its_sidecars(recording):
    description = json.loads((path := beside(recording, "eeg.json")).read_bytes())
    path.write_text(json.dumps(description | {"RecordingType": "epoched", "EpochLength": 1}))
    table = beside(recording, "channels.tsv")
    table.write_text(table.read_text("utf-8").replace("good", "bad", 1), "utf-8")
    epochs = Preparation().read([recording])
    assert len(epochs) == 3 and epochs.info["bads"] == ["Fz"]


def test_a_crosstalk_file_is_no_recording(recording):
    (folder := recording.parents[1] / "meg").mkdir()
    (folder / "sub-01_acq-crosstalk_meg.fif").touch()
    assert list(recordings_in(recording.parents[2], None)) == ["sub-01_task-x"]


def test_landmarks_give_the_frame_of_the_electrodes(recording):
    places = np.array([[0, 6, 7], [0, 0, 9], [0, -6, 7], [-6, 0, 7], [6, 0, 7], [0, -9, 1.0]])
    marks = {"NAS": [0, 10, 0], "LPA": [-8, 0, 0], "RPA": [8, 0, 0]}
    turn = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    rows = (f"{name}\t{x}\t{y}\t{z}" for name, (x, y, z) in zip(NAMES, places @ turn + 3))
    recording.with_name("sub-01_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    frame = {"EEGCoordinateSystem": "Other", "EEGCoordinateUnits": "cm"}
    frame["AnatomicalLandmarkCoordinates"] = {
        k: (10 * (v @ turn + 3)).tolist() for k, v in marks.items()
    }
    frame["AnatomicalLandmarkCoordinateUnits"] = "mm"
    recording.with_name("sub-01_coordsystem.json").write_text(json.dumps(frame))
    found = [channel["loc"][:3] for channel in Preparation().read([recording]).info["chs"]]
    np.testing.assert_allclose(found, places / 100, atol=1e-6)


def with_triggers(name, values):
    channel = np.repeat([0, *values, 0], 10)[None].astype(float)
    return mne.io.RawArray(channel, mne.create_info([name], 100.0, "stim"))


def test_neuromags_signed_triggers_have_mnes_codes():
    raw = with_triggers("STI101", [5, 0, 5 - 2**15])
    codes = mne.find_events(raw, uint_cast=True, verbose="error")[:, 2]
    assert set(Events.of(raw).listed) == set(map(str, codes)) == {"5", "32773"}


def test_egis_event_channels_add_no_condition():
    raw = with_triggers("stm+", [1, 0, 1]).set_annotations(mne.Annotations([0.1, 0.3], 0, "stm+"))
    assert list(Events.of(raw).listed) == ["stm+"]


def test_exports_can_be_read_back_and_share_the_goodness_of_fit(fit, tmp_path):
    _write_dipoles([], tmp_path / "none.dip")
    assert not mne.read_dipole(tmp_path / "none.dip").amplitude.any()
    assert safe_stems(["con", "AUX", "context"]) == ["con_", "AUX_", "context"]
    together = fit.select(0.15, 0.15).patches.to_dipoles()
    assert len(together) > 1 and sum(dipole.gof[0] for dipole in together) <= 100
