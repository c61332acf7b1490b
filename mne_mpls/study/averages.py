"""Finding out from the data how a stored average was made, since its comment does not tell."""

from itertools import permutations

import mne
import numpy as np

from .._utils.typing import Array

_TOLERANCE = 1e-3  # of an average's size; files hold single precision
_VALUES_PER_TRIAL = 20  # the equations that are used for each unknown weight


def trials_behind(evoked: mne.Evoked, epochs: mne.BaseEpochs) -> list[mne.BaseEpochs]:
    """Return the trials whose mean an average is, or two sets for a difference, or nothing.

    An average is a weighted sum of trials, and has far more values than there are trials. So least
    squares recovers the weights, whatever query or name the trials were selected by.
    """
    names, step = _data_channels(evoked), 1 / evoked.info["sfreq"]
    inside = (epochs.times > evoked.times[0] - step / 2) & (
        epochs.times < evoked.times[-1] + step / 2
    )
    if inside.sum() != len(evoked.times) or not set(names) <= set(epochs.ch_names):
        return []
    average = evoked.get_data(names)
    scales = np.abs(average).max(axis=1, keepdims=True).clip(1e-30)
    target = (average / scales).ravel()
    trials = (epochs.get_data(names)[..., inside] / scales).reshape(len(epochs), -1)
    some = np.random.default_rng(0).permutation(len(target))[: _VALUES_PER_TRIAL * len(trials)]
    weights = np.linalg.lstsq(trials[:, some].T, target[some], rcond=None)[0]
    sides = [sign * weights > 0.5 / len(trials) for sign in (1, -1)]
    means = [trials[side].mean(axis=0) if side.any() else 0 * target for side in sides]
    if not sides[0].any() or not _agree(means[0] - means[1], target):
        return []
    ends = epochs.times[inside][[0, -1]]
    return [epochs[np.flatnonzero(s)].crop(*ends, verbose="error") for s in sides if s.any()]


def differences_among(averages: dict[str, mne.Evoked]) -> dict[str, list[str]]:
    """Name the two averages whose difference each stored contrast is, up to a positive factor.

    A pipeline may have renamed the conditions, and left their old names in the contrast's comment.
    """
    names, pairs = _data_channels(next(iter(averages.values()))), {}
    data = {name: evoked.get_data(names).ravel() for name, evoked in averages.items()}
    for name in (name for name in averages if " - " in name):
        others = [n for n in data if " - " not in n and data[n].shape == data[name].shape]
        for first, second in permutations(others, 2):
            if _agree(_unit(data[first] - data[second]), _unit(data[name])):
                pairs[name] = [first, second]
    return pairs


def _data_channels(evoked: mne.Evoked) -> list[str]:
    return [evoked.ch_names[k] for k in mne.pick_types(evoked.info, meg=True, eeg=True)]


def _unit(values: Array) -> Array:
    return values / (np.linalg.norm(values) or 1.0)


def _agree(found: Array, expected: Array) -> bool:
    return bool(np.linalg.norm(found - expected) < _TOLERANCE * np.linalg.norm(expected))
