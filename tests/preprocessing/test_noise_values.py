"""The models of noise, and the splitting of regions, against values derived analytically."""

import numpy as np
import pytest
from scipy import fft

from mne_mpls.parameters import PARAMETERS
from mne_mpls.preprocessing.average import WhitenedAverage
from mne_mpls.preprocessing.noise_covariance import NoiseSources, learned_covariance
from mne_mpls.preprocessing.noise_model import NoiseModel, _with_eyes, noise_of_trials
from mne_mpls.preprocessing.temporal_filter import TemporalFilter
from mne_mpls.preprocessing.time_windows import Window
from mne_mpls.preprocessing.whitened_window import WhitenedWindow
from mne_mpls.preprocessing.whitening import WhiteSpace
from mne_mpls.sources.graph import SourceGraph
from mne_mpls.sources.lead_field import Currents
from mne_mpls.stats.watershed import find_regions

N = 12
SOURCES = NoiseSources(np.eye(N), np.eye(N, 2), np.eye(N))
SPACE = WhiteSpace.of(np.eye(N), SOURCES)


def average(data, spectrum):
    noise = NoiseModel(SPACE, spectrum, np.zeros((0, *data.shape)))
    return WhitenedAverage(SPACE.basis @ data[None], noise, TemporalFilter(), np.eye(N)[:, None])


def test_assumed_eyes_have_their_share_of_the_noise():
    whitener = _with_eyes(np.eye(N), SOURCES.eyes)
    total = np.linalg.inv(whitener.T @ whitener).trace()
    assert total == pytest.approx((1 + PARAMETERS.eye_noise) * N)


def test_a_learned_covariance_shrinks_sampling_error_and_keeps_real_structure():
    rng, pattern = np.random.default_rng(0), np.resize([1.0, -1.0], N) / np.sqrt(N)
    few = rng.standard_normal((N, 30))
    assert np.linalg.cond(learned_covariance(few, 30, SOURCES)) < np.linalg.cond(np.cov(few)) / 3
    many = rng.standard_normal((N, 3000)) + 2 * np.outer(pattern, rng.standard_normal(3000))
    values = np.linalg.eigvalsh(learned_covariance(many, 3000, SOURCES))
    assert values[-1] / np.median(values) == pytest.approx(4.1, rel=0.1)  # 5, less the two floors


def test_the_noise_of_trials_does_not_depend_on_their_unit():
    residuals = np.cumsum(np.random.default_rng(0).standard_normal((20, N, 60)), axis=2)
    residuals[:, 3] += 3 * np.random.default_rng(1).standard_normal((20, 60))
    large, small = (noise_of_trials(k * residuals, np.eye(N), SOURCES) for k in (1, 1e-4))
    np.testing.assert_allclose(small.space.sensor_noise, large.space.sensor_noise, atol=1e-6)


def test_a_temporal_filter_predicts_the_variance_of_the_noise_it_passes():
    rng, spectrum = np.random.default_rng(0), 1 / np.arange(1.0, 21)
    temporal_filter = TemporalFilter(rng.standard_normal((3, 20)), rng.standard_normal((3, 20)))
    noise = fft.idct(rng.standard_normal((20_000, 20)) * np.sqrt(spectrum), norm="ortho")
    measured = temporal_filter(noise).var(axis=0)
    np.testing.assert_allclose(temporal_filter.variances(spectrum), measured, rtol=0.05)


def test_a_window_has_at_most_a_third_as_many_maps_as_rows():
    strong = average(np.random.default_rng(0).standard_normal((N, 40)), np.full(40, 1e-6))
    assert strong.topographies(Window(0, np.ones(40))).maps.shape == (N, N // 3)


def test_the_unexplained_share_leaves_out_what_is_missed_at_all_times():
    data = np.zeros((N, 20))
    data[0], data[1, 7] = 1.0, 3.0
    assert average(data, np.full(20, 1e-3)).unexplained(data, 0 * data)[7] == pytest.approx(0.9)


def test_training_takes_weak_samples_as_forward_model_error_equalises_the_snr():
    samples = np.outer(np.eye(N)[0], np.r_[np.full(10, 10.0), np.ones(10)])
    window = WhitenedWindow(np.eye(N), np.eye(N), np.eye(N, 1), samples, 1e-6, 0.1)
    assert window.training.max() == 19


@pytest.mark.parametrize("saddle, same, count", [(0.5, True, 1), (0.5, False, 2), (0.2, True, 2)])
def test_two_basins_merge_if_their_saddle_is_high_and_their_courses_agree(saddle, same, count):
    places, edges = np.outer(np.arange(3.0), [10, 0, 0]), np.array([[0, 1], [1, 2]])
    graph = SourceGraph(places, np.eye(3), edges, np.ones(3, bool), np.ones(3))
    courses = 1e-9 * np.array([[1, 0], [saddle, 0], [0.9, 0] if same else [0, 0.9]])
    assert len(find_regions(Currents(np.eye(3), courses), graph, 1)) == count
