"""Match a recording's channels to a forward's, and remove the reference and the projectors."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import block_diag, null_space

from .._utils.messages import warn
from .._utils.typing import Array
from ..template.derivations import reference_groups
from ..template.potentials import check_potentials, refuse_intracranial
from .helmet import Helmet
from .plausibility import advice_on_bads

_MODALITY = {"eeg": "eeg", "mag": "meg", "grad": "meg"}


def match_names(wanted: Sequence[str], available: Sequence[str]) -> Array:
    """Return each wanted name's index, or -1. Ignore case and spaces unless that is ambiguous."""

    def plain(name: str) -> str:
        return name.casefold().replace(" ", "")

    counts = Counter(map(plain, available)), Counter(map(plain, wanted))
    exact = {name: index for index, name in enumerate(available)}
    near = {plain(n): i for n, i in exact.items() if all(c[plain(n)] == 1 for c in counts)}
    return np.array([exact.get(name, near.get(plain(name), -1)) for name in wanted], int)


@dataclass(frozen=True)
class Sensors:
    """The channels in use, in the forward's order.

    The EEG reference and the projectors each remove a dimension from the data. The models work
    in the m dimensions that remain, which are called the reduced space.
    """

    names: list[str]
    types: Array
    rows: Array  # each channel's row in the forward
    scales: Array  # bring each channel type to a similar magnitude
    vectors: Array  # (k, channels): the projectors, and the EEG reference
    basis: Array  # (m, channels), orthonormal, orthogonal to the scaled vectors
    modalities: Array  # (m,): "meg" or "eeg"
    helmet: Helmet | None  # the MEG setup of the forward; None without MEG
    positions: Array  # (channels, 3), from the forward

    def reduce(self, data: Array) -> Array:
        """Transform data from the channels to the reduced space."""
        return (self.basis * self.scales) @ data

    def project(self, data: Array) -> Array:
        """Apply the projectors and the average reference."""
        span = null_space(self.vectors, 1e-5) if len(self.vectors) else np.eye(len(data))
        return span @ (span.T @ data)

    def picks(self, info: mne.Info) -> Array:
        """Find the channels in a recording, and check that it still suits the inverse."""
        picks = match_names(self.names, info.ch_names)
        lost = [n for n, k in zip(self.names, picks) if k < 0 or info.ch_names[k] in info["bads"]]
        if lost:
            raise ValueError(
                f"The inverse uses channels that are bad or missing in these data: {lost[:5]}. "
                "Call make_mpls_inverse with the info of these data."
            )
        check_potentials(info, picks)
        if self.helmet:
            self.helmet.check(info, picks)
        self.check_projectors(info["projs"], [info.ch_names[k] for k in picks])
        return picks

    def check_projectors(self, projs: Sequence[mne.Projection], names: list[str]) -> None:
        """Refuse projectors that the inverse lacks. ``names`` are spelled as in the recording."""
        vectors = _projection_vectors(projs, names)
        if np.abs(self.project(vectors.T)).max(initial=0) > 1e-3:
            raise ValueError(
                "These data have projectors that the inverse lacks. "
                "Call make_mpls_inverse with the info of these data."
            )

    def check_finite(self, data: Array) -> Array:
        """Refuse data, of shape (channels, times), that are not real and finite."""
        if np.iscomplexobj(data):
            raise ValueError("The data are complex. Fit the real and imaginary parts separately.")
        broken = ~np.isfinite(data).all(axis=-1)
        if broken.any():
            names = [self.names[index] for index in np.flatnonzero(broken)]
            raise ValueError(
                f"NaN or infinity in channels {names[:5]}. {advice_on_bads()} In continuous data, "
                "you can also annotate those times as BAD."
            )
        return data


def select_sensors(info: mne.Info, fwd: mne.Forward, noise_cov: mne.Covariance | None) -> Sensors:
    """Keep the good MEG and EEG channels that the data, the forward and the covariance share."""
    types = np.array(info.get_channel_types())
    found = match_names(fwd["sol"]["row_names"], info.ch_names)
    check_potentials(info, found[found >= 0])
    bads = list(info["bads"]) + ([] if noise_cov is None else list(noise_cov["bads"]))
    good = np.isin(types, list(_MODALITY)) & (match_names(info.ch_names, bads) < 0)
    rows = np.flatnonzero((found >= 0) & good[found])
    if not len(rows):
        refuse_intracranial(info)
        raise ValueError(
            f"The data ({info.ch_names[:3]}, ...) and the forward ({fwd['sol']['row_names'][:3]}, "
            "...) share no good MEG or EEG channels. Make the forward from this recording's info."
        )
    if noise_cov is not None:
        rows = rows[match_names([info.ch_names[k] for k in found[rows]], noise_cov.ch_names) >= 0]
        if not len(rows):
            raise ValueError("The noise_cov shares no channels with the data. Compute it anew.")
    picks = found[rows]
    left_out = np.setdiff1d(np.flatnonzero(good & np.isin(types, types[picks])), picks)
    if len(left_out):
        absent = [info.ch_names[k] for k in left_out]
        warn(f"Leaving out {len(absent)} channels not in the forward or noise_cov: {absent[:5]}.")
    helmet = Helmet.of(fwd) if (types[picks] != "eeg").any() else None
    if helmet:
        helmet.check_grade(info, picks)
    names, types = [info.ch_names[k] for k in picks], types[picks]
    power = np.mean(np.square(fwd["sol"]["data"], dtype=float), axis=1)[rows]
    if broken := [name for name, value in zip(names, power) if not np.isfinite(value)]:
        raise ValueError(f"The forward is not finite for {broken[:5]}. {advice_on_bads()}")
    scales = np.array([power[types == kind].mean() ** -0.5 for kind in types])
    projs = list(info["projs"]) + ([] if noise_cov is None else list(noise_cov["projs"]))
    vectors = _projection_vectors(projs, names)
    if (eeg := types == "eeg").any():
        # Each reference adds its own unknown potential to its channels.
        groups = reference_groups(np.array(names)[eeg].tolist()) @ np.eye(len(names))[eeg]
        vectors = np.vstack([vectors, groups / np.linalg.norm(groups, axis=1, keepdims=True)])
        if len(groups) > 1:
            logger.info(f"Channel names show {len(groups)} references; using an average for each")
    basis, modalities = _orthogonal_basis(vectors * scales, np.array([_MODALITY[t] for t in types]))
    if len(basis) < 3:
        raise ValueError(f"Only {len(basis)} independent channels remain; imaging needs 3 or more.")
    logger.info(f"Using {len(names)} channels" + (" (EEG: average reference)" if eeg.any() else ""))
    places = {channel["ch_name"]: channel["loc"][:3] for channel in fwd["info"]["chs"]}
    positions = np.array([places[fwd["sol"]["row_names"][row]] for row in rows])
    return Sensors(names, types, rows, scales, vectors, basis, modalities, helmet, positions)


def _projection_vectors(projs: Sequence[mne.Projection], names: list[str]) -> Array:
    vectors = np.zeros((0, len(names)))
    for proj in projs:
        columns = match_names(names, proj["data"]["col_names"])
        vectors = np.vstack([vectors, proj["data"]["data"][:, columns] * (columns >= 0)])
    norms = np.linalg.norm(vectors, axis=1)
    return vectors[norms > 0] / norms[norms > 0, None]


def _orthogonal_basis(vectors: Array, modalities: Array) -> tuple[Array, Array]:
    """Return a basis of each modality's channels that is orthogonal to the vectors."""
    blocks, labels, order = [], [], []
    for name in np.unique(modalities):
        channels = np.flatnonzero(modalities == name)
        removed = vectors[:, channels][vectors[:, channels].any(axis=1)]
        removed /= np.linalg.norm(removed, axis=1, keepdims=True)
        blocks.append(null_space(removed, 1e-5).T if len(removed) else np.eye(len(channels)))
        labels += [name] * len(blocks[-1])
        order += channels.tolist()
    return block_diag(*blocks)[:, np.argsort(order)], np.array(labels)
