"""MNE's sample data set: auditory and visual responses, in EEG and MEG."""

import mne

from .prepare import command

RAW = "MEG/sample/sample_audvis_filt-0-40_raw.fif"
FORWARD = "MEG/sample/sample_audvis-meg-eeg-oct-6-fwd.fif"
CONDITIONS = {"auditory/left": 1, "auditory/right": 2, "visual/left": 3, "visual/right": 4}

if __name__ == "__main__":
    command("sample", mne.datasets.sample.data_path, RAW, FORWARD, CONDITIONS)
