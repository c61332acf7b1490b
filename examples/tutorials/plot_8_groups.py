"""
Groups
======

Fit subjects and conditions together, and test the difference. A coarse template keeps this quick.
"""

from functools import partial

import mne
import numpy as np
from scipy import stats

from mne_mpls import fit_group, make_template_forward, plot_glass_brain
from mne_mpls.simulation import Source, simulate

mne.set_log_level("warning")
info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 250.0, "eeg")
fwd = make_template_forward(info.set_montage("biosemi32"), spacing="ico3")
rng, times = np.random.default_rng(0), np.arange(-20, 50) / 250
course, evokeds = np.exp(-0.5 * ((times - 0.1) / 0.02) ** 2), {}
for subject in range(10):
    place = rng.normal((-40, -25, 55), 5)
    evokeds[f"sub-{subject}"] = {
        name: simulate(
            fwd, info, Source(place, 8, moment, course), times=times, snr=snr, seed=rng
        ).evoked
        for name, moment, snr in (("ignored", 30e-9, 0), ("attended", 60e-9, 6))
    }

# %%
# Subjects share where and when sources tend to be, and keep their own place and amplitude.
group = fit_group(evokeds, fwd)
group.plot()

# %%
# The table has a row for each subject, condition and region.
group.to_data_frame(0.08, 0.12).nlargest(5, "mean_moment_nAm")

# %%
# Nothing that is shared depends on the labels, so a permutation test is valid if the conditions
# have as many trials. ``sigma`` keeps the faint tails of patches out of the clusters.
changes = [
    (own["attended"] - own["ignored"]).crop(0.08, 0.12).mean() for own in group.stcs.values()
]
values = np.array([stc.data[:, 0] for stc in changes])
t, clusters, p_values, _ = mne.stats.permutation_cluster_1samp_test(
    values,
    threshold=stats.t.ppf(0.975, len(values) - 1),
    stat_fun=partial(mne.stats.ttest_1samp_no_p, sigma=0.01),
    adjacency=mne.spatial_src_adjacency(fwd["src"], verbose="error"),
    seed=0,
    verbose="error",
)
shown = sum(changes) / len(changes) * 0
shown.data[clusters[p_values.argmin()]] = t[clusters[p_values.argmin()]][:, None]
plot_glass_brain(shown, fwd, title=f"A cluster with p = {p_values.min():.3f}", unit="t")
