"""Conversion of an ``mne.Forward``, with fixed or free orientations, to the models' lead field."""

from typing import Any, TypeAlias

import mne
import numpy as np

from .._utils.checks import choose, number
from .._utils.typing import Array
from ..sources.lead_field import LeadField, tangents, unit_vectors
from .channels import Sensors
from .source_graph import head_to_mri, source_graph

Loose: TypeAlias = float | str | dict[str, float]
KINDS = {"surf": "surface", "vol": "volume", "discrete": "discrete"}  # MNE's keys of loose
_DEFAULT_LOOSE = 0.2


def make_lead_field(
    fwd: mne.Forward, sensors: Sensors, loose: float | str, excluded: Array
) -> LeadField:
    """Express the gain along each source's axes, which are kept in MRI coordinates."""
    graph = source_graph(fwd)
    given = fwd["source_nn"].reshape(len(graph), -1, 3) @ head_to_mri(fwd)[:3, :3].T
    fixed = given.shape[1] == 1
    # In a surface-oriented forward, a source's last axis is the normal that the user chose.
    chosen = fixed | (graph.on_surface & bool(fwd["surf_ori"]))
    normals = unit_vectors(np.where(chosen[:, None], given[:, -1], graph.normals))
    loose, oriented = _orientation(loose, fixed, fwd["src"], graph.on_surface)
    gain = sensors.reduce(fwd["sol"]["data"][sensors.rows])
    gain[:, np.repeat(excluded, given.shape[1])] = 0.0
    rest = oriented, loose, excluded, _midline(fwd)
    if fixed:
        return LeadField(graph, gain, sensors.basis, normals[:, None], *rest)
    axes = np.concatenate([normals[:, None], tangents(normals)], axis=1)
    axes[~oriented] = np.eye(3)
    axes = axes[:, :1] if loose == 0 else axes
    by_source = gain.reshape(len(gain), -1, 3).transpose(1, 2, 0)
    rotated = (axes @ given.transpose(0, 2, 1)) @ by_source
    return LeadField(graph, rotated.reshape(-1, len(gain)).T, sensors.basis, axes, *rest)


def resolve_loose(loose: Loose, fixed: bool | str, fwd: mne.Forward) -> float | str:
    """Turn MNE's ways to give the orientations, ``fixed`` and a dict, into one ``loose``."""
    if isinstance(loose, dict):
        loose = _loose_of_kinds(loose, fwd)
    if not isinstance(fixed, bool | np.bool_):
        choose("fixed", fixed, ("auto",))
        return loose
    if not isinstance(loose, str) and fixed != (loose == 0):
        raise ValueError(f"fixed={fixed} contradicts loose={loose}. Give only one of them.")
    if not fixed and mne.forward.is_fixed_orient(fwd):
        raise ValueError("fixed=False needs a free-orientation forward, and this one is fixed.")
    return 0.0 if fixed else loose


def _loose_of_kinds(loose: dict[str, float], fwd: mne.Forward) -> float:
    for kind in loose:
        choose("key of loose", kind, tuple(KINDS.values()))
    kinds = dict.fromkeys(KINDS[space["type"]] for space in fwd["src"])
    if missing := [kind for kind in kinds if kind not in loose]:
        raise ValueError(f"loose has no value for this forward's {missing[0]!r} sources. Add one.")
    first, *others = (number(f"loose[{kind!r}]", loose[kind], 0, 1) for kind in kinds)
    if any(value != 1 for value in others) or (others and first == 0):
        raise ValueError(
            f"A mixed source space needs loose above 0 on the surface and 1 elsewhere, got {loose}."
        )
    return first


def _midline(fwd: mne.Forward) -> tuple[Array, Array]:
    """Return a point and the normal of the plane midway between the hemispheres, or the ears."""
    cortex = [space["rr"].mean(axis=0) for space in fwd["src"] if space["type"] == "surf"]
    if len(cortex) == 2:
        left, right = mne.transforms.apply_trans(head_to_mri(fwd), cortex) * 1e3
        return (left + right) / 2, unit_vectors((right - left)[None])[0]
    to_mri = np.linalg.inv(fwd["mri_head_t"]["trans"])
    return to_mri[:3, 3] * 1e3, to_mri[:3, 0]


def _orientation(
    loose: float | str, fixed: bool, src: mne.SourceSpaces, on_surface: Array
) -> tuple[float, Array]:
    """Return the value of ``loose``, and a mask of the sources that have a normal."""
    automatic = isinstance(loose, str) and bool(choose("loose", loose, ("auto",)))
    value = (0.0 if fixed else _DEFAULT_LOOSE) if automatic else number("loose", loose, 0, 1)
    if fixed and value > 0:
        raise ValueError(f"loose={loose} needs a free-orientation forward, and this one is fixed.")
    if on_surface.all():
        return value, on_surface
    if value == 1 or (automatic and not fixed) or (value > 0 and on_surface.any()):
        return value, on_surface
    if any(map(_is_plain_grid, src)):
        raise ValueError(
            "A volume source space has no normals, so its orientation cannot be fixed or loose. "
            "Use a free-orientation forward and loose='auto'."
        )
    return value, np.ones(len(on_surface), bool)  # discrete sources with normals given by the user


def _is_plain_grid(space: dict[str, Any]) -> bool:
    """Tell a grid whose normals are placeholders.

    MNE calls a grid without an MRI discrete too. Unlike a user's points, it fills a box, of which
    the brain takes the lesser part.
    """
    is_grid = space["type"] == "vol" or 2 * space["nuse"] < space["np"]
    return is_grid and np.ptp(space["nn"][space["vertno"]], axis=0).max(initial=0.0) < 1e-6
