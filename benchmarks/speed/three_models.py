"""Time of whole calls of NN-SLASSO, SNNG and ENET-L, beside eLORETA.

Run ``python -m benchmarks.speed.three_models``.
"""

import argparse
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mne_mpls

from ..common import OURS, announce_head, has_data, publish, timed
from ..scenarios.erps import make_erp
from ..scenarios.heads import SFREQ
from ..scenarios.responses import response
from ..scenarios.workloads import simulated
from .against_peers import eloreta


def erps() -> Iterator[tuple[str, str]]:
    ratios: dict[str, list[float]] = {method: [] for method in OURS[1:]}
    for number in range(2, 24, 4):  # those with 64 electrodes
        erp = make_erp("test", number, np.arange(-50, 200) / SFREQ)
        white = mne.make_ad_hoc_cov(erp.evoked.info)
        linear = timed(partial(eloreta, erp.evoked, erp.fwd, white), 0, 2)[0]
        for method, found in ratios.items():
            call = partial(mne_mpls.apply_mpls_inverse, erp.evoked, erp.fwd, method=method)
            found.append(timed(call, 0, 2)[0] / linear)
    for method, found in ratios.items():
        yield (
            f'`"{method}"` on six one-second ERPs, 64 × 5124',
            f"{np.median(found):.2f} times eLORETA's time ({min(found):.2f}–{max(found):.2f})",
        )


def spike() -> Iterator[tuple[str, str]]:
    r = response("spike")
    linear = timed(partial(eloreta, r.evoked, r.fwd, mne.make_ad_hoc_cov(r.evoked.info)), 0, 2)[0]
    for method, solver in product(OURS[1:], ("amnr", "mm")):
        for r in map(response, ("letters-19", "spike")):  # the first compiles
            call = partial(mne_mpls.apply_mpls_inverse, r.evoked, r.fwd, r.cov, method)
            taken = timed(partial(call, solver=solver), 0)[0]
        yield (
            f'The spike, `"{method}"` by {solver.upper()}',
            f"{taken:.1f} s, {taken / linear:.1f} times eLORETA's time",
        )


def fine_mesh() -> Iterator[tuple[str, str]]:
    fwd, evoked, cov = simulated(64, "ico6", 200)
    call = partial(mne_mpls.apply_mpls_inverse, evoked, fwd, cov, "nn-slasso")
    tracemalloc.start()
    call()  # also compiles
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield (
        f'`"nn-slasso"`, 64 × {fwd["nsource"]}',
        f"{timed(call, 5)[0]:.1f} s, allocating {peak / 1e9:.2f} GB",
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    announce_head()
    with threadpool_limits(1):
        rows = [*erps(), *(spike() if has_data("panel") else ()), *fine_mesh()]
    publish("speed-three-models", pd.DataFrame(rows, columns=["Work", "Result"]))


if __name__ == "__main__":
    main()
