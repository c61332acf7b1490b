"""Simulated sources and recordings, and measures of how well an estimate finds them."""

from .metrics import auc, average_precision, earth_movers_distance, peak_error, relative_error
from .recording import Simulation, simulate
from .scoring import score
from .sources import Source

__all__ = [
    "Simulation",
    "Source",
    "auc",
    "average_precision",
    "earth_movers_distance",
    "peak_error",
    "relative_error",
    "score",
    "simulate",
]
