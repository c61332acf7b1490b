"""The public call that reads a saved fit."""

from pathlib import Path

from .._utils.files import user_path
from ..stats.patches import Patches
from .fit import MPLSFit, explained_shares


def read_fit(path: str | Path) -> MPLSFit:
    """Read a fit that :meth:`MPLSFit.save` or ``mne-mpls fit`` has written.

    This needs no recording, forward model or cache. Only :meth:`MPLSFit.plot_slices` of a
    subject's own head reads another file: the MRI, from where it was, or from ``SUBJECTS_DIR``.

    Parameters
    ----------
    path : path-like
        The file, such as ``"name-fit.h5"``.

    Returns
    -------
    fit : MPLSFit
        With the same estimate, patches, p-values and methods text as the fit that was saved.
    """
    from .fit_file import read_parts

    parts = read_parts(user_path(path))
    sources, maker, power_map = parts["_sources"], parts["_maker"], parts["_power_map"]
    if power_map:
        stc = maker.vertex_set.wrap(power_map.estimate[:, None], *parts["stc"])
    else:
        stc = maker.estimate(sources.total, parts["settings"]["pick_ori"], *parts["stc"])
    (found, courses), explained = parts["_patches"], explained_shares(parts["_powers"])
    patches = Patches(found, courses, sources, maker, parts["_graph"], bool(power_map), explained)
    parts.update(stc=stc, _patches=patches)
    return MPLSFit(**parts)
