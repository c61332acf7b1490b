"""Filters that are made once, and their export to MNE."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from conftest import sphere_forward
from mne.minimum_norm import (
    apply_inverse,
    apply_inverse_epochs,
    read_inverse_operator,
    write_inverse_operator,
)

from mne_mpls import (
    apply_mpls_inverse_epochs,
    apply_mpls_inverse_raw,
    extract_region_courses,
    make_mpls_inverse,
)

pytestmark = pytest.mark.filterwarnings("ignore:Leaving out . regions")


@pytest.fixture(scope="module")
def trials(epochs):
    """The channels are in another order than the forward's, and one is bad."""
    trials = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    trials.info["bads"] = ["Pz"]
    return trials.set_eeg_reference(projection=True)


@pytest.fixture(scope="module")
def prepared(trials, fwd):
    return make_mpls_inverse(trials.info, fwd)


@pytest.fixture(scope="module")
def adapted(prepared, trials):
    return prepared.make_filter(trials)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_a_filter_repeats_the_call_that_trains_one(prepared, adapted, trials):
    expected = apply_mpls_inverse_epochs(trials, prepared, pick_ori="vector")[3].data
    (found,) = apply_mpls_inverse_epochs(trials[3], adapted, pick_ori="vector")
    assert relative_error(found.data, expected) < 1e-6
    data = trials.get_data(adapted.ch_names)[3]
    assert relative_error((adapted.matrix @ data).reshape(expected.shape), expected) < 1e-6
    raw = mne.io.RawArray(trials.get_data()[3], trials.info)
    continuous = apply_mpls_inverse_raw(raw, adapted, pick_ori="vector")
    assert relative_error(continuous.data, expected) < 1e-6
    assert "Pz" not in adapted.ch_names and adapted.adapted


def test_the_filter_from_the_head_localises_every_source_exactly(info, fwd):
    """That is eLORETA's defining property."""
    fixed = mne.convert_forward_solution(fwd, force_fixed=True, use_cps=True)
    spatial = make_mpls_inverse(info, fixed, exclude=None).make_filter()
    peaks = np.abs(spatial.matrix @ fixed["sol"]["data"]).argmax(axis=0)
    assert np.mean(peaks == np.arange(len(peaks))) > 0.99 and not spatial.adapted


@pytest.mark.parametrize("kind", ["loose", "fixed", "volume", "mixed"])
def test_mne_reproduces_a_filter_from_its_file(kind, trials, info, fwd, volume_fwd, tmp_path):
    if kind == "mixed":
        deep = {"rr": volume_fwd["source_rr"][::20] * 0.5, "nn": np.eye(3)[np.zeros(999, int)]}
        deep["nn"] = deep["nn"][: len(deep["rr"])]
        space = mne.transform_surface_to(fwd["src"].copy()[0], "mri", fwd["mri_head_t"])
        cortex = [space, mne.transform_surface_to(fwd["src"].copy()[1], "mri", fwd["mri_head_t"])]
        points = mne.setup_volume_source_space("fsaverage", deep, verbose="error")
        fwd = sphere_forward(info, mne.SourceSpaces(cortex) + points)
    inverse = make_mpls_inverse(
        trials.info, volume_fwd if kind == "volume" else fwd, fixed=kind == "fixed" or "auto"
    )
    spatial = inverse.make_filter(trials if kind in ("loose", "fixed") else None)
    write_inverse_operator(tmp_path / "x-inv.fif", spatial.to_inverse_operator())
    operator = read_inverse_operator(tmp_path / "x-inv.fif")
    for pick in {"fixed": [None], "loose": [None, "normal", "vector"]}.get(kind, [None, "vector"]):
        (expected,) = apply_mpls_inverse_epochs(trials[0], spatial, pick_ori=pick)
        (found,) = apply_inverse_epochs(trials[0], operator, 1 / 9, "MNE", pick_ori=pick)
        assert type(found) is type(expected) and relative_error(found.data, expected.data) < 1e-3
    average = trials[0].average()
    average.nave = 50  # which must not change the filter
    found = apply_inverse(average, operator, 1 / 9, "MNE", pick_ori=pick)
    assert relative_error(found.data, expected.data) < 1e-3


def test_other_channels_are_refused(adapted, trials):
    with pytest.raises(ValueError, match=r"suit this spatial filter.*\['Cz'\].*interpolate"):
        extract_region_courses(trials.copy().drop_channels(["Cz"]), adapted)


def test_a_regions_course_does_not_depend_on_the_other_data(prepared, adapted, trials):
    for spatial in prepared, adapted:
        alone, among = (extract_region_courses(e, spatial).get_data() for e in (trials[:2], trials))
        assert relative_error(alone, among[:2]) < 1e-9


def test_regions_are_exported_as_moments(prepared, trials):
    regions = extract_region_courses(trials, prepared)
    raw = extract_region_courses(mne.io.RawArray(trials.get_data()[0], trials.info), prepared)
    name = regions.ch_names[0]
    for inst in regions, regions[:3], regions.average(), raw, raw.copy().filter(None, 50):
        np.testing.assert_allclose(inst.to_data_frame()[name], inst.get_data(name).ravel())
        spectrum = inst.compute_psd()
        assert spectrum.units() == {"seeg": "(A·m)²/Hz"}
        label = spectrum.plot(show=False).axes[0].get_ylabel()
        assert "nAm" in label and "V" not in label
    assert "nAm" in regions.average().plot(show=False).axes[0].get_ylabel()
    plt.close("all")
