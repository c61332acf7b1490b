"""The template lead fields and data that the speed and scale benchmarks share."""

from collections.abc import Callable
from time import perf_counter

import mne
import numpy as np

from mne_mpls import make_template_forward
from mne_mpls.simulation import Simulation, Source, simulate

from .heads import SFREQ, cap_info

CENTERS = (-40, -25, 55), (25, -90, 10), (50, -20, 5)


def template(cap: int, spacing: str) -> tuple[mne.Forward, mne.Info]:
    places = mne.channels.make_standard_montage(f"biosemi{cap}").get_positions()["ch_pos"]
    info = cap_info({name: place + (0, 0.01, 0.04) for name, place in places.items()})
    return make_template_forward(info, spacing=spacing), info


def recording(fwd: mne.Forward, info: mne.Info, n_times: int, seed: int = 0) -> Simulation:
    """Simulate three oscillating patches at 10 dB, with brain-like noise."""
    times = np.arange(n_times) / SFREQ
    sources = [
        Source(center, 10, time_course=np.sin(2 * np.pi * frequency * times + frequency))
        for center, frequency in zip(CENTERS, (4, 7, 11))
    ]
    return simulate(fwd, info, sources, times=times, seed=seed)


def whitened(fwd: mne.Forward, sim: Simulation) -> tuple[np.ndarray, np.ndarray]:
    """Return a fixed-orientation design with unit columns, and the data."""
    whitener = mne.cov.compute_whitener(sim.noise_cov, sim.evoked.info, pca=True)[0]
    X = whitener @ mne.convert_forward_solution(fwd, force_fixed=True)["sol"]["data"]
    return np.asfortranarray(X / np.linalg.norm(X, axis=0)), whitener @ sim.evoked.data


def timed(
    function: Callable[[], object], budget: float = 1.5, least: int = 1
) -> tuple[float, object]:
    """Return the least time of as many calls as fit in a budget of seconds, and the result."""
    times = []
    while sum(times) < budget or len(times) < least:
        started = perf_counter()
        result = function()
        times.append(perf_counter() - started)
    return min(times), result
