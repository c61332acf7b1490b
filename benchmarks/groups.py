"""Groups fitted together, real and simulated: ``python -m benchmarks.groups``."""

from functools import cache

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne.minimum_norm import apply_inverse, make_inverse_operator, prepare_inverse_operator
from scipy.spatial import KDTree

from mne_mpls import fit_group, make_mpls_inverse, make_template_forward
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import Source, simulate

from .common import publish
from .contenders import linear_estimates
from .heads import SFREQ
from .responses import panel, response, window_power
from .simulated_trials import apart, patch_fields
from .truths import FIRST_SEEDS, chosen_set, head_of

TIMES = np.arange(-15, 60) / SFREQ
BUMPS = np.exp(-0.5 * ((TIMES - np.array([[0.06], [0.13], [0.19]])) / 0.018) ** 2)
SCATTER = 10.0  # mm, root mean square


def _scattered(rng: np.random.Generator, places: np.ndarray, centers: list[int]) -> np.ndarray:
    return KDTree(places).query(
        places[centers] + rng.normal(0, SCATTER / 3**0.5, (len(centers), 3))
    )[1]


def accuracy(name: str, number: int, snr: float) -> np.ndarray:
    """Return the errors, joint and separate, of two shared sources and of one subject's own."""
    mne.set_log_level("error")
    rng = np.random.default_rng(FIRST_SEEDS[name] + 40_000 + number)
    true, _, places, sites, fwd, info = head_of(name, "own", "cortex", (32, 64)[number % 2])
    centers, evokeds, truths = apart(rng, places, sites, 3), [], []
    for subject in range(16):
        truths.append(_scattered(rng, places, centers[: 2 + (subject == 0)]))
        signal = (
            patch_fields(true, info, [Source(int(c), 6) for c in truths[-1]])[0]
            @ BUMPS[: len(truths[-1])]
        )
        evoked = simulate(true, info, [], times=TIMES, seed=rng).evoked
        evoked.data += signal * evoked.data.std() / signal.std() * 10 ** (snr / 20)
        evokeds.append(evoked)
    inverse, positions = make_mpls_inverse(info, fwd), source_graph(fwd).positions
    rows = []
    for stcs in (fit_group(evokeds, fwd).stcs, [inverse.fit(evoked).stc for evoked in evokeds]):
        errors = [
            np.linalg.norm(
                positions[stc.data[:, BUMPS[: len(own)].argmax(1)].argmax(0)] - places[own], axis=1
            )
            for stc, own in zip(stcs, truths)
        ]
        shown = [own[:2] for own, stc in zip(errors, stcs) if stc.data.any()]
        rows.append([np.mean(shown), errors[0][2], len(shown)])
    return np.array(rows)


@cache
def _small_study(name: str) -> tuple:
    """Take a coarse template, which keeps hundreds of studies affordable."""
    true, _, places, sites, _, info = head_of(name, "template", "cortex", 32)
    fwd = make_template_forward(info, spacing="ico3")
    projected = mne.EvokedArray(np.zeros((32, 1)), info).set_eeg_reference(projection=True).info
    linear = make_inverse_operator(projected, fwd, mne.make_ad_hoc_cov(projected))
    linear = prepare_inverse_operator(linear, 1, 1 / 9, "eLORETA")
    return true, places, sites, fwd, info, linear, mne.spatial_src_adjacency(fwd["src"])


def clusters(name: str, number: int, effect: float) -> list[tuple[bool, bool, int]]:
    """Tell, for ours and eLORETA, if any cluster is significant, if one is right, and its size."""
    mne.set_log_level("error")
    rng = np.random.default_rng(FIRST_SEEDS[name] + 50_000 + number + 1000 * (effect != 1))
    true, places, sites, fwd, info, linear, adjacency = _small_study(name)
    center, subjects, times = apart(rng, places, sites, 1), [], TIMES[:42]
    long = np.arange(20 * len(times)) / SFREQ
    noise = simulate(true, info, [], times=long, seed=rng).evoked
    for pair in rng.permutation(np.split(noise.data, 20, axis=1)).reshape(10, 2, 32, -1):
        source = Source(int(_scattered(rng, places, center)[0]), 8)
        signal = 2e-6 * patch_fields(true, info, [source])[0] * BUMPS[0, :42]
        made = [
            mne.EvokedArray(own + size * signal, noise.info, times[0])
            for own, size in zip(pair, (effect, 1))
        ]
        subjects.append(dict(zip("ab", made)))
    theirs = [
        {c: apply_inverse(e, linear, method="eLORETA", prepared=True) for c, e in s.items()}
        for s in subjects
    ]
    near, rows = np.linalg.norm(source_graph(fwd).positions - places[center], axis=1) < 20, []
    for stcs in (fit_group(subjects, fwd).stcs, theirs):
        values = np.array(
            [(s["a"] - s["b"]).data[:, BUMPS[0, :42] > 0.5].mean(axis=1) for s in stcs]
        )
        with np.errstate(invalid="ignore"):
            test = mne.stats.permutation_cluster_1samp_test(
                values, None, 256, adjacency=adjacency, seed=0
            )
        found = [cluster[0] for cluster, p in zip(*test[1:3]) if p <= 0.05]
        right = [len(cluster) for cluster in found if near[cluster].any()]
        rows.append((bool(found), bool(right), sum(right)))
    return rows


def words() -> pd.DataFrame:
    responses = [response(name) for name in panel() if name.startswith("words")]
    evokeds, first = [r.evoked for r in responses], responses[0]
    group, inverse = fit_group(evokeds, first.fwd), make_mpls_inverse(first.evoked.info, first.fwd)
    separate = [inverse.fit(evoked).stc for evoked in evokeds]
    grand = next(linear_estimates(mne.grand_average(evokeds), first.fwd, None))[2]
    found = {
        "Each subject, fitted together": group.stcs,
        "Each subject, fitted alone": separate,
        "The mean, fitted together": [group.stc],
        "The mean, fitted alone": [sum(separate)],
        "sLORETA of the grand average": [grand],
    }
    rows = []
    for label, stcs in found.items():
        mean = pd.DataFrame(
            r.score(window_power(s, r.window)) for r, s in zip(responses, stcs)
        ).mean()
        rows.append((label, f"{mean.peak_error:.1f}", f"{mean.in_place:.2f}"))
    return pd.DataFrame(rows, columns=["15 real subjects", "Peak error, mm", "Power in place"])


def simulated_accuracy(name: str, run: Parallel) -> pd.DataFrame:
    rows = []
    for snr in (-5, 0, 5):
        found = np.array(run(delayed(accuracy)(name, k, snr) for k in range(6)))
        joint, separate = found[:, :, 0].mean(axis=0)
        own = "{} and {} of 6".format(*np.sum(found[:, :, 1] < 25, axis=0))
        rows.append((snr, f"{joint:.1f}", f"{separate:.1f}", f"{joint / separate:.2f}", own))
    headings = [
        "SNR, dB",
        "Together, mm",
        "Alone, mm",
        "Ratio",
        "One subject's own source within 25 mm",
    ]
    return pd.DataFrame(rows, columns=headings)


def statistics(name: str, run: Parallel, n_null: int = 200) -> pd.DataFrame:
    rows = []
    for effect, count in ((1.0, n_null), (1.2, 20), (1.5, 20)):
        found = np.array(run(delayed(clusters)(name, k, effect) for k in range(count)))
        row = {"Amplitudes' ratio": effect, "Studies": count}
        for method, own in zip(("Ours", "eLORETA"), found.transpose(1, 2, 0)):
            size = f", in {np.median(own[2][own[2] > 0]):.0f} sources" if own[1].any() else ""
            row[method] = (
                f"{own[0].sum()} rejected" if effect == 1 else f"{own[1].sum()} found{size}"
            )
        rows.append(row)
    return pd.DataFrame(rows)


def main() -> None:
    mne.set_log_level("error")
    run, name = chosen_set(__doc__)
    publish("groups-real", words())
    publish(f"groups-{name}", simulated_accuracy(name, run))
    publish(f"groups-{name}-clusters", statistics(name, run))


if __name__ == "__main__":
    main()
