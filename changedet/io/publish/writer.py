"""Write a tiled, compressed GeoTIFF box by box, and prove that all of it reached the disk."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import rasterio.shutil
from numpy.typing import NDArray

from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.io.gdal import GDAL_ERRORS, gdal_call, libtiff_silenced, open_dataset, root_cause
from changedet.io.publish.blocks import Compressed, Compressor
from changedet.io.publish.creation import WriteOptions, check_creation, cog_options, tiff_options
from changedet.io.publish.sidecars import write_sidecars
from changedet.io.publish.staging import final_path, write_failure
from changedet.io.tiff import Directory


@dataclass(frozen=True)
class MapLayout:
    """What a raster holds: a description for each band, and RGB(A) colours for a mask's values.

    ``sidecars`` are texts by suffix, ``.aux.xml`` or ``.qml``, which come and go with the raster.
    """

    descriptions: Sequence[str]
    dtype: str = "float32"
    nodata: float | None = None
    colours: Mapping[int, tuple[int, ...]] | None = None
    tags: Mapping[str, Any] = field(default_factory=dict)
    sidecars: Mapping[str, str] = field(default_factory=dict)


class RasterWriter:
    """A context manager, for one thread at a time. A clean exit leaves a verified file.

    GDAL writes the header. The blocks are appended as they come from ``compress``, which may
    run anywhere. Each pixel must be written exactly once.
    """

    def __init__(
        self, path: str | Path, grid: Grid, layout: MapLayout, options: WriteOptions | None = None
    ) -> None:
        self.path = Path(path).absolute()
        self._grid, self._layout, self._options = grid, layout, options or WriteOptions()
        # GDAL's COG driver holds the raster in memory unless it copies from a tiled file.
        self._tiled = Path(f"{self.path}.tiled") if self._options.cog else self.path
        self._unfinished: dict[Box, tuple[NDArray[Any], int]] = {}

    def __enter__(self) -> Self:
        layout, creation = self._layout, tiff_options(self._options, self._layout.dtype)
        check_creation(self._options, layout.dtype)
        with self._reporting(), gdal_call():
            with libtiff_silenced:
                self._write_header(creation)
            with open(self._tiled, "rb") as file:
                directory = Directory(file)
                self._offsets, self._sizes = directory.blocks()
                block_shape = directory.block_shape
        bands = len(layout.descriptions)
        is_default = not self._options.creation and creation["COMPRESS"] == "DEFLATE"
        self.compress = Compressor(
            self._grid.shape, block_shape, bands, layout.dtype, creation, is_default
        )
        return self

    def write(self, box: Box, array: NDArray[Any]) -> None:
        """Compress (rows, cols) or (bands, rows, cols) values in this thread, and append them."""
        self.append(self.compress(box, array))

    def append(self, tile: Compressed) -> None:
        with self._reporting(), open(self._tiled, "ab") as file:
            for number, content in tile.blocks.items():
                self._offsets[number], self._sizes[number] = file.tell(), len(content)
                file.write(content)
        for box, values in tile.pieces:
            self._collect(box, values)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                self._finish()
        finally:
            if self._options.cog or error is not None:
                self._tiled.unlink(missing_ok=True)

    def _write_header(self, creation: Mapping[str, str]) -> None:
        layout = self._layout
        with open_dataset(
            str(self._tiled),
            "w",
            driver="GTiff",
            count=len(layout.descriptions),
            dtype=layout.dtype,
            nodata=layout.nodata,
            SPARSE_OK="YES",
            **self._grid.profile(),
            **creation,
        ) as dataset:
            dataset.descriptions = tuple(layout.descriptions)
            dataset.update_tags(**layout.tags)
            if layout.colours:
                dataset.write_colormap(1, layout.colours)
        open_dataset(str(self._tiled)).close()  # On a full disk GDAL may have said nothing.

    def _collect(self, piece: Box, values: NDArray[Any]) -> None:
        block = self.compress.block_of(piece)
        held, filled = self._unfinished.pop(block, None) or (
            np.empty((len(values), *block.shape), values.dtype),
            0,
        )
        held[piece.within(block).index] = values
        if filled + values.size < held.size:
            self._unfinished[block] = held, filled + values.size
        else:
            self.write(block, held)

    def _finish(self) -> None:
        if not self._sizes.all():
            raise ValueError(f"part of {self.path.name} was never written")
        with self._reporting(), gdal_call():
            with open(self._tiled, "r+b") as file:
                Directory(file).set_blocks(self._offsets, self._sizes)
            if self._options.cog:
                options = cog_options(self._options, self._layout.dtype)
                with libtiff_silenced:
                    rasterio.shutil.copy(str(self._tiled), str(self.path), driver="COG", **options)
            verify(self.path)
            write_sidecars(self.path, self._layout.sidecars)
            _start_flushing(self.path)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        # Rasterio raises SystemError when GDAL fails without a message.
        except (*GDAL_ERRORS, OSError, SystemError) as error:
            cause = _system_cause(self.path, self._tiled) or root_cause(error)
            raise write_failure(final_path(self.path), cause) from error


def verify(path: Path) -> None:
    """Raise OSError unless each block of each band and overview lies inside the file.

    GDAL can lose the end of a file to a full disk and report nothing.
    """
    with open_dataset(str(path)) as dataset:
        _verify_blocks(dataset, path.stat().st_size)
        levels = len(dataset.overviews(1))
    for level in range(levels):
        with open_dataset(str(path), overview_level=level) as overview:
            _verify_blocks(overview, path.stat().st_size)


def _start_flushing(path: Path) -> None:
    """Let the disk work while the run goes on, so that publishing has less to wait for."""
    if sys.platform == "linux":
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _verify_blocks(dataset: Any, file_size: int) -> None:
    for band in dataset.indexes:
        blocks = np.ceil(np.divide(dataset.shape, dataset.block_shapes[0])).astype(int)
        for row, column in np.ndindex(*blocks):
            offset, size = (
                int(dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=band) or 0)
                for item in ("OFFSET", "SIZE")
            )
            if not offset or not size or offset + size > file_size:
                raise OSError("part of the file did not reach the disk")


def _system_cause(*files: Path) -> str | None:
    """GDAL drops the system's reason for a failed write, so provoke it once more."""
    for file in files:
        try:
            with open(file, "ab") as stream:
                stream.write(os.urandom(1 << 20))
        except OSError as error:
            return error.strerror
    return None
