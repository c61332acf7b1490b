"""How much of a response an estimate keeps, and how well it times the peaks of known sources.

Run ``python -m benchmarks.accuracy.time_courses``.
"""

from collections.abc import Iterator
from functools import partial

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne.minimum_norm import apply_inverse, make_inverse_operator
from scipy.spatial.distance import cdist

from mne_mpls import MPLSFit, make_mpls_inverse
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.stats.latencies import onset_time

from ..baselines.linear import covariances
from ..common import OURS, mean_with_interval, publish, read_arguments, require_data
from ..scenarios import time_courses as scenes
from ..scenarios.people import Case, cases, prepared_inverse, template
from ..scoring import HIT_DISTANCE

_START, _FAST = 0.05, 6.0  # s and Hz
_SEARCH, _ON_TIME = 0.035, 0.010  # s from a true peak


def averaged(inst: mne.BaseEpochs | mne.Evoked) -> mne.Evoked:
    evoked = inst.average() if isinstance(inst, mne.BaseEpochs) else inst.copy()
    return evoked.pick("eeg", exclude="bads").set_eeg_reference(projection=True).apply_proj()


def linear_inverses(
    inst: mne.BaseEpochs | mne.Evoked, fwd: mne.Forward, noise: str
) -> partial[mne.SourceEstimate]:
    """Prepare MNE's methods, with white noise or with the covariance of the trials."""
    evoked = averaged(inst)
    if noise == "trials":
        cov = mne.compute_covariance(inst.copy().subtract_evoked().apply_proj(), method="shrunk")
    else:
        cov = covariances(evoked, None)[noise]
    return partial(apply_inverse, evoked, make_inverse_operator(evoked.info, fwd, cov), 1 / 9)


def score_field(
    residual: mne.Evoked, given: mne.Evoked, other: mne.Evoked, posterior: bool
) -> dict[str, float]:
    """Compare the field that was fitted to one average with an independent average."""
    names = [ch["ch_name"] for ch in given.info["chs"] if ch["loc"][1] < 0 or not posterior]
    left, a, b = (evoked.get_data(names) for evoked in (residual, given, other))
    whole, late = np.array([a - left, a, b]), given.times > _START
    fast = whole - mne.filter.filter_data(whole, given.info["sfreq"], None, _FAST, method="iir")
    (f, a, b), (fast_f, fast_a, fast_b) = whole[..., late], fast[..., late]
    return {
        "Share kept": np.sum(f * b) / np.sum(a * b),
        "Share kept above 6 Hz": np.sum(fast_f * fast_b) / np.sum(fast_a * fast_b),
        "Prediction error": np.sum((f - b) ** 2) / np.sum((a - b) ** 2),
    }


def score_halves(name: str, halves: scenes.Halves) -> list[dict]:
    mne.set_log_level("error")
    (inst, other, fwd), residuals = halves, {}
    for method in OURS:
        residuals[method] = make_mpls_inverse(inst.info, fwd, method=method).fit(inst).residual
    linear = linear_inverses(inst, fwd, "white noise")
    for label, method in ("Minimum norm", "MNE"), ("eLORETA", "eLORETA"):
        residuals[label] = linear(method, return_residual=True)[1]
    averages = averaged(inst), averaged(other), "simulated" not in name
    return [
        {"Responses": name, "Method": method} | score_field(residual, *averages)
        for method, residual in residuals.items()
    ]


def share_table(parallel: Parallel, name: str) -> pd.DataFrame:
    sets = {
        "Visual": scenes.visual_halves(),
        "Words": scenes.word_halves(),
        "Cues": scenes.cued_halves(name),
        "Spread-out, simulated": scenes.spread_halves(name),
    }
    jobs = [(f"{key} ({len(found)})", halves) for key, found in sets.items() for halves in found]
    rows = pd.DataFrame(sum(parallel(delayed(score_halves)(*job) for job in jobs), []))
    medians = rows.groupby(["Responses", "Method"], sort=False).median()
    return medians.map("{:.2f}".format).reset_index()


def _local_course(currents: np.ndarray, near: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Sum the vector currents near a source. Take their main direction, with the truth's sign."""
    summed = currents[near].sum(axis=0)
    course = np.linalg.svd(summed, full_matrices=False)[0][:, 0] @ summed
    return course * np.sign(course @ truth)


def score_courses(
    stc: mne.VectorSourceEstimate, sources: list[scenes.TimedSource], positions: np.ndarray
) -> Iterator[dict]:
    """Yield a row for each source's correlation, and one for each of its brief peaks."""
    for source in sources:
        near = np.linalg.norm(positions - source.place, axis=1) <= HIT_DISTANCE
        course = _local_course(stc.data, near, source.course)
        yield {"correlation": np.corrcoef(course, source.course)[0, 1] if course.any() else 0.0}
        for time in source.peaks:
            around = np.abs(stc.times - time) <= _SEARCH
            sign = np.sign(np.interp(time, stc.times, source.course))
            found = stc.times[around][np.argmax(sign * course[around])]
            yield {"on_time": float(abs(found - time) <= _ON_TIME)}


def score_intervals(fit: MPLSFit, sources: list[scenes.TimedSource]) -> Iterator[dict]:
    """Compare the intervals of each source's strongest patch with the true peak that is nearest."""
    times, places = fit.stc.times, np.reshape([patch.position for patch in fit.patches], (-1, 3))
    fine = np.arange(times[0], times[-1], 2e-4)
    for source, gaps in zip(sources, cdist([source.place for source in sources], places)):
        if not (gaps <= HIT_DISTANCE).any():
            continue
        patch, truth = fit.patches[np.argmax(gaps <= HIT_DISTANCE)], source.at(fine)
        sizes = np.abs(truth)
        peaks = 1 + np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
        peak = peaks[np.abs(fine[peaks] - patch.peak_time).argmin()]
        for name, (low, high), value in (
            ("Peak time", patch.peak_time_interval, fine[peak]),
            ("Onset", patch.onset_interval, onset_time(truth, fine, peak)),
        ):
            kind = "brief" if len(source.peaks) else "slow"
            yield {"of": name, "kind": kind, "covered": low <= value <= high, "width": high - low}


def run_timed(case: Case) -> list[dict]:
    mne.set_log_level("error")
    (epochs, sources), fwd = scenes.timed_sources(case), template(case.cap)
    fits = {"default, average": prepared_inverse(case.cap).fit(epochs.average(), pick_ori="vector")}
    for label, method in zip(("default", *OURS[1:]), OURS):
        fits[f"{label}, trials"] = prepared_inverse(case.cap, method).fit(epochs, pick_ori="vector")
    stcs = {method: fit.stc for method, fit in fits.items()}
    stcs["sLORETA, trials"] = linear_inverses(epochs, fwd, "trials")("sLORETA", pick_ori="vector")
    positions, label = source_graph(fwd).positions, {"seed": case.seed}
    rows = [label | row for row in score_intervals(fits["default, trials"], sources)]
    for method, stc in stcs.items():
        rows += [label | {"method": method} | r for r in score_courses(stc, sources, positions)]
    return rows


def latency_table(rows: pd.DataFrame) -> pd.DataFrame:
    headings = {"correlation": "Correlation with the true course", "on_time": "Peaks within 10 ms"}
    return pd.DataFrame(
        {"Method": method}
        | {
            heading: mean_with_interval(scored := part.dropna(subset=key), scored[key])
            for key, heading in headings.items()
        }
        for method, part in rows.groupby("method", sort=False)
    )


def interval_table(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.dropna(subset="of")
    return pd.DataFrame(
        {
            "Interval": name,
            "Sources": f"{kind} ({len(part)})",
            "Coverage": mean_with_interval(part, part.covered.astype(float)),
            "Median width, ms": f"{1e3 * part.width.median():.0f}",
        }
        for (name, kind), part in pd.concat([rows, rows.assign(kind="all")]).groupby(["of", "kind"])
    )


def main() -> None:
    arguments = read_arguments(__doc__, repeats=2)
    mne.set_log_level("error")
    require_data("people", "sample", "visual", "panel")
    parallel, name = Parallel(arguments.jobs), f"time-courses-{arguments.set}"
    chosen = cases(arguments.set, arguments.repeats)
    rows = pd.DataFrame(sum(parallel(map(delayed(run_timed), chosen)), []))
    publish(f"{name}-latencies", latency_table(rows))
    publish(f"{name}-intervals", interval_table(rows))
    publish(f"{name}-share", share_table(parallel, arguments.set))


if __name__ == "__main__":
    main()
