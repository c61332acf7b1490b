"""Pictures of estimates. The plotting libraries load on use."""

from .brain_3d import plot_brain_3d
from .glass_brain import plot_glass_brain

__all__ = ["plot_brain_3d", "plot_glass_brain"]
