"""Small cases whose answers are known in closed form."""

import numpy as np
import pytest
from scipy import fft, sparse

from mne_mpls import make_mpls_inverse
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.models.posterior_summary import PosteriorSummary
from mne_mpls.preprocessing.average import WhitenedAverage
from mne_mpls.preprocessing.noise_covariance import flattened_samples, quiet_samples
from mne_mpls.preprocessing.noise_model import NoiseModel
from mne_mpls.preprocessing.noise_spectrum import smoothed
from mne_mpls.preprocessing.temporal_filter import TemporalFilter, fit_temporal_filter
from mne_mpls.preprocessing.time_windows import Window
from mne_mpls.preprocessing.whitening import WhiteSpace
from mne_mpls.sources.artefact_fields import continued_gain, dipole_potentials
from mne_mpls.sources.bilateral import BilateralPairs
from mne_mpls.sources.graph import SourceGraph
from mne_mpls.sources.lead_field import Currents, LeadField, unit_vectors
from mne_mpls.sources.patch_dictionary import PatchDictionary
from mne_mpls.spectral.background import band_covariances, maps_above
from mne_mpls.spectral.band_covariance import BandCovariance
from mne_mpls.stats.uncertainty import estimate_uncertainty
from mne_mpls.stats.watershed import Region, find_regions

SPACE = WhiteSpace(np.eye(30), np.full(30, 1 / 30))


def line(count, step=10.0):
    positions = np.outer(np.arange(count) * step, [1, 0, 0])
    edges = np.c_[np.arange(count - 1), np.arange(1, count)]
    ones = np.ones(count)
    return SourceGraph(positions, np.outer(ones, [0, 0, 1]), edges, ones > 0, ones * step**2)


def test_a_sine_has_half_its_squared_amplitude_in_its_band_and_none_in_another():
    wave = np.outer([3.0, -1.0], np.sin(2 * np.pi * 10 * np.arange(1000) / 250)) + 7
    alpha, beta = band_covariances([wave, wave], 250, [(6, 14), (20, 30)])
    np.testing.assert_allclose(alpha.covariance, [[4.5, -1.5], [-1.5, 0.5]], rtol=1e-3)
    assert np.abs(beta.covariance).max() < 1e-4
    assert alpha.count == pytest.approx(2 * 8 * 8, abs=2)  # twice the band times the duration


def test_the_maps_are_what_was_added_to_the_background():
    rng = np.random.default_rng(0)
    background, added = np.cov(rng.standard_normal((12, 60))), 3 * rng.standard_normal((12, 2))
    found = maps_above(BandCovariance(background + added @ added.T, 1e4), background)
    np.testing.assert_allclose(found.maps @ found.maps.T, added @ added.T, atol=1e-8)
    assert found.significant
    assert not maps_above(BandCovariance(background, 1e4), background).significant


@pytest.mark.parametrize("dipolar", range(5))
def test_the_one_window_that_a_dipole_explains_decides_on_detection(dipolar):
    """Five maps follow each other, from 12 to 8 times the noise. Only one is a dipole's."""
    sizes, data = 12.0 - np.arange(5), np.zeros((1, 30, 50))
    data[0, range(5), range(5, 50, 10)] = sizes
    dipoles = np.eye(30, dtype=np.float32)[[dipolar, 20], None]
    noise = NoiseModel(SPACE, np.ones(50), data[:0])
    average = WhitenedAverage(data, noise, TemporalFilter(), dipoles)
    assert len(average.windows) == 5
    assert average.statistic == pytest.approx(sizes[dipolar] ** 2, rel=1e-3)
    assert list(average.detection_probability[5::10] > 0.5) == list(np.arange(5) == dipolar)


@pytest.mark.parametrize("loose", [0, 0.2, 1])
def test_a_bilateral_pair_has_mirrored_moments(fwd, info, loose):
    lead = pipeline_of(make_mpls_inverse(info, fwd, method="ridge", loose=loose)).model.lead
    dictionary = PatchDictionary(lead, [12.0])
    pairs, normal, cosines = BilateralPairs(dictionary, range(1), equal=True), lead.midline[1], []
    for k in range(0, len(pairs), 3):
        coef = np.zeros((len(pairs), lead.n_axes, 1))
        coef[k, :, 0] = np.random.default_rng(k).standard_normal(lead.n_axes)
        singles = np.zeros((len(dictionary.fields), lead.n_axes, 1))
        pairs.add_to_singles(coef, singles)
        sides = pairs.first[k], pairs.second[k]
        first, second = (singles[side, :, 0] @ dictionary.directions[side] for side in sides)
        mirrored = first - 2 * normal * (normal @ first)
        cosines.append(mirrored @ second / np.linalg.norm(first) / np.linalg.norm(second))
    assert len(cosines) > 20 and min(cosines) > (0.999 if loose else 0)


def test_a_region_whose_peak_is_active_at_other_times_keeps_its_course():
    values = np.zeros((12, 2))
    values[:3, 1], values[3::3, 0] = 2.0, (-2.9, -2.8, -2.7)
    (region,) = find_regions(Currents(sparse.eye_array(12, format="csr"), values), line(4), 3)
    assert region.peak == 0 and region.course == pytest.approx([-8.4, 0], abs=0.05)


def test_activity_is_that_of_the_window():
    data = np.sqrt(10 * 1.03) * np.ones((1, 30, 4))  # ten times the noise and its floor
    average = WhitenedAverage(data, NoiseModel(SPACE, np.ones(4), data[:0]), TemporalFilter(), data)
    assert average.activity(None) == pytest.approx([0.5] * 4)
    assert average.activity(Window(1, np.array([1, 0.5]))) == pytest.approx([0, 0.5, 0.25, 0])


def test_quiet_samples_are_those_of_least_power():
    assert quiet_samples(np.array([[-5.0, 1, -2, 4]])).tolist() == [[1, -2]]


def test_a_line_in_the_spectrum_is_smoothed_by_a_geometric_mean():
    spectrum = np.ones(20)
    spectrum[10] = 32
    assert smoothed(spectrum) == pytest.approx(np.where(abs(np.arange(20) - 10) <= 2, 2, 1))


def test_ongoing_samples_show_a_noisy_sensor():
    residuals = np.random.default_rng(0).standard_normal((4, 30, 200))
    residuals[:, 0] *= 2
    samples, count = flattened_samples(residuals, np.ones(200), SPACE.weights)
    powers = np.mean(samples**2, axis=1)
    assert count == pytest.approx(4 * 199)
    assert powers[0] / powers[1:].mean() == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("from_trials", [False, True])
def test_many_residual_samples_give_the_covariance_of_what_a_filter_passes(from_trials):
    """Only the slow half is noisier in the first row."""
    residuals = np.random.default_rng(0).standard_normal((3000, 30, 8))
    residuals[:, 0, :4] *= 3
    background = NoiseModel(SPACE, np.ones(8), residuals, from_trials)
    for filters, variance in (np.eye(8)[[1]], 9), (np.eye(8)[[6]], 1):
        expected = 4 * np.diag(np.r_[variance, np.ones(29)])
        assert background.covariance(2 * filters) == pytest.approx(expected, rel=0.15, abs=0.8)


def test_a_gain_is_continued_as_the_field_of_distant_electrodes():
    rng = np.random.default_rng(0)
    positions, points = rng.uniform(-40, 40, (300, 3)), rng.uniform(-10, 10, (4, 3))
    electrodes = 150 * unit_vectors(rng.standard_normal((8, 3)))
    gain = dipole_potentials(positions, electrodes, 0).reshape(-1, 8).T
    found = continued_gain(gain, positions, np.tile(np.eye(3), (300, 1, 1)), points)
    true = dipole_potentials(points, electrodes, 0)
    assert np.linalg.norm(found - true) < 2e-3 * np.linalg.norm(true)


def test_a_smooth_current_has_no_differences_whatever_the_signs_of_its_directions():
    graph, signs = line(4), np.array([1.0, -1, -1, 1])
    axes, free = np.tile(np.eye(3), (4, 1, 1)), np.zeros(4, bool)
    lead = LeadField(graph, np.ones((1, 12)), np.ones((1, 1)), axes, free, 1.0, free, (0, 0))
    difference = lead.difference(np.outer(signs, [0, 1, 0]))
    assert not (difference @ signs).any() and list(abs(difference @ np.ones(4))) == [2, 0, 2]


def test_radius_and_probability_follow_the_scatter_of_the_atoms():
    def estimate(centres, detection=1.0, template=False):
        half = np.full(2, 0.5)
        summaries = [(None, PosteriorSummary(np.array(centres), np.r_[4.0, 7.0], half, half, 1, 1))]
        region = Region(3, np.array([3]), np.ones(1), np.arange(7), 1.0, np.ones((7, 1)) / 7)
        return estimate_uncertainty(region, summaries, np.r_[detection], line(7), template, True)

    tight, near, far = estimate([3, 3]), estimate([2, 4]), estimate([0, 6])
    assert [tight.radius, near.radius, far.radius] == pytest.approx(np.hypot([0, 12, 36], 4))
    assert estimate([2, 4], template=True).radius == pytest.approx(np.hypot(12, 14))
    assert tight.probability > near.probability > 0.9 > 0.1 > far.probability
    assert estimate([2, 4], detection=0.5).probability == pytest.approx(near.probability / 2)
    assert near.size == pytest.approx(1.5 * np.pi * 28 * 2 * np.log(4))


@pytest.mark.filterwarnings("ignore:GCV chose alpha")
@pytest.mark.parametrize("rule", ["aic", "bic", "gcv"])
def test_criteria_are_the_textbook_ones(rule, sim, fwd):
    evoked = sim.evoked.copy().crop(0.096, 0.104)
    inverse = make_mpls_inverse(
        evoked.info, fwd, sim.noise_cov, "ridge", alpha=rule, published=True
    )
    path, count = inverse.fit(evoked).path, 63 * 3
    expected = {
        "aic": path.rss + 2 * path.df,
        "bic": path.rss + np.log(count) * path.df,
        "gcv": path.rss / count / (1 - path.df / count) ** 2,
    }
    assert path.scores == pytest.approx(expected[rule])


def test_the_sides_of_a_bilateral_pair_have_the_prior_correlation(inverse):
    dictionary = pipeline_of(inverse).model.dictionary.patches
    first, second = (mixing[0] for mixing in BilateralPairs(dictionary, range(2, 3)).mixings)
    assert first.T @ first == pytest.approx(np.eye(3), abs=1e-6)
    correlations = np.linalg.svd(first.T @ second)[1] / np.linalg.norm(second, 2)
    assert correlations == pytest.approx([0.6] * 3, abs=1e-5)


def test_a_gaussian_time_course_is_fitted_by_one_basis_function():
    course = np.exp(-0.5 * ((np.arange(100) - 40) / (0.6 * 1.4**6)) ** 2)
    transformed = fft.dct(np.outer(np.ones(30), 20 * course), norm="ortho")
    basis = fit_temporal_filter(transformed, np.ones(100), SPACE.weights).basis
    strongest = basis[np.linalg.norm(basis, axis=1).argmax()]
    assert strongest / strongest.max() == pytest.approx(course, abs=0.01)
