"""
Choosing a model
================

Our four main models beside two of MNE's, on a patch 12 mm wide.
"""

import matplotlib.pyplot as plt
import mne
import pandas as pd
from mne.inverse_sparse import mixed_norm
from mne.minimum_norm import apply_inverse, make_inverse_operator

from mne_mpls import apply_mpls_inverse, make_template_forward, plot_glass_brain
from mne_mpls.simulation import Source, score, simulate

mne.set_log_level("warning")
info = mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, 250.0, "eeg")
info.set_montage("biosemi64")
fwd = make_template_forward(info)
sim = simulate(fwd, info, Source((-45, -20, 45), width=12), snr=5, seed=0)
evoked, cov = sim.evoked, sim.noise_cov

stcs = {
    method: apply_mpls_inverse(evoked, fwd, cov, method)
    for method in ("multiscale", "enet-l", "nn-slasso", "snng")
}
stcs["eLORETA"] = apply_inverse(
    evoked, make_inverse_operator(evoked.info, fwd, cov), method="eLORETA"
)
stcs["MxNE"] = mixed_norm(evoked, fwd, cov, alpha=50)

_, panels = plt.subplots(3, 2, figsize=(11, 7))
for axes, (name, stc) in zip(panels.flat, stcs.items()):
    plot_glass_brain(stc, fwd, true_sources=sim, title=name, views="xz", axes=axes)

# %%
# Start with ``"multiscale"``. ``"enet-l"`` is convex and has one width, ``"nn-slasso"`` lets the
# map change from sample to sample, and ``"snng"`` thins out an estimate that you already trust.
pd.DataFrame({name: score(stc, fwd, sim) for name, stc in stcs.items()}).T.round(2)
