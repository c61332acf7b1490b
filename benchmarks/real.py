"""Real responses whose place is known: ``python -m benchmarks.real``."""

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from mne_mpls import apply_mpls_inverse, make_template_forward
from mne_mpls.adapters.estimates import Estimate
from mne_mpls.adapters.source_graph import source_graph
from mne_mpls.cli.demo import HAND_AREA, P30
from mne_mpls.datasets import load_sep

from .common import DATA, publish

# sLORETA's peaks at 70 to 120 ms, in MNI mm.
PLACES = {
    ("Right visual", "eeg"): (-24, -91, -12),
    ("Left visual", "eeg"): (22, -96, 11),
    ("Right visual", "meg"): (-17, -97, -4),
    ("Left visual", "meg"): (18, -89, 1),
    ("Right Auditory", "meg"): (-59, -34, 4),
    ("Left Auditory", "meg"): (65, -28, 2),
}


@dataclass
class Recording:
    """A response, and where and when it should peak."""

    name: str
    evoked: mne.Evoked
    fwd: mne.Forward
    cov: mne.Covariance | None
    to_mni: np.ndarray
    place: tuple | np.ndarray
    window: tuple[float, float]

    def distance(self, stc: Estimate) -> float:
        """Return the distance, in mm, of the whole brain's peak within the window."""
        row = stc.get_peak(tmin=self.window[0], tmax=self.window[1], vert_as_index=True)[0]
        peak = mne.transforms.apply_trans(self.to_mni, source_graph(self.fwd).positions[row] / 1e3)
        return float(np.linalg.norm(peak * 1e3 - self.place))


def _sample() -> tuple:
    folder = DATA / "sample"
    evokeds = {
        e.comment: e for e in mne.read_evokeds(folder / "test-ave.fif.gz", baseline=(None, 0))
    }
    for evoked in evokeds.values():
        evoked.info["bads"] = ["MEG 2443", "EEG 053"]
        evoked.filter(None, 40)
    bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / "sample-1280-1280-1280-bem.fif"))
    anatomy = folder / "sample_audvis_trunc-trans.fif", folder / "sample-oct5-src.fif", bem
    fwd = mne.make_forward_solution(evoked.info, *anatomy, mindist=5.0)
    return (
        evokeds,
        fwd,
        mne.read_cov(folder / "sample_audvis-cov.fif"),
        np.loadtxt(folder / "mri-to-mni.txt"),
    )


def recordings(containing: str = "") -> Iterator[Recording]:
    if containing in "P30":
        sep = load_sep()
        yield Recording(
            "P30, EEG", sep, make_template_forward(sep), None, np.eye(4), HAND_AREA, P30
        )
    with mne.use_log_level("error"):
        evokeds, *shared = _sample()
    for (name, kind), place in PLACES.items():
        if containing in name:
            yield Recording(
                f"{name}, {kind.upper()}",
                evokeds[name].copy().pick(kind),
                *shared,
                place,
                (0.07, 0.12),
            )


def main() -> None:
    mne.set_log_level("error")
    rows = {}
    for r in recordings():
        cropped = apply_mpls_inverse(r.evoked.copy().crop(0), r.fwd, r.cov)
        rows[r.name] = {
            method: r.distance(apply_mpls_inverse(r.evoked, r.fwd, r.cov, method))
            for method in ("multiscale", "enet-l", "nn-slasso", "snng")
        } | {"multiscale, cropped at 0 s": r.distance(cropped)}
    publish("real", pd.DataFrame(rows).T.map("{:.0f}".format).rename_axis("Response").reset_index())


if __name__ == "__main__":
    main()
