import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("MNE_USE_NUMBA", "false")  # MNE's kernels take longer to compile than to run

import mne
import numpy as np
import pytest
from recordings import DATA

from mne_mpls import make_mpls_inverse
from mne_mpls.simulation import Source, simulate
from mne_mpls.template.anatomy import approximate_subjects_dir, fsaverage_trans

mne.set_log_level("warning")
TIMES = np.arange(-25, 76) / 250
MAIN = "multiscale", "enet-l", "nn-slasso", "snng"
LEFT, RIGHT = (-40, -25, 55), (25, -90, 10)


def bump(latency, width=0.02):
    return np.exp(-0.5 * ((TIMES - latency) / width) ** 2)


def sphere_forward(info, src, skull=0.004):
    sigmas = 0.33, 1.0, skull, 0.33
    sphere = mne.make_sphere_model((0.0, 0.012, 0.045), 0.107, sigmas=sigmas, verbose="error")
    src = src.copy()
    for space in src:  # MNE 1.13 drops sources outside the sphere, and 1.10 keeps them
        gaps = np.linalg.norm(space["rr"] - sphere["r0"], axis=1)
        space["inuse"] = space["inuse"] * (gaps <= sphere["layers"][0]["rad"])
        space["vertno"] = np.flatnonzero(space["inuse"])
        space["nuse"] = len(space["vertno"])
    return mne.make_forward_solution(info, fsaverage_trans(), src, sphere, verbose="error")


@pytest.fixture(scope="session")
def subjects_dir():
    return approximate_subjects_dir()


@pytest.fixture(scope="session")
def info():
    montage = mne.channels.make_standard_montage("biosemi64")
    places = montage.get_positions()["ch_pos"]
    positions = {name: place + (0, 0.012, 0.045) for name, place in places.items()}
    info = mne.create_info(montage.ch_names, 250.0, "eeg")
    return info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))


@pytest.fixture(scope="session")
def cortex(subjects_dir):
    return lambda spacing: mne.setup_source_space(
        "fsaverage", spacing, subjects_dir=subjects_dir, add_dist=False, verbose="error"
    )


@pytest.fixture(scope="session")
def volume(subjects_dir):
    def make(step=14.0, **options):
        skull = subjects_dir / "fsaverage/bem/inner_skull.surf"
        options = {"mri": "T1.mgz", "surface": skull} | options
        return mne.setup_volume_source_space(
            "fsaverage", step, subjects_dir=subjects_dir, verbose="error", **options
        )

    return make


@pytest.fixture(scope="session")
def fwd(info, cortex):
    return sphere_forward(info, cortex("ico3"))


@pytest.fixture(scope="session")
def fine_fwd(info, cortex):
    return sphere_forward(info, cortex("ico4"))


@pytest.fixture(scope="session")
def volume_fwd(info, volume):
    return sphere_forward(info, volume())


def two_sources(fwd, info, seed):
    sources = [Source(LEFT, 10, 60e-9, bump(0.1)), Source(RIGHT, 8, 60e-9, bump(0.2))]
    return simulate(fwd, info, sources, times=TIMES, snr=10, nave=30, seed=seed)


@pytest.fixture(scope="session")
def sim(fwd, info):
    return two_sources(fwd, info, seed=1)


@pytest.fixture(scope="session")
def inverse(sim, fwd):
    return make_mpls_inverse(sim.evoked.info, fwd, sim.noise_cov)


@pytest.fixture(scope="session")
def fit(sim, inverse):
    return inverse.fit(sim.evoked)


@pytest.fixture(scope="session")
def epochs(fwd, info):
    """Forty trials; condition "strong" has twice the source of "weak"."""
    trials = []
    for seed in range(40):
        source = Source(LEFT, 10, 60e-9 * (1 + seed % 2), bump(0.1))
        sim = simulate(fwd, info, source, times=TIMES, snr=6.02 * (seed % 2), seed=seed)
        trials.append(sim.evoked.data)
    events = np.column_stack([np.arange(40) * 200, np.zeros(40, int), 1 + np.arange(40) % 2])
    return mne.EpochsArray(trials, info, events, TIMES[0], {"weak": 1, "strong": 2})


@pytest.fixture(scope="session")
def shared_data():
    if not DATA.is_dir():
        pytest.skip("the public recordings are absent; set MNE_MPLS_DATA")
    return DATA


def local_cluster():
    from distributed import LocalCluster

    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=scheduler,
    )


def assert_same(found, expected, tolerance=1e-3):
    """Compare two estimates, neither of them empty."""
    assert expected.data.any()
    assert np.linalg.norm(found.data - expected.data) <= tolerance * np.linalg.norm(expected.data)
