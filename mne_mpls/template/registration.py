"""Register a cap of electrodes to the template's scalp.

If enough electrodes have 10-05 names, the cap is warped to the names' standard positions.
Otherwise its shape is fitted to the scalp, guided by the fiducials if there are any.
"""

from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from .._utils.messages import advice
from .._utils.typing import Array
from .anatomy import fsaverage_fiducials, fsaverage_scalp
from .electrodes import Cap, on_template, standard_places

_TOLERANCE = 4.0  # median error in mm; the standard positions are themselves 2 mm off the scalp
_MISLABELLED = 35.0  # mm from its standard position, beyond which an electrode is suspect
_MAX_NAME_ERROR, _MAX_SHAPE_ERROR = 25.0, 6.0  # median mm after the fit; more is refused
_WARP_LENGTH = 90.0  # mm: the warp follows the head's shape, but not single electrodes' offsets
_EAR_ANGLE = np.radians(115)  # from the vertex to the ears; Fpz and T7 are at 92°
_SLIPPED = 12.0  # degrees; MNE's montages reach 6
_CHILD = 0.4, 0.82  # of the template's size; a smaller cap is probably in another unit


@dataclass(frozen=True)
class Registration:
    """Electrodes on fsaverage, in MRI coordinates in mm."""

    names: list[str]
    positions: Array
    how: str
    residual: float  # median distance in mm from the standard positions, or else from the scalp
    warning: str = ""  # for the user, if there is one

    def __str__(self) -> str:
        return f"{len(self.names)} electrodes {self.how}; median residual {self.residual:.1f} mm"


def place_cap(cap: Cap, register: bool | str) -> Registration:
    """Put a cap on the template in the way that the caller chose."""
    if not isinstance(register, bool | np.bool_) and register != "fiducials":
        raise TypeError(f"register must be True or False, or 'fiducials', got {register!r}.")
    return register_cap(cap, register == "fiducials") if register else as_given(cap)


def as_given(cap: Cap) -> Registration:
    """Assume that the positions are already in the template's head coordinates."""
    positions = np.where(cap.placed[:, None], on_template(cap.positions), cap.standard)
    residual = float(np.median(np.abs(heights(positions))))
    warning = (
        f"The electrodes sit far from the template's scalp (median {residual:.0f} mm). "
        + advice(
            "Pass register=True, or give them in metres and in fsaverage's head coordinates.",
            "Check them, or give others with --montage.",
        )
    )
    return Registration(cap.names, positions, "used as given", residual, warning * (residual > 10))


def register_cap(cap: Cap, by_fiducials: bool = False) -> Registration:
    """Move electrodes onto the scalp, whatever their origin, scale and unit."""
    if by_fiducials and cap.fiducials is None:
        raise ValueError("This recording has no measured fiducials to register the electrodes by.")
    if not cap.placed.any():
        return Registration(cap.names, cap.standard, "placed by their 10-05 names alone", 0.0)
    anchored = cap.positions[cap.anchors]
    if not by_fiducials and (
        cap.anchors[cap.placed].all()
        or (len(anchored) >= 4 and _size(anchored) > 0.7 * _size(cap.positions[cap.placed]))
    ):
        found = _by_names(cap)
        found = replace(found, warning=f"{found.warning} {_slip_warning(cap)}".strip())
    else:
        found = _by_shape(cap)
    found.positions[~cap.placed] = cap.standard[~cap.placed]
    warnings = found.warning, _size_warning(cap.positions[cap.placed], found.positions[cap.placed])
    return replace(found, warning=" ".join(filter(None, warnings)))


def _slip_warning(cap: Cap) -> str:
    """Warn if a measured cap's fiducials put it elsewhere on the head than its names do."""
    source, target = cap.positions[cap.anchors], cap.standard[cap.anchors]
    if cap.fiducials is None or len(source) < 8 or _is_spherical(source):
        return ""
    placed = aligned(source, cap.fiducials, fsaverage_fiducials())
    turn = Rotation.align_vectors(target - target.mean(axis=0), placed - placed.mean(axis=0))[0]
    angle = np.degrees(turn.magnitude())
    return (
        f"By its fiducials, the cap was turned {angle:.0f}° from where its 10-05 names put it. The "
        "names were trusted. If the fiducials were measured, the cap had slipped, and the sources "
        f"are {1.4 * angle:.0f} mm off or so. Then "
        + advice("pass register='fiducials'.", "add --register fiducials.")
    ) * bool(angle > _SLIPPED)


def _size_warning(given: Array, registered: Array) -> str:
    """Warn of a measured cap that is a child's, if it is in metres. A sphere has no true size."""
    ratio = 1e3 * _size(given) / (_size(registered) or np.inf)
    if not _CHILD[0] < ratio < _CHILD[1] or _is_spherical(given):
        return ""
    return (
        f"The cap has {ratio:.0%} of the size of the template head, which is an adult's. A child's "
        "skull is thinner and conducts better, so the sources' places, sizes and strengths will be "
        "off. Give a forward model of a head of that age."
    )


def _advice() -> str:
    return advice(
        "Check the montage, or pass register=False to use the positions as they are.",
        "Check the positions, and give the right ones with --montage.",
    )


def heights(points: Array) -> Array:
    """Return how far points are above the scalp, in mm."""
    return _nearest_scalp(points)[0]


@cache
def _scalp_tree() -> KDTree:
    return KDTree(fsaverage_scalp()[0])


def _nearest_scalp(points: Array) -> tuple[Array, Array]:
    """Return each point's height above the scalp, and the interpolated normal there."""
    vertices, normals = fsaverage_scalp()[:2]
    distances, nearest = _scalp_tree().query(points, k=6)
    weights = 1 / (distances + 1) - 0.999 / (distances[:, -1:] + 1)
    weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    offsets = (points[:, None] - vertices[nearest]) * normals[nearest]
    return np.sum(weights * offsets, axis=(1, 2)), np.sum(weights * normals[nearest], axis=1)


def _onto_scalp(points: Array) -> Array:
    for _ in range(3):
        height, normals = _nearest_scalp(points)
        points = points - height[:, None] * normals
    return points


def _size(points: Array) -> float:
    return float(np.sqrt(points.var(axis=0).sum()))


def aligned(points: Array, source: Array, target: Array) -> Array:
    """Apply the rotation, translation and scaling that best map ``source`` to ``target``."""
    left, _, right = np.linalg.svd((source - source.mean(axis=0)).T @ target)
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    scale = _size(target) / (_size(source) or 1.0)
    return (points - source.mean(axis=0)) @ rotation * scale + target.mean(axis=0)


def _warped(points: Array, source: Array, target: Array) -> Array:
    """Apply a similarity transform, then a smooth warp fitted by Gaussian-process regression."""
    points, source = aligned(points, source, target), aligned(source, source, target)

    def kernel(at: Array) -> Array:
        return np.exp(-0.5 * cdist(at, source, "sqeuclidean") / _WARP_LENGTH**2)

    weights = np.linalg.solve(kernel(source) + 0.01 * np.eye(len(source)), target - source)
    return points + kernel(points) @ weights


def _by_names(cap: Cap) -> Registration:
    source, target = cap.positions[cap.anchors], cap.standard[cap.anchors]
    if np.median(np.linalg.norm(on_template(source) - target, axis=1)) < _TOLERANCE:
        return as_given(cap)

    def residuals(points: Array) -> Array:
        return np.linalg.norm(aligned(points, points, target) - target, axis=1)

    direct, mirrored = np.median(residuals(source)), np.median(residuals(source * [-1, 1, 1]))
    if mirrored < min(0.6 * direct, direct - 5, _MAX_NAME_ERROR):
        raise ValueError(
            "The cap is mirrored: its positions fit its 10-05 names only with left and right "
            f"exchanged, as when an axis is flipped or x and y are swapped. {_advice()}"
        )
    if direct > _MAX_NAME_ERROR:
        raise ValueError(
            f"The electrodes' positions do not fit their 10-05 names (median {direct:.0f} mm off). "
            "Check the order of the channels, or use the names alone, with "
            + advice("set_montage(None).", "--montage none.")
        )
    good = residuals(source) <= max(_MISLABELLED, 3 * direct)
    moved = _warped(np.nan_to_num(cap.positions), source[good], target[good])
    errors = np.linalg.norm(moved[cap.anchors] - target, axis=1)
    suspects = np.array(cap.names)[cap.anchors][errors > _MISLABELLED].tolist()
    warning = (
        f"Electrodes {suspects} are over {_MISLABELLED:.0f} mm from the standard positions of "
        "their names. They were not moved there. Check for swapped labels."
    )
    how, residual = "registered by their 10-05 names", float(np.median(errors))
    moved = _onto_scalp(moved)
    # An offset this small is within the registration's error, so the standard position is used.
    moved[np.flatnonzero(cap.anchors)[errors < _TOLERANCE]] = target[errors < _TOLERANCE]
    return Registration(cap.names, moved, how, residual, warning * bool(suspects))


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and the radius of the sphere that fits best."""
    design = np.column_stack([2 * (points - points.mean(axis=0)), np.ones(len(points))])
    squares = np.sum((points - points.mean(axis=0)) ** 2, axis=1)
    centre = np.linalg.lstsq(design, squares, rcond=None)[0][:3] + points.mean(axis=0)
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def _is_spherical(points: Array) -> bool:
    centre, radius = fit_sphere(points)
    return bool(np.linalg.norm(points - centre, axis=1).std() < 0.005 * radius)


def _faces_forward(offsets: Array, spherical: bool, residual: float) -> bool:
    """Tell whether a cap's layout shows that its nose is along +y.

    A measured cap then fits the scalp better than if it is turned round. A spherical one fits
    either way, but has more electrodes at the back, as it spares the face.
    """
    if not spherical:
        turned = offsets * [-1, -1, 1]
        return residual < _fit_to_scalp(turned, turned, None)[1]
    right, forward = offsets.mean(axis=0)[:2] / _size(offsets)
    return bool(-forward > 2 * abs(right) + 0.01)


def _by_shape(cap: Cap) -> Registration:
    """Register a cap that has too few 10-05 names."""
    gaps = np.abs(heights(on_template(cap.outline)))
    if np.median(gaps) < _TOLERANCE / 1.5 and np.quantile(gaps, 0.9) < 1.5 * _TOLERANCE:
        return as_given(cap)
    outline, positions = cap.outline, np.nan_to_num(cap.positions)
    if len(outline) < 8 or np.linalg.matrix_rank(outline - outline[0], 0.05 * _size(outline)) < 3:
        raise ValueError(
            "The electrodes are too few, or lie in a plane, and have no 10-05 names, so they "
            f"cannot be fitted to the template's scalp. {_advice()}"
        )
    centre, radius = fit_sphere(outline)
    if (outline - centre)[:, 2].mean() < -0.1 * radius:
        raise ValueError(
            "The cap is mirrored or upside down: most electrodes lie below its centre, as when the "
            f"ears' fiducials are exchanged. {_advice()}"
        )
    spherical, fiducials, warning = _is_spherical(outline), cap.fiducials, ""
    if spherical:
        ears = None if fiducials is None else fiducials - centre
        moved = _from_sphere(positions - centre, ears)
        how = "mapped from a sphere to the scalp"
        residual = float(np.median(np.abs(heights(moved))))
    else:
        moved, residual = _fit_to_scalp(positions, outline, fiducials)
        how = "registered by " + ("their shape" if fiducials is None else "fiducials and shape")
    if residual > _MAX_SHAPE_ERROR:
        raise ValueError(
            f"The electrodes do not have the shape of a head (median {residual:.0f} mm off the "
            f"scalp after the fit). {_advice()}"
        )
    if fiducials is None:
        width, length = np.ptp(outline, axis=0)[:2] / radius
        if not spherical and length > 1.6 and width > 1.08 * length:
            raise ValueError(
                "The cap is wider than it is long, so its x axis seems to point to the nose. Turn "
                f"it so that x is right and y forward. {_advice()}"
            )
        if not spherical and min(width, length) < 1.5:
            warning = (
                "The cap covers part of the head, and has neither fiducials nor 10-05 names, so "
                "its position on the head is uncertain. "
                + advice("Check it with plot_cap_fit.", "Add the fiducials to the --montage file.")
            )
        elif not _faces_forward(outline - centre, spherical, residual):
            warning = (
                "The electrodes have neither fiducials nor 10-05 names, and their layout does not "
                "show where the nose is. The x axis is taken to point right, and y to the nose. If "
                "that is wrong, so are the sources. Add positions named Nz, LPA and RPA."
            )
    return Registration(cap.names, _onto_scalp(moved), how, residual, warning)


def _polar_angle(points: Array) -> Array:
    return np.arctan2(np.hypot(*points.T[:2]), points[:, 2])


def _from_sphere(offsets: Array, fiducials: Array | None) -> Array:
    """Map a sphere to the scalp as the 10-10 system does, with Fpz and T7 near the equator."""
    stretch = 1.0
    if fiducials is not None:  # they tilt the frame; the vertex lies opposite the ears' middle
        ears = fiducials[[0, 2]]
        _, forward, up = -ears.mean(axis=0)
        if up > 0.1 * np.linalg.norm(ears[0]):
            tilt = Rotation.from_rotvec([np.arctan2(forward, up), 0, 0])
            offsets, ears = tilt.apply(offsets), tilt.apply(ears)
        stretch = _EAR_ANGLE / _polar_angle(ears).mean()
    polar, around = stretch * _polar_angle(offsets), np.arctan2(offsets[:, 1], offsets[:, 0])
    sphere = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    source = np.array([place / np.linalg.norm(place) for place in sphere.values()])
    target = np.array([standard_places()[name.lower()] for name in sphere])
    ring = np.sin(polar)
    units = np.column_stack([ring * np.cos(around), ring * np.sin(around), np.cos(polar)])
    return _warped(units, source, target)


def _fit_to_scalp(positions: Array, outline: Array, fiducials: Array | None) -> tuple[Array, float]:
    """Translate, rotate and stretch a cap onto the scalp, keeping the fiducials aligned."""
    landmarks = fsaverage_fiducials()
    middle, size = fit_sphere(np.array([*standard_places().values()]))
    points = np.vstack([positions, outline, np.zeros((3, 3)) if fiducials is None else fiducials])
    if fiducials is None:
        centre, radius = fit_sphere(outline)
        points = on_template((points - centre) / radius * size / 1e3) - on_template(np.zeros(3))
    else:
        points = aligned(points, fiducials, landmarks) - middle

    def moved(values: Array) -> Array:
        shift, angles, stretch, scale = np.split(values, [3, 6, 9])
        return Rotation.from_rotvec(angles).apply(points * np.exp(stretch + scale)) + middle + shift

    def misfit(values: Array) -> Array:
        """Return errors in standard deviations. The cap counts as 30 points at most."""
        now = moved(values)
        gaps = heights(now[len(positions) : -3]) / 3 * np.sqrt(min(30 / len(outline), 1))
        priors = values / np.repeat([30, 0.05, 0.05, 0.2], [3, 3, 3, 1])
        return np.r_[gaps, priors, (now[-3:] - landmarks).ravel() / 10 * (fiducials is not None)]

    best = moved(least_squares(misfit, np.zeros(10), x_scale=np.repeat([100.0, 1], [3, 7])).x)
    return best[: len(positions)], float(np.median(np.abs(heights(best[len(positions) : -3]))))
