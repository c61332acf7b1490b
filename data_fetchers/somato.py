"""MNE's somato data set: a somatosensory response, in MEG."""

import mne

from .prepare import command

RAW = "sub-01/meg/sub-01_task-somato_meg.fif"
FORWARD = "derivatives/sub-01/sub-01_task-somato-fwd.fif"
CONDITIONS = {"somatosensory": 1}

if __name__ == "__main__":
    command("somato", mne.datasets.somato.data_path, RAW, FORWARD, CONDITIONS)
