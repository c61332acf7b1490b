"""Power and false-positive rate of the tests between subjects, in real EEG with injected sources.

Run ``python -m benchmarks.calibration.between_subjects``.
"""

from unittest.mock import patch

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne.minimum_norm import apply_inverse
from scipy import sparse, stats

from mne_mpls.group import cluster_test
from mne_mpls.group.change_maps import cluster_space
from mne_mpls.group.design import read_design
from mne_mpls.group.power_maps import power_map
from mne_mpls.inverse.prepared import pipeline_of

from ..baselines.linear import coarse_eloreta
from ..common import publish, read_arguments, require_data
from ..scenarios.between import STUDIES, TIME, shared_filter, subjects_of
from ..scenarios.groups import Study
from ..scenarios.people import prepared_inverse
from ..scoring import MATCH_DISTANCE

FLIPS = 200  # fewer than a real test takes, to save time


def peer_clusters(subjects: list, covariate: np.ndarray, cap: int, step: float) -> list[dict]:
    """Run MNE's cluster test on eLORETA's magnitudes, with the t of a regression."""
    linear = coarse_eloreta(cap)
    stcs = [apply_inverse(s.average(), linear, method="eLORETA", prepared=True) for s in subjects]
    stcs, graph = [stc.crop(0).bin(step) for stc in stcs], cluster_space()[0]
    values, x = np.array([stc.data.T for stc in stcs], np.float32), stats.zscore(covariate)
    values = stats.zscore(values / values.max())

    def t_of(*parts: np.ndarray) -> np.ndarray:
        r = x.astype(np.float32) @ np.concatenate(parts) / len(x)
        return r * np.sqrt((len(x) - 2) / (1 - r**2))

    t, clusters, p_values, _ = mne.stats.spatio_temporal_cluster_test(
        np.array_split(values, len(values) // 2),  # shuffling the subjects shuffles the covariate
        stats.t.ppf(0.975, len(x) - 2),
        FLIPS,
        stat_fun=t_of,
        adjacency=sparse.coo_array(graph.adjacency),
        seed=0,
        buffer_size=None,
    )
    rows = []
    for (samples, sources), p_value in zip(clusters, p_values):
        peak, times = np.abs(t[samples, sources]).argmax(), stcs[0].times[samples]
        row = {"p_value": p_value, "sign": np.sign(t[samples, sources][peak])}
        row |= {"tmin_s": times.min(), "tmax_s": times.max()}
        rows.append(row | dict(zip("xyz", graph.positions[sources[peak]])))
    return rows


def run_study(name: str, kind: str, number: int, with_peer: bool) -> list[dict]:
    mne.set_log_level("error")
    study, covariate = Study(name, 10_000 * list(STUDIES).index(kind) + number), STUDIES[kind][0]
    (subjects, site), pipeline = subjects_of(study, kind), pipeline_of(prepared_inverse(study.cap))
    maps = {
        k: [power_map(pipeline, shared_filter(study.cap), [s], [1])] for k, s in enumerate(subjects)
    }
    with patch.object(cluster_test, "PERMUTATIONS", FLIPS):
        test = cluster_test.compare_subjects(
            maps, {None: 1}, read_design(list(maps), covariate, None)
        )
    table = test.to_data_frame().rename(columns=lambda column: column.removesuffix("_mni_mm"))
    found, rows = {"Ours": table.to_dict("records")}, []
    if with_peer:
        found["MNE's test on eLORETA"] = peer_clusters(subjects, covariate, study.cap, test.t.tstep)
    half = test.t.tstep / 2  # a cluster's times are the centres of its bins
    for method, clusters in found.items():
        clusters = sorted((c for c in clusters if c["p_value"] <= 0.05), key=lambda c: c["p_value"])
        right = [
            c for c in clusters if c["sign"] > 0 and c["tmin_s"] - half < TIME < c["tmax_s"] + half
        ]
        error = np.linalg.norm([right[0][k] for k in "xyz"] - site) if right else np.nan
        sign = clusters[0]["sign"] if clusters else 0
        rows.append({"kind": kind, "method": method, "sign": sign, "error": error})
    return rows


def _cell(part: pd.DataFrame, kind: str) -> str:
    if STUDIES[kind][3]:
        near = (part.error <= MATCH_DISTANCE).sum()
        return f"{part.error.count()} of {len(part)} found; {near} within 40 mm"
    up, down = (part.sign > 0).sum(), (part.sign < 0).sum()
    return f"{up + down} of {len(part)} rejected: {up} for the noisier, {down} against"


def main() -> None:
    arguments = read_arguments(__doc__, nulls=100, effects=30, peers=20)
    require_data("people", "sample")
    found = Parallel(arguments.jobs)(
        delayed(run_study)(arguments.set, kind, number, number < arguments.peers)
        for kind, (*_, added) in STUDIES.items()
        for number in range(arguments.effects if added else arguments.nulls)
    )
    results = pd.DataFrame(sum(found, []))
    rows = [
        {"Difference": kind}
        | {m: _cell(part, kind) for m, part in table.groupby("method", sort=False)}
        for kind, table in results.groupby("kind", sort=False)
    ]
    publish(f"between-subjects-{arguments.set}", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
