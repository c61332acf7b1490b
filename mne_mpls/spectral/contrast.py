"""The scalp maps whose power differs by the largest ratio between two conditions.

The maps are common spatial patterns. A permutation test on blocks of trials decides which to keep.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._utils.typing import Array
from ..parameters import PARAMETERS
from ..preprocessing.scalp_maps import ScalpMaps
from ..preprocessing.whitening import brain_rows, inverse_root
from ..stats.randomisation import p_values, relabellings, share_reaching
from .background import eigenvalue_bound, fit_background
from .band_covariance import BandCovariance

FEWEST_BLOCKS = 5  # of each condition, for the permutation test
_SHRINKAGE = 0.05  # of both covariances towards the model of the background
_EVEN_ODDS = 0.02  # the p-value at which a change has a detection probability of 0.5
_DRIFT = 3.0  # cortical power seldom drifts by more than this factor, beyond its sampling error
_MOST_MAPS = 4  # of increases, and again of decreases


@dataclass(frozen=True)
class Contrast:
    """Two conditions' blocks, whitened by their pooled covariance."""

    means: list[BandCovariance]
    background: Array
    whitener: Array
    white: Array  # (blocks, n, n)
    counts: Array  # (blocks,), of their independent samples
    is_first: Array

    @classmethod
    def of(
        cls,
        first: Sequence[BandCovariance],
        second: Sequence[BandCovariance],
        brain: Array,
        sensor: Array,
    ) -> "Contrast":
        """Take each condition's blocks, and the covariances of the background's two parts."""
        rows, blocks = brain_rows(brain), [*first, *second]
        means = [BandCovariance.mean(condition) for condition in (first, second)]
        counts = [mean.count for mean in means]
        pooled = BandCovariance((means[0].covariance + means[1].covariance) / 2, sum(counts))
        floor = (_SHRINKAGE + len(rows) / min(counts) / 2) * fit_background(pooled, brain, sensor)
        background = pooled.covariance + floor
        whitener = inverse_root(rows @ background @ rows.T) @ rows
        white = whitener @ (np.array([block.covariance for block in blocks]) + floor) @ whitener.T
        weights, is_first = np.array([b.count for b in blocks]), np.arange(len(blocks)) < len(first)
        return cls(means, background, whitener, white, weights, is_first)

    def null_maxima(self, seed: int) -> Array | None:
        """Return the largest log ratio over its standard error in each relabelling of the blocks.

        With too few blocks for a test, return None.
        """
        count = min(self.is_first.sum(), (~self.is_first).sum())
        if count < FEWEST_BLOCKS:
            return None
        # The blocks are ranked by power, so that the order of conditions and trials has no effect.
        order = np.argsort(np.trace(self.white, axis1=1, axis2=2), kind="stable")
        smaller = self.is_first if self.is_first.sum() == count else ~self.is_first
        labels = relabellings(smaller[order], seed)[1:, order.argsort()]
        found = (_largest_changes(self.white, self.counts, permuted) for permuted in labels)
        return np.array([np.abs(changes / errors).max() for _, changes, errors in found])

    def changes(self, null: Array | None, interleaved: bool) -> ScalpMaps:
        """Find the increases and decreases, most significant first.

        Unless the conditions were ``interleaved`` in time, a slow drift can look like a difference.
        """
        axes, changes, errors = _largest_changes(self.white, self.counts, self.is_first)
        means, background, n = self.means, self.background, len(axes)
        sizes, counts = np.abs(changes) + 1e-300, [mean.count for mean in means]
        bounds = eigenvalue_bound(n, *counts), eigenvalue_bound(n, *counts[::-1])
        thresholds = np.log(np.where(changes > 0, *bounds))
        probability, p = expit(4 * (sizes - thresholds - np.log(_DRIFT))), np.nan * sizes
        if null is not None:
            p = p_values(sizes / errors, null)
            tested = _EVEN_ODDS / (_EVEN_ODDS + share_reaching(sizes / errors, null))
            thresholds = errors * np.median(null) + 1e-300
            probability = tested if interleaved else np.minimum(tested, probability)

        kept = np.flatnonzero(sizes > np.maximum(thresholds, 1e-6))
        kept = kept[np.argsort(-(sizes / thresholds)[kept])]
        filters, sizes = self.whitener.T @ axes[:, kept], sizes[kept]
        task, control = (np.sum(filters * (m.covariance @ filters), axis=0) + 1e-12 for m in means)
        # The largest of many changes is too large, as is the top singular value of a noisy matrix.
        shrink = np.sqrt(1 - (thresholds[kept] / sizes) ** 2)
        power = shrink * np.abs(task - control)
        noise = (
            PARAMETERS.burstiness * (1 / counts[0] + 1 / counts[1]) / (2 * np.sinh(sizes / 2)) ** 2
        )
        ratios = (task + _SHRINKAGE * control / 5) / (control + _SHRINKAGE * task / 5)
        maps, test = background @ filters * np.sqrt(power), (p[kept], float(p.min()))
        return ScalpMaps(
            maps, noise * power, background, probability[kept], shrink * np.log(ratios), *test
        )


def changes_between(
    first: Sequence[BandCovariance],
    second: Sequence[BandCovariance],
    brain: Array,
    sensor: Array,
    interleaved: bool,
    seed: int = 0,
) -> ScalpMaps:
    """Test and return the changes between two conditions, given each one's blocks."""
    contrast = Contrast.of(first, second, brain, sensor)
    return contrast.changes(contrast.null_maxima(seed), interleaved)


def _largest_changes(white: Array, counts: Array, is_first: Array) -> tuple[Array, Array, Array]:
    """Return the directions that change most, their log ratios, and the standard errors of those.

    ``white`` holds the blocks' covariances, (blocks, n, n), whitened by the pooled covariance.
    """
    weights = [counts * side / (counts @ side) for side in (is_first, ~is_first)]
    axes = np.linalg.eigh(np.tensordot(weights[0] - weights[1], white, 1))[1]
    most = min(_MOST_MAPS, len(axes) // 2)
    axes = axes[:, np.r_[:most, -most:0]]
    powers = np.einsum("kir,ir->kr", white @ axes, axes)
    means = [w @ powers for w in weights]
    scatter = sum(w**2 @ (powers / mean - 1) ** 2 for w, mean in zip(weights, means))
    sampling = 2 / (counts @ is_first) + 2 / (counts @ ~is_first)
    return axes, np.log(means[0] / means[1]), np.sqrt(scatter + sampling)
