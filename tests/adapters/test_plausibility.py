"""Warnings of data or caps that are not what they claim to be."""

import mne
import numpy as np
import pytest
from recordings import PEOPLE, continuous_eeg

from mne_mpls import make_template_forward
from mne_mpls.adapters.plausibility import warn_if_implausible
from mne_mpls.cli import main
from mne_mpls.template.electrodes import read_cap
from mne_mpls.template.registration import register_cap


def check(info, data):
    warn_if_implausible(data, register_cap(read_cap(info)).positions, info.ch_names)


@pytest.fixture(scope="module")
def raw(shared_data):
    return continuous_eeg("S003").copy().crop(0, 40)


def test_a_laplacian_and_a_wrong_order_are_named(raw):
    laplacian = mne.preprocessing.compute_current_source_density(raw.copy().del_proj()).get_data()
    for data in laplacian, np.random.default_rng(0).permutation(raw.get_data()):
        with pytest.warns(RuntimeWarning, match="current source density.*channels' order"):
            check(raw.info, data)


def test_an_electrode_of_noise_is_named_with_advice_that_the_command_can_follow(
    raw, tmp_path, capsys
):
    noisy = raw.copy()
    noisy["C3"] = raw.get_data("C3").std() * np.random.default_rng(0).standard_normal(raw.n_times)
    with pytest.warns(RuntimeWarning, match=r"\['C3'\] correlate with no other.*info\['bads'\]"):
        check(raw.info, noisy.get_data())
    noisy.save(tmp_path / "x_raw.fif")
    words = ["fit", f"{tmp_path}/x_raw.fif", "--condition", "T0", "--method", "ridge", "--quiet"]
    assert main([*words, "--out", f"{tmp_path}/a"]) == 0
    said = capsys.readouterr().err
    assert "['C3']" in said and "--bads" in said and "info[" not in said and "alpha" not in said
    assert main([*words, "--out", f"{tmp_path}/b", "--bads", "C3"]) == 0
    assert "C3" not in capsys.readouterr().err


def test_ordinary_recordings_get_no_such_warning(shared_data):
    found = [(r.info, r.get_data(stop=5000)) for r in map(continuous_eeg, PEOPLE)]
    for path in (*shared_data.glob("*/*-ave.fif*"), *shared_data.glob("rhythms/*-epo.fif")):
        if "-epo" in path.name:
            epochs = mne.read_epochs(path)
            found.append((epochs.info, np.hstack(epochs.get_data())))
        elif "eeg" in (evoked := mne.read_evokeds(path, 0, verbose="error")):
            found.append((evoked.pick("eeg").info, evoked.data))
    for info, data in found:
        check(info, data)  # a warning would be an error
        assert not register_cap(read_cap(info)).warning


def numbered_cap(kind, turns=0, size=1.0):
    places = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"].values()
    places = size * np.array(list(places))
    for _ in range(turns):
        places = places[:, [1, 0, 2]] * [1, -1, 1]
    named = {f"E{k}": place for k, place in enumerate(places)}
    montage = mne.channels.make_dig_montage(named, coord_frame="head")
    return mne.create_info(list(named), 100.0, "eeg").set_montage(montage)


@pytest.mark.parametrize(
    "kind, turns",
    [("biosemi128", 1), ("biosemi128", 2), ("easycap-M10", 3), ("GSN-HydroCel-128", 2)],
)
def test_a_cap_that_may_be_turned_is_not_trusted(kind, turns):
    assert not register_cap(read_cap(numbered_cap(kind))).warning
    assert "y to the nose" in register_cap(read_cap(numbered_cap(kind, turns))).warning


def test_a_childs_cap():
    with pytest.warns(
        RuntimeWarning, match="of the size of the template head, which is an adult's"
    ):
        make_template_forward(numbered_cap("GSN-HydroCel-128", size=0.7), spacing="ico3")
    for kind, size in ("GSN-HydroCel-128", 1000), ("biosemi128", 0.7):  # millimetres, and a sphere
        assert not register_cap(read_cap(numbered_cap(kind, size=size))).warning
