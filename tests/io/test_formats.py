"""Joins, segments, and the formats that need more than ``mne.io.read_raw``."""

import struct
import sys
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from scipy.io import savemat

from mne_mpls.fitting.reader import good_spans
from mne_mpls.io.positions import read_montage
from mne_mpls.io.preparation import Preparation
from mne_mpls.io.readers import read_recording

NAMES = ["Fz", "Cz", "Pz", "Oz"]


def recording(*notes, seconds=60):
    times = np.arange(100 * seconds) / 100
    data = 1e-5 * np.sin(2 * np.pi * np.outer([3, 4, 5, 6.1], times))
    raw = mne.io.RawArray(data, mne.create_info(NAMES, 100.0, "eeg"))
    return raw.set_annotations(mne.Annotations(*zip(*notes)) if notes else None)


def brainvision(raw, path, markers, header=""):
    raw.export(path, verbose="error")
    lines = (f"Mk{k}={kind},{name},{at + 1},1,0\n" for k, (kind, name, at) in enumerate(markers, 1))
    start = path.with_suffix(".vmrk").read_text("utf-8").partition("Mk1")[0].rstrip("; <=Mk")
    path.with_suffix(".vmrk").write_text(start + "\n" + "".join(lines), "utf-8")
    text = path.read_text("utf-8").replace("[Common Infos]\n", f"[Common Infos]\n{header}")
    path.write_text(text, "utf-8")
    return path


@pytest.mark.parametrize("ending", ["set", "vhdr"])
def test_no_trial_or_filter_crosses_a_join(ending, tmp_path):
    onsets = [10, 19.9, 21, 25, 40]
    raw = recording((20, 15, "boundary"), *((onset, 0, "go") for onset in onsets))
    raw[0, 2000:] = raw.get_data(0, 2000) + 1e-3
    if ending == "set":
        raw.export(tmp_path / "x.set")
    else:
        markers = [("Comment", "go", round(100 * onset)) for onset in onsets]
        brainvision(raw, tmp_path / "x.vhdr", [("New Segment", "", k) for k in (0, 2000)] + markers)
    (go,), _ = Preparation(filter=[1, 0]).load([tmp_path / f"x.{ending}"], "go", None)
    assert list(go.data.events[:, 0]) == [1000, 2100, 2500, 4000]
    assert np.abs(go.data.get_data()).max() < 1.5e-5  # no ringing from the step


def test_a_boundarys_duration_is_no_span_of_the_data():
    assert good_spans(recording((20, 15, "boundary")), 0, 6000, 99) == [(0, 2000), (2000, 6000)]


@pytest.mark.parametrize("header", ["SegmentationType=MARKERBASED\nSegmentDataPoints=100\n", ""])
def test_a_segmented_export_is_epochs(header, tmp_path):
    raw = recording(seconds=6)
    markers = [
        (kind, name, 100 * k + at)
        for k in range(6)
        for kind, name, at in [("New Segment", "", 0), ("Time 0", "", 20)]
        + [("Stimulus", f"S  {1 + k % 2}", 20), ("Response", "R  1", 60)]
        + [("Bad Interval", "", 50)] * (k == 2)
    ]
    path = brainvision(raw, tmp_path / "x.vhdr", markers, header)
    (first,), _ = Preparation().load([path.with_suffix(".eeg")], "S1", None)
    expected = raw.get_data().reshape(4, 6, 100).transpose(1, 0, 2)[[0, 4]]
    np.testing.assert_allclose(first.data.get_data(), expected, atol=1e-11)
    assert first.data.tmin == -0.2


def test_an_exported_average(tmp_path):
    header = (
        "SegmentationType=MARKERBASED\nSegmentDataPoints=100\nAveraged=YES\nAveragedSegments=9\n"
    )
    path = brainvision(recording(seconds=1), tmp_path / "x.vhdr", [("Time 0", "", 10)], header)
    (average,) = read_recording(path)
    assert (average.nave, average.tmin) == (9, pytest.approx(-0.1))


@pytest.mark.parametrize("width", [2, 4])
def test_neuroscans_sample_width_is_found(width, tmp_path):
    counts = np.rint(1e8 * recording().get_data()).astype(f"<i{width}")
    content, start = bytearray(900), 900 + 75 * len(NAMES)
    struct.pack_into("<H4xH", content, 370, len(NAMES), 100)
    struct.pack_into("<i", content, 886, start + counts.nbytes)
    for k, name in enumerate(NAMES):
        content += struct.pack("<19sff32xf8xf", name.encode(), k % 2, k, 204.8, 0.01)
    (tmp_path / "x.cnt").write_bytes(content + counts.T.tobytes() + struct.pack("<Bll", 1, 0, 0))
    found = read_recording(tmp_path / "x.cnt").get_data()
    np.testing.assert_allclose(found, recording().get_data(), atol=1e-8)


def test_edf_with_latin_1_annotations(tmp_path):
    recording((3, 0, "TXne")).export(tmp_path / "x.edf")
    content = (tmp_path / "x.edf").read_bytes().replace(b"TXne", "Töne".encode("latin-1"))
    (tmp_path / "x.edf").write_bytes(content)
    assert list(read_recording(tmp_path / "x.edf").annotations.description) == ["Töne"]


def test_egis_simple_binary(tmp_path):
    data = 1e6 * recording().get_data()
    header = struct.pack(">l6hl5hlh", 4, 2020, 1, 1, 0, 0, 0, 0, 100, 4, 1, 0, 0, data.shape[1], 0)
    (tmp_path / "x.raw").write_bytes(header + data.T.astype(">f4").tobytes())
    np.testing.assert_allclose(
        read_recording(tmp_path / "x.raw").get_data(), data / 1e6, atol=1e-11
    )


@pytest.mark.parametrize("names", ["ab", "abab"])
def test_an_mff_of_averages_or_of_segments(names, tmp_path):
    from mffpy import Writer
    from mffpy.bin_writer import BinWriter

    data = np.random.default_rng(0).standard_normal((len(names), 33, 50)).astype("f4")
    writer, samples, categories = Writer(str(tmp_path / "x.mff")), BinWriter(250), {}
    for k, name in enumerate(names):
        samples.add_block(data[k], offset_us=0)
        times = np.array([0, 200_000, 40_000, 40_000]) + 200_000 * k
        segment = dict(zip(("beginTime", "endTime", "evtBegin", "evtEnd"), times.tolist()))
        categories.setdefault(name, []).append(segment | {"status": "bad" if k == 2 else "good"})
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.addxml("categories", categories=categories)
    writer.write()
    found = read_recording(tmp_path / "x.mff")
    if names == "ab":
        assert [(e.comment, round(e.tmin, 3)) for e in found] == [("a", -0.04), ("b", -0.04)]
        np.testing.assert_allclose(1e6 * found[1].data, data[1], rtol=1e-5)
    else:
        assert found.tmin == -0.04 and len(found["a"]) == 1
        np.testing.assert_allclose(1e6 * found["b"].get_data(), data[1::2], rtol=1e-5)


def test_a_sound_file_that_cannot_be_read_is_not_called_truncated(tmp_path, monkeypatch):
    savemat(tmp_path / "x.mat", {"data": {"avg": np.ones((2, 3))}})
    (tmp_path / "x.raw").write_bytes(struct.pack(">l", 5) + bytes(99))
    (tmp_path / "x.cnt").write_bytes(b"RIFF" + bytes(99))
    monkeypatch.setitem(sys.modules, "antio", None)
    for ending, cause in ("mat", "FieldTrip"), ("raw", "segmented"), ("cnt", "pip install antio"):
        with pytest.raises((ValueError, ImportError), match=cause) as caught:
            read_recording(tmp_path / f"x.{ending}")
        assert "truncated" not in str(caught.value)


@pytest.mark.parametrize(
    "name, text",
    [
        (
            "cap.TSV",
            "\ufeffname\tx\ty\tz\n\tmm\tmm\tmm\nE1\t0,5\t90\t0\nE2\t90\t0\t0\nE3\t-90\t0\t0",
        ),
        ("cap.csv", "Label,X,Y,Z\n,-,-,-\nE1,0.0005,0.09,0\nE2,0.09,0,0\nE3,-0.09,0,0\n"),
        ("cap.SFP", "\ufeffE1 0,05 9 0\nE2 9 0 0\nE3 -9 0 0\n"),
    ],
)
def test_tables_of_positions_as_spreadsheets_save_them(name, text, tmp_path):
    (tmp_path / name).write_text(text, "utf-8")
    places = read_montage(str(tmp_path / name)).get_positions()["ch_pos"]
    assert list(places) == ["E1", "E2", "E3"]
    assert places["E1"][0] / places["E1"][1] == pytest.approx(0.5 / 90)
