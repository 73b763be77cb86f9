"""What ``detect`` returns."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32, UInt8
from changedet.core.errors import ChangedetError, InputError
from changedet.core.grid import Grid
from changedet.detection.classes import NODATA
from changedet.io.maps import read_header, read_whole


class Detection:
    """The summary and the maps of a run. Maps on disk are read, whole, when first asked for.

    A map is ``(rows, cols)``, or ``(bands, rows, cols)`` if it has several bands.

    Attributes:
        summary: The content of ``summary.json``.
    """

    def __init__(self, summary: dict[str, Any], folder: Path, keep: bool = False) -> None:
        self.summary = summary
        self._folder = folder.absolute()
        self._maps: dict[str, NDArray[Any]] = {}
        self._written = {name: _stamp(self._folder / name) for name in summary["outputs"]}
        self._headers = {
            name: read_header(folder / name) for name in self._written if name.endswith(".tif")
        }
        if keep:
            self._maps = {name: read_whole(folder / name) for name in self._headers}

    @property
    def crs(self) -> Any:
        """The maps' ``rasterio.crs.CRS``, or None."""
        return self._grid.crs

    @property
    def transform(self) -> Any:
        """The ``Affine`` from (column, row) to the CRS; the identity without georeferencing."""
        return self._grid.transform

    def to_xarray(self) -> Any:
        """Every map as a variable of an ``xarray.Dataset``, with coordinates and CRS."""
        from changedet.io.xarray_output import to_dataset

        maps = {}
        for name, header in self._headers.items():
            values = self._map(name)
            fill = {"nodata": NODATA} if values.dtype == np.uint8 else {}
            maps[name.removesuffix(".tif")] = (values, header.bands, {**header.tags, **fill})
        return to_dataset(maps, self._grid)

    @property
    def correlation(self) -> Float32:
        """The estimate of r; NaN where it is undefined."""
        return self._map("correlation.tif")

    @property
    def coherence(self) -> Float32:
        """For complex dates: the magnitude of their coherence, from 0 to 1."""
        return self._map("coherence.tif", "give complex dates")

    @property
    def ratio(self) -> Float32:
        """The later dates over the reference, in dB."""
        return self._map("ratio.tif")

    @property
    def score(self) -> Float32:
        """The evidence that was decided on; higher means changed."""
        return self._map("score.tif")

    @property
    def change(self) -> UInt8:
        """0 unchanged, 1 changed, 255 nodata."""
        return self._map("change.tif")

    @property
    def kind(self) -> UInt8:
        """0 unchanged, 1 brighter, 2 darker, 3 decorrelated only, 255 nodata."""
        return self._map("kind.tif")

    @property
    def interval(self) -> Float32:
        """With ``uncertainty``: lower and upper bound, posterior mean and standard deviation."""
        return self._map("interval.tif", "pass uncertainty=True to detect")

    @property
    def _grid(self) -> Grid:
        return next(iter(self._headers.values())).grid

    def _map(self, name: str, remedy: str = "") -> NDArray[Any]:
        if name not in self._written:
            remedy = "add it to `only`" if self.summary["settings"].get("only") else remedy
            raise InputError(f"this run has no {name.removesuffix('.tif')} map; {remedy}")
        if name not in self._maps:
            if _stamp(self._folder / name) != self._written[name]:
                raise ChangedetError(
                    f"{self._folder / name} is no longer the file that this run wrote"
                )
            self._maps[name] = read_whole(self._folder / name)
        return self._maps[name]


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
