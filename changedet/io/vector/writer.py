"""Write features as a GeoPackage or as GeoJSON, a batch at a time, through pyogrio.

Batches are appended to a GeoPackage, from which GDAL then streams the GeoJSON: appending to that
format would parse the whole file each time.
"""

import contextlib
import errno
import json
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from changedet.core.arrays import Float64
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.core.signals import uninterrupted
from changedet.io.grids.coordinates import crs_of, is_on_earth, reproject, to_ground, wrapped
from changedet.io.vector.placement import LONGEST_EDGE, cut_at_180
from changedet.io.vector.reader import PIXELS_MEMBER
from changedet.io.vector.shapes import Geometries

BATCH_BYTES = 2 * 2**20
"""Features are written last, on top of all that a run holds, so their batches are small."""
BATCH_FEATURES = 2000
# Older versions of QGIS warn of anything newer.
GEOPACKAGE_VERSION = "1.2"
# Of a degree, about a millimetre.
DECIMALS = 8

_ROW_BYTES = 500
_DTYPES = {int: np.int64, float: np.float64, bool: np.bool_, str: object}

Fields = Mapping[str, type]
"""The type of each attribute: int, float, bool or str. Any value may be None."""


class FeatureWriter:
    """Appends features to a GeoPackage, whose layer has the file's name."""

    def __init__(
        self, path: Path, crs: CRS | None, fields: Fields, geometry_type: str, to_degrees: bool
    ) -> None:
        self._path, self._given_crs, self._to_degrees = path, crs, to_degrees
        self._crs = WGS84 if to_degrees else crs
        self._fields, self._geometry_type = fields, geometry_type
        self._wkb: list[bytes | None] = []
        self._rows: list[Sequence[Any]] = []
        self._bytes = self._written = 0

    def write(self, geometries: Geometries, rows: Sequence[Sequence[Any]]) -> None:
        """Add a feature for each geometry, which may be None. A row has a value for each field."""
        if self._to_degrees:
            geometries = cut_at_180(shapely.transform(geometries, self._in_degrees))
        wkb = shapely.to_wkb(shapely.orient_polygons(geometries)).tolist()
        self._wkb += wkb
        self._rows += rows
        self._bytes += sum(len(data or b"") + _ROW_BYTES for data in wkb)
        if self._bytes > BATCH_BYTES:
            self._flush()

    def finish(self) -> None:
        self._flush()
        # On a full disk, GDAL may lose a transaction and say nothing.
        if pyogrio.read_info(self._path)["features"] != self._written:
            raise DataLayerError("features are missing")

    def _in_degrees(self, points: Float64) -> Float64:
        degrees = reproject(points.T, self._given_crs, WGS84)
        if self._geometry_type == "Point":
            degrees = wrapped(degrees, 0, 360)
        return degrees.T.round(DECIMALS)

    def _flush(self) -> None:
        columns: list[NDArray[Any]] = []
        nulls = []
        for at, kind in enumerate(self._fields.values()):
            cells = [row[at] for row in self._rows]
            filled = [kind() if cell is None else kind(cell) for cell in cells]
            columns.append(np.array(filled, _DTYPES[kind]))
            nulls.append(np.array([cell is None for cell in cells], np.bool_))
        own_columns = {"FID": self._unused("fid"), "GEOMETRY_NAME": self._unused("geom")}
        with uninterrupted(), warnings.catch_warnings(action="ignore"):  # Of a missing CRS.
            pyogrio.raw.write(
                self._path,
                np.array(self._wkb, object),
                columns,
                list(self._fields),
                nulls,
                layer=self._path.stem,
                driver="GPKG",
                geometry_type=self._geometry_type,
                promote_to_multi=self._geometry_type.startswith("Multi"),
                crs=self._crs.to_wkt() if self._crs else None,
                append=self._path.exists(),
                dataset_options={"VERSION": GEOPACKAGE_VERSION},
                layer_options=own_columns,
            )
        self._written += len(self._wkb)
        self._wkb, self._rows, self._bytes = [], [], 0

    def _unused(self, name: str) -> str:
        taken = {field.lower() for field in self._fields}
        while name in taken:
            name += "_"
        return name


@contextlib.contextmanager
def open_features(
    path: Path, crs: CRS | None, fields: Fields, geometry_type: str = "MultiPolygon"
) -> Iterator[FeatureWriter]:
    """Write a ``.gpkg``, or under any other name GeoJSON.

    A GeoPackage keeps the CRS. GeoJSON follows RFC 7946, so it is in degrees and cut at 180
    degrees. Without a CRS it says that it is in columns and rows.

    Args:
        crs: That of the geometries that will be written.
        fields: The name and the type of each attribute, in the order of a row.
        geometry_type: ``MultiPolygon`` or ``Point``.
    """
    # Pyogrio takes "!" for the mark of an archive, and would write to what follows it.
    beside = None if "!" in str(path) else path.parent
    name = path.stem.replace("!", "")
    try:
        with tempfile.TemporaryDirectory(prefix=".changedet-", dir=beside) as folder:
            written = Path(folder, f"{name}.gpkg")
            to_degrees = crs is not None and not _is_geopackage(path)
            writer = FeatureWriter(written, crs, fields, geometry_type, to_degrees)
            yield writer
            writer.finish()
            if not _is_geopackage(path):
                written = _as_geojson(written, in_pixels=crs is None)
            shutil.move(written, path)
    except (DataSourceError, DataLayerError) as error:
        cause = str(error).rpartition("failed: ")[2]
        raise OSError(errno.EIO, cause, str(path)) from error


def output_crs(path: Path, grid: Grid) -> CRS | None:
    """The CRS in which `on_map` gives geometries."""
    return crs_of(_output_grid(path, grid))


def on_map(geometries: Geometries, path: Path, grid: Grid) -> Geometries:
    """Take geometries from the columns and rows of a grid to the coordinates for a file."""
    grid = _output_grid(path, grid)
    if not grid.is_located:
        return geometries
    if grid.gcps or grid.rpcs or not _is_geopackage(path):
        geometries = shapely.segmentize(geometries, LONGEST_EDGE)
    return shapely.transform(geometries, lambda points: to_ground(grid, points.T[::-1]).T)


def placement_notes(path: Path, grid: Grid) -> list[Note]:
    """What the reader of features on this grid must know."""
    grid = _output_grid(path, grid)
    if grid.has_transform:
        return []
    if grid.is_located:
        model = "control points" if grid.gcps else "RPCs"
        text = f"{path.name} is placed by {model} alone, so only roughly, and has no areas"
    else:
        text = f"the inputs are not georeferenced, so {path.name} is in pixels (column, row)"
    return [Note("warning", text)]


def _is_geopackage(path: Path) -> bool:
    return path.suffix.lower() == ".gpkg"


def _output_grid(path: Path, grid: Grid) -> Grid:
    """The grid, or its bare pixels if the format cannot hold its coordinates."""
    if is_on_earth(grid) or (grid.has_transform and _is_geopackage(path)):
        return grid
    return Grid(grid.shape)


def _as_geojson(geopackage: Path, in_pixels: bool) -> Path:
    """GDAL's own mode for RFC 7946 is not used, since it loses holes as it cuts at 180 degrees."""
    path = geopackage.with_suffix(".geojson")
    options: dict[str, Any] = {"COORDINATE_PRECISION": DECIMALS, "AUTODETECT_JSON_STRINGS": "NO"}
    if in_pixels:
        options["FOREIGN_MEMBERS_COLLECTION"] = json.dumps({PIXELS_MEMBER: "pixels (column, row)"})
    with (
        uninterrupted(),
        warnings.catch_warnings(action="ignore"),
        pyogrio.open_arrow(geopackage, return_fids=True, batch_size=BATCH_FEATURES) as opened,
    ):
        layer, features = opened
        pyogrio.write_arrow(
            features,
            path,
            driver="GeoJSON",
            geometry_name=layer["geometry_name"],
            geometry_type=layer["geometry_type"],
            layer_options=options | {"ID_FIELD": layer["fid_column"]},
        )
    with open(path, "rb") as file:
        file.seek(max(path.stat().st_size - 8, 0))
        if not file.read().endswith(b"\n]\n}\n"):
            raise DataLayerError("its end is missing")
    return path
