"""Points with their attributes, from a vector file or from a table as spreadsheets save it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from changedet.core.arrays import Bool, Float64, Int8, Int64
from changedet.core.errors import InputError
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io import paths
from changedet.io.grids.coordinates import are_degrees, crs_of, described, whereabouts
from changedet.io.tables import Row, Table, is_missing, is_table, read_rows
from changedet.io.vector.attributes import read_attributes
from changedet.io.vector.frame import Frame
from changedet.io.vector.reader import MOST_TITLE_ROWS, VectorFile, geometry_header, open_vector

REFERENCE = "reference"

# The headings of coordinates, as patterns for x and y. The first pair that a table has counts.
_HEADINGS = {
    "degrees": ("lon|long|lng|longitude", "lat|latitude"),
    "map": ("(point_?)?x(_?coord(inate)?)?|easting", "(point_?)?y(_?coord(inate)?)?|northing"),
    "pixels": ("col|column", "row"),
}
_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True, eq=False)
class Points:
    """The points of a file, in its order.

    Attributes:
        pixels: (2, n) rows and columns on the grid, from its top left corner. NaN has no place.
        header: The names of the attributes.
        rows: The attributes of each point. A table's are text.
        places: How a message calls each point, such as "line 7".
    """

    name: str
    grid: Grid
    pixels: Float64
    header: list[str]
    rows: Sequence[Sequence[Any]]
    places: list[str]
    files: tuple[Path, ...]
    notes: tuple[Note, ...]

    @property
    def on_grid(self) -> Bool:
        return _on_grid(self.pixels, self.grid)

    @property
    def indices(self) -> Int64:
        """(2, n) row and column of the pixel that holds each point, or -1 off the grid."""
        return np.where(self.on_grid, np.floor(self.pixels), -1).astype(np.int64)

    def column(self, name: str) -> list[Any] | None:
        """An attribute of every point, in whatever case its name is written."""
        found = [at for at, heading in enumerate(self.header) if _key(heading) == name]
        if len(found) > 1:
            raise InputError(f"{self.name} has the column {name!r} twice. Rename or remove one.")
        return [row[found[0]] for row in self.rows] if found else None

    def reference(self, changed: Sequence[float] = (), ignore: Sequence[float] = ()) -> Int8:
        """For each point 1 changed, 0 unchanged, or -1 if it is empty or to be ignored.

        Args:
            changed: The values that mean change, if they are not just 1. All others then mean none.
            ignore: The values to leave out, beside -1.
        """
        cells = self.column(REFERENCE)
        if cells is None:
            raise InputError(
                f"{self.name} holds points, but no column named {REFERENCE!r}; it has "
                f"{', '.join(self.header[:20])}. Add one, with 1 where the ground changed and 0 "
                "where it did not."
            )
        labels = np.full(len(cells), -1, np.int8)
        for at, cell in enumerate(cells):
            text = "" if cell is None else str(cell).strip()
            value = _value_of(text)
            if is_missing(text) or value in {*ignore, -1} - set(changed):
                continue
            if value is None or (not changed and value not in (0, 1)):
                raise InputError(
                    f"{self.name}, {self.places[at]}: the reference is {text[:40]!r}. Write 1 for "
                    "changed or 0 for unchanged, or leave it empty."
                )
            labels[at] = value in (changed or (1,))
        return labels

    def nowhere(self) -> InputError:
        return InputError(
            f"No point of {self.name} lies on the images{whereabouts(self.grid)}. "
            "Check its CRS, and that longitude and latitude are not swapped."
        )


def read_points(source: Any, grid: Grid) -> Points:
    """Read a table with columns of coordinates, or the points of a vector file or of geometries."""
    if is_table(source):
        table = read_rows(source)
        if points := table_points(table, grid):
            return points
        if not geometry_header(table):
            raise no_coordinates(table)
    with open_vector(source, points=True) as vector:
        return vector_points(vector, grid)


def vector_points(vector: VectorFile, grid: Grid) -> Points:
    """The features of an open file on a grid. Each must be a single point."""
    header, rows, _ = read_attributes(vector)
    read = vector.geometries()
    geometries = vector.decoded(read.wkb)
    places = [f"feature {number}" for number in range(1, len(rows) + 1)]
    is_point = shapely.get_num_coordinates(geometries) == 1
    if not is_point.all():
        at = int(np.argmin(is_point))
        found = "no geometry" if geometries[at] is None else f"a {geometries[at].geom_type}"
        raise InputError(f"{vector.name}, {places[at]}: it has {found}, not a single point.")
    xy = shapely.get_coordinates(geometries).T
    pixels = vector.frame(read.crs, xy, grid).to_pixels(xy)
    notes = tuple(vector.notes)
    return Points(vector.name, grid, pixels, header, rows, places, vector.files, notes)


def table_points(table: Table, grid: Grid) -> Points | None:
    """None unless the table has headings of coordinates. Titles above them are passed over."""
    for at, header in enumerate(table.rows[:MOST_TITLE_ROWS]):
        if found := _coordinate_columns(header, grid):
            rows = [row for row in table.rows[at + 1 :] if _is_data(row, header)]
            break
    else:
        return None
    kind, columns = found
    width = len(header.cells)
    cells = [(row.cells + ("",) * width)[:width] for row in rows]
    xy = np.empty((2, len(rows)))
    for at, row in enumerate(rows):
        xy[:, at] = [table.number(cells[at][column], row.line) for column in columns]
        where = f"{table.path}, line {row.line}"
        if np.isnan(xy[:, at]).any():
            raise InputError(f"{where}: a coordinate is missing. Fill it in, or remove the row.")
        if any(row.cells[width:]):
            raise InputError(
                f"{where}: there are more cells than headings. "
                "Quote cells that hold the delimiter, such as numbers with a decimal comma."
            )
    name = paths.display_name(table.path)
    pixels, notes = _placed(name, xy, kind, grid)
    places = [f"line {row.line}" for row in rows]
    files = () if paths.is_remote(table.path) else (Path(table.path),)
    return Points(name, grid, pixels, list(header.cells), cells, places, files, table.notes + notes)


def no_coordinates(table: Table) -> InputError:
    return InputError(
        f"{table.path} has no columns of coordinates. Head them longitude and latitude, "
        f"or x and y, and add a column named {REFERENCE!r} with 1 for changed and 0 for unchanged."
    )


def _key(heading: str) -> str:
    """In lower case, and without a remark in brackets such as a unit."""
    bare = re.sub(r"[(\[].*", "", heading).strip().lower()
    return re.sub(r"[\s_-]+", "_", bare)


def _coordinate_columns(header: Row, grid: Grid) -> tuple[str, list[int]] | None:
    keys = [_key(cell) for cell in header.cells]
    kinds = list(_HEADINGS) if grid.is_located else reversed(_HEADINGS)
    for kind in kinds:
        found = [
            [at for at, key in enumerate(keys) if re.fullmatch(pattern, key)]
            for pattern in _HEADINGS[kind]
        ]
        if all(found):
            if any(len(columns) > 1 for columns in found):
                raise InputError(
                    f"Line {header.line} of the table heads a coordinate twice: "
                    f"{', '.join(header.cells)}. Rename or remove one."
                )
            return kind, [columns[0] for columns in found]
    return None


def _is_data(row: Row, header: Row) -> bool:
    return row.cells != header.cells and not row.is_comment


def _placed(name: str, xy: Float64, kind: str, grid: Grid) -> tuple[Float64, tuple[Note, ...]]:
    """A table states no CRS. Its x and y are degrees if they can be and then meet the scene."""
    own = crs_of(grid)
    if kind == "degrees" and (own is None or not are_degrees(xy)):
        cause = "its numbers are not degrees" if own else "the images have no CRS"
        raise InputError(f"{name} has longitude and latitude, but {cause}. Head them x and y.")
    if kind == "degrees":
        return Frame(grid, WGS84).to_pixels(xy), ()
    if kind == "pixels" or not grid.is_located:
        note = Note("guess", f"Reading {name} in columns and rows, counted from 0.")
        return Frame(grid, in_pixels=True).to_pixels(xy), (note,)
    crs = own
    if own and are_degrees(xy) and _on_grid(Frame(grid, WGS84).to_pixels(xy), grid).any():
        crs = WGS84
    note = Note("guess", f"Reading x and y of {name} in {described(crs)}.")
    return Frame(grid, crs).to_pixels(xy), (note,)


def _on_grid(pixels: Float64, grid: Grid) -> Bool:
    return np.asarray(((pixels >= 0) & (pixels < np.reshape(grid.shape, (2, 1)))).all(axis=0))


def _value_of(text: str) -> float | None:
    if re.fullmatch(r"[+-]?\d+([.,]0*)?", text):
        return float(text.replace(",", "."))
    return _WORDS.get(text.lower())
