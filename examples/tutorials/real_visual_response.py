"""
A real visual response, through time
====================================

This tutorial follows the response to 80 visual targets from peak to peak, and asks whether one
source leads another. The recording is EEGLAB's tutorial data set (Makeig and others).
``MNE_MPLS_DATA`` must name :doc:`a data folder </data>` that holds it. Your own Epochs work too.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_mpls import make_mpls_inverse, make_template_forward, plot_glass_brain

mne.set_log_level("warning")
epochs = mne.read_epochs(Path(os.environ["MNE_MPLS_DATA"], "visual", "squares-epo.fif"))
fwd = make_template_forward(epochs)

# %%
# Give the Epochs, and not their average: the errors and intervals below come from the trials.
# A real response is more widely spread than a few patches. ``fit.remainder`` is the share of the
# estimate's field that belongs to none of them.
fit = make_mpls_inverse(epochs.info, fwd).fit(epochs)
print(f"The smooth remainder has {fit.remainder:.0%} of the field")
print(fit.patches.summary()[["Region", "Probability", "Peak, ms", "All peaks, ms"]])

# %%
# The scalp shows peaks near 195, 290 and 385 ms. ``select`` gives each its own table, whose first
# row is the strongest patch at that time. An onset may lie before the selected time.
spans = (0.16, 0.23), (0.26, 0.33), (0.35, 0.42)
parts = [fit.select(*span) for span in spans]
for part in parts:
    print(part.patches.summary()[["Region", "Peak interval, ms", "Onset interval, ms"]].head(2))

# %%
# Does the occipital source of the first peak lead the others? If two 90% intervals do not overlap,
# noise in the trials is an unlikely cause of the difference. It leads a source of the
# third peak, but not clearly the other source of its own peak. A lead shows which field comes
# first. It does not show that one source drives the other.
first, *others = parts[0].patches[0], parts[0].patches[1], parts[2].patches[1]
leads = [first.onset_interval[1] < other.onset_interval[0] for other in others]
for other, clear in zip(others, leads):
    print(f"{first.region} {'leads' if clear else 'does not clearly lead'} {other.region}")

# %%
# We draw the whole time course of each of those three, with its standard error, and the estimate at
# each peak.
spacing = {"hspace": 0.45, "top": 0.98, "bottom": 0.02}
figure, (courses, *brains) = plt.subplots(4, figsize=(8, 11), gridspec_kw=spacing)
for chosen in first, *others:
    patch = min(fit.patches, key=lambda patch: np.linalg.norm(patch.position - chosen.position))
    course, error = 1e9 * patch.time_course, 1e9 * patch.time_course_error
    (line,) = courses.plot(1e3 * epochs.times, course, label=patch.region)
    courses.fill_between(1e3 * epochs.times, course - error, course + error, alpha=0.2)
    courses.axvline(1e3 * chosen.onset, color=line.get_color(), linestyle=":")
courses.set(xlabel="Time (ms); dotted lines are onsets", ylabel="Moment (nA·m)\n± standard error")
courses.legend()
for axes, time in zip(brains, (0.195, 0.29, 0.385)):
    plot_glass_brain(fit.stc, fwd, time=time, title=f"{1e3 * time:.0f} ms", axes=axes)
plt.show()

# %%
# .. image:: ../results/visual.png
#    :alt: The time courses of three patches, and the estimate at three peaks.
