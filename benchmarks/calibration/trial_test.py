"""Error rate, sensitivity and time of the randomisation test of one person's trials, in real EEG.

Run ``python -m benchmarks.calibration.trial_test``.
"""

import warnings
from functools import partial

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from mne_mpls.fitting.trials import randomised_trials
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.stats.trial_test import TrialTest
from mne_mpls.stats.watershed import active_samples

from ..common import publish, read_arguments, require_data, timed
from ..scenarios.people import SECONDS, TMIN, Case, caps_of, cases, prepared_inverse, recording

# The trials of each condition, and the factor on the first one's noise.
NULLS = {
    "8 trials": ((8,), 1),
    "40 trials": ((40,), 1),
    "200 trials": ((200,), 1),
    "10 against 200": ((10, 200), 1),
    "40 against 40, twice as noisy": ((40, 40), 2),
    "20 against 60, the 20 twice as noisy": ((20, 60), 2),
}


def tested(conditions: list[mne.BaseEpochs], cap: int, seed: int = 0) -> TrialTest:
    pipeline = pipeline_of(prepared_inverse(cap))
    return randomised_trials(conditions, pipeline.sensors, pipeline.dipoles, seed)


def null(name: str, counts: tuple[int, ...], noisier: float, seed: int) -> float:
    """Cut epochs at random places, without overlap, and with the signs as they were recorded.

    The gaps are random too. On a regular grid, mains hum would be a true response.
    """
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, *counts])
    recordings = [(recording(person, cap), cap) for person, cap in caps_of(name)]
    enough = [pair for pair in recordings if pair[0].times[-1] > (sum(counts) + 2) * SECONDS]
    raw, cap = enough[seed % len(enough)]
    length = round(SECONDS * raw.info["sfreq"])
    gaps = np.sort(rng.integers(raw.n_times - sum(counts) * length, size=sum(counts)))
    starts = rng.permutation(gaps + length * np.arange(sum(counts)))
    data = raw.get_data()
    trials = np.array([data[:, start : start + length] for start in starts])
    trials[: counts[0]] *= noisier
    if len(counts) == 2:  # both conditions have the same response
        trials += 3e-6 * np.outer(rng.standard_normal(len(data)), np.hanning(length))
    make = partial(mne.EpochsArray, info=raw.info, tmin=TMIN, baseline=(None, 0), proj=False)
    return tested([make(part) for part in np.split(trials, counts[:-1])], cap, seed).p_value


def detected(case: Case, size: float) -> tuple[list[bool], list[bool], float]:
    """Say if the test, and if a patch, has p ≤ 0.05 at each component's peak. Time the test."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    (epochs, erp), noise = case.injected(), case.noise().get_data()
    data = noise + size * (epochs.get_data() - noise)
    epochs = mne.EpochsArray(data, epochs.info, tmin=TMIN, baseline=(None, 0), proj=False)
    whole, fit = timed(partial(prepared_inverse(case.cap).fit, epochs), 0)
    seconds, test = timed(partial(tested, [epochs], case.cap), 0)
    active = np.zeros(len(epochs.times), bool)
    for patch in fit.patches:
        active |= active_samples(patch.time_course) & (patch.p_value <= 0.05)
    peaks = [np.abs(epochs.times - np.mean(c.window)).argmin() for c in erp.components]
    lengths = [active_samples(c.field).sum() for c in erp.components]
    by_test = [test.p_value_at(*span) <= 0.05 for span in zip(peaks, lengths)]
    return by_test, active[peaks].tolist(), seconds / (whole - seconds)


def main() -> None:
    arguments = read_arguments(__doc__, nulls=500, repeats=3)
    require_data("people", "sample")
    run, name, rows = Parallel(arguments.jobs), arguments.set, []
    for label, design in NULLS.items():
        p = np.array(run(delayed(null)(name, *design, seed) for seed in range(arguments.nulls)))
        rows.append((label, len(p), f"{np.mean(p <= 0.05):.1%}", f"{np.mean(p <= 0.01):.1%}"))
    nulls = pd.DataFrame(rows, columns=["No response", "Recordings", "p ≤ 0.05", "p ≤ 0.01"])
    rows = []
    for size in (1, 0.3):
        work = (delayed(detected)(case, size) for case in cases(name, arguments.repeats))
        *found, times = zip(*run(work))
        added = f"{np.median(times):.0%}" if size == 1 else ""
        shares = (f"{np.mean(hits):.0%}" for hits in found)
        rows.append((f"{size:g}", np.size(found[0]), *shares, added))
    headings = ["Size of the injected sources", "Sources", "Detected by the test"]
    headings += ["Detected as a patch", "Time added to a fit"]
    publish(f"p-values-{name}", nulls, pd.DataFrame(rows, columns=headings))


if __name__ == "__main__":
    main()
