"""The change between two conditions, and its test across subjects."""

import mne
import numpy as np
import pytest
from conftest import LEFT, TIMES, assert_same, bump

from mne_mpls.group.change_maps import change, cluster_space, mean_and_difference
from mne_mpls.group.cluster_test import find_clusters
from mne_mpls.group.first_pass import first_pass
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.models.multiscale.group_prior import GroupDensity, GroupPrior
from mne_mpls.simulation import Source, simulate


def change_of(pair, inverse):
    pipeline = pipeline_of(inverse)
    paired = mean_and_difference(pair, pipeline.sensors)
    density = first_pass(pipeline, paired, pipeline.places)
    return change(
        pipeline, pair, GroupPrior(GroupDensity.of([density]), pipeline.places)
    ).difference


@pytest.fixture(scope="module")
def pair(fwd, info):
    made = [
        simulate(fwd, info, Source(LEFT, 6, size, bump(0.1)), times=TIMES, snr=15, seed=k).evoked
        for k, size in enumerate((90e-9, 60e-9))
    ]
    made[0].nave, made[1].nave = 10, 40
    return made


def test_the_change_is_the_difference_of_moments(pair, inverse):
    stc = change_of(pair, inverse)
    source, time = stc.get_peak(mode="abs", vert_as_index=True)
    assert time == pytest.approx(0.1, abs=0.015) and 12e-9 < stc.data[source].max() < 36e-9
    expected = pipeline_of(inverse).maker.anatomy.mni(LEFT)
    assert np.linalg.norm(cluster_space()[0].positions[source] - expected) < 20


def test_the_opposite_difference_has_the_opposite_change(pair, inverse):
    """Flipping signs is then a valid test, though the conditions' trial counts differ."""
    mean, mirrored = mne.combine_evoked(pair, "nave").data, [evoked.copy() for evoked in pair]
    for evoked in mirrored:
        evoked.data = 2 * mean - evoked.data
    assert_same(change_of(mirrored, inverse), -change_of(pair, inverse), 0.01)


def noise(rng, tmin=-0.04, count=12):
    graph, vertices, _ = cluster_space()
    return mne.SourceEstimate(1e-9 * rng.standard_normal((len(graph), count)), vertices, tmin, 0.02)


def test_a_cluster_has_its_sign_times_and_regions():
    rng, (graph, _, regions) = np.random.default_rng(0), cluster_space()
    subjects, inside = [[noise(rng)] for _ in range(7)], regions == "precuneus-rh"
    subjects[0].append(noise(rng, -0.02, 13))  # a second session, with other times
    for stc in sum(subjects, []):
        stc.data[np.ix_(inside, (stc.times > 0.05) & (stc.times < 0.11))] -= 4e-9
    first, *rest = find_clusters(subjects)
    assert (first["sign"], first["p_value"], first["regions"]) == (-1, 1 / 64, "precuneus-rh")
    assert 0.03 < first["tmin_s"] < 0.07 and 0.09 < first["tmax_s"] < 0.13 and first["x_mni_mm"] > 0
    assert first["area_mm2"] == pytest.approx(graph.sizes[inside].sum(), rel=0.15)
    assert min(row["p_value"] for row in rest) > 0.05 and min(row["tmin_s"] for row in rest) >= 0


def test_one_subjects_artefact_does_not_hide_a_cluster_elsewhere():
    rng, regions = np.random.default_rng(0), cluster_space()[2]
    subjects = [[noise(rng)] for _ in range(8)]
    for (stc,) in subjects:
        stc.data[regions == "precuneus-rh"] += 4e-9
    subjects[0][0].data[regions == "lateralorbitofrontal-lh"] += 1e-6
    first = find_clusters(subjects)[0]
    assert (first["regions"], first["p_value"]) == ("precuneus-rh", 1 / 128)


@pytest.mark.parametrize("tmin", [-0.1, float(np.float32(-0.1))], ids=["exact", "as in a file"])
def test_a_cluster_can_start_at_zero(tmin):
    rng, regions = np.random.default_rng(0), cluster_space()[2]
    subjects = [[noise(rng, tmin)] for _ in range(7)]
    for (stc,) in subjects:
        stc.data[regions == "precuneus-rh"] += 4e-9
    assert find_clusters(subjects)[0]["tmin_s"] == pytest.approx(0, abs=1e-6)


def test_recordings_without_a_time_in_common_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="no time in common"):
        find_clusters([[noise(rng, tmin)] for tmin in (0, 1)])
