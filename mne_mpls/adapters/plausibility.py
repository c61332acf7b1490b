"""Warnings about EEG whose correlations are unlike those of potentials at these electrodes.

The skull blurs potentials, so neighbouring electrodes correlate, and the smoothest maps have most
of the power.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.messages import advice, warn
from .._utils.typing import Array

_FEWEST_CHANNELS, _FEWEST_SAMPLES = 16, 50
# The power of each of the three smoothest maps, over that of the next twelve. It is typically 10
# for potentials, and 1 for their Laplacian or for electrodes in the wrong order.
_LEAST_SMOOTHNESS = 2.0
_UNRELATED, _RELATED = 0.2, 0.75  # a channel's largest correlation with any other
_EXCHANGED = 0.5  # the rise in correlation with the neighbours that an exchange must give to both
_ODD = 1.3  # both must also differ from their neighbours by so many times the usual amount
_CHANCE_FACTOR = 1.3  # the typical correlation must be this multiple of the level of chance


def warn_if_implausible(eeg: Array, positions: Array, names: list[str]) -> None:
    """Check EEG, (channels, samples), as it is referenced in the file."""
    varied = np.ptp(eeg, axis=1) > 0
    if varied.sum() < _FEWEST_CHANNELS or eeg.shape[1] < _FEWEST_SAMPLES:
        return
    eeg, positions = eeg[varied], positions[varied]
    best = _best_correlations(eeg)
    if np.median(best) <= _CHANCE_FACTOR * np.median(_best_correlations(eeg, eeg.shape[1] // 2)):
        return  # the data are sensor noise, or too short
    # A sound electrode can lie where a lone source has no field, but it is then a quiet one.
    sizes = eeg.std(axis=1)
    alone = (best < _UNRELATED) & (sizes > np.sqrt(1 - _RELATED) * np.median(sizes))
    if alone.any():  # one that drifts or jumps still rises and falls with its neighbours
        rises = np.sign(np.diff(eeg))
        chance = np.median(_best_correlations(rises, eeg.shape[1] // 2))
        alone &= _best_correlations(rises) < 2 * chance
    if np.median(best) > _RELATED and alone.any():
        warn(
            f"The channels {np.array(names)[varied][alone].tolist()} correlate with no other, so "
            f"they seem to hold only noise. {advice_on_bads()}"
        )
    if not np.isfinite(positions).all():
        return
    if _smoothness(eeg, positions) < _LEAST_SMOOTHNESS:
        warn(
            "The scalp maps are far less smooth than potentials are, so the sources may be wrong. "
            "If the data are a current source density (surface Laplacian), export the potentials "
            "instead. Otherwise check that the electrodes' positions are in the channels' order."
        )
    elif pairs := np.array(names)[varied][_exchanged(eeg, positions)].tolist():
        warn(
            f"The electrodes {' and '.join(pairs[0])} disagree with their neighbours, but agree "
            "with each other's. Their leads or names seem to be exchanged, which gives false "
            f"sources. Correct the names, or leave them out. {advice_on_bads()}"
        )


def advice_on_bads() -> str:
    """Say how to leave channels out."""
    return advice("Add them to info['bads'].", "Leave them out with --bads.")


def _exchanged(eeg: Array, positions: Array) -> Array:
    """Find the pairs of channels, (pairs, 2), that fit far better at each other's place."""
    distances = cdist(positions, positions)
    weights = np.exp(-((distances / np.sort(distances)[:, 3:4].clip(1e-9)) ** 2) * 2)
    np.fill_diagonal(weights, 0.0)
    eeg = np.diff(eeg)  # or else blinks, which reach every electrode, would hide the rest
    eeg = eeg - np.median(eeg, axis=0)
    around = weights / weights.sum(axis=1, keepdims=True) @ eeg
    # Each place's neighbours are compared with each channel.
    alike = _standardised(around) @ _standardised(eeg).T
    own = np.linalg.norm(around - eeg, axis=1, keepdims=True)
    better = (alike - alike.diagonal()[:, None] > _EXCHANGED) & (own > _ODD * np.median(own))
    better &= (alike > np.median(alike.diagonal()) / 2) & (weights < 0.01)  # not adjacent
    gains = (better & better.T) * (alike + alike.T)
    best = gains.argmax(axis=1)  # each channel has one partner at most
    first = np.flatnonzero((best[best] == np.arange(len(best))) & (best > np.arange(len(best))))
    first = first[gains[first, best[first]] > 0]
    return np.column_stack([first, best[first]])


def _standardised(data: Array) -> Array:
    data = data - data.mean(axis=1, keepdims=True)
    return data / (np.linalg.norm(data, axis=1, keepdims=True) + 1e-300)


def _best_correlations(data: Array, shift: int = 0) -> Array:
    """Return each channel's largest correlation with another. A long shift gives that of chance."""
    data = _standardised(data)
    return np.abs(data @ np.roll(data, shift, axis=1).T * (1 - np.eye(len(data)))).max(axis=1)


def _smoothness(eeg: Array, positions: Array) -> float:
    """Order maps by smoothness, as the eigenvectors of the electrodes' distances do."""
    centring = np.eye(len(eeg)) - 1 / len(eeg)
    maps = np.linalg.eigh(centring @ cdist(positions, positions) @ centring)[1][:, :15]
    powers = np.sum((maps.T @ _standardised(centring @ eeg)) ** 2, axis=1)
    return float(powers[:3].mean() / (powers[3:].mean() + 1e-300))
