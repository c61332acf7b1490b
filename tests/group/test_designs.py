"""Weights on the conditions, and tests between subjects."""

import mne
import numpy as np
import pandas as pd
import pytest
from conftest import LEFT
from scipy import stats
from test_group_test import head, subject  # noqa: F401

from mne_mpls import fit_group
from mne_mpls.cli import main
from mne_mpls.group.cluster_test import _robust_t
from mne_mpls.group.design import read_design
from mne_mpls.group.power_maps import power_filter, power_map
from mne_mpls.inverse.prepared import pipeline_of

NAMES = [f"s{k}" for k in range(12)]
LABELS = ["patient", "control"] * 6
AGES = np.array([60, 21, 55, 30, 70, 25, 62, 33, 58, 28, 66, 35.0])


@pytest.fixture(scope="module")
def study(head):  # noqa: F811
    """Condition "a" grows with age, and the patients are older. "b" is the same in all."""
    return {name: subject(head, k, (age / 20, 1)) for k, (name, age) in enumerate(zip(NAMES, AGES))}


@pytest.fixture(scope="module")
def group(study, head):  # noqa: F811
    return fit_group({name: {c: e[c] for c in "ab"} for name, e in study.items()}, head[1])


@pytest.fixture(scope="module")
def difference(group):
    return group.test("a", between=LABELS)


def test_a_group_difference_is_found_where_it_is(difference, group):
    first, values = difference.to_data_frame().iloc[0], difference.subject_values()
    assert first.contrast == "a: patient - control" and first.sign == 1 and first.p_value < 0.01
    assert first.tmin_s < 0.1 < first.tmax_s
    assert np.linalg.norm(first[["x_mni_mm", "y_mni_mm", "z_mni_mm"]].to_numpy(float) - LEFT) < 25
    values = values[values.cluster == 1]
    assert values.subject.tolist() == NAMES and values.between.tolist() == LABELS
    assert np.corrcoef(values.power_nAm2, AGES**2)[0, 1] > 0.97
    assert "wild bootstrap" in difference.methods_paragraph()
    assert "patient > control" in difference.plot(show=False).axes[0].get_title()
    assert not (group.test("b", between=LABELS).to_data_frame().p_value <= 0.05).any()


def test_a_slope_allows_for_other_covariates(group):
    by_name = pd.Series(-AGES, NAMES, name="youth").iloc[::-1]
    slope = group.test("a", "b", between=by_name)
    first = slope.to_data_frame().iloc[0]
    assert first.contrast == "a - b: slope on youth" and first.sign == -1 and first.p_value < 0.01
    assert "Falls with youth" in slope.plot(show=False).axes[0].get_title()
    adjusted = group.test("a", between=LABELS, adjust=pd.DataFrame({"age": AGES**2}))
    assert not (adjusted.to_data_frame().p_value <= 0.05).any()


def test_the_statistic_of_two_groups_is_welchs():
    values, labels = np.random.default_rng(0).normal(size=(13, 5)), ["a"] * 5 + ["b"] * 8
    t = _robust_t(read_design(list(range(13)), labels, None).matrix, 0.0)(values)
    np.testing.assert_allclose(t, stats.ttest_ind(values[5:], values[:5], equal_var=False)[0], 1e-4)


def test_noise_does_not_change_a_subjects_power(head, group):  # noqa: F811
    pipeline = pipeline_of(group._recordings.subjects[0][0].prepared())
    kernel, powers = power_filter(pipeline, pipeline.places), []
    for seed in range(30):
        epochs = subject(head, seed, (1, 1), counts=(10, 60), noises=(3, 1))
        powers.append([power_map(pipeline, kernel, [epochs[c]], [1])[0].data.sum() for c in "ab"])
    noisy, quiet = np.transpose(powers)
    assert abs(noisy.mean() - quiet.mean()) < 3 * stats.sem(noisy) < quiet.mean()


def test_weights_find_a_main_effect_and_no_false_interaction(head):  # noqa: F811
    cells = [(subject(head, k, (4, 2.5)), subject(head, 9 + k, (2.5, 1))) for k in range(7)]
    group = fit_group([{f"{c}{k}": e[k][c] for k in (0, 1) for c in "ab"} for e in cells], head[1])
    main_effect = group.test({"a0": 1, "a1": 1, "b0": -1, "b1": -1}).to_data_frame().iloc[0]
    assert main_effect.contrast == "(a0 + a1) - (b0 + b1)"
    assert main_effect.sign == 1 and main_effect.p_value <= 0.05
    interaction = group.test({"a0": 1, "a1": -1, "b0": -1, "b1": 1})
    assert not (interaction.to_data_frame().p_value <= 0.05).any()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"between": [*LABELS[:-1], None]}, r"no value for the subjects \['s11'\]"),
        ({"between": [*AGES[:-1], np.nan]}, "no value for the subjects"),
        ({"between": ["x", "y", "z"] * 4}, "3 labels"),
        ({"between": [3] * 12}, "constant"),
        ({"between": ["x"] * 9 + ["y"] * 3}, "Too few subjects"),
        ({"between": LABELS[:5]}, "5 values for 12 subjects"),
        ({"between": dict(zip("abcdefghijkl", LABELS))}, "match no subject"),
        ({"between": AGES, "adjust": 2 * AGES}, "cannot be told apart"),
        ({"adjust": AGES}, "adjust needs between"),
        ({}, "weights that sum to 0"),
    ],
)
def test_a_bad_design_is_refused(options, message, group):
    with pytest.raises(ValueError, match=message):
        group.test("a", **options)


def test_the_command_reads_a_spreadsheets_table(study, head, difference, tmp_path, capsys):  # noqa: F811
    for name, epochs in study.items():
        epochs.save(tmp_path / f"{name}-epo.fif", fmt="double")
    head[1].save(tmp_path / "x-fwd.fif", verbose="error")
    rows = [f"{name.upper()};{label};{age:.0f},0" for name, label, age in zip(NAMES, LABELS, AGES)]
    table = "\r\n".join(["Subject;Group;Age", *rows, ";;"])
    (tmp_path / "participants.tsv").write_text(table, "utf-8-sig")
    words = ["study", str(tmp_path), "--fwd", str(tmp_path / "x-fwd.fif"), "--condition", "a"]
    words += ["--separate", "--quiet", "--out", str(tmp_path / "out"), "--between"]
    assert main([*words, "sex"]) == 1 and "column sex" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert main([*words, "group"]) == 0
    found, expected = pd.read_csv(tmp_path / "out/clusters.csv"), difference.to_data_frame()
    assert found.peak_t[0] == pytest.approx(expected.peak_t[0], rel=1e-3)
    assert set(pd.read_csv(next(tmp_path.glob("out/*-subjects.csv"))).subject) == set(NAMES)
    assert "each fitted alone" in (tmp_path / "out/report.html").read_text("utf-8")


def test_an_undetected_response_is_no_zero_in_the_table(head, tmp_path):  # noqa: F811
    subject(head, 3, (2, 0)).save(tmp_path / "s-epo.fif")
    head[1].save(tmp_path / "x-fwd.fif", verbose="error")
    words = "study", tmp_path, "--fwd", tmp_path / "x-fwd.fif", "--quiet", "--out", tmp_path / "out"
    assert main(list(map(str, words))) == 0
    table = pd.read_csv(tmp_path / "out/study.csv").set_index("condition")
    assert table.columns[-1] == "detected" and table.detected["a"].all()
    assert table.mean_moment_nAm["b"].isna().all() and not table.detected["b"].any()


def test_a_subject_who_is_given_twice_or_in_microvolts_is_named(study, head):  # noqa: F811
    first, second = study["s0"]["a"], study["s1"]["a"]
    with pytest.warns(RuntimeWarning, match="Subject 1 has the same data as subject 0"):
        fit_group([first, first.copy()], head[1])
    large = mne.EpochsArray(1e6 * second.get_data(), second.info, tmin=second.tmin)
    with pytest.warns(RuntimeWarning, match="Subject 1: The EEG varies by"):
        fit_group([first, large], head[1])
