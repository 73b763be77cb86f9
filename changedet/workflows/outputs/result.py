"""What the results of ``detect`` and ``monitor`` share."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import ChangedetError, InputError
from changedet.core.grid import Grid
from changedet.detection.classes import NODATA
from changedet.io.maps import read_header, read_whole


class RunResult:
    """A summary, and maps on disk that are read, whole, when first asked for."""

    def __init__(self, summary: dict[str, Any], folder: Path, keep: bool = False) -> None:
        """With ``keep`` the maps are read at once, since the folder is a temporary one."""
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
