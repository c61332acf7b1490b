"""Sparse and smooth EEG source imaging for MNE-Python."""

import importlib.metadata as _metadata

import lazy_loader

# The stub beside this file lists the public names; each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
try:
    __version__ = _metadata.version("mne-mpls")  # from git, when it was built
except _metadata.PackageNotFoundError:
    __version__ = "0+unknown"
