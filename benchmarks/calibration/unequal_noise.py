"""Error rate of ``GroupFit.test`` when two conditions differ in noise or in their trial counts.

Run ``python -m benchmarks.calibration.unequal_noise``.
"""

from functools import cache

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from mne_mpls import MPLSInverse, make_mpls_inverse, make_template_forward
from mne_mpls.group.change_maps import change, mean_and_difference
from mne_mpls.group.cluster_test import compare_conditions
from mne_mpls.group.first_pass import first_pass
from mne_mpls.inverse.prepared import pipeline_of
from mne_mpls.models.multiscale.group_prior import GroupDensity, GroupPrior

from ..common import publish, read_arguments, require_data
from ..scenarios.groups import Study, with_signal

# The first condition's share of 80 trials, the factor on its noise, and its response in µV. The
# second condition's response is 3 µV.
NULLS = {
    "None; 40 trials each, twice the noise in one": (40, 2, 3),
    "None; 20 against 60 trials": (20, 1, 3),
    "None; 20 against 60, twice the noise in the 20": (20, 2, 3),
}
OTHERS = {
    "Reversed polarity; 20 against 60 trials": (20, 1, -3),
    "4 against 3 µV; 40 trials each": (40, 1, 4),
}


@cache
def coarse_inverse(cap: int) -> MPLSInverse:
    info = Study("tune", cap == 19).noise(0, 2).info
    return make_mpls_inverse(info, make_template_forward(info, spacing="ico3"))


def significant_sign(name: str, number: int, count: int, noise: float, size: float) -> int:
    """Return the sign of a study's best cluster, or 0 if it has p > 0.05."""
    mne.set_log_level("error")
    study, pairs = Study(name, 5000 + number, 10), []
    rng, pipeline = study.rng(), pipeline_of(coarse_inverse(study.cap))
    site = study.site(rng)
    for subject in range(study.size):
        epochs = study.noise(subject)[rng.permutation(80)].crop(None, 0.45)
        signal = 1e-6 * study.source(rng, site, 1, epochs.times).signal
        first = epochs[:count].apply_function(lambda data: noise * data, channel_wise=False)
        pairs.append([with_signal(first, size * signal), with_signal(epochs[count:], 3 * signal)])
    paired = [mean_and_difference(pair, pipeline.sensors) for pair in pairs]
    densities = [first_pass(pipeline, averages, pipeline.places) for averages in paired]
    others = map(GroupDensity.of(densities).without, densities)
    changes = [
        [change(pipeline, pair, GroupPrior(rest, pipeline.places), averages)]
        for pair, rest, averages in zip(pairs, others, paired)
    ]
    table = compare_conditions(dict(enumerate(changes)), {"first": 1, "second": -1}).to_data_frame()
    return int(table.sign[0]) if len(table) and table.p_value[0] <= 0.05 else 0


def main() -> None:
    arguments = read_arguments(__doc__, nulls=100, others=16)
    require_data("people", "sample")
    run, rows = Parallel(arguments.jobs), []
    for index, (label, design) in enumerate((NULLS | OTHERS).items()):
        count = arguments.nulls if label in NULLS else arguments.others
        numbers = 1000 * index + np.arange(count)
        signs = run(delayed(significant_sign)(arguments.set, int(k), *design) for k in numbers)
        rows.append((label, count, signs.count(1), signs.count(-1)))
        print(*rows[-1], flush=True)
    headings = ["Difference", "Studies", "First found larger", "Second found larger"]
    publish(f"clusters-{arguments.set}-unequal", pd.DataFrame(rows, columns=headings))


if __name__ == "__main__":
    main()
