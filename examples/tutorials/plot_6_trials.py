"""
Spatial filters and regional time courses
=========================================

Spectra and connectivity need a time course for each source or region in each trial. A *spatial
filter* gives them. It is a fixed matrix from the channels to the sources, which is made once.
"""

import tempfile

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne import minimum_norm
from scipy.signal import coherence

from mne_mpls import (
    extract_region_courses,
    make_mpls_inverse,
    make_template_forward,
    plot_glass_brain,
)
from mne_mpls.simulation import Source, simulate

mne.set_log_level("warning")
info = mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, 250.0, "eeg")
fwd = make_template_forward(info.set_montage("biosemi64"))

# %%
# We simulate three regions that oscillate at 8 to 13 Hz. The second repeats the first with a delay
# of 24 ms, and the third is independent of both.
noise = np.random.default_rng(0).standard_normal((2, 5000))
first, third = 3 * mne.filter.filter_data(noise, 250, 8, 13)
centers = {
    "postcentral-lh": (-50, -22, 50),
    "lateraloccipital-rh": (30, -90, 0),
    "rostralmiddlefrontal-rh": (36, 42, 20),
}
courses = first, np.roll(first, 6), third
sources = [Source(center, 5, time_course=c) for center, c in zip(centers.values(), courses)]
data = simulate(fwd, info, sources, times=np.arange(5000) / 250, snr=0, seed=0).evoked.data
epochs = mne.EpochsArray(np.split(data, 20, axis=1), info).set_eeg_reference(projection=True)

# %%
# A filter that is adapted to the data separates their strongest sources best. To compare the power
# of regions or recordings, use ``make_filter()`` without data, which depends only on the head.
inverse = make_mpls_inverse(epochs.info, fwd, fixed=True)
spatial = inverse.make_filter(epochs)

# %%
# ``extract_region_courses`` returns Epochs with one channel for each region of the template's
# atlas. The first region should be coherent with the second, and not with the third.
regions = extract_region_courses(epochs, spatial)
names = list(centers)
regional = np.hstack(regions.get_data(names))

_, axes = plt.subplots(layout="constrained")
for name, course in zip(names[1:], regional[1:]):
    axes.plot(*coherence(regional[0], course, 250, nperseg=250), label=name)
axes.set(xlim=(2, 30), xlabel="Frequency (Hz)", ylabel=f"Coherence with {names[0]}")
axes.legend()

# %%
# As an inverse operator, a filter can be saved, and works in MNE's own functions. These must always
# be given ``method="MNE"`` and ``lambda2=1 / 9``.
with tempfile.TemporaryDirectory() as folder:
    minimum_norm.write_inverse_operator(f"{folder}/alpha-inv.fif", spatial.to_inverse_operator())
    operator = minimum_norm.read_inverse_operator(f"{folder}/alpha-inv.fif")
as_filter = {"method": "MNE", "lambda2": 1 / 9}

# %%
# MNE computes the spectrum of every source, which is in (A·m)²/Hz once it is divided by the
# sampling rate. We draw the amplitude of the alpha band, which is 5 Hz wide.
spectra = minimum_norm.compute_source_psd_epochs(epochs, operator, fmin=8, fmax=13, **as_filter)
alpha = (5 * sum(spectra).mean() / len(spectra) / 250).sqrt()
plot_glass_brain(alpha, fwd)

# %%
# It also follows the power over time, here at 10 Hz for the strongest source on the left.
vertex = alpha.get_peak("lh")[0]
label = mne.Label([vertex], hemi="lh")
power, _ = minimum_norm.source_induced_power(
    epochs, operator, np.array([10.0]), label, n_cycles=3, **as_filter
)
_, axes = plt.subplots(figsize=(6, 2.5), layout="constrained")
axes.plot(epochs.times, power[0, 0] / power.mean())
axes.set(xlabel="Time (s)", ylabel="Power at 10 Hz,\nrelative to its mean")

# %%
# The *resolution matrix* shows how a filter spreads each point source. We draw what the filter from
# the head alone makes of 10 nA·m at the same place. It is much more blurred.
blurred = inverse.make_filter().to_inverse_operator()
resolution = minimum_norm.make_inverse_resolution_matrix(fwd, blurred, **as_filter)
plot_glass_brain(10e-9 * minimum_norm.get_point_spread(resolution, blurred, [label]), fwd)
