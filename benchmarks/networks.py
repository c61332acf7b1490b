"""Connectivity from regional time courses, and single trials: ``python -m benchmarks.networks``."""

import tracemalloc
from time import perf_counter

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from mne.beamformer import apply_lcmv_epochs, make_lcmv
from mne.minimum_norm import apply_inverse_epochs, make_inverse_operator
from sklearn.metrics import average_precision_score

from mne_mpls import apply_mpls_inverse_epochs, apply_mpls_inverse_raw, make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.datasets import template_subjects_dir
from mne_mpls.head.atlas import template_names
from mne_mpls.simulation import Source

from .common import cached, publish
from .heads import SFREQ, forwards
from .rhythms import BAND, apart, in_brain_noise, oscillations, patch_fields
from .truths import FIRST_SEEDS, chosen_set, head_of

MEASURES = ("coh", "imcoh", "wpli")


def _labels() -> list[mne.Label]:
    labels = mne.read_labels_from_annot("fsaverage", "aparc", subjects_dir=template_subjects_dir())
    return [label for label in labels if "unknown" not in label.name]


def network(name: str, number: int) -> tuple[mne.Epochs, mne.Forward, np.ndarray]:
    """Simulate three to six regions, coupled with lags in one or two groups.

    The truth has fsaverage's folds, so that its regions are known, but another skull, mesh and cap.
    """
    seed = FIRST_SEEDS[name] + 20_000 + number
    rng, count, labels = np.random.default_rng(seed), 3 + number % 4, [x.name for x in _labels()]
    true, _, places, sites, _, info = head_of("tune", "own", "cortex", 64)
    regions, centers = template_names(true["src"]), [0, 0]
    while len(set(regions[centers]) - {None}) < count:
        centers = apart(rng, places, sites, count)
    groups = np.arange(count) % (1 + (count > 3))
    shared, own = oscillations(rng, (30, 2, 500)), oscillations(rng, (30, count, 500))
    lags = np.exp(1j * rng.permutation(np.linspace(0, 0.8 * np.pi, count)))[:, None]
    waves = (0.8 * shared[:, groups] * lags + 0.6 * own).real
    fields = patch_fields(true, info, [Source(center, rng.uniform(4, 8)) for center in centers])[0]
    (epochs,) = in_brain_noise((fields @ waves)[None], true, info, rng.uniform(2, 4), seed)
    links, rows = np.zeros((len(labels),) * 2, bool), [labels.index(r) for r in regions[centers]]
    links[np.ix_(rows, rows)] = groups[:, None] == groups
    return epochs.set_eeg_reference(projection=True), forwards("fsaverage", "cortex", 64)[1], links


def precisions(stcs: object, fwd: mne.Forward, links: np.ndarray) -> dict[str, float]:
    from mne_connectivity import spectral_connectivity_epochs

    courses = mne.extract_label_time_course(stcs, _labels(), fwd["src"], mode="mean_flip")
    band = {"fmin": BAND[0], "fmax": BAND[1], "faverage": True, "mode": "fourier"}
    found = spectral_connectivity_epochs(courses, method=MEASURES, sfreq=SFREQ, **band)
    below = np.tril_indices(len(links), -1)
    return {
        measure: average_precision_score(links[below], np.abs(c.get_data("dense")[..., 0][below]))
        for measure, c in zip(MEASURES, found)
    }


@cached
def _peers(name: str, number: int) -> dict[str, dict]:
    (epochs, fwd, links), found = network(name, number), {}
    inverse = make_inverse_operator(epochs.info, fwd, mne.make_ad_hoc_cov(epochs.info))
    for snr in (1, 3):
        stcs = apply_inverse_epochs(epochs, inverse, snr**-2, "eLORETA", pick_ori="normal")
        found[f"eLORETA {snr}"] = precisions(stcs, fwd, links)
    turned, cov = mne.convert_forward_solution(fwd, surf_ori=True), mne.compute_covariance(epochs)
    for pick in ("normal", "max-power"):
        filters = make_lcmv(epochs.info, turned, cov, 0.05, pick_ori=pick, reduce_rank=False)
        found[f"LCMV {pick}"] = precisions(apply_lcmv_epochs(epochs, filters), fwd, links)
    return found


def run_network(name: str, number: int) -> list[dict]:
    mne.set_log_level("error")
    epochs, fwd, links = network(name, number)
    stcs = apply_mpls_inverse_epochs(epochs, make_mpls_inverse(epochs.info, fwd, pick_ori="normal"))
    found = {"Ours": precisions(stcs, fwd, links)} | _peers(name, number)
    return [{"method": method} | scores for method, scores in found.items()]


def condition_errors(name: str, number: int) -> list[float]:
    """Return the peak errors of a source that one condition has: from trials, and from averages."""
    mne.set_log_level("error")
    seed = FIRST_SEEDS[name] + 30_000 + number
    rng, times = np.random.default_rng(seed), np.arange(-50, 100) / SFREQ
    true, _, places, sites, fwd, info = head_of(name, "own", "cortex", 64)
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


def long_raw() -> str:
    epochs, fwd, _ = network("test", 3)
    raw = mne.io.RawArray(np.tile(np.hstack(epochs.get_data()), 10), epochs.info)
    inverse, label = make_mpls_inverse(raw.info, fwd), _labels()[44]
    tracemalloc.start()
    started = perf_counter()
    stc = apply_mpls_inverse_raw(raw, inverse)
    seconds, beyond = perf_counter() - started, tracemalloc.get_traced_memory()[1] - stc.data.nbytes
    tracemalloc.stop()
    started = perf_counter()
    apply_mpls_inverse_raw(raw, inverse, label=label)
    one = f"{perf_counter() - started:.0f} s for one label"
    return f"{seconds:.0f} s, and {beyond / 1e9:.2f} GB beyond the result; {one}"


def main() -> None:
    mne.set_log_level("error")
    run, name = chosen_set(__doc__)
    results = pd.DataFrame(sum(run(delayed(run_network)(name, k) for k in range(16)), []))
    means = results.groupby("method", sort=False).mean()
    best = means.groupby(lambda method: method.split()[0], sort=False).max().map("{:.2f}".format)
    publish(f"networks-{name}", best.rename_axis("Average precision").reset_index())
    errors = np.mean(run(delayed(condition_errors)(name, k) for k in range(20)), axis=0)
    rows = [
        (
            "A source of one condition: the mean of its trials, and the fit of its average",
            "{:.1f} and {:.1f} mm".format(*errors),
        ),
        ("Ten minutes of Raw, 64 × 5124 at 250 Hz", long_raw()),
    ]
    publish(f"trials-{name}", pd.DataFrame(rows, columns=["Check", "Result"]))


if __name__ == "__main__":
    main()
