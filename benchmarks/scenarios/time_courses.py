"""Responses whose whole time course is scored: two halves of some trials, or known peaks."""

from dataclasses import dataclass

import mne
import numpy as np

from mne_mpls import make_template_forward
from mne_mpls.simulation import Source
from mne_mpls.simulation.sources import profile

from ..common import DATA
from .erps import head_pair
from .groups import cues, with_signal
from .people import Case, caps_of, cases, template

Halves = tuple[mne.BaseEpochs, mne.BaseEpochs, mne.Forward]
_WIDTHS, _LAGS = (0.012, 0.016, 0.022), (0.0, 0.06, 0.13)  # s, of a source's three peaks
_APART = 60.0  # mm between the sources with known peaks, so that each can be read by itself


def visual_halves() -> list[Halves]:
    """Return the odd and even trials of the visual recording, in both orders."""
    epochs = mne.read_epochs(DATA / "visual" / "squares-epo.fif")
    fwd = make_template_forward(epochs)
    return [(epochs[k::2], epochs[1 - k :: 2], fwd) for k in (0, 1)]


def cued_halves(name: str) -> list[Halves]:
    """Return the same for each person's responses to a target on either side of the screen."""
    found = [cues(person, cap) for person, cap in caps_of(name) if cap == 64]
    return [(e[k::2], e[1 - k :: 2], template(64)) for e in found for k in (0, 1)]


def _field(case: Case, names: list[str], centre: int, width: float) -> np.ndarray:
    """Return a patch's field, with a standard deviation of 1 over the electrodes."""
    _, graph, gain, *_ = head_pair(case.set == "tune", tuple(names))
    field = gain @ (profile(Source(centre, width), graph) * graph.sizes)
    return (field - field.mean()) / field.std()


def _bump(times: np.ndarray, latency: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((times - latency) / width) ** 2)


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
            signal += rng.uniform(1.5e-6, 4e-6) * rng.choice([-1, 1]) * np.outer(field, course)
        epochs = with_signal(epochs, signal)
        found.append((epochs[::2], epochs[1::2], template(case.cap)))
    return found


@dataclass(frozen=True)
class TimedSource:
    """An injected source, with its course at the scalp in V and the times of its brief peaks."""

    place: np.ndarray  # MNI mm
    course: np.ndarray
    peaks: np.ndarray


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
        course = sum(size * _bump(times, *shape) for size, shape in zip(sizes, shapes))
        signal += np.outer(_field(case, epochs.ch_names, centre, rng.uniform(4, 15)), course)
        sources.append(TimedSource(mni[centre], course, peaks))
    return with_signal(epochs, signal), sources
