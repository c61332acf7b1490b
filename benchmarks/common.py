"""Folders and the disk cache that the benchmarks share."""

import os
from pathlib import Path

from joblib import Memory

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("MNE_MPLS_DATA", ROOT.parent / "shared" / "data"))
OUT = ROOT / "benchmarks" / "out"
cached = Memory(ROOT / ".cache", verbose=0).cache
