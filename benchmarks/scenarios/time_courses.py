"""Responses whose whole time course is scored: two halves of some trials, or known peaks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np

from mne_mpls import make_template_forward
from mne_mpls.simulation import Source
from mne_mpls.simulation.sources import profile

from ..common import DATA
from .erps import head_pair
from .groups import with_signal
from .people import Case, caps_of, cases, recording, template
from .responses import panel, response

Halves = tuple[mne.BaseEpochs | mne.Evoked, mne.BaseEpochs | mne.Evoked, mne.Forward]
_WIDTHS, _LAGS = (0.012, 0.016, 0.022), (0.0, 0.06, 0.13)  # s, of a source's three peaks
_APART = 60.0  # mm between the sources with known peaks, so that each can be read by itself


def visual_halves() -> list[Halves]:
    """Return the odd and even trials of the visual recording, in both orders."""
    epochs = mne.read_epochs(DATA / "visual" / "squares-epo.fif")
    fwd = make_template_forward(epochs)
    return [(epochs[k::2], epochs[1 - k :: 2], fwd) for k in (0, 1)]


def cued_halves(name: str) -> list[Halves]:
    """Return the same for each person's responses to a target that appears or disappears."""
    found = []
    for raw in (recording(person, cap) for person, cap in caps_of(name) if cap == 64):
        events = mne.events_from_annotations(raw, {"T0": 1, "T1": 1, "T2": 1})[0]
        epochs = mne.Epochs(raw, events, None, -0.2, 0.6, preload=True, proj=False)
        # The two kinds of cue alternate, so each half takes every other pair.
        found.append([epochs[np.arange(len(epochs)) // 2 % 2 == k] for k in (0, 1)])
    return [(pair[k], pair[1 - k], template(64)) for pair in found for k in (0, 1)]


def word_halves() -> list[Halves]:
    """Pair each person's average response to words with the mean of the other people's."""
    found = [response(name) for name in panel() if name.startswith("words")]
    pairs = []
    for one in found:
        others = [other.evoked for other in found if other is not one]
        pairs.append((one.evoked, mne.grand_average(others, drop_bads=False), one.fwd))
    return pairs


def _field(case: Case, names: list[str], centre: int, width: float) -> np.ndarray:
    """Return a patch's field, with a standard deviation of 1 over the electrodes."""
    _, graph, gain, *_ = head_pair(case.set == "tune", tuple(names))
    field = gain @ (profile(Source(centre, width), graph) * graph.sizes)
    return (field - field.mean()) / field.std()


def _bump(times: np.ndarray, latency: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((times - latency) / width) ** 2)


def _bumps(parts: list[tuple[float, tuple[float, float]]], times: np.ndarray) -> np.ndarray:
    return sum(size * _bump(times, *shape) for size, shape in parts)


def spread_halves(name: str) -> list[Halves]:
    """Inject six to ten sources that overlap in time into real noise. A third of them are wide."""
    found = []
    for case in (case for case in cases(name, 1) if case.cleaned):
        epochs, rng = case.noise(), np.random.default_rng([case.seed, 2])
        sites, signal = head_pair(name == "tune", tuple(epochs.ch_names))[4], 0.0
        for k in range(rng.integers(6, 11)):
            width = rng.uniform(20, 35) if k % 3 == 0 else rng.uniform(4, 15)
            course = _bump(epochs.times, rng.uniform(0.1, 0.4), rng.uniform(0.015, 0.06))
            field = _field(case, epochs.ch_names, int(rng.choice(sites)), width)
            signal += rng.uniform(3e-6, 8e-6) * rng.choice([-1, 1]) * np.outer(field, course)
        epochs = with_signal(epochs, signal)
        found.append((epochs[::2], epochs[1::2], template(case.cap)))
    return found


@dataclass(frozen=True)
class TimedSource:
    """An injected source, with its course at the scalp in V and the times of its brief peaks."""

    place: np.ndarray  # MNI mm
    course: np.ndarray
    peaks: np.ndarray
    at: Callable[[np.ndarray], np.ndarray]  # the course at any times


def timed_sources(case: Case) -> tuple[mne.EpochsArray, list[TimedSource]]:
    """Inject two sources with three peaks each, the second 20 to 50 ms later, and a slow one."""
    epochs, rng = case.noise(), np.random.default_rng([case.seed, 3])
    times, (*_, mni, sites, _, _) = epochs.times, head_pair(case.set == "tune", (*epochs.ch_names,))
    first, signal, sources = rng.uniform(0.08, 0.12), 0.0, []
    for start in first, first + rng.uniform(0.02, 0.05), None:
        centre = int(rng.choice(sites))
        sites = sites[np.linalg.norm(mni[sites] - mni[centre], axis=1) > _APART]
        sizes = rng.uniform(1.5e-6, 4e-6, 3) * [1, -1, 1] * rng.choice([-1, 1])
        peaks = np.add(start, _LAGS) if start else np.zeros(0)
        shapes = zip(peaks, _WIDTHS) if start else [(rng.uniform(0.35, 0.5), 0.07)]
        at = partial(_bumps, list(zip(sizes, shapes)))
        course = at(times)
        signal += np.outer(_field(case, epochs.ch_names, centre, rng.uniform(4, 15)), course)
        sources.append(TimedSource(mni[centre], course, peaks, at))
    return with_signal(epochs, signal), sources
