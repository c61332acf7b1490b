"""Earlier releases and MNE's linear methods, on recordings that may have no covariance."""

import importlib
import io
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from functools import cache
from types import ModuleType

import mne
import numpy as np
import pandas as pd
from mne.minimum_norm import apply_inverse, make_inverse_operator

from mne_mpls.adapters.estimates import Estimate

from .common import ROOT

FIRST_RELEASE, LAST_RELEASE = "9d5e0b2", "e3128b5"
RELEASED = "release"  # the default of the last
LINEAR = "sLORETA", "eLORETA"
USUAL = "white noise, loose 0.2, SNR 3"


@cache
def release(commit: str = LAST_RELEASE) -> ModuleType:
    """Import a release from the repository's history, under another name."""
    folder, name = ROOT / ".cache" / "releases", f"mpls_{commit}"
    if not (folder / name).is_dir():
        command = ["git", "archive", f"--prefix={name}/", f"{commit}:mne_mpls"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    sys.path.append(str(folder))
    return importlib.import_module(name)


def covariances(evoked: mne.Evoked, cov: mne.Covariance | None) -> dict[str, mne.Covariance]:
    """Offer a given covariance, or else white noise and the baseline's regularised covariance."""
    if cov is not None:
        return {"white noise": cov, "baseline": cov}
    data = evoked.copy().apply_proj().data
    before = evoked.times < (evoked.baseline or (0, 0))[1]
    quiet = data[:, before] if before.sum() > 1 else data
    sample = quiet @ quiet.T / quiet.shape[1] * evoked.nave
    white = np.eye(len(sample)) * sample.diagonal().mean()
    return {
        name: mne.Covariance(values, evoked.ch_names, [], evoked.info["projs"], 1000)
        for name, values in (("white noise", white), ("baseline", 0.8 * sample + 0.2 * white))
    }


def linear_estimates(
    evoked: mne.Evoked, fwd: mne.Forward, cov: mne.Covariance | None, only_usual: bool = False
) -> Iterator[tuple[str, str, Estimate]]:
    """Yield sLORETA and eLORETA at each of eight settings."""
    evoked = evoked.copy()
    if "eeg" in evoked:
        evoked.set_eeg_reference(projection=True, verbose="error")
    for noise, covariance in covariances(evoked, cov).items():
        for loose in (0.2, 1):
            inverse = make_inverse_operator(evoked.info, fwd, covariance, loose)
            for snr in (3, 1):
                for method in LINEAR:
                    stc = apply_inverse(evoked, inverse, 1 / snr**2, method)
                    yield method, f"{noise}, loose {loose}, SNR {snr}", stc
                if only_usual:
                    return


def at_best(table: pd.DataFrame, loss: Callable[[pd.DataFrame], pd.Series]) -> pd.DataFrame:
    """Keep each method's usual setting, and add the linear ones at that of least loss."""
    best = {f"{m}, best setting": table[m][loss(table[m]).idxmin()] for m in LINEAR}
    return table.xs(USUAL, axis=1, level="setting").assign(**best)
