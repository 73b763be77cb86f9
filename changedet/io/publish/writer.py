"""Write a tiled, compressed GeoTIFF box by box, and prove that all of it reached the disk."""

import ctypes
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import rasterio.shutil
from numpy.typing import NDArray
from rasterio.windows import Window

from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.io.gdal import GDAL_ERRORS, gdal_call, open_dataset, root_cause
from changedet.io.publish.creation import WriteOptions, check_creation, cog_options, tiff_options
from changedet.io.publish.staging import final_path, write_failure


@dataclass(frozen=True)
class MapLayout:
    """What a raster holds: a description for each band, and RGB(A) colours for a mask's values."""

    descriptions: Sequence[str]
    dtype: str = "float32"
    nodata: float | None = None
    colours: Mapping[int, tuple[int, ...]] | None = None
    tags: Mapping[str, Any] = field(default_factory=dict)


class RasterWriter:
    """A context manager, for one thread at a time. A clean exit leaves a verified file."""

    def __init__(
        self, path: str | Path, grid: Grid, layout: MapLayout, options: WriteOptions | None = None
    ) -> None:
        self.path = Path(path).absolute()
        self._grid, self._layout, self._options = grid, layout, options or WriteOptions()
        # GDAL's COG driver holds the raster in memory unless it copies from a tiled file.
        self._tiled = Path(f"{self.path}.tiled") if self._options.cog else self.path

    def __enter__(self) -> Self:
        layout = self._layout
        check_creation(self._options, layout.dtype)
        _silence_libtiff()
        with self._reporting():
            self._dataset = open_dataset(
                str(self._tiled),
                "w",
                driver="GTiff",
                count=len(layout.descriptions),
                dtype=layout.dtype,
                nodata=layout.nodata,
                **self._grid.profile(),
                **tiff_options(self._options, layout.dtype),
            )
            self._dataset.descriptions = tuple(layout.descriptions)
            self._dataset.update_tags(**layout.tags)
            if layout.colours:
                self._dataset.write_colormap(1, layout.colours)
        return self

    def write(self, box: Box, array: NDArray[Any]) -> None:
        """Write (rows, cols) or (bands, rows, cols) values."""
        if array.shape[-2:] != box.shape:  # GDAL would stretch them in silence.
            raise ValueError(f"an array of shape {array.shape} does not fill {box}")
        bands = array.reshape(-1, *box.shape).astype(self._layout.dtype, copy=False)
        with self._reporting():
            self._dataset.write(bands, window=Window.from_slices(*box.index[1:]))

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                self._finish()
            else:
                self._abandon()
        finally:
            if self._options.cog:
                self._tiled.unlink(missing_ok=True)

    def _finish(self) -> None:
        with self._reporting():
            self._dataset.close()
            verify(self._tiled)
            if self._options.cog:
                options = cog_options(self._options, self._layout.dtype)
                rasterio.shutil.copy(str(self._tiled), str(self.path), driver="COG", **options)
                verify(self.path)

    def _abandon(self) -> None:
        with suppress(*GDAL_ERRORS), gdal_call():
            self._dataset.close()
        self._tiled.unlink(missing_ok=True)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            with gdal_call():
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


@cache
def _silence_libtiff() -> None:
    """libtiff prints a line to stderr for every failed block, past GDAL's error handler."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(rasterio.shutil.__file__).TIFFSetErrorHandler(None)
