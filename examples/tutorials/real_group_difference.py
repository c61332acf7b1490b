"""
From a BIDS folder to a group difference
========================================

Do patients differ from controls? We write a small BIDS dataset whose answer we know, and test it
with one command. With your own dataset, start at the second step.
"""

import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne_bids import BIDSPath, write_raw_bids

from mne_mpls import make_template_forward
from mne_mpls.cli import main
from mne_mpls.simulation import Source, simulate

mne.set_log_level("error")
folder = Path(tempfile.mkdtemp())
info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 100.0, "eeg")
fwd, times, rng = make_template_forward(info), np.arange(4000) / 100, np.random.default_rng(0)

# %%
# Each subject feels a touch once a second, and the left hand area answers after 200 ms. The answer
# of the six patients is twice as large. ``participants.tsv`` says who they are.
onsets, groups = np.arange(1, 39), ["control", "patient"] * 6
course = np.exp(-0.5 * ((times % 1 - 0.2) / 0.03) ** 2)
for number, group in enumerate(groups):
    size = rng.uniform(40e-9, 60e-9) * (2 if group == "patient" else 1)
    source = Source((-40, -25, 55), 10, size, course)
    data = simulate(fwd, info, source, times=times, snr=-8, seed=number).evoked.data
    raw = mne.io.RawArray(data, info).set_annotations(mne.Annotations(onsets, 0, "touch"))
    place = BIDSPath(f"{number:02}", task="touch", root=folder / "bids")
    write_raw_bids(raw, place, format="BrainVision", allow_preload=True)
names = [f"sub-{number:02}" for number in range(len(groups))]
table = pd.DataFrame({"participant_id": names, "group": groups})
table.to_csv(folder / "bids" / "participants.tsv", sep="\t", index=False)

# %%
# In a terminal, the command is ``mne-mpls study bids --condition touch --between group --out
# results``. A column of numbers would test a slope, and ``--adjust age`` allows for age.
flags = ["--condition", "touch", "--between", "group", "--quiet"]
main(["study", str(folder / "bids"), *flags, "--out", str(folder / "results")])

# %%
# ``clusters.csv`` lists where and when the groups differ. A sign of 1 means more power in the
# patients, whose label comes last in the alphabet. ``report.html`` has the figure below, and a
# methods paragraph. :doc:`/group_tests` explains the test and its limits.
clusters = pd.read_csv(folder / "results" / "clusters.csv")
print(clusters[["contrast", "sign", "p_value", "tmin_s", "tmax_s", "regions"]].head(1))

# %%
# This test blurs as sLORETA does, so a strong effect fills much of a hemisphere. The second cluster
# is the same source, seen across the midline. Report the first cluster's peak, and not its borders.
#
# .. image:: ../results/group-difference.png
#    :alt: The cluster on a glass brain, both groups' time courses, and each subject's value.
