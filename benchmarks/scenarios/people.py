"""Trials of real EEG that hold no response, and the same with simulated sources injected.

The sources come from the head of MNE's sample subject. The "tune" set has other people and
seeds, and that head in mirror image.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import mne
import numpy as np
from scipy.special import expit

from mne_mpls import MPLSFit, MPLSInverse, make_mpls_inverse, make_template_forward
from mne_mpls.adapters.estimates import Estimate
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source
from mne_mpls.simulation.sources import profile

from ..common import DATA, OURS, cached
from ..scoring import window_power
from .erps import TEN_TWENTY, Component, Erp, head_pair

PEOPLE = {
    "tune": ("S001", "S003", "S007", "S011", "S015", "Subject00", "Subject02"),
    "test": ("S002", "S005", "S009", "S013", "S017", "Subject01", "Subject03"),
}
TRIALS, TMIN, SECONDS = 80, -0.2, 0.9
# The shape and latency of each of a recording's three responses.
PLANS = (
    (("brief", 0.1), ("brief", 0.25), ("brief", 0.42)),
    (("brief", 0.1), ("slow", 0.3), ("slow", 0.54)),
    (("brief", 0.08), ("brief", 0.18), ("sustained", 0.5)),
)
_NEW_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


@cache
def recording(person: str, cap: int, lowpass: float | None = 35) -> mne.io.BaseRaw:
    """Read a person's EEG, from 0.3 Hz up."""
    paths = sorted((DATA / "people").glob(f"{person}*.edf"))
    runs = [mne.io.read_raw_edf(path, preload=True, verbose="error") for path in paths]
    raw = mne.concatenate_raws([run.filter(0.3, lowpass, verbose="error") for run in runs])
    if person.startswith("Subject"):
        raw.rename_channels(lambda name: _NEW_NAMES.get(name[4:], name[4:]))
    else:
        mne.datasets.eegbci.standardize(raw)
    raw.pick(TEN_TWENTY.split() if cap == 19 else "eeg")
    newer = "fsaverage_1005" in mne.channels.get_builtin_montages()
    raw.set_montage("fsaverage_1005" if newer else "standard_1005")
    return raw.set_eeg_reference(projection=True, verbose="error")


@cache
def template(cap: int) -> mne.Forward:
    return make_template_forward(recording(PEOPLE["tune"][0], cap))


@dataclass(frozen=True)
class Case:
    """Trials of one person."""

    set: str
    person: str
    cap: int
    cleaned: bool
    seed: int
    trials: int = TRIALS

    def noise(self) -> mne.EpochsArray:
        """Cut trials at arbitrary times, with random signs. Cleaning keeps the quieter half."""
        raw, rng = recording(self.person, self.cap), np.random.default_rng(self.seed)
        length = round(SECONDS * raw.info["sfreq"])
        data = raw.get_data()[:, rng.integers(length) :]
        starts = length * rng.permutation(data.shape[1] // length)[: 2 * self.trials]
        trials = np.array([data[:, start : start + length] for start in starts])
        if self.cleaned:
            trials = trials[np.argsort(np.ptp(trials, axis=2).max(axis=1))]
        trials = trials[: self.trials] * rng.choice([-1, 1], (self.trials, 1, 1))
        return mne.EpochsArray(trials, raw.info, tmin=TMIN, baseline=(None, 0), proj=False)

    @property
    def plan(self) -> tuple[tuple[str, float], ...]:
        """The shape and latency of each response."""
        return PLANS[self.seed % len(PLANS)]

    def injected(self, frontal: bool = False) -> tuple[mne.EpochsArray, Erp]:
        """Add three patches of 2 to 5 µV, whose size varies by 30% from trial to trial."""
        epochs, rng = self.noise(), np.random.default_rng([self.seed, 1])
        _, graph, gain, mni, sites, *_ = head_pair(self.set == "tune", tuple(epochs.ch_names))
        sites = sites[mni[sites, 1] > 30] if frontal else sites
        data, components = epochs.get_data(), []
        for shape, latency in self.plan:
            centre = int(rng.choice(sites))
            moments = profile(Source(centre, rng.uniform(4, 15)), graph) * graph.sizes
            field = gain @ moments
            course = rng.uniform(2e-6, 5e-6) * _course(shape, epochs.times - latency, rng)
            sizes = rng.normal(1, 0.3, (self.trials, 1, 1)) * rng.choice([-1, 1])
            data = data + sizes * np.outer((field - field.mean()) / field.std(), course)
            components.append(Component(mni[[centre]], (latency - 0.02, latency + 0.02), course))
        epochs = mne.EpochsArray(data, epochs.info, tmin=TMIN, baseline=(None, 0), proj=False)
        fwd = template(self.cap)
        return epochs, Erp(epochs.average(), fwd, _positions(self.cap), components)


@cache
def _positions(cap: int) -> np.ndarray:
    return source_graph(template(cap)).positions


def _course(shape: str, lags: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if shape == "sustained":  # from 300 ms to the end
        return expit((lags + 0.2) / 0.02)
    spread = rng.uniform(0.012, 0.03) if shape == "brief" else rng.uniform(0.05, 0.08)
    return np.exp(-0.5 * (lags / spread) ** 2)


def caps_of(name: str) -> list[tuple[str, int]]:
    """List a set's people with their caps. Those with 64 electrodes also serve with 19."""
    pairs = product(PEOPLE[name], (64, 19))
    return [(person, cap) for person, cap in pairs if cap == 19 or person[1] == "0"]


def cases(name: str, repeats: int) -> list[Case]:
    """Cross people, caps and cleaning. Three repeats give each of them every plan."""
    first, crossed = 700_000 if name == "tune" else 800_000, product(caps_of(name), (True, False))
    return [
        Case(name, person, cap, cleaned, first + 100 * k + repeat)
        for k, ((person, cap), cleaned) in enumerate(crossed)
        for repeat in range(repeats)
    ]


def blinks(person: str, cap: int) -> list[mne.Epochs]:
    """Return the blinks of each of a person's three runs, if it has ten."""
    raw, found = recording(person, cap), []
    for start in np.arange(3) * raw.times[-1] / 3:
        run = raw.copy().crop(start, start + raw.times[-1] / 3 - 0.1)
        events = mne.preprocessing.find_eog_events(run, ch_name="Fp1", verbose="error")
        epochs = mne.Epochs(run, events, None, -0.5, 0.5, (None, -0.3), preload=True, proj=False)
        found += [epochs] * (len(epochs) >= 10)
    return found


@cache
def prepared_inverse(cap: int, method: str = OURS[0]) -> MPLSInverse:
    """Return one of our models, prepared for everyone who has this cap."""
    return make_mpls_inverse(recording(PEOPLE["tune"][0], cap).info, template(cap), method=method)


def score_injected(erp: Erp, stc: Estimate, case: Case, **labels: object) -> list[dict]:
    """Return one labelled row of scores for each injected source."""
    return [
        labels
        | {"source": k, "shape": shape}
        | erp.score(component, window_power(stc, component.window))
        for k, (component, (shape, _)) in enumerate(zip(erp.components, case.plan))
    ]


@cached
def ica_components(person: str) -> tuple[mne.preprocessing.ICA, list[int]]:
    """Return 40 components, and those that best follow blinks and sideways glances."""
    raw = recording(person, 64).copy().filter(1, None).apply_proj()
    ica = mne.preprocessing.ICA(40, random_state=0, max_iter=300).fit(raw, decim=2)
    slow = raw.copy().filter(None, 8).get_data(["Fp1", "Fp2", "F7", "F8"])
    sources, found = ica.get_sources(raw).get_data(), []
    for signal in slow[0] + slow[1], slow[2] - slow[3]:
        likeness = np.abs(np.corrcoef(signal, sources)[0, 1:])
        likeness[found] = 0
        found.append(int(likeness.argmax()))
    return ica, found


def fit_each_model(epochs: mne.BaseEpochs, cap: int) -> Iterator[tuple[str, MPLSFit]]:
    """Fit each of our models to the average and to the trials."""
    for label, method in zip(("default", *OURS[1:]), OURS):
        yield f"{label}, average", prepared_inverse(cap, method).fit(epochs.average())
        yield f"{label}, trials", prepared_inverse(cap, method).fit(epochs)
