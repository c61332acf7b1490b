"""
Rhythms
=======

Image where a band's power rises and falls against a control.
"""

import mne
import numpy as np

from mne_mpls import make_mpls_inverse, make_template_forward
from mne_mpls.simulation import Source, simulate

mne.set_log_level("warning")
info = mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, 250.0, "eeg")
fwd = make_template_forward(info.set_montage("biosemi64"))


def record(place: tuple[int, int, int], seed: int) -> mne.io.Raw:
    """Simulate 20 s with alpha at one place."""
    alpha = 3 * mne.filter.filter_data(np.random.default_rng(seed).normal(size=5000), 250, 8, 13)
    source, times = Source(place, 8, time_course=alpha), np.arange(5000) / 250
    return mne.io.RawArray(
        simulate(fwd, info, source, times=times, snr=0, seed=seed).evoked.data, info
    )


# %%
# The hand area idles at rest. In the task it stops, and the visual cortex idles instead.
rest, task = record((-40, -25, 55), 0), record((25, -90, 10), 1)
inverse = make_mpls_inverse(info, fwd)
fit = inverse.fit_band(task, 8, 13, control=rest, relative=True)
fit.patches.summary()

# %%
# ``fit.stc`` is the logarithm of the power over the control's, which ``compute_band_power`` returns
# too. Epochs and a ``CrossSpectralDensity`` work alike.
fit.plot()
