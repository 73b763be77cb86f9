"""The pixels that a fit works on: all of a small image, and a fixed sample of a large one."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from changedet.core.arrays import Float32, Float64, Int64, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.core.sampling import patch_rounds
from changedet.io.masks.labels import Labels, open_labels

PATCH_SIDE = 256
MAX_PATCHES = 64
# Pixels within a block of this side may depend on each other without harm to standard errors.
_BLOCK = 16


@dataclass(frozen=True)
class MaskedImage:
    """An image or a stack of them, seen through a mask.

    Attributes:
        read_box: Gives ``(rows, cols)`` or ``(dates, rows, cols)``, with NaN where invalid.
        grid: Where its pixels lie.
        mask: 1 where pixels may be used, or None for all.
        notes: What was guessed or doubtful about the mask.
    """

    read_box: Callable[[Box], Float32]
    grid: Grid
    mask: Labels | None
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, read_box: Callable[[Box], Float32], grid: Grid, mask: Raster | None) -> Self:
        labels = None if mask is None else open_labels(mask, grid)
        return cls(read_box, grid, labels, labels.notes if labels else ())

    def image(self) -> tuple[Float64, tuple[Note, ...]]:
        """The whole image, or a column of its patches with NaN between them."""
        if math.prod(self.grid.shape) <= MAX_PATCHES * PATCH_SIDE**2:
            whole = self._read(Box.whole(self.grid.shape))
            if whole is None:
                raise self._nothing_valid()
            return whole.astype(np.float64), self.notes
        patches = list(self._patches())
        if not patches:
            raise self._nothing_valid()
        mosaic = np.full((len(patches), PATCH_SIDE, PATCH_SIDE), np.nan)
        for slot, values in zip(mosaic, patches, strict=True):
            slot[: values.shape[0], : values.shape[1]] = values
        # A patch's rim has lost its neighbours, and must not take new ones from the next patch.
        mosaic[:, [0, -1]] = mosaic[:, :, [0, -1]] = np.nan
        return mosaic.reshape(-1, PATCH_SIDE), self.notes + _sample_note(np.isfinite(mosaic).sum())

    def series(self, most: int) -> tuple[Float64, Int64, tuple[Note, ...]]:
        """At most ``most`` valid series ``(dates, n)``, and a number for the block of each."""
        rng = np.random.default_rng(0)
        kept: Float64 | None = None  # A column for each series: a random key, its block, its dates.
        valid = patches = 0
        for stack in self._patches():
            rows, columns = np.nonzero(np.isfinite(stack).all(axis=0))
            blocks = (patches * PATCH_SIDE + rows // _BLOCK) * PATCH_SIDE + columns // _BLOCK
            fresh = np.vstack([rng.random(rows.size), blocks, stack[:, rows, columns]])
            kept = fresh if kept is None else np.hstack([kept, fresh])
            if kept.shape[1] > most:  # Reservoir sampling: the lowest keys so far stay.
                kept = kept[:, np.argpartition(kept[0], most)[:most]]
            valid += rows.size
            patches += 1
        if kept is None:
            raise self._nothing_valid()
        sample = kept[2:]
        is_partial = valid > most or patches == MAX_PATCHES
        notes = _sample_note(sample.shape[1]) if is_partial else ()
        return sample, kept[1].astype(np.int64), self.notes + notes

    def _patches(self) -> Iterator[Float32]:
        """Patches that hold data, in an order that depends only on the grid's shape."""
        boxes = list(
            itertools.chain.from_iterable(patch_rounds(self.grid.shape, (PATCH_SIDE, PATCH_SIDE)))
        )
        # Slivers at the edge come last. They would shrink the sample, and a standard error that
        # is taken from the spread between patches would rest on fewer of them.
        boxes.sort(key=lambda box: -math.prod(box.shape))
        found = (values for box in boxes if (values := self._read(box)) is not None)
        return itertools.islice(found, MAX_PATCHES)

    def _read(self, box: Box) -> Float32 | None:
        """The values of a box with NaN outside the mask, or None if none is valid."""
        inside = np.True_ if self.mask is None else self.mask.read(box) == 1
        if not inside.any():
            return None
        values = self.read_box(box)
        valid = inside & np.isfinite(values)
        return np.where(valid, values, np.float32(np.nan)) if valid.any() else None

    def _nothing_valid(self) -> InputError:
        where = "" if self.mask is None else " where --mask is 1"
        return InputError(f"no pixel is valid{where}.")


def _sample_note(pixels: int) -> tuple[Note, ...]:
    text = f"fitted to a fixed sample of {pixels:,} pixels from all over (--mask picks a region)"
    return (Note("guess", text),)
