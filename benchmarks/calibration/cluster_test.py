"""Power and false-positive rate of the cluster test across subjects, in real EEG.

Run ``python -m benchmarks.calibration.cluster_test``.
"""

import mne
import numpy as np
import pandas as pd
from joblib import delayed
from mne.minimum_norm import apply_inverse

from mne_mpls.group.change_maps import change, mean_and_difference
from mne_mpls.group.cluster_test import find_clusters
from mne_mpls.group.first_pass import first_pass
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.models.multiscale.group_prior import GroupDensity, GroupPrior

from ..baselines.linear import coarse_eloreta
from ..common import publish, require_data, workers_and_set
from ..scenarios.groups import CUED_PEOPLE, Study, cues
from ..scenarios.people import prepared_inverse

NULLS, EFFECTS = 100, 12  # studies in each row


def tested(pairs: list[list[mne.BaseEpochs]], cap: int) -> list[list[dict]]:
    """Return the significant clusters of our changes, and of eLORETA's magnitudes."""
    pipeline = pipeline_of(prepared_inverse(cap))
    paired = [mean_and_difference(pair, pipeline.sensors) for pair in pairs]
    densities = [first_pass(pipeline, averages, pipeline.places) for averages in paired]
    group_density, ours, theirs = GroupDensity.of(densities), [], []
    for pair, averages, density in zip(pairs, paired, densities):
        prior = GroupPrior(group_density.without(density), pipeline.places)
        ours.append([change(pipeline, pair, prior, averages).difference])
        first, second = (
            apply_inverse(epochs.average(), coarse_eloreta(cap), method="eLORETA", prepared=True)
            for epochs in pair
        )
        theirs.append([(first - second).bin(ours[-1][0].tstep)])
    return [[c for c in find_clusters(maps) if c["p_value"] <= 0.05] for maps in (ours, theirs)]


def rejected(name: str, number: int, every: int) -> list[bool]:
    """Test random conditions of real trials; one trial in ``every`` goes to the first."""
    mne.set_log_level("error")
    study, pairs = Study(name, 1000 * every + number), []
    rng = study.rng()
    for epochs in (cues(person, study.cap) for person in CUED_PEOPLE):
        first = rng.permutation(len(epochs)) % every == 0
        pairs.append([epochs[first], epochs[~first]])
    return list(map(bool, tested(pairs, study.cap)))


def effect(name: str, number: int, ratio: float) -> list[tuple[float, float]]:
    """Return the localisation error and area of the first cluster with the true sign and time."""
    mne.set_log_level("error")
    study, rows = Study(name, 30 + number, 10), []
    pairs, site = study.contrasted(ratio, 2)
    for clusters in tested(pairs, study.cap):
        right = [c for c in clusters if c["sign"] > 0 and c["tmin_s"] < 0.27 and c["tmax_s"] > 0.23]
        places = [[c[f"{axis}_mni_mm"] for axis in "xyz"] for c in right]
        measures = [(np.linalg.norm(p - site), c["area_mm2"] / 100) for p, c in zip(places, right)]
        rows.append((*measures, (np.nan, np.nan))[0])
    return rows


def main() -> None:
    (run, name), rows = workers_and_set(__doc__), []
    require_data("people", "sample")
    for ratio in (1.2, 1.5):
        found = np.array(run(delayed(effect)(name, k, ratio) for k in range(EFFECTS)))
        cells = (
            "{} found; {:.0f} mm off, {:.0f} cm²".format(
                np.isfinite(results[:, 0]).sum(), *np.nanmedian(results, axis=0)
            )
            for results in found.swapaxes(0, 1)
        )
        rows.append((f"A source {ratio} times as large", EFFECTS, *cells))
    for every, label in (2, "equal numbers of trials"), (4, "trials one to three"):
        counts = np.sum(run(delayed(rejected)(name, k, every) for k in range(NULLS)), axis=0)
        rows.append((f"None, {label}", NULLS, *(f"{count} rejected" for count in counts)))
    headings = ["Difference", "Studies", "Ours", "eLORETA's magnitudes"]
    publish(f"clusters-{name}", pd.DataFrame(rows, columns=headings))


if __name__ == "__main__":
    main()
