"""Small cases whose answers are known in closed form."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from mne_mpls import make_mpls_inverse
from mne_mpls.imaging.background import Background
from mne_mpls.imaging.belief import Belief
from mne_mpls.imaging.dictionary import Dictionary
from mne_mpls.imaging.graph import SourceGraph
from mne_mpls.imaging.lead_field import Currents
from mne_mpls.imaging.ongoing import Spread, band_spreads, excess_over
from mne_mpls.imaging.pairs import Pairs
from mne_mpls.imaging.recording import Recording
from mne_mpls.imaging.regions import find_regions
from mne_mpls.imaging.sharing import OWN_WAY, Grid
from mne_mpls.imaging.space import WhiteSpace
from mne_mpls.imaging.waveforms import Smoother
from mne_mpls.inverse.group import _guides
from mne_mpls.inverse.prepared import pipeline_of


def line(count, step=10.0):
    positions = np.outer(np.arange(count) * step, [1, 0, 0])
    edges = np.c_[np.arange(count - 1), np.arange(1, count)]
    ones = np.ones(count)
    return SourceGraph(positions, np.outer(ones, [0, 0, 1]), edges, ones > 0, ones * step**2)


def test_a_sine_has_half_its_squared_amplitude_in_its_band_and_none_in_another():
    wave = np.outer([3.0, -1.0], np.sin(2 * np.pi * 10 * np.arange(1000) / 250)) + 7
    alpha, beta = band_spreads([wave, wave], 250, [(6, 14), (20, 30)])
    np.testing.assert_allclose(alpha.covariance, [[4.5, -1.5], [-1.5, 0.5]], rtol=1e-3)
    assert np.abs(beta.covariance).max() < 1e-4
    assert alpha.count == pytest.approx(2 * 8 * 8, abs=2)  # twice the band times the duration


def test_the_excess_is_what_was_added_to_the_background():
    rng = np.random.default_rng(0)
    background, added = np.cov(rng.standard_normal((12, 60))), 3 * rng.standard_normal((12, 2))
    excess = excess_over(Spread(background + added @ added.T, 1e4), background)
    np.testing.assert_allclose(excess.maps @ excess.maps.T, added @ added.T, atol=1e-8)
    assert excess.significant and not excess_over(Spread(background, 1e4), background).significant


@pytest.mark.parametrize("dipolar", range(5))
def test_the_one_window_that_a_dipole_explains_decides_on_detection(dipolar):
    """Five maps follow each other, from 12 to 8 times the noise. Only one is a dipole's."""
    sizes, data = 12.0 - np.arange(5), np.zeros((1, 30, 50))
    data[0, range(5), range(5, 50, 10)] = sizes
    space = WhiteSpace(np.eye(30), np.full(30, 1 / 30), np.zeros((30, 0)))
    dipoles = np.eye(30, dtype=np.float32)[[dipolar, 20], None]
    recording = Recording(data, Background(space, np.ones(50), data[:0]), Smoother(), dipoles)
    assert len(recording.windows) == 5
    assert recording.strength == pytest.approx(sizes[dipolar] ** 2, rel=1e-3)
    assert list(recording.presence[5::10] > 0.5) == list(np.arange(5) == dipolar)


@pytest.mark.parametrize("loose", [0, 0.2, 1])
def test_a_twins_moment_is_the_mirror_image(fwd, info, loose):
    lead = pipeline_of(make_mpls_inverse(info, fwd, method="ridge", loose=loose)).model.lead
    dictionary = Dictionary(lead, [12.0])
    pairs, normal, cosines = Pairs(dictionary, range(1), equal=True), lead.midline[1], []
    for k in range(0, len(pairs), 3):
        coef = np.zeros((len(pairs), lead.n_axes, 1))
        coef[k, :, 0] = np.random.default_rng(k).standard_normal(lead.n_axes)
        singles = np.zeros((len(dictionary.fields), lead.n_axes, 1))
        pairs.add_to_singles(coef, singles)
        first, second = (
            singles[own, :, 0] @ dictionary.directions[own]
            for own in (pairs.first[k], pairs.second[k])
        )
        mirrored = first - 2 * normal * (normal @ first)
        cosines.append(mirrored @ second / np.linalg.norm(first) / np.linalg.norm(second))
    assert len(cosines) > 20 and min(cosines) > (0.999 if loose else 0)


def test_no_subject_votes_for_itself():
    grid, activity, one = Grid.of(line(4, 50).positions, np.arange(5) / 50), np.ones(5), np.ones(1)
    fitted = [
        SimpleNamespace(found=[(activity, Belief(np.array([place]), one, one, one, 1, 1))])
        for place in (0, 0, 3)
    ]
    bridges = [SimpleNamespace(nearest=np.arange(4))] * 3
    usual, _, odd = (guide(activity) for guide in _guides(grid, fitted, bridges))
    assert odd == pytest.approx([4 - 3 * OWN_WAY, OWN_WAY, OWN_WAY, OWN_WAY])
    assert usual == pytest.approx([2 - OWN_WAY, OWN_WAY, OWN_WAY, 2 - OWN_WAY])


def test_a_region_whose_peak_is_active_at_other_times_keeps_its_course():
    values = np.zeros((12, 2))
    values[:3, 1], values[3::3, 0] = 2.0, (-2.9, -2.8, -2.7)
    (region,) = find_regions(Currents(sparse.eye_array(12, format="csr"), values), line(4), 3)
    assert region.peak == 0 and region.course == pytest.approx([-8.4, 0], abs=0.05)
