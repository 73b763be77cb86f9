"""Maps that one pass over the scene leaves for the next, in raw temporary files."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import ChangedetError
from changedet.core.geometry import Box, Shape
from changedet.core.tiling import tiles_meeting

_STRIP = 128


@dataclass(frozen=True)
class Scratch:
    """(planes, rows, cols) values in the folder ``path``. Any worker writes tiles or reads boxes.

    Each tile has its own file, since network file systems may garble one that several machines
    write. A file holds narrow upright strips, so that a halo costs little to read. It is not
    memory-mapped, which would turn a full disk into a crash.
    """

    path: Path
    shape: Shape
    tile: Shape
    planes: int = 1
    dtype: str = "float32"

    def write(self, box: Box, values: NDArray[Any]) -> None:
        """Store one tile."""
        if next(self._tiles_meeting(box)) != box:
            raise ValueError(f"{box} is not a tile of {self.tile}")
        values = values.reshape(self.planes, *box.shape)
        self.path.mkdir(exist_ok=True)
        # Dask may run a task twice, and the second time while its file is being read.
        draft = self.path / uuid.uuid4().hex
        with open(draft, "wb") as file:
            for left in range(0, box.shape[1], _STRIP):
                strip = values[..., left : left + _STRIP].swapaxes(0, 1)
                file.write(np.ascontiguousarray(strip, self.dtype).data)
        draft.replace(self._file(box))

    def read(self, box: Box) -> NDArray[Any]:
        values = np.empty((self.planes, *box.shape), self.dtype)
        for tile in self._tiles_meeting(box):
            with open(self._file(tile), "rb") as file:
                for offset, held in self._strips(tile, box):
                    strip = np.empty((held.shape[0], self.planes, held.shape[1]), self.dtype)
                    file.seek(offset * strip.itemsize)
                    if file.readinto(strip.data) != strip.nbytes:
                        raise ChangedetError(f"{file.name} was cut short while the run used it")
                    part = held.overlap(box)
                    values[part.within(box).index] = strip.swapaxes(0, 1)[part.within(held).index]
        return values

    def read_plane(self, box: Box) -> NDArray[Any]:
        """The first plane, (rows, cols)."""
        return np.asarray(self.read(box)[0])

    def _file(self, tile: Box) -> Path:
        return self.path / f"{tile.top}_{tile.left}"

    def _tiles_meeting(self, box: Box) -> Iterator[Box]:
        return tiles_meeting(box, self.tile, self.shape)

    def _strips(self, tile: Box, box: Box) -> Iterator[tuple[int, Box]]:
        """The rows of ``box`` in each strip that it meets, and the count of values before them."""
        wanted = box.overlap(tile).within(tile)
        for strip in tiles_meeting(wanted, (tile.shape[0], _STRIP), tile.shape):
            before = strip.left * tile.shape[0] + wanted.top * strip.shape[1]
            rows = Box(wanted.top, strip.left, wanted.bottom, strip.right)
            yield before * self.planes, rows.shifted(tile.top, tile.left)
