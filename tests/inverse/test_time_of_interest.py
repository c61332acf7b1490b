"""Choosing the time that tables and figures show."""

import numpy as np
import pytest
from recordings import response

from mne_mpls import make_mpls_inverse
from mne_mpls.stats.latencies import onset_time


def test_a_selection_keeps_the_currents_and_drops_other_patches(fit):
    part = fit.select(0.16, 0.26)
    np.testing.assert_array_equal(part.stc.data, fit.stc.copy().crop(0.16, 0.26).data)
    np.testing.assert_allclose(part.residual.times, part.stc.times, atol=1e-9)
    moments = [np.abs(patch.time_course).max() for patch in part.patches]
    assert part.patches[0].part == "rh" and sum(moments[1:]) < 0.1 * moments[0]
    (whole,) = (p for p in fit.patches[:2] if p.part == "rh")
    assert part.patches[0].peak_time == whole.peak_time
    assert part.patches[0].probability == pytest.approx(whole.probability, abs=0.05)
    assert "restricted to 160 to 260 ms" in part.methods_paragraph()
    assert len(fit.stc.times) == 101 and part.probability.data.shape == part.stc.data.shape


def test_a_selection_keeps_its_p_values(epochs, fwd):
    fit = make_mpls_inverse(epochs.info, fwd).fit(epochs)
    assert fit.select(0.05, None).select(0.08, 0.15).patches[0].p_value == 0.005


@pytest.mark.parametrize("times, message", [((0.2, 0.1), "Swap"), ((100, 200), "in seconds")])
def test_bad_times(times, message, fit):
    with pytest.raises(ValueError, match=message):
        fit.select(*times)


def test_an_onset_is_the_last_rise_through_half_of_the_peak():
    assert onset_time(np.array([0.0, -3, 0, -1, -3, -4, 0]), np.arange(7) / 10, 5) == pytest.approx(
        0.35
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_figure_shows_a_real_spike(shared_data):
    spike = response("spike")
    page = make_mpls_inverse(spike.evoked.info, spike.fwd).fit(spike.evoked)._page()
    assert np.abs(spike.evoked.times[page.main_samples()] + 0.004).min() < 0.01
