"""
Groups
======

We fit ten simulated subjects in two conditions together, and test the difference between the
conditions. Each subject has one source near the left hand area, which is twice as strong when the
stimulus is attended. A coarse source space keeps the tutorial quick.
"""

import mne
import numpy as np

from mne_mpls import fit_group, make_template_forward
from mne_mpls.simulation import Source, simulate

mne.set_log_level("warning")
info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 250.0, "eeg")
fwd = make_template_forward(info.set_montage("biosemi32"), spacing="ico3")
rng, times = np.random.default_rng(0), np.arange(-20, 50) / 250
course, trials = np.exp(-0.5 * ((times - 0.1) / 0.02) ** 2), {}
for subject in range(10):
    center, trials[f"sub-{subject}"] = rng.normal((-40, -25, 55), 5), {}
    for name, moment, snr in ("ignored", 30e-9, -9), ("attended", 60e-9, -3):
        source = Source(center, 8, moment, course)
        made = [simulate(fwd, info, source, times=times, snr=snr, seed=rng) for _ in range(10)]
        data = [trial.evoked.data for trial in made]
        trials[f"sub-{subject}"][name] = mne.EpochsArray(data, info, tmin=times[0])

# %%
# The subjects share a prior on where and when sources tend to be active. Each subject still gets
# its own estimate, with its own locations and amplitudes.
group = fit_group(trials, fwd)
group.plot()

# %%
# The table has one row for each subject, condition and region. These are the five largest mean
# dipole moments between 80 and 120 ms.
group.to_data_frame(0.08, 0.12).nlargest(5, "mean_moment_nAm")

# %%
# Magnitudes grow with the noise, so do not test them. ``group.test`` compares the conditions by a
# cluster permutation test that has no such bias. Its p-values are corrected for all places and
# times.
clusters = group.test("attended", "ignored")
clusters.plot()
clusters.to_data_frame().head(3)

# %%
# The fit and the test each describe themselves for a paper.
print(group.methods_paragraph(), clusters.methods_paragraph(), sep="\n\n")
