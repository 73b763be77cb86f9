"""A 95% interval for the AUC of a map of correlation, whose windows overlap.

Neighbouring estimates share most of their pixels, so an interval that took them as independent
would be several times too narrow. The scene is cut into blocks that are larger than a window, and
the variance of the AUC is taken between blocks: DeLong's method, for clustered data. Blocks that
lie far apart share a group, so that the memory does not grow with the scene.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32, Float64, Int8, Int64
from changedet.core.geometry import Box

_WINDOWS_IN_BLOCK = 4
"""Along each side."""

_GROUPS_A_SIDE = 8
_BINS = 512
_LARGEST_R = 0.9995
_LEAST_GROUPS = 3
"""A class that lies in fewer groups than this shows too little of its variance."""

_NORMAL_QUANTILE = 1.96


@dataclass(frozen=True, eq=False)
class BlockTally:
    """A histogram of r for each class and group of blocks. Tallies of tiles add up exactly.

    Attributes:
        window: The side of the estimator's window, in pixels.
        counts: ``(2, groups, bins)``: the unchanged class first, and low r first.
    """

    window: int
    counts: Int64

    @classmethod
    def of(cls, r: Float32, labels: Int8, box: Box, window: int) -> "BlockTally":
        """Tally the ``(rows, cols)`` of ``box``, without pixels that are NaN or labelled -1."""
        side = _WINDOWS_IN_BLOCK * window
        rows = np.arange(box.top, box.bottom, dtype=np.int32) // side % _GROUPS_A_SIDE
        columns = np.arange(box.left, box.right, dtype=np.int32) // side % _GROUPS_A_SIDE
        groups = rows[:, None] * _GROUPS_A_SIDE + columns

        used = (labels >= 0) & ~np.isnan(r)
        shape = (2, _GROUPS_A_SIDE**2, _BINS)
        cells = np.ravel_multi_index((labels[used], groups[used], _bin_of(r[used])), shape)
        return cls(window, np.bincount(cells, minlength=math.prod(shape)).reshape(shape))

    def __add__(self, other: "BlockTally") -> "BlockTally":
        return BlockTally(self.window, self.counts + other.counts)

    def interval(self, auc: float) -> tuple[float, float]:
        """The ends of the interval around the map's exact ``auc``. Both classes must be there."""
        from scipy.special import expit, logit, stdtrit

        pixels = self.counts.sum(axis=2)
        shares = pixels / pixels.sum(axis=1, keepdims=True)
        # Kish's effective number of groups, of the class that lies in fewer.
        groups = 1 / (shares**2).sum(axis=1).max()
        variance = (self._influence() ** 2).sum()
        if groups < _LEAST_GROUPS or variance == 0 or auc in (0, 1):
            windows = pixels.sum(axis=1).min() / self.window**2
            return _wilson_interval(auc, max(windows, 1))

        # Windows also overlap across the edges of blocks, which hides this much of the variance.
        seen = (1 - 1 / (3 * _WINDOWS_IN_BLOCK)) ** 2
        error = math.sqrt(variance / seen * groups / (groups - 1))
        # On the logit scale the interval stays between 0 and 1, and is skewed as the AUC is.
        half_width = stdtrit(groups - 1, 0.975) * error / (auc * (1 - auc))
        return float(expit(logit(auc) - half_width)), float(expit(logit(auc) + half_width))

    def _influence(self) -> Float64:
        """How far each group's pixels pull the AUC up or down."""
        unchanged, changed = self.counts / self.counts.sum(axis=(1, 2), keepdims=True)
        all_unchanged, all_changed = unchanged.sum(axis=0), changed.sum(axis=0)
        # For each bin, the share of the other class that it is rightly ordered against.
        unchanged_above = 1 - np.cumsum(all_unchanged) + all_unchanged / 2
        changed_below = np.cumsum(all_changed) - all_changed / 2
        auc = all_changed @ unchanged_above
        return np.asarray(changed @ (unchanged_above - auc) + unchanged @ (changed_below - auc))


def _bin_of(r: Float32) -> Int64:
    """Bins are even in Fisher's z, and so narrow where estimates crowd towards 1."""
    z = np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R))
    position = (z / math.atanh(_LARGEST_R) + 1) / 2
    return np.asarray(np.rint(position * (_BINS - 1)), np.int64)


def _wilson_interval(auc: float, samples: float) -> tuple[float, float]:
    """A cautious interval: an AUC varies no more than a share of the smaller class would."""
    weight = _NORMAL_QUANTILE**2 / samples
    centre = (auc + weight / 2) / (1 + weight)
    half_width = math.sqrt(weight * auc * (1 - auc) + weight**2 / 4) / (1 + weight)
    return float(np.clip(centre - half_width, 0, auc)), float(np.clip(centre + half_width, auc, 1))
