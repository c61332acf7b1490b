"""The time courses of regions."""

import copy

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT

from mne_mpls import apply_mpls_inverse_raw, extract_region_courses, make_mpls_inverse
from mne_mpls.simulation import Source, simulate

TIMES = np.arange(3000) / 250
WAVE = np.sin(20 * np.pi * TIMES) * np.sin(TIMES)


@pytest.fixture(scope="module")
def plain(info, fwd):
    return make_mpls_inverse(info, fwd)


@pytest.fixture(scope="module")
def atlas(subjects_dir):
    labels = mne.read_labels_from_annot("fsaverage", "aparc", subjects_dir=subjects_dir)
    return {label.name: label for label in labels}


@pytest.fixture(scope="module")
def raw(fwd, info):
    data = simulate(fwd, info, Source(LEFT, 6, 60e-9, WAVE), times=TIMES, snr=5, seed=0).evoked.data
    raw = mne.io.RawArray(data, info, first_samp=500).set_eeg_reference(projection=True)
    raw.add_channels([mne.io.RawArray([TIMES > 3], mne.create_info(["STI"], 250.0, "stim"))], True)
    notes = mne.Annotations([1, 4.2], [0.5, 0], ["BAD_Cz", "go"], ch_names=[["Cz"], []])
    return raw.set_annotations(notes)


@pytest.mark.filterwarnings("ignore:Leaving out . regions")
def test_courses_are_mnes_mean_flip_summed(raw, plain, fwd, atlas, tmp_path):
    before = copy.deepcopy([dict(p["data"]) for p in raw.info["projs"]]), raw.annotations.copy()
    courses = extract_region_courses(raw, plain)
    names, stc = (
        courses.ch_names[:-1],
        apply_mpls_inverse_raw(raw, plain.make_filter(), pick_ori="normal"),
    )
    labels = [atlas[name] for name in names]
    means = mne.extract_label_time_course(stc, labels, fwd["src"], mode="mean_flip")
    expected = means * [[len(stc.in_label(label).data)] for label in labels]
    tolerance = 1e-6 * np.abs(expected).max()
    np.testing.assert_allclose(courses.get_data(names), expected, atol=tolerance)
    assert len(names) > 60 and expected.std(axis=1).all()
    assert courses.first_samp == 500 and mne.find_events(courses)[0, 0] == 1251
    assert list(courses.annotations.onset) == [3, 6.2]
    assert "BAD" in courses.annotations.description[0]
    spectrum = courses.compute_psd(fmin=2, n_fft=250)
    assert spectrum.freqs[spectrum.get_data().sum(axis=0).argmax()] == pytest.approx(10, abs=0.5)
    courses.save(tmp_path / "courses_raw.fif")
    assert mne.io.read_raw(tmp_path / "courses_raw.fif").ch_names == courses.ch_names
    assert raw.info["projs"][0]["data"]["col_names"] == before[0][0]["col_names"]
    assert raw.annotations == before[1]


def test_epochs_keep_their_events_metadata_and_annotations(raw, plain, atlas, tmp_path):
    raw.save(tmp_path / "x_raw.fif")
    stored = mne.io.read_raw(tmp_path / "x_raw.fif")
    events = mne.make_fixed_length_events(raw, start=0.2)
    metadata = pd.DataFrame({"trial": range(len(events))})
    epochs = mne.Epochs(stored, events, {"go": 1}, -0.1, 0.5, metadata=metadata)
    both, renamed = atlas["postcentral-lh"] + atlas["postcentral-rh"], atlas["precentral-lh"].copy()
    renamed.name = "Fp1"
    courses = extract_region_courses(epochs, plain, [renamed, both])
    assert courses.ch_names == ["Fp1", both.name, "STI"] and not epochs.preload
    epochs.drop_bad()
    assert len(courses) == len(events) - 1 and courses.drop_log == epochs.drop_log
    assert courses.metadata.equals(epochs.metadata) and courses.event_id == {"go": 1}
    assert courses.get_annotations_per_epoch() == epochs.get_annotations_per_epoch()


def test_a_volume_follows_its_source_with_one_sign(volume_fwd, info):
    source = Source((-40, -25, 45), 6, 60e-9, WAVE, orientation=(0, 0, 1))
    data = simulate(volume_fwd, info, source, times=TIMES, snr=10, seed=0).evoked.data
    inverse = make_mpls_inverse(info, volume_fwd, method="ridge")
    found, flip = (extract_region_courses(mne.io.RawArray(x, info), inverse) for x in (data, -data))
    # A ridge is so blurred that the largest regions tie, so the hemispheres are compared whole.
    powers = dict(zip(found.ch_names, found.get_data().var(axis=1)))
    left, right = (sum(v for k, v in powers.items() if k.endswith(side)) for side in ("lh", "rh"))
    assert left > 1.5 * right
    assert abs(np.corrcoef(found["supramarginal-lh"][0], WAVE)[0, 1]) > 0.9
    np.testing.assert_allclose(found.get_data(), -flip.get_data(), atol=1e-14)


def test_bad_labels(raw, plain, atlas):
    label = atlas["insula-lh"]
    foreign = mne.Label(label.vertices, hemi="lh", subject="other")
    for labels, message in (
        ([label, label], "share the names"),
        (foreign, "Morph it"),
        ([mne.Label([10_000], hemi="lh")], "No region"),
    ):
        with pytest.raises(ValueError, match=message):
            extract_region_courses(raw, plain, labels)
    with pytest.raises(TypeError, match="read_labels_from_annot"):
        extract_region_courses(raw, plain, "aparc")
    with pytest.raises(TypeError, match="Expected Raw or Epochs"):
        extract_region_courses(mne.EvokedArray(raw.get_data(), raw.info), plain)
