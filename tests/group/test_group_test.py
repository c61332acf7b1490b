"""``GroupFit.test``, and what it returns."""

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT, sphere_forward

from mne_mpls import fit_group, make_mpls_inverse
from mne_mpls.cli import main
from mne_mpls.group.change_maps import change, mean_and_difference
from mne_mpls.group.first_pass import first_pass
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.models.multiscale.group_prior import GroupDensity, GroupPrior
from mne_mpls.simulation import Source, simulate

TIMES = np.arange(-10, 40) / 250


@pytest.fixture(scope="module")
def head(info, cortex):
    few = mne.pick_info(info, range(0, 64, 2))
    fwd = sphere_forward(few, cortex("oct4"))
    source = Source(LEFT, 8, time_course=np.exp(-0.5 * ((TIMES - 0.1) / 0.015) ** 2))
    field = simulate(fwd, few, source, times=TIMES, snr=300, seed=0).evoked.data
    return few, fwd, field / field.std(axis=0).max()


def subject(head, seed, sizes, counts=(20, 20), noises=(1, 1)):
    (info, _, field), rng = head, np.random.default_rng(seed)
    data = [
        size * field + noise * rng.standard_normal((count, *field.shape))
        for size, count, noise in zip(sizes, counts, noises)
    ]
    events = np.column_stack(
        [np.arange(sum(counts)), np.zeros(sum(counts), int), np.repeat([1, 2], counts)]
    )
    return mne.EpochsArray(1e-6 * np.vstack(data), info, events, TIMES[0], {"a": 1, "b": 2})


@pytest.fixture(scope="module")
def study(head):
    return [subject(head, seed, (2, 1)) for seed in range(6)]


@pytest.fixture(scope="module")
def group(study, head):
    return fit_group([{name: epochs[name] for name in "ab"} for epochs in study], head[1])


@pytest.fixture(scope="module")
def clusters(group):
    return group.test("a", "b")


def test_it_is_the_test_that_the_command_runs(clusters, study, head, tmp_path):
    for number, epochs in enumerate(study):
        epochs.save(tmp_path / f"s{number}-epo.fif", fmt="double")
    head[1].save(tmp_path / "x-fwd.fif", verbose="error")
    words = "--fwd", tmp_path / "x-fwd.fif", "--contrast", "a", "b", "--out", tmp_path / "out"
    assert main(list(map(str, ["study", *sorted(tmp_path.glob("*-epo.fif")), *words]))) == 0
    stored, ours = pd.read_csv(tmp_path / "out/clusters.csv"), clusters.to_data_frame()
    assert list(stored) == list(ours)
    for table in stored, ours:
        assert tuple(table.loc[0, ["contrast", "sign", "p_value"]]) == ("a - b", 1, 1 / 32)
        assert table.tmin_s[0] < 0.1 < table.tmax_s[0] and table.x_mni_mm[0] < -20
    t = mne.read_source_estimate(tmp_path / "out/a_minus_b-t-lh.stc")
    assert np.corrcoef(t.data.ravel(), clusters.t.data.ravel())[0, 1] > 0.95
    assert clusters.t.data.max() == pytest.approx(ours.peak_t[0])
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("<img") < page.index("<table") and "values that were tested" in page


def test_the_figure_the_methods_and_the_report(clusters, group, tmp_path):
    panels = [axes for axes in clusters.plot(show=False).axes if axes.get_xlabel() == "Time (ms)"]
    assert len(panels) == (clusters.to_data_frame().p_value <= 0.05).sum()
    first, second = (line.get_ydata().max() for line in panels[0].lines)
    assert first / second == pytest.approx(2, rel=0.2)
    assert (
        "6 subjects" in clusters.methods_paragraph() and "quarter" in clusters.methods_paragraph()
    )
    assert "6 subjects" in group.methods_paragraph()
    group.save_report(tmp_path / "group.html")
    assert (tmp_path / "group.html").read_text("utf-8").count("<img") == 2
    with pytest.raises(FileExistsError):
        group.save_report(tmp_path / "group.html")


@pytest.mark.filterwarnings("ignore:Subject .* correlate with no other")  # the noise is white
def test_averages_are_tested_with_a_warning_and_bad_requests_are_refused(study, head):
    averages = [{name: epochs[name].average() for name in "ab"} for epochs in study]
    group = fit_group(averages, head[1])
    with pytest.warns(RuntimeWarning, match="equally noisy.*Give the Epochs"):
        assert group.test("b", "a").to_data_frame().sign[0] == -1
    for pair in ("a", "a"), ("a", "c"):
        with pytest.raises(ValueError, match=r"two different conditions.*\['a', 'b'\]"):
            group.test(*pair)
    with pytest.raises(ValueError, match="6 or more subjects.*has 2"):
        fit_group(averages[:2], head[1]).test("a", "b")


@pytest.mark.parametrize(
    "sizes, counts, noises",
    [((0.5, 0.5), (20, 20), (3, 1)), ((0.5, 0.5), (10, 30), (3, 1)), ((1, -1), (10, 30), (1, 1))],
)
def test_neither_noise_nor_reversed_polarity_is_a_change(sizes, counts, noises, head):
    pipeline, sums = pipeline_of(make_mpls_inverse(*head[:2])), []
    for seed in range(16):
        epochs = subject(head, seed, sizes, counts, noises)
        paired = mean_and_difference(pair := [epochs["a"], epochs["b"]], pipeline.sensors)
        density = GroupDensity.of([first_pass(pipeline, paired, pipeline.places)])
        sums.append(
            change(pipeline, pair, GroupPrior(density, pipeline.places)).difference.data.sum()
        )
    assert 3 <= np.sum(np.array(sums) > 0) <= 13  # as a fair coin does 99.6 times in 100


def test_the_last_column_of_regions_is_not_raised_by_noise(head):
    study = [subject(head, seed, (1, 1), counts=(10, 60), noises=(2, 1)) for seed in range(4)]
    group = fit_group([{name: epochs[name] for name in "ab"} for epochs in study], head[1])
    with pytest.warns(
        RuntimeWarning, match=r"'a' has 4\.\d times the noise of 'b'.*unbiased_power"
    ):
        before, peak = (
            group.to_data_frame(*window).groupby("condition").sum(numeric_only=True)
            for window in ((None, 0.04), (0.09, 0.11))
        )
    power = peak.unbiased_power_nAm2
    assert power["a"] == pytest.approx(power["b"], rel=0.2)
    assert before.unbiased_power_nAm2.abs().max() < 0.05 * power["b"]
