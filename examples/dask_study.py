"""Fit a study on a Dask cluster, through joblib's backend. It needs ``dask[distributed]``.

The cluster here is local. For a real one, give ``Client`` its scheduler's address; its workers
need the same version of mne-mpls.
"""

import joblib
import mne
from distributed import Client, LocalCluster

from mne_mpls import MPLSInverse, make_mpls_inverse, make_template_forward
from mne_mpls.simulation import Source, simulate


def strongest_patch(inverse: MPLSInverse, evoked: mne.Evoked) -> str:
    patch = inverse.fit(evoked, verbose="warning").patches[0]
    return f"{patch.position.round()} mm, {patch.area:.0f} mm²"


if __name__ == "__main__":
    mne.set_log_level("warning")
    info = mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, 250.0, "eeg")
    fwd = make_template_forward(info.set_montage("biosemi64"))
    subjects = [simulate(fwd, info, Source((-40, -25, 55)), seed=seed).evoked for seed in range(4)]
    inverse = make_mpls_inverse(info, fwd)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **local)
    with cluster, Client(cluster), joblib.parallel_config("dask", scatter=[inverse]):
        found = joblib.Parallel(-1)(
            joblib.delayed(strongest_patch)(inverse, evoked) for evoked in subjects
        )
    print(*found, sep="\n")
