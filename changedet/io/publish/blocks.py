"""Compress the blocks of a GeoTIFF wherever their values are made: in any thread or process."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine
from isal import isal_zlib
from numpy.typing import NDArray
from rasterio.io import MemoryFile

from changedet.core.geometry import Box, Shape, tiles_meeting
from changedet.io.gdal import gdal_call
from changedet.io.tiff import Directory


@dataclass(frozen=True)
class Compressed:
    """One box of a map, ready for the writer.

    ``blocks`` are those that the box covers, by their number in the file. ``pieces`` are the
    values that fill only part of a block, which the writer collects.
    """

    blocks: dict[int, bytes]
    pieces: list[tuple[Box, NDArray[Any]]]


@dataclass(frozen=True)
class Compressor:
    """Makes the blocks of one file, which has this ``shape`` and these ``creation`` options."""

    shape: Shape
    block_shape: Shape
    bands: int
    dtype: str
    creation: Mapping[str, str]
    is_default: bool = False
    """Whether they ask for no more than DEFLATE on the tiles of each band."""

    def __call__(self, box: Box, array: NDArray[Any]) -> Compressed:
        """Compress (rows, cols) or (bands, rows, cols) values."""
        if array.shape[-2:] != box.shape or array.size != self.bands * box.shape[0] * box.shape[1]:
            raise ValueError(f"an array of shape {array.shape} does not fill {box}")
        values = array.reshape(-1, *box.shape).astype(self.dtype, copy=False)
        whole, pieces = [], []
        for block in self._blocks_meeting(box):
            if (part := block.overlap(box)) == block:
                whole.append(block)
            else:
                pieces.append((part, values[part.within(box).index].copy()))
        if not whole:
            return Compressed({}, pieces)
        covered = Box(whole[0].top, whole[0].left, whole[-1].bottom, whole[-1].right)
        if self.is_default:
            contents = [self._deflated(band[b.within(box).index]) for band in values for b in whole]
        else:
            contents = self._with_gdal(values[covered.within(box).index])
        # The bands have blocks of their own unless they are interleaved.
        planes = range(len(contents) // len(whole))
        numbers = [self._number(plane, block) for plane in planes for block in whole]
        return Compressed(dict(zip(numbers, contents, strict=True)), pieces)

    def block_of(self, piece: Box) -> Box:
        return next(self._blocks_meeting(piece))

    def _blocks_meeting(self, box: Box) -> Iterator[Box]:
        return tiles_meeting(box, self.block_shape, self.shape)

    def _number(self, plane: int, block: Box) -> int:
        rows, columns = self.block_shape
        down, across = -(-self.shape[0] // rows), -(-self.shape[1] // columns)
        return (plane * down + block.top // rows) * across + block.left // columns

    def _deflated(self, values: NDArray[Any]) -> bytes:
        """ISA-L makes as small a block as GDAL does, in half the time."""
        block = np.zeros(self.block_shape, self.dtype)
        block[: values.shape[0], : values.shape[1]] = values
        return isal_zlib.compress(block.data.cast("B"), level=2)

    def _with_gdal(self, values: NDArray[Any]) -> list[bytes]:
        """Write a small file in memory and take its blocks, so that every codec works."""
        profile = dict(zip(("count", "height", "width"), values.shape, strict=True))
        creation = {**self.creation, "BLOCKYSIZE": self.block_shape[0], "NUM_THREADS": 1}
        with gdal_call(), MemoryFile() as file:
            # Any transform but the identity, of which rasterio would warn.
            with file.open(
                driver="GTiff", dtype=self.dtype, transform=Affine.scale(2), **profile, **creation
            ) as dataset:
                dataset.write(values)
            content = bytes(file.getbuffer())
        offsets, sizes = Directory(io.BytesIO(content)).blocks()
        return [content[start : start + size] for start, size in zip(offsets, sizes, strict=True)]
