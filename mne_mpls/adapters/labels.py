"""A label across both hemispheres that can be saved."""

import re
from pathlib import Path

import mne


class BothHemispheres(mne.BiHemiLabel):
    """MNE's label for both hemispheres, which itself has no ``save``."""

    def save(self, filename: str | Path) -> None:
        """Write each half, as ``NAME-lh.label`` and ``NAME-rh.label``."""
        stem = re.sub(r"(-(lh|rh|both))?(\.label)?$", "", str(filename), count=1)
        for half in self.lh, self.rh:
            half.save(f"{stem}-{half.hemi}.label")
