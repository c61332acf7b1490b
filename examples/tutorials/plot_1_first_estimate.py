"""
A first estimate
================

Give your Epochs if you have them: their spread shows what is noise. These trials are simulated.
"""

import mne
import numpy as np

from mne_mpls import apply_mpls_inverse, make_mpls_inverse, make_template_forward, plot_glass_brain
from mne_mpls.datasets import load_sep
from mne_mpls.simulation import Source, simulate

mne.set_log_level("warning")
montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
fwd = make_template_forward(info)  # with an MRI, use your own forward

times = np.arange(-25, 75) / 250
source = Source((-40, -25, 55), 8, time_course=np.exp(-0.5 * ((times - 0.1) / 0.02) ** 2))
trials = [simulate(fwd, info, source, times=times, snr=-10, seed=k).evoked.data for k in range(40)]
epochs = mne.EpochsArray(trials, info, tmin=times[0])

# %%
# One call images their average, as a SourceEstimate in A·m. With ``control=other_epochs`` it
# images the difference of two conditions.
stc = apply_mpls_inverse(epochs, fwd, verbose=True)
plot_glass_brain(stc, fwd, time=0.1)

# %%
# An average alone works too, and warns if it cannot tell a response from its noise. This one is a
# real response to right median-nerve stimulation, and needs the ``demo`` extra. A fit holds the
# estimate, the residual and the patches.
evoked = load_sep()
fit = make_mpls_inverse(evoked.info, make_template_forward(evoked)).fit(evoked)
fit.plot(time=0.03)
fit.patches.summary()

# %%
# The stimulator and the brainstem are no cortex, so they stay out of the estimate.
fit.outside.summary()

# %%
# The fit can describe itself for a paper.
print(fit.methods_paragraph())
