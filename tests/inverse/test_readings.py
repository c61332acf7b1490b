"""What a fit reports, against values worked out by hand."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from mne_mpls import apply_mpls_inverse_epochs, make_mpls_inverse
from mne_mpls.inverse.patches import _readable
from mne_mpls.inverse.recordings import baseline_mask
from mne_mpls.inverse.regional import regional_rows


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
    row = _readable(patch)
    assert row["Size"] == "12 cm² (3–89)" and row["Moment, nA·m"] == "46"
    assert (row["Active, ms"], row["Peak, ms"], row["Probability"]) == ("-12 to 250", "100", "0.99")
    assert _readable(replace(patch, part="volume"))["Size"] == "5.7 cm³ (0.3–8.9)"


def test_regions_sum_their_moments():
    sizes = 1e-9 * np.array([[1.0, 3], [2, 4], [9, 9], [0, 0]])
    active, silent = regional_rows(sizes, np.array([0.1, 0.2]), np.array(["a", "a", "", "b"]))
    assert list(active.values()) == ["a", pytest.approx(5), pytest.approx(7), 0.2]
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
