"""Calibration of radii, probabilities and sizes: ``python -m benchmarks.uncertainty``."""

import argparse
from dataclasses import replace
from time import perf_counter

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import chi, spearmanr

from mne_mpls import compute_stability, make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.simulation import simulate

from .common import OURS, RESULTS, cached, publish
from .responses import OTHERS, panel, response
from .truths import FIRST_SEEDS, Case, cases, head_of, make_truth

REAL, MATCHED = 25.0, 40.0  # mm from a true centre, for a patch to be real, and to be its estimate
LEVELS = np.array([0.3, 0.5, 0.7, 0.8, 0.9, 0.95])
BINS = [0, 0.3, 0.6, 0.8, 0.9, 1]


def run_case(case: Case, method: str = OURS[0]) -> tuple[list[dict], int]:
    """Match patches to true sources one to one, with a slight favour for the stronger."""
    mne.set_log_level("error")
    truth = make_truth(case)
    inverse = make_mpls_inverse(truth.evoked.info, truth.fwd, truth.cov, method)
    patches = inverse.fit(truth.evoked).patches
    gaps = cdist(np.reshape([patch.position for patch in patches], (-1, 3)), truth.centres)
    rows = [
        vars(case) | {"p": patch.probability, "radius": patch.radius, "real": own.min() < REAL}
        for patch, own in zip(patches, gaps)
    ]
    costs = np.where(gaps < MATCHED, gaps + 2 * np.arange(len(gaps))[:, None], 2 * MATCHED)
    for k, source in zip(*linear_sum_assignment(costs)):
        if gaps[k, source] < MATCHED:
            size, (low, high) = truth.sizes[source], patches[k].area_interval
            rows[k] |= {"error": gaps[k, source], "size": patches[k].area + patches[k].volume}
            rows[k] |= {"true": size, "held": np.nan if np.isnan(size) else low <= size <= high}
    return rows, len(truth.centres)


def _summary(patches: pd.DataFrame, n_true: int) -> dict[str, str]:
    found, sized = patches.dropna(subset="error"), patches.dropna(subset="true")
    row = {
        "Sources": n_true,
        "Found at p ≥ 0.9": f"{((found.p >= 0.9) & (found.error < REAL)).sum() / n_true:.2f}",
        "Radius holds": f"{(found.error <= found.radius).mean():.2f}",
        "Median radius, mm": f"{found.radius.median():.0f}",
        "Rank correlation with the error": f"{spearmanr(found.radius, found.error)[0]:.2f}",
    }
    if len(sized):
        row["Size over true"] = f"{(sized['size'] / sized.true).median():.2f}"
        row["Interval holds"] = f"{sized.held.astype(float).mean():.2f}"
    return row


def by_setting(patches: pd.DataFrame, counts: pd.DataFrame) -> pd.DataFrame:
    queries = {"All": "seed > 0"}
    for head, space, kind in sorted(set(zip(counts["head"], counts.space, counts.kind))):
        queries[f"{head}, {space}, {kind}"] = f"{head=} and {space=} and {kind=}".replace("=", "==")
    queries |= {"32 electrodes": "cap == 32", "64": "cap == 64", "128 or 256": "cap > 64"}
    for head in ("own", "template"):
        queries[f"{head}, 64, 10 dB or more"] = f"head == '{head}' and cap == 64 and snr >= 10"
    rows = [
        {"Recordings": name} | _summary(patches.query(query), counts.query(query).n.sum())
        for name, query in queries.items()
    ]
    return pd.DataFrame(rows).fillna("")


def by_model(chosen: list[Case], jobs: int) -> pd.DataFrame:
    """Judge the error bars of the four main models on the same recordings."""
    rows = []
    for method in OURS:
        found, counts = zip(*Parallel(jobs)(delayed(run_case)(case, method) for case in chosen))
        rows.append({"Model": method} | _summary(pd.DataFrame(sum(found, [])), sum(counts)))
    return pd.DataFrame(rows)


def _singles(name: str, count: int) -> list[Case]:
    """Brief recordings of one source at 10 dB, with 64 electrodes on an own cortex."""
    first = Case(name, FIRST_SEEDS[name] + 5000, 64, "own", "cortex", "single", 10.0)
    return [replace(first, seed=first.seed + k) for k in range(count)]


def growth(case: Case) -> list[float]:
    """Return the radius in full, with a quarter of the electrodes, and a tenth of the trials."""
    mne.set_log_level("error")
    full, noisy = make_truth(case), make_truth(replace(case, snr=case.snr - 10))
    evokeds = full.evoked, full.evoked.copy().pick(full.evoked.ch_names[::4]), noisy.evoked
    fits = [make_mpls_inverse(evoked.info, full.fwd).fit(evoked) for evoked in evokeds]
    return [fit.patches[0].radius if fit.patches else np.nan for fit in fits]


def _radii(weights: np.ndarray, positions: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the radii about a centre that hold each level's share of some weights."""
    distances = np.linalg.norm(positions - centre, axis=1)
    order = np.argsort(distances)
    return distances[order][np.searchsorted(np.cumsum(weights[order]), LEVELS * weights.sum())]


@cached
def _sesame(case: Case) -> tuple[float, np.ndarray, float]:
    from sesameeg.mne import prepare_sesame

    np.in1d = np.isin  # noqa: NPY201  # sesameeg needs it, and NumPy has dropped it
    truth, started = make_truth(case), perf_counter()
    evoked = truth.evoked.copy().apply_proj()
    peak, fwd = evoked.times[evoked.data.std(axis=0).argmax()], truth.fwd.copy()
    fwd["sol"]["data"] = fwd["sol"]["data"] - fwd["sol"]["data"].mean(axis=0)
    model = prepare_sesame(fwd, evoked, top_min=peak - 0.02, top_max=peak + 0.02, radius=0.015)
    model.apply_sesame()
    positions, maps = source_graph(fwd).positions, np.atleast_2d(model.pmap[-1])
    gaps = np.linalg.norm(positions[maps.argmax(axis=1)] - truth.centres[0], axis=1)
    best = maps[gaps.argmin()]  # its dipole that is nearest to the truth
    return gaps.min(), _radii(best, positions, positions[best.argmax()]), perf_counter() - started


def beside_peers(case: Case) -> dict[str, tuple]:
    """Return each method's error, its radius at each level, and its time."""
    mne.set_log_level("error")
    truth = make_truth(case)
    true, *_, info = head_of(case.set, case.head, case.space, case.cap)
    rng, times = np.random.default_rng(case.seed), truth.evoked.times
    trials = [simulate(true, info, truth.sources, times=times, snr=-3, seed=rng) for _ in range(20)]
    epochs = mne.EpochsArray([trial.evoked.data for trial in trials], info, tmin=times[0])
    started = perf_counter()
    inverse = make_mpls_inverse(info, truth.fwd)
    patch = inverse.fit(epochs.average()).patches[0]
    fitted, error = perf_counter(), np.linalg.norm(patch.position - truth.centres[0])
    shares = compute_stability(epochs, inverse, 20).data[:, 0]
    positions = source_graph(truth.fwd).positions
    near = np.linalg.norm(positions - patch.position, axis=1) < MATCHED
    resampled = _radii(shares * near, positions, patch.position)
    return {
        "Our radius": (
            error,
            patch.radius * chi.ppf(LEVELS, 3) / chi.ppf(0.9, 3),
            fitted - started,
        ),
        "Our bootstrap, 20 resamples": (error, resampled, perf_counter() - fitted),
        "sesameeg": _sesame(case),
    }


def on_real_data(name: str) -> list[float]:
    """Judge the patch that is strongest in the response's window."""
    mne.set_log_level("error")
    r = response(name)
    patches = make_mpls_inverse(r.evoked.info, r.fwd, r.cov).fit(r.evoked).patches
    if not patches:
        return [np.nan] * 3
    inside = (r.evoked.times >= r.window[0] - 1e-6) & (r.evoked.times <= r.window[1] + 1e-6)
    patch = max(patches, key=lambda patch: np.sum(patch.time_course[inside] ** 2))
    place = r.positions[
        np.linalg.norm(source_graph(r.fwd).positions - patch.position, axis=1).argmin()
    ]
    return [cdist([place], r.places).min(), patch.radius, patch.probability]


def publish_calibration(patches: pd.DataFrame, peers: list[dict], name: str) -> None:
    figure, rows = Figure(figsize=(9, 4.2), layout="constrained"), []
    left, right = figure.subplots(1, 2)
    for method in peers[0]:
        errors, radii, seconds = map(np.array, zip(*(found[method] for found in peers)))
        held = np.mean(errors[:, None] <= radii, axis=0)
        left.plot(LEVELS, held, "o-", label=method)
        cells = held[4], np.median(radii[:, 4]), errors.mean(), np.median(seconds)
        rows.append([method, *(f"{cell:.{k}f}" for cell, k in zip(cells, (2, 0, 1, 1)))])
    headings = ["Method", "90% radius holds", "Median radius, mm", "Mean error, mm", "Seconds"]
    publish(f"{name}-peers", pd.DataFrame(rows, columns=headings))
    for head, part in patches.groupby("head"):
        bins = part.groupby(pd.cut(part.p, BINS), observed=True)
        right.errorbar(
            bins.p.mean(), bins.real.mean(), bins.real.sem(), marker="o", label=f"{head} head"
        )
    bins = patches.groupby(pd.cut(patches.p, BINS), observed=True)
    table = bins.agg(Patches=("p", "size"), Probability=("p", "mean"), Real=("real", "mean"))
    publish(f"{name}-probability", table.round(2).astype(str))
    left.set(xlabel="Nominal share within the radius", ylabel="Share of true centres within it")
    right.set(xlabel="Probability of a patch", ylabel="Share that is real, ± standard error")
    for axes in (left, right):
        axes.plot([0, 1], [0, 1], ":", color="0.5")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize=8, frameon=False)
    figure.savefig(RESULTS / f"{name}.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=FIRST_SEEDS, default="test", help="tune only on 'tune'")
    parser.add_argument("--scenes", type=int, default=288)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    chosen, name = cases(arguments.set, arguments.scenes), f"uncertainty-{arguments.set}"

    def each(function: object, items: list) -> list:
        return Parallel(arguments.jobs)(map(delayed(function), items))

    found, counts = zip(*each(run_case, chosen))
    patches = pd.DataFrame(sum(found, []))
    publish(name, by_setting(patches, pd.DataFrame(map(vars, chosen)).assign(n=counts)))
    publish(f"{name}-models", by_model(chosen[:72], arguments.jobs))
    radii = np.nanmedian(each(growth, _singles(arguments.set, 24)), axis=0)
    error, radius, p = np.transpose(each(on_real_data, panel() + OTHERS))
    held, sure = error <= radius + 15, p >= 0.9
    rows = [
        (
            "Median radius: 64 electrodes, 16, a tenth of the trials",
            ", ".join(f"{r:.1f}" for r in radii) + " mm",
        ),
        ("Real responses within the radius and 15 mm", f"{held.sum()} of {len(held)}"),
        (
            "The same, of those with a probability of 0.9 or more",
            f"{held[sure].sum()} of {sure.sum()}",
        ),
    ]
    publish(f"{name}-checks", pd.DataFrame(rows, columns=["Check", "Result"]))
    publish_calibration(patches, each(beside_peers, _singles(arguments.set, 16)), name)


if __name__ == "__main__":
    main()
