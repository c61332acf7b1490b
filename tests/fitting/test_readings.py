"""What a fit reports, against values derived analytically."""

from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pytest

from mne_mpls import apply_mpls_inverse_epochs, make_mpls_inverse
from mne_mpls.fitting.inputs import baseline_mask
from mne_mpls.fitting.reader import Conditions, Reader
from mne_mpls.fitting.trials import average_of_trials
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.parameters import PARAMETERS
from mne_mpls.preprocessing.noise_choice import Averages
from mne_mpls.stats.atlas_summary import regional_rows
from mne_mpls.stats.patch_tables import readable_row
from mne_mpls.stats.patches import _by_height


def test_the_table_is_in_its_stated_units(fit):
    patch = replace(
        fit.patches[0],
        area=1234.0,
        volume=5670.0,
        area_interval=(300.0, 8900.0),
        time_course=np.array([1e-9, -45.6e-9]),
        tmin=-0.0124,
        tmax=0.25,
        peak_time=0.1,
        probability=0.999,
    )
    row = readable_row(patch, False)
    assert row["Size"] == "12 cm² (3–89)" and row["Moment, nA·m"] == "46"
    assert (row["Active, ms"], row["Peak, ms"], row["Probability"]) == ("-12 to 250", "100", "0.99")
    assert readable_row(replace(patch, part="volume"), False)["Size"] == "5.7 cm³ (0.3–8.9)"


def test_regions_sum_their_moments():
    sizes = 1e-9 * np.array([[1.0, 3], [2, 4], [9, 9], [0, 0]])
    names, powers = np.array(["a", "a", "", "b"]), 1e-18 * np.array([[-1.0, 5], [0, 0]])
    active, silent = regional_rows(sizes, np.array([0.1, 0.2]), names, powers)
    assert list(active.values()) == ["a", pytest.approx(5), pytest.approx(7), 0.2, pytest.approx(2)]
    assert silent["region"] == "b" and np.isnan(silent["peak_time_s"])


@pytest.mark.parametrize(
    "tmin, baseline, marked",
    [(-0.2, None, [0, 1]), (-0.3, (-0.2, 0), [1, 2]), (0.1, None, []), (-0.6, None, [])],
)
def test_the_baseline_is_the_applied_one_or_else_what_precedes_a_stimulus(tmin, baseline, marked):
    info = mne.create_info(2, 10.0, "eeg")
    evoked = mne.EvokedArray(np.ones((2, 6)), info, tmin, baseline=baseline)
    assert list(np.flatnonzero(baseline_mask(evoked))) == marked


def test_trials_warn_of_a_covariance_in_other_units(epochs, sim, fwd):
    cov = sim.noise_cov.copy()
    cov["data"] *= 1e6
    inverse = make_mpls_inverse(epochs.info, fwd, cov, "ridge", alpha=20)
    with pytest.warns(RuntimeWarning, match="where about 1 is expected"):
        apply_mpls_inverse_epochs(epochs[:4], inverse)


def test_deviations_are_from_the_average_of_each_condition(epochs, inverse):
    reader = Reader.of(epochs, mne.BaseEpochs, pipeline_of(inverse))
    conditions, strong = Conditions.of(epochs, reader), list(reader.trials(epochs["strong"]))
    found = np.array(list(conditions.deviations()))[1::2]
    np.testing.assert_allclose(np.mean(found**2, axis=0), np.var(strong, axis=0, ddof=1))


def test_a_difference_has_the_noise_of_both_conditions(epochs, inverse):
    sensors = pipeline_of(inverse).sensors
    assert average_of_trials(epochs[:30], epochs[25:], sensors)[0].nave == 10
    with pytest.raises(TypeError, match="both must be Epochs"):
        inverse.fit(epochs, epochs.average())


def test_the_memory_check_counts_the_orientations(inverse, monkeypatch):
    monkeypatch.setattr("mne_mpls._utils.memory.available_bytes", lambda: 2 * 8 * 1000 * 100)
    pipeline_of(inverse).require_room(1000, 100, None, "", work=False)
    with pytest.raises(MemoryError, match="1000 sources and 100 samples"):
        pipeline_of(inverse).require_room(1000, 100, "vector", "", work=False)


def test_a_large_fixed_alpha_may_leave_a_response_unexplained(sim, fwd):
    fit = make_mpls_inverse(sim.evoked.info, fwd, sim.noise_cov, "lasso", alpha=99).fit(sim.evoked)
    assert fit.explained_variance < 0.6  # without a warning
    left = mne.Label(fwd["src"][0]["vertno"], hemi="lh")
    inverse = make_mpls_inverse(sim.evoked.info, fwd, None, "lasso", alpha=74, exclude=left)
    with pytest.warns(RuntimeWarning, match="unexplained"):
        inverse.fit(sim.evoked)


def test_a_bands_table_has_what_its_picture_shows():
    regions = [SimpleNamespace(peak=k) for k in range(3)]
    assert [kept.peak for kept in _by_height(regions, 1e-18 * np.array([2, 0.4, 5]))] == [2, 0]


def test_one_sample_is_given_as_much_noise_as_the_forward_model_has_error(fwd, sim):
    pipeline = pipeline_of(make_mpls_inverse(sim.evoked.info, fwd))
    data = pipeline.sensors.reduce(sim.evoked.data[:, :1])  # of noise, so that it seems all noise
    found = pipeline.whiten(Averages(data[None], np.zeros(1, bool), 1, np.zeros(1)))
    power = found.space.weights @ found.data[0] ** 2
    assert found.noise.spectrum == pytest.approx(power * PARAMETERS.model_error**2)
