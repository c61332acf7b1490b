"""Localise Gaussian sources in a head of three spheres (Vega-Hernández et al., 2023).

The paper calls them primary current densities (PCDs). There are seven in each of four regions, and
the signal-to-noise ratio is 10 dB.
"""

import mne
import numpy as np
import pandas as pd
from common import parser, report
from matplotlib.figure import Figure
from nibabel.affines import apply_affine
from nilearn.datasets import load_mni152_gm_template

from mne_mpls import make_mpls_inverse, plot_glass_brain
from mne_mpls.simulation import Source, score, simulate

# The paper's Table 2, with each region's centroid first. We treat its Talairach coordinates as MNI.
SETS = {
    "Cingulate": [
        (-8, 48, 5),
        (6, 48, 5),
        (-1, 48, 5),
        (-8, 48, 12),
        (-8, 48, -2),
        (-8, 55, 5),
        (-8, 41, 5),
    ],
    "Postcentral": [
        (20, -43, 68),
        (13, -43, 68),
        (27, -43, 68),
        (20, -43, 75),
        (20, -43, 61),
        (20, -36, 68),
        (13, -43, 61),
    ],
    "Occipital": [
        (-22, -99, -2),
        (-29, -99, -2),
        (-15, -99, -2),
        (-22, -99, 5),
        (-22, -99, -9),
        (-22, -92, -2),
        (-22, -92, -9),
    ],
    "Temporal": [
        (41, -8, -37),
        (34, -8, -37),
        (34, 13, -30),
        (41, -8, -30),
        (41, -8, -44),
        (41, -1, -37),
        (41, -15, -37),
    ],
}
PUBLISHED = {
    "Ridge L": {"method": "ridge-l"},
    "ENET-L": {"method": "enet-l", "solver": "amnr"},
    "SNNG (Ridge L)": {"method": "snng", "reference": "ridge-l", "solver": "amnr"},
    "SNNG (ENET-L)": {"method": "snng", "reference": "enet-l", "solver": "amnr"},
    "NN-SLASSO": {"method": "nn-slasso", "solver": "amnr"},
}
# The paper leaves orientations, weights and λ open. Its main claim needs the first reading.
READINGS = {
    "known orientation": {"loose": 0, "depth": 1, "alpha": "discrepancy"},
    "known orientation, no weights": {"loose": 0, "alpha": "discrepancy"},
    "known orientation, GCV": {"loose": 0, "depth": 1},
    "free orientation, GCV": {},
}
FIGURE = [f"{name}; known orientation" for name in PUBLISHED]
FALSE = 30.0  # mm from the true centre, beyond which a patch is a false source


def models() -> dict[str, dict]:
    """List all five models under the first and the last reading, and NN-SLASSO under each."""
    found = {}
    for k, (reading, settings) in enumerate(READINGS.items()):
        for name, options in PUBLISHED.items():
            if k in (0, len(READINGS) - 1) or name == "NN-SLASSO":
                no_weights = {"depth": 0} if name == "Ridge L" else {}
                found[f"{name}; {reading}"] = options | settings | no_weights | {"published": True}
    adapted = {
        f"Adapted {name.upper()}": {"method": name} for name in ("enet-l", "snng", "nn-slasso")
    }
    return found | adapted | {"Default": {}}


def three_spheres(orientation: np.ndarray) -> tuple[mne.Forward, mne.Info]:
    """Put 3862 sources on a 7 mm grid where there is most grey matter, under 64 electrodes."""
    grey, centre = load_mni152_gm_template(2), np.array([0.0, -0.018, 0.005])
    grid = np.mgrid[-71:72:7, -106:70:7, -51:80:7].reshape(3, -1).T
    voxels = np.rint(apply_affine(np.linalg.inv(grey.affine), grid)).astype(int)
    inside = np.linalg.norm(grid / 1e3 - centre, axis=1) < 0.09
    points = grid[np.sort(np.argsort(-grey.get_fdata()[tuple(voxels.T)] * inside)[:3862])] / 1e3
    src = mne.setup_volume_source_space("fsaverage", {"rr": points, "nn": 0 * points + orientation})
    positions = mne.channels.make_standard_montage("biosemi64", head_size=0.105).get_positions()[
        "ch_pos"
    ]
    info = mne.create_info(list(positions), 250.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(
            {k: v + centre for k, v in positions.items()}, coord_frame="head"
        )
    )
    spheres = mne.make_sphere_model(
        centre, 0.105, relative_radii=(0.87, 0.92, 1), sigmas=(0.33, 0.0042, 0.33)
    )
    return mne.make_forward_solution(info, None, src, spheres), info


def main() -> None:
    arguments = parser(__doc__).parse_args()
    mne.set_log_level("error")
    figure, rows, rng = Figure(figsize=(13, 12)), [], np.random.default_rng(2023)
    margins = {"left": 0.01, "right": 0.95, "top": 0.97, "bottom": 0.01, "wspace": 0.25}
    panels = figure.subplots(len(FIGURE) + 1, 4, gridspec_kw=margins)
    for column, (region, centers) in enumerate(SETS.items()):
        orientation = rng.standard_normal(3)
        fwd, info = three_spheres(orientation / np.linalg.norm(orientation))
        unit = mne.make_ad_hoc_cov(info, {"eeg": 1.0})
        inverses = {name: make_mpls_inverse(info, fwd, unit, **o) for name, o in models().items()}
        chosen = centers if arguments.full else centers[:1]
        for number, center in enumerate(chosen * (arguments.repeats or 1)):
            source = Source(center, 10, time_course=[1.0], orientation=orientation)
            sim = simulate(fwd, info, source, times=[0.0], noise="white", seed=1000 + len(rows))
            # The noise is the covariance divided by nave, so one inverse serves every noise level.
            sim.evoked.nave = 1 / sim.noise_cov.data.diagonal().mean()
            fits = {name: inverse.fit(sim.evoked) for name, inverse in inverses.items()}
            for name, fit in fits.items():
                gaps = [np.linalg.norm(patch.position - sim.centers[0]) for patch in fit.patches]
                labels = {"Model": name, "region": region, "false": np.sum(np.array(gaps) > FALSE)}
                rows.append(labels | score(fit.stc, fwd, sim))
            shown = {region: sim.stc} | {name.split(";")[0]: fits[name].stc for name in FIGURE}
            for axes, (name, stc) in zip(panels[:, column], shown.items() if number == 0 else ()):
                plot_glass_brain(stc, fwd, true_sources=sim, title=name, views="x", axes=axes)
    results = pd.DataFrame(rows)
    table = results.pivot_table("peak_error", "Model", "region", sort=False).add_suffix(", mm")
    means = results.groupby("Model")[["peak_error", "false"]].mean()
    table[["All, mm", "False sources"]] = means
    report(arguments.out, "pcds", table, figure)


if __name__ == "__main__":
    main()
