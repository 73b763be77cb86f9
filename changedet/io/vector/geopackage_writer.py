"""Write outlines to a GeoPackage in the scene's CRS, a batch of features at a time."""

import contextlib
import errno
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from changedet.core.grid import Grid
from changedet.core.signals import uninterrupted
from changedet.detection.regions.outline import Outlines
from changedet.io.grids.coordinates import crs_of, is_on_earth, to_ground

BATCH_BYTES = 8 * 2**20
# Older versions of QGIS warn of anything newer.
VERSION = "1.2"
_TYPES = {int: np.int64, float: np.float64, str: object}


class GeoPackageWriter:
    """The layer has the file's name."""

    def __init__(self, path: Path, grid: Grid, fields: Mapping[str, type]) -> None:
        self._path, self._fields = path, fields
        self._grid = grid if grid.has_transform or is_on_earth(grid) else Grid(grid.shape)
        self._geometries: list[bytes | None] = []
        self._properties: list[Mapping[str, Any]] = []
        self._bytes = self.written = 0

    def write(self, outlines: Outlines, properties: Sequence[Mapping[str, Any]]) -> None:
        bends = self._grid.gcps or self._grid.rpcs
        pixels, starts = outlines.divided() if bends else (outlines.points, outlines.starts)
        points = to_ground(self._grid, pixels.T[::-1].astype(np.float64)).T
        shells = np.flatnonzero(np.append(outlines.shells, True))
        firsts = np.flatnonzero(np.diff(outlines.regions[outlines.shells], prepend=-1, append=-1))
        multi = shapely.GeometryType.MULTIPOLYGON
        regions = shapely.from_ragged_array(multi, points.copy(), (starts, shells, firsts))
        self._geometries += shapely.to_wkb(shapely.orient_polygons(regions)).tolist()
        self._properties += properties
        self._bytes += points.nbytes + 500 * len(properties)
        if self._bytes > BATCH_BYTES:
            self.flush()

    def write_without_geometry(self, properties: Sequence[Mapping[str, Any]]) -> None:
        self._geometries += [None] * len(properties)
        self._properties += properties

    def flush(self) -> None:
        columns = {name: [known[name] for known in self._properties] for name in self._fields}
        values = [
            np.array([kind() if v is None else v for v in columns[name]], _TYPES[kind])
            for name, kind in self._fields.items()
        ]
        crs = crs_of(self._grid)
        with uninterrupted(), warnings.catch_warnings(action="ignore"):  # Of a missing CRS.
            pyogrio.raw.write(
                self._path,
                np.array(self._geometries, object),
                values,
                list(columns),
                [np.array([v is None for v in column], np.bool_) for column in columns.values()],
                layer=self._path.stem,
                driver="GPKG",
                geometry_type="MultiPolygon",
                crs=crs.to_wkt() if crs else None,
                append=self._path.exists(),
                dataset_options={"VERSION": VERSION},
            )
        self.written += len(self._geometries)
        self._geometries, self._properties, self._bytes = [], [], 0


@contextlib.contextmanager
def open_geopackage(
    path: Path, grid: Grid, fields: Mapping[str, type]
) -> Iterator[GeoPackageWriter]:
    try:
        with _plain_name(path) as plain:
            yield (writer := GeoPackageWriter(plain, grid, fields))
            writer.flush()
            # On a full disk, GDAL may lose a transaction and say nothing.
            if pyogrio.read_info(plain)["features"] != writer.written:
                raise DataLayerError("features are missing")
    except (DataSourceError, DataLayerError) as error:
        cause = str(error).rpartition("failed: ")[2]
        raise OSError(errno.EIO, cause, str(path)) from error


@contextlib.contextmanager
def _plain_name(path: Path) -> Iterator[Path]:
    """Pyogrio takes "!" for the mark of an archive, and would write to what follows it."""
    if "!" not in str(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="changedet-") as folder:
        yield Path(folder, path.name)
        shutil.move(Path(folder, path.name), path)
