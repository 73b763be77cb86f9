"""Read one image of a cube, whatever the order of its axes and the shape of its chunks."""

import math
import threading
import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from changedet.core.arrays import Stored
from changedet.io.readers.arrays import working_type
from changedet.io.readers.cubes.axes import Axes
from changedet.io.readers.cubes.cube import Variable
from changedet.io.readers.cubes.georeferencing import OrientedGrid

# A chunk that spans many dates is decompressed whole for any one of them, so the last few blocks
# that were read are kept: the next date is asked for at the same place.
BLOCK_BYTES = 24 * 2**20
CACHE_BYTES = 4 * BLOCK_BYTES

Spans = tuple[tuple[int, int], ...]

_blocks: dict[tuple[str, Spans], Stored] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Planes:
    """The images of one variable."""

    variable: Variable
    axes: Axes
    oriented: OrientedGrid
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = self.variable.data.dtype
        if stored.names or self.axes.part is not None:
            return np.dtype(np.complex64)
        if stored.kind == "i" and self.variable.attrs.get("_Unsigned") in ("true", b"true"):
            return np.dtype(f"u{stored.name}")
        return working_type(stored)

    @property
    def cache_bytes(self) -> int:
        """The most that reading it keeps."""
        variable = self.variable
        is_kept = variable.chunks and any(variable.chunks[axis] > 1 for axis in self.axes.layers)
        return variable.data.dtype.itemsize * math.prod(variable.shape) if is_kept else 0

    def read(self, at: tuple[int, ...], rows: slice, columns: slice) -> Stored:
        """``at`` indexes the axes of the layers."""
        axes, (grid, *flips) = self.axes, self.oriented
        spans = [(0, length) for length in self.variable.shape]
        for axis, index in zip(axes.layers, at, strict=True):
            spans[axis] = index, index + 1
        for axis, key, length, flip in zip(
            axes[:2], (rows, columns), grid.shape, flips, strict=True
        ):
            start, stop, _ = key.indices(length)
            spans[axis] = (length - stop, length - start) if flip else (start, stop)
        values = np.moveaxis(self._fetch(tuple(spans)), (axes.row, axes.column), (0, 1))
        values = values.reshape(*values.shape[:2], 1 if axes.part is None else 2)
        values = values[:: -1 if flips[0] else 1, :: -1 if flips[1] else 1]
        parts = [values[name] for name in values.dtype.names or ()] or [values]
        image = np.array(parts[0][..., 0], self.dtype, order="C")
        if len(parts) > 1 or axes.part is not None:
            image.imag = parts[-1][..., -1]
        return image

    def _fetch(self, spans: Spans) -> Stored:
        block = self._block_around(spans)
        if block == spans:
            return self._load(spans)
        if (values := _blocks.get((self.token, block))) is None:
            values = self._load(block)
            with _lock:
                _blocks[self.token, block] = values
                while sum(kept.nbytes for kept in _blocks.values()) > CACHE_BYTES:
                    del _blocks[next(iter(_blocks))]
        corner = (start for start, _ in block)
        return values[tuple(slice(a - o, b - o) for (a, b), o in zip(spans, corner, strict=True))]

    def _block_around(self, spans: Spans) -> Spans:
        """These rows and columns of as many layers of their chunks as fit in a block."""
        block, variable = list(spans), self.variable
        for axis in self.axes.layers if variable.chunks else ():
            size = variable.data.dtype.itemsize * math.prod(stop - start for start, stop in block)
            chunk, index = variable.chunks[axis] if variable.chunks else 1, spans[axis][0]
            count = max(min(chunk, BLOCK_BYTES // max(size, 1)), 1)
            start = index - index % chunk % count
            end_of_chunk = min(index - index % chunk + chunk, variable.shape[axis])
            block[axis] = start, min(start + count, end_of_chunk)
        return tuple(block)

    def _load(self, spans: Spans) -> Stored:
        return np.asarray(self.variable.data[tuple(slice(*span) for span in spans)])


@dataclass(frozen=True, eq=False)
class CubePlane:
    planes: Planes
    at: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes.oriented.grid.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.planes.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Stored:
        return self.planes.read(self.at, *key)
