"""Power and connectivity from regional time courses, and accuracy on single trials.

Run ``python -m benchmarks.accuracy.connectivity``.
"""

from collections.abc import Callable

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne.time_frequency import psd_array_welch

from mne_mpls import (
    apply_mpls_inverse_epochs,
    extract_region_courses,
    make_mpls_inverse,
)
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source

from ..baselines.region_filters import MEASURES, eloreta_weights, network_peer_scores, precisions
from ..common import announce_head, has_data, publish, workers_and_set
from ..scenarios.heads import SFREQ
from ..scenarios.known_patches import FIRST_SEEDS, head_of
from ..scenarios.networks import BAND, atlas_labels, network, real_network
from ..scenarios.people import PEOPLE, recording, template
from ..scenarios.trials import apart, in_brain_noise, patch_fields


def run_network(make: Callable, name: str, number: int) -> list[dict]:
    mne.set_log_level("error")
    epochs, fwd, links = make(name, number)
    inverse = make_mpls_inverse(epochs.info, fwd)
    found = {}
    for method, spatial in ("Head-only", inverse), ("Adapted", inverse.make_filter(epochs)):
        courses = extract_region_courses(epochs, spatial, atlas_labels())
        found[method] = precisions(courses, epochs.info["sfreq"], links)
    found |= network_peer_scores(make, name, number)
    return [{"method": method} | scores for method, scores in found.items()]


def network_table(run: Parallel, name: str) -> pd.DataFrame:
    tables = []
    makers = {"Real": real_network} if has_data("people") else {}
    for noise, make in (makers | {"Simulated": network}).items():
        results = pd.DataFrame(sum(run(delayed(run_network)(make, name, k) for k in range(16)), []))
        means = results.groupby("method", sort=False).mean()
        best = means.groupby(lambda method: method.split()[0], sort=False).max()
        tables.append(best.map("{:.2f}".format).reset_index(names="Method").assign(Noise=noise))
    return pd.concat(tables)[["Noise", "Method", *MEASURES]]


def power_changes(person: str) -> dict[str, str]:
    """Return the largest factor by which a region's alpha power differs between two minutes."""
    raw, fwd, labels = recording(person, 19), template(19), atlas_labels()
    inverse, sfreq = make_mpls_inverse(raw.info, fwd), raw.info["sfreq"]
    peer = eloreta_weights(raw.info, fwd, 3)
    powers = []
    for minute in (raw.copy().crop(start, start + 60) for start in (0, 60)):
        filters = inverse, inverse.make_filter(minute)
        courses = [extract_region_courses(minute, f, labels).get_data() for f in filters]
        courses.append(peer @ minute.get_data())
        powers.append(psd_array_welch(np.array(courses), sfreq, *BAND, 2048)[0].mean(axis=2))
    factors = np.exp(np.abs(np.log(powers[0] / powers[1])).max(axis=1))
    methods = "Head-only", "Adapted to each minute", "eLORETA"
    return {"Person": person} | {name: f"{x:.2f}" for name, x in zip(methods, factors)}


def condition_errors(name: str, number: int) -> list[float]:
    """Return the errors for a source of one condition only: from trials, and from averages."""
    mne.set_log_level("error")
    seed = FIRST_SEEDS[name] + 30_000 + number
    rng, times = np.random.default_rng(seed), np.arange(-50, 100) / SFREQ
    true, _, places, sites, fwd, info = head_of(name, "individual", "cortex", 64)
    centers = apart(rng, places, sites, 3)
    bumps = np.exp(-0.5 * ((times - np.array([[0.08], [0.17], [0.22]])) / 0.025) ** 2)
    fields = patch_fields(true, info, [Source(center, 8) for center in centers])[0]
    signal = np.array([np.tile(fields[:, :k] @ bumps[:k], (40, 1, 1)) for k in (2, 3)])
    data = np.vstack([part.get_data() for part in in_brain_noise(signal, true, info, 1.0, seed)])
    events = np.column_stack([np.arange(80) * 999, np.zeros(80, int), np.repeat([1, 2], 40)])
    epochs = mne.EpochsArray(data, info, events, times[0], baseline=(None, 0))
    inverse, peak = make_mpls_inverse(info, fwd, pick_ori="vector"), bumps[2].argmax()
    stcs = apply_mpls_inverse_epochs(epochs, inverse, return_generator=True)
    mean = np.mean([stc.data[..., peak].copy() for stc in stcs][40:], axis=0)
    maps = mean, inverse.fit(epochs["2"].average()).stc.data[..., peak]
    found = source_graph(fwd).positions[[np.sum(m**2, axis=1).argmax() for m in maps]]
    return np.linalg.norm(found - places[centers[2]], axis=1)


def main() -> None:
    mne.set_log_level("error")
    run, name = workers_and_set(__doc__)
    announce_head()
    publish(f"connectivity-{name}", network_table(run, name))
    if has_data("people"):
        resting = sorted(p for people in PEOPLE.values() for p in people if "Subject" in p)
        publish("region-power", pd.DataFrame(map(power_changes, resting)))
    errors = np.mean(run(delayed(condition_errors)(name, k) for k in range(20)), axis=0)
    rows = [
        (
            "A source of one condition: the mean of its trials, and the fit of its average",
            "{:.1f} and {:.1f} mm".format(*errors),
        ),
    ]
    publish(f"single-trials-{name}", pd.DataFrame(rows, columns=["Check", "Result"]))


if __name__ == "__main__":
    main()
