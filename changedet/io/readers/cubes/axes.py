"""Tell a variable's axes apart by their names and coordinates, and decode its times."""

import re
import warnings
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.io.readers.cubes.cube import Cube, Variable, text

_NAMES = {
    "x": re.compile(r"(?i)x(_?coord\w*|_?dim)?|lon(gitude)?|easting"),
    "y": re.compile(r"(?i)y(_?coord\w*|_?dim)?|lat(itude)?|northing"),
    "column": re.compile(r"(?i)col(umn)?s?|(slant_?|ground_?)?range|samples?|pixels?|width"),
    "row": re.compile(r"(?i)rows?|azimuth(_?time)?|lines?|height"),
    "layer": re.compile(r"(?i)t|times?|dates?|bands?|pol(ari[sz]ation)?s?|variable|channels?"),
    "part": re.compile(r"(?i)|complex|ri|iq|re_?im"),
}
_ATTRIBUTES = {
    "x": {"X", "projection_x_coordinate", "longitude", "degrees_east"},
    "y": {"Y", "projection_y_coordinate", "latitude", "degrees_north"},
}


class Axes(NamedTuple):
    """Positions among a variable's dimensions. ``part`` holds the real and the imaginary part."""

    row: int
    column: int
    layers: tuple[int, ...]
    part: int | None


def axes_of(cube: Cube, variable: Variable) -> Axes:
    """Where no name tells, the rows and the columns come last."""
    dims = list(range(len(variable.dims)))
    part = None
    if len(dims) > 2 and variable.shape[-1] == 2 and _NAMES["part"].fullmatch(variable.dims[-1]):
        part = dims.pop()
    kinds = {at: _kind(variable.dims[at], coordinate_of(cube, variable, at)) for at in dims}
    row, column = (
        next((at for name in names for at in dims if kinds[at] == name), None)
        for names in (("y", "row"), ("x", "column"))
    )
    # The axes that nothing names are preferred to those of time and band.
    free = sorted(set(dims) - {row, column}, key=lambda at: (kinds[at] != "layer", at))
    column = free.pop() if column is None else column
    row = free.pop() if row is None else row
    if len(dims) == 2 and "layer" in kinds.values():  # The rows of a radar image are times.
        row, column = dims
    return Axes(row, column, tuple(sorted(free)), part)


def coordinate_of(cube: Cube, variable: Variable, at: int) -> Variable | None:
    found = cube.find(variable.dims[at], variable.group) if variable.dims[at] else None
    return found if found and found.shape[:1] == (variable.shape[at],) else None


def map_coordinate(cube: Cube, variable: Variable, at: int, axis: str) -> Variable | None:
    """The ``x`` or ``y`` of a dimension. Plain HDF5 has it beside the variable, unlinked."""
    beside = (
        other
        for other in cube.variables.values()
        if other.shape == (variable.shape[at],)
        and other.dims[0] in ("", other.name if not variable.dims[at] else variable.dims[at])
        and other.group == variable.group
    )
    for found in filter(None, (coordinate_of(cube, variable, at), *beside)):
        if found.data.dtype.kind in "iuf" and _kind(found.name, found) == axis:
            return found
    return None


def times_of(coordinate: Variable) -> list[datetime | None] | None:
    """The times in UTC, to the second, or None if the values are none."""
    is_counted = " since " in text(coordinate.attrs.get("units", ""))
    if coordinate.data.dtype.kind not in ("Miuf" if is_counted else "MO"):
        return None
    values = np.ravel(coordinate.data[...])
    if values.dtype.kind in "iuf":
        values = _decoded(values, coordinate.attrs)
    if values.dtype.kind == "M":
        return list((values + np.timedelta64(500, "ms")).astype("datetime64[s]").tolist())
    if not all(hasattr(value, "timetuple") for value in values):
        return None
    with suppress(ValueError):  # A model's calendar may have a 30th of February.
        return [datetime(*value.timetuple()[:6]) for value in values]
    return None


def _decoded(counts: NDArray[Any], attrs: dict[str, Any]) -> NDArray[Any]:
    """CF's counts from an epoch, in any calendar. They stay numbers if the units are no time."""
    import xarray

    rules = {key: text(attrs[key]) for key in ("units", "calendar") if key in attrs}
    fills = {key: np.ravel(attrs[key])[0] for key in ["_FillValue"] if key in attrs}
    encoded = xarray.Dataset({"times": ("index", counts, rules | fills)})
    with suppress(ValueError, OverflowError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of early years and of rounding.
        return np.asarray(xarray.decode_cf(encoded)["times"])
    return counts


def _kind(name: str, coordinate: Variable | None) -> str | None:
    attrs = coordinate.attrs if coordinate else {}
    said = {text(attrs.get(key, "")) for key in ("axis", "standard_name", "units")}
    for kind, names in _NAMES.items():
        if (name and names.fullmatch(name)) or said & _ATTRIBUTES.get(kind, set()):
            return kind
    is_time = coordinate and (
        coordinate.data.dtype.kind == "M" or any(" since " in s for s in said)
    )
    return "layer" if is_time else None
