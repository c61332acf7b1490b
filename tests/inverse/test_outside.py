"""Non-cortical components are fitted with the sources, and kept out of the estimate."""

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT, TIMES, bump

from mne_mpls import fit_group, make_mpls_inverse, make_template_forward
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.cli import main
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.preprocessing.time_windows import follows_stimulus
from mne_mpls.simulation import Source, simulate


@pytest.fixture(scope="module")
def head(info):
    return make_template_forward(info, spacing="ico3")


@pytest.fixture(scope="module")
def mixed(info):
    return make_template_forward(info, "mixed", spacing="ico3")


@pytest.fixture(scope="module")
def plain(info, head):
    return make_mpls_inverse(info, head)


@pytest.fixture(scope="module")
def with_jump(head, info):
    """A source at 100 ms, and a jump of one electrode at 200 ms."""
    source = Source(LEFT, 6, time_course=bump(0.1))
    evoked = simulate(head, info, source, times=TIMES, seed=0).evoked
    evoked.data[evoked.ch_names.index("CP4")] += 2 * np.abs(evoked.data).max() * bump(0.2, 0.01)
    return evoked


@pytest.mark.filterwarnings("ignore:These channels look faulty")
@pytest.mark.parametrize("method", ["enet-l", "nn-slasso", "snng"])
def test_the_three_models_attribute_a_jump_to_its_electrode(method, with_jump, head, info):
    fit, without = (
        make_mpls_inverse(info, head, method=method, outside=on).fit(with_jump, verbose="error")
        for on in (True, False)
    )
    assert (fit.outside[0].name, fit.outside[0].probability > 0.9) == ("CP4", True)
    assert {round(p.peak_time, 1) for p in fit.patches if p.probability >= 0.5} == {0.1}
    jump = np.searchsorted(TIMES, 0.199)
    assert not without.outside
    assert fit.stc.data[:, jump].sum() < 0.3 * without.stc.data[:, jump].sum()


@pytest.mark.filterwarnings("ignore:These channels look faulty")
def test_the_default_attributes_a_jump_to_its_electrode(with_jump, plain, head, tmp_path):
    with pytest.warns(RuntimeWarning, match="A large field at CP4"):
        fit = plain.fit(with_jump)
    part = fit.outside[0]
    assert (part.kind, part.name, part.probability > 0.9) == ("electrode", "CP4", True)
    assert part.tmin < 0.2 < part.tmax and part.peak_time == pytest.approx(0.2, abs=0.005)
    at = np.searchsorted(TIMES, [0.1, 0.199])
    assert part.time_course[at[1]] == pytest.approx(with_jump.data[:, at[1]].std(), rel=0.3)
    # The cortex keeps current in proportion to its small probability of being the cause.
    assert [patch.peak_time for patch in fit.patches if patch.probability >= 0.5] == [0.1]
    jump = np.sum(fit.stc.data[:, at[1]] ** 2)

    alone = make_mpls_inverse(with_jump.info, head, outside=False).fit(with_jump)
    assert not alone.outside and np.sum(alone.stc.data[:, at[1]] ** 2) > 20 * jump
    assert ["Non-cortical" in one.methods_paragraph() for one in (fit, alone)] == [True, False]

    fit.save_report(tmp_path / "page.html")
    assert "electrode (CP4)" in (tmp_path / "page.html").read_text("utf-8")
    assert "electrode" in repr(fit)
    assert "Non-cortical components" in [axes.get_title() for axes in fit.plot(show=False).axes]


@pytest.mark.filterwarnings("ignore:These channels look faulty", "ignore:The estimate leaves")
@pytest.mark.parametrize("flags, names", [([], ["CP4"]), (["--no-outside"], [])])
def test_the_command_writes_the_table(flags, names, with_jump, head, tmp_path):
    with_jump.copy().save(tmp_path / "x-ave.fif")
    mne.write_forward_solution(tmp_path / "x-fwd.fif", head)
    words = "fit", tmp_path / "x-ave.fif", "--fwd", tmp_path / "x-fwd.fif", "--out", tmp_path
    assert main([*map(str, words), *flags]) == 0
    assert pd.read_csv(next(tmp_path.glob("*-outside.csv"))).name[:1].tolist() == names


def test_interpolated_deep_fields_match_a_volume_forward(plain, info):
    pipeline, volume = pipeline_of(plain), make_template_forward(info, "volume", spacing=14)
    (deep,) = (kind for kind in pipeline.model.lead.outside if kind.kind == "deep")
    lead = pipeline_of(make_mpls_inverse(info, volume)).model.lead
    nearest = np.linalg.norm(lead.graph.positions - (0, -28, -32), axis=1).argmin()
    true, ours = lead.gain[:, 3 * nearest : 3 * nearest + 3].T, deep.fields[-2]
    assert np.linalg.norm(ours / np.linalg.norm(ours) - true / np.linalg.norm(true)) < 0.15


@pytest.mark.parametrize(
    "place, name",
    [((0, -30, -35), "brain-stem"), ((-25, -68, -35), "cerebellum-cortex-lh")],
)
def test_a_mixed_template_names_deep_sources(place, name, mixed, info):
    assert {"Left-Thalamus-Proper", "Brain-Stem"} < {s.get("seg_name") for s in mixed["src"]}
    sim = simulate(mixed, info, Source(place, 5, orientation=(0, 0, 1)), snr=20, seed=0)
    fit = make_mpls_inverse(info, mixed).fit(sim.evoked)
    assert isinstance(fit.stc, mne.MixedSourceEstimate) and not fit.outside
    assert (fit.patches[0].region, fit.patches[0].part) == (name, "volume")
    assert source_graph(mixed).on_surface.sum() == 1284


def fast_response(latency, head, info):
    fast = mne.EvokedArray(np.zeros((64, 9)), info).resample(2000).info
    times = np.arange(-100, 200) / 2000
    source = Source((5, -20, 60), 20, time_course=np.exp(-0.5 * ((times - latency) / 0.001) ** 2))
    return simulate(head, fast, source, times=times, snr=3, seed=0).evoked


@pytest.mark.filterwarnings("ignore:.*scalp maps are far less", "ignore:.*These channels look")
def test_a_fast_field_just_after_the_stimulus_is_non_cortical_with_a_warning(head, info):
    evoked = fast_response(0.005, head, info)
    # No brain gives such a rough map, but a stimulator does.
    evoked.data = np.random.default_rng(0).permutation(evoked.data)
    with pytest.warns(RuntimeWarning, match="at 5 ms comes too soon.*outside=False"):
        fit = make_mpls_inverse(evoked.info, head).fit(evoked)
    assert not any(patch.probability > 0.5 for patch in fit.patches)
    assert any(part.probability > 0.5 for part in fit.outside)
    with pytest.warns(RuntimeWarning, match="Subject 0: The fast field at 5 ms"):
        fit_group([evoked], head)


def test_the_early_time_has_the_same_samples_after_a_file_has_rounded_them(tmp_path):
    evoked = mne.EvokedArray(np.zeros((1, 200)), mne.create_info(1, 1000.0, "eeg"), tmin=-0.1)
    evoked.save(tmp_path / "a-ave.fif")
    stored = mne.read_evokeds(tmp_path / "a-ave.fif")[0].times
    assert stored[116] < evoked.times[116] == 0.016
    for times in evoked.times, stored:
        np.testing.assert_allclose(times[follows_stimulus(times)][[0, -1]], [-0.004, 0.015], 1e-4)


@pytest.mark.parametrize("latency, outside", [(0.04, True), (0.005, False), (0.005, True)])
def test_a_later_field_is_cortex_and_so_is_a_clear_early_one(latency, outside, head, info):
    evoked = fast_response(latency, head, info)
    fit = make_mpls_inverse(evoked.info, head, outside=outside).fit(evoked)
    assert fit.patches[0].probability > 0.5 and fit.patches[0].position[2] > 40
    assert not any(part.probability > 0.5 for part in fit.outside)
