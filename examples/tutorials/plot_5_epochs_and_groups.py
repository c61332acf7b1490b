"""
Epochs and groups
=================

One prepared inverse serves trials, conditions and subjects.
"""

import joblib
import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_mpls import (
    apply_mpls_inverse_epochs,
    compute_stability,
    make_mpls_inverse,
    make_template_forward,
    plot_glass_brain,
)
from mne_mpls.simulation import Source, simulate

mne.set_log_level("warning")
info = mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, 250.0, "eeg")
info.set_montage("biosemi64")
fwd = make_template_forward(info)
trials = [
    simulate(
        fwd, info, Source((-40, -25, 55), 10, 40e-9 * (1 + k % 2)), snr=6 * (k % 2) - 3, seed=k
    ).evoked.data
    for k in range(20)
]
events = np.column_stack([np.arange(20) * 200, np.zeros(20, int), 1 + np.arange(20) % 2])
epochs = mne.EpochsArray(trials, info, events, -0.1, {"weak": 1, "strong": 2})
inverse = make_mpls_inverse(info, fwd)

# %%
# Epochs in one call share alpha and the patches, so their amplitudes can be compared. Separate
# fits of each condition choose their own.
label = inverse.fit(epochs.average()).patches.to_labels()[0]
stcs = apply_mpls_inverse_epochs(epochs, inverse, label=label, pick_ori="normal")
_, axes = plt.subplots(layout="constrained")
for name, code in epochs.event_id.items():
    moments = [stc.data.sum(axis=0) for stc, event in zip(stcs, events) if event[2] == code]
    axes.plot(epochs.times, np.mean(moments, axis=0) * 1e9, label=name)
axes.set(xlabel="Time (s)", ylabel="Net moment in the label (nA·m)")
axes.legend()

# %%
# A bootstrap over epochs shows how often each source is active. Use 100 resamples in earnest.
stability = compute_stability(epochs["strong"], inverse, 10)
plot_glass_brain(stability, fwd, unit="share of resamples")

# %%
# For a group, map ``inverse.fit`` over the subjects. ``examples/dask_study.py`` does the same on
# a Dask cluster.
subjects = [epochs[k::3].average() for k in range(3)]
fits = joblib.Parallel(2, prefer="threads")(map(joblib.delayed(inverse.fit), subjects))
plot_glass_brain(sum(fit.stc for fit in fits) / len(fits), fwd, title="Group mean")
