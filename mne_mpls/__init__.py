"""Sparse and smooth EEG source imaging for MNE-Python."""

import lazy_loader

# The stub beside this file lists the public names; each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.2.0"
