"""Sample variograms of images with gaps."""

import numpy as np
from scipy import fft

from changedet.core.arrays import Bool, Float64
from changedet.core.errors import InputError


class PixelPairs:
    """The pairs of valid pixels within each of some tiles, grouped by their distance.

    ``distances`` is ``(h,)``, and ``counts`` ``(tiles, h)`` holds each pair once in each order.
    """

    def __init__(self, valid: Bool, max_distance: float) -> None:
        """``valid`` is ``(tiles, rows, cols)``."""
        self.valid = valid
        reach = [min(int(max_distance), side - 1) for side in valid.shape[1:]]
        self._shape = [fft.next_fast_len(n, True) for n in np.add(valid.shape[1:], reach)]
        down, right = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
        squared = down**2 + right**2
        wanted = (squared > 0) & (squared <= max_distance**2)
        distinct = np.unique(squared[wanted])
        self._offsets = down[wanted], right[wanted]
        self._grouping = (squared[wanted][:, None] == distinct).astype(np.float64)
        self._mask = fft.rfft2(valid.astype(np.float64), self._shape)
        counts = np.rint(self._by_distance(np.abs(self._mask) ** 2))
        present = counts.any(axis=0)
        if not present.any():
            raise InputError(f"no two valid pixels lie within {max_distance:g} of each other.")
        self.distances: Float64 = np.sqrt(distinct[present])
        self.counts: Float64 = counts[:, present]
        self._grouping = self._grouping[:, present]

    def sums(self, values: Float64) -> Float64:
        """Half the squared differences of ``(..., tiles, rows, cols)``, summed like ``counts``."""
        values = np.where(self.valid, values, 0)
        squares = (fft.rfft2(values**2, self._shape) * self._mask.conj()).real
        return self._by_distance(squares - np.abs(fft.rfft2(values, self._shape)) ** 2)

    def _by_distance(self, spectrum: Float64) -> Float64:
        by_offset = fft.irfft2(spectrum, self._shape)
        return np.asarray(by_offset[..., *self._offsets] @ self._grouping)
