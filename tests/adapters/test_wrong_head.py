"""A forward that does not belong to its recording, and fields that are not the brain's."""

import mne
import numpy as np
import pytest
from conftest import LEFT, TIMES, bump, sphere_forward
from recordings import continuous_eeg
from scipy.spatial.transform import Rotation

from mne_mpls import apply_mpls_inverse_epochs, make_mpls_inverse, make_template_forward
from mne_mpls.simulation import Source, simulate
from mne_mpls.template.electrodes import on_template
from mne_mpls.template.registration import heights


def with_montage(kind, names=None):
    montage = mne.channels.make_standard_montage(kind)
    return mne.create_info(names or montage.ch_names, 250.0, "eeg").set_montage(montage)


def coarse(info, **options):
    return make_template_forward(info, spacing="ico3", **options)


@pytest.mark.parametrize(
    "kind", ["biosemi16", "easycap-M10", "EGI_256", "GSN-HydroCel-32", "mgh60"]
)
def test_a_standard_montage_gets_no_warning(kind):
    info = with_montage(kind)
    assert not make_mpls_inverse(info, coarse(info), method="ridge")._warnings


def test_another_net_with_the_same_names_is_noticed():
    names = [f"E{k}" for k in range(1, 65)]
    small, large = (with_montage(f"GSN-HydroCel-{size}", names) for size in ("64_1.0", "128"))
    with pytest.warns(RuntimeWarning, match="made for another montage"):
        make_mpls_inverse(small, coarse(large))


@pytest.mark.parametrize(
    "scale, shift, message",
    [
        (100, 0, "wrong unit"),
        (1, (0, 0, 0.04), "coregistration"),
        (1, (0.03, 0, 0), "coregistration"),
    ],
)
def test_electrodes_that_do_not_fit_the_brain_are_noticed(scale, shift, message, fwd, info):
    moved = fwd.copy()
    for channel in moved["info"]["chs"]:
        channel["loc"][:3] = scale * channel["loc"][:3] + shift
    with pytest.warns(RuntimeWarning, match=message):
        make_mpls_inverse(info, moved)


def test_a_part_of_the_brain_is_noticed_and_the_report_says_so(cortex, info, sim, tmp_path):
    src = cortex("ico3")
    for space in src:
        space["inuse"] = space["inuse"] * (space["rr"][:, 2] > 0.04)
    with pytest.warns(RuntimeWarning, match="only a part of the brain"):
        inverse = make_mpls_inverse(info, sphere_forward(info, src))
    inverse.fit(sim.evoked, verbose="error").save_report(tmp_path / "fit.html")
    assert "Warning: The source space covers only" in (tmp_path / "fit.html").read_text("utf-8")


def test_a_slipped_cap_is_named_and_its_fiducials_can_place_it():
    newer = "fsaverage_1005" in mne.channels.get_builtin_montages()
    info = with_montage("fsaverage_1020" if newer else "standard_1020")
    given, centre = info.get_montage().get_positions(), np.array([0, 0.01, 0.04])
    turn = Rotation.from_euler("x", -20, degrees=True)
    rays = turn.apply(np.array([*given["ch_pos"].values()]) - centre)
    for _ in range(5):  # a cap that slips stays on the scalp
        gaps = heights(on_template(centre + rays)) / 1e3
        rays *= (1 - gaps / np.linalg.norm(rays, axis=1))[:, None]
    places = dict(zip(given["ch_pos"], centre + rays))
    smaller = {name: 0.93 * at for name, at in places.items()}  # so that it must be fitted
    fiducials = {name: 0.93 * given[name] for name in ("nasion", "lpa", "rpa")}
    montage = mne.channels.make_dig_montage(smaller, **fiducials, coord_frame="head")
    slipped = info.copy().set_montage(montage)
    with pytest.warns(RuntimeWarning, match=r"turned (19|20|21)°.*register='fiducials'"):
        by_names = coarse(slipped)
    moved_back, kept = (
        np.linalg.norm(head["info"]["chs"][info.ch_names.index("Cz")]["loc"][:3] - places["Cz"])
        for head in (by_names, coarse(slipped, register="fiducials"))
    )
    assert kept < 0.01 and moved_back > 0.025


def test_a_very_fine_volume_is_refused_at_once(info):
    with pytest.raises(ValueError, match="2 mm or more"):
        make_template_forward(info, "volume", spacing=0.5)


def test_the_hearts_field_is_no_cortex(info):
    head = coarse(info)
    evoked = simulate(head, info, Source(LEFT, 8, 60e-9, bump(0.2)), times=TIMES, seed=0).evoked
    field = np.array([channel["loc"][:3] for channel in head["info"]["chs"]]) @ (0.8, 0.3, 0.5)
    evoked.data += (
        np.outer((field - field.mean()) / field.std(), bump(0.03, 0.012)) * evoked.data.max() / 2
    )
    fit = make_mpls_inverse(info, head).fit(evoked)
    likely = [patch.position for patch in fit.patches if patch.probability >= 0.5]
    assert np.linalg.norm(np.subtract(likely, LEFT), axis=1).max() < 25
    assert "heart" in [part.kind for part in fit.outside]


def test_a_filter_warns_of_a_flat_channel(epochs, inverse):
    data = epochs.get_data()
    data -= data.mean(axis=1, keepdims=True)
    data[:, 5] = 0
    with pytest.warns(RuntimeWarning, match=f"{epochs.ch_names[5]} is flat"):
        apply_mpls_inverse_epochs(mne.EpochsArray(data[:5], epochs.info), inverse.make_filter())


def test_exchanged_leads_are_named(shared_data):
    epochs = mne.make_fixed_length_epochs(continuous_eeg("S007"), 0.5, preload=True, proj=False)[
        :40
    ]
    rows = [epochs.ch_names.index(name) for name in ("FC3", "PO4")]
    data = epochs.get_data()
    data[:, rows] = data[:, rows[::-1]]
    with pytest.warns(RuntimeWarning, match="FC3 and PO4 disagree"):
        make_mpls_inverse(epochs.info, coarse(epochs)).make_filter(
            mne.EpochsArray(data, epochs.info)
        )


@pytest.mark.parametrize("with_eog", [False, True])
def test_blinks_in_trials_are_listed_at_their_size(with_eog, shared_data):
    raw = continuous_eeg("S003").copy().crop(0, 150)
    events = mne.preprocessing.find_eog_events(raw, ch_name="Fp1", verbose="error")
    raw.del_proj().set_channel_types({"Fpz": "eog"} if with_eog else {}, verbose="error")
    epochs = mne.Epochs(raw, events, None, -0.4, 0.4, (None, -0.3), preload=True)
    head = coarse(epochs)
    fit = make_mpls_inverse(epochs.info, head).fit(epochs, verbose="error")
    eyes, size = fit.outside[0], epochs.average().data.std(axis=0).max()
    assert eyes.kind == "eyes" and eyes.time_course.max() == pytest.approx(size, rel=0.2)
    assert not any(p.probability >= 0.9 and p.position[1] > 20 for p in fit.patches)


@pytest.mark.parametrize("method", ["multiscale", "nn-slasso"])
@pytest.mark.parametrize("weights", [(1, 0.7, 0.6, 0.5, 0.4), (1, -0.7, 0.6, -0.4, 0.1)])
def test_a_decay_at_neighbouring_electrodes_is_subtracted(weights, method, info):
    head = coarse(info)
    evoked = simulate(head, info, Source(LEFT, 8, 60e-9, bump(0.2)), times=TIMES, seed=0).evoked
    inverse = make_mpls_inverse(info, head, method=method)
    clean, decay = inverse.fit(evoked), np.zeros_like(evoked.data)
    rows = [info.ch_names.index(name) for name in ("C4", "CP4", "FC4", "C2", "C6")]
    decay[rows] = 2e-4 * np.outer(weights, (TIMES > 0.005) * np.exp(-TIMES / 0.03))
    evoked.data += decay
    with pytest.warns(RuntimeWarning) as caught:
        fit = inverse.fit(evoked)
    assert any("field at C4, CP4, FC4, C2" in str(warning.message) for warning in caught)
    assert fit.outside[0].time_course.max() == pytest.approx(decay.std(axis=0).max(), rel=0.05)
    assert np.linalg.norm(fit.stc.data - clean.stc.data) < 0.4 * np.linalg.norm(clean.stc.data)
    assert "confined to a few neighbouring electrodes" in fit.methods_paragraph()


def test_a_superficial_source_is_no_local_artefact(info):
    head = coarse(info)
    gain, inverse = head["sol"]["data"], make_mpls_inverse(info, head)
    gain = gain - gain.mean(axis=0)
    for field in gain.T[np.argsort(np.abs(gain).max(axis=0) / gain.std(axis=0))[-5:]]:
        noise = 1e-8 * np.random.default_rng(0).normal(size=(len(field), len(TIMES)))
        data = 1e-5 * np.outer(field / np.abs(field).max(), bump(0.1)) + noise
        fit = inverse.fit(mne.EvokedArray(data, info, TIMES[0]))
        assert fit.patches and "confined" not in fit.methods_paragraph()
