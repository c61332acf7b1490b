"""Lets ``python -m mne_mpls`` stand for the ``mne-mpls`` command."""

from .cli import main

raise SystemExit(main())
