"""Tell a variable's axes apart by their names and coordinates, and decode its times."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from changedet.io.readers.cubes.variable import Cube, Variable, text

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
_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "s": 1, "mil": 1e-3, "mic": 1e-6, "n": 1e-9}
_SINCE = re.compile(
    r"\s*(?P<unit>d|h|min|s|mil|mic|n)\w* since "
    r"(?P<y>\d{1,4})-(?P<m>\d\d?)-(?P<d>\d\d?)[ T]?(?P<clock>.*)"
)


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
    """The times in UTC, or None if the values are none."""
    if coordinate.data.dtype.kind == "M":
        return list(coordinate.load().astype("datetime64[s]").ravel().tolist())
    since = _SINCE.fullmatch(text(coordinate.attrs.get("units", "")))
    calendar = text(coordinate.attrs.get("calendar", "standard")).lower()
    if not since or not re.search("standard|gregorian", calendar):
        return None
    clock = re.sub(r"\b(\d)\b", r"0\1", since["clock"].replace("UTC", "").replace(" ", ""))
    try:
        day = f"{since['y']:0>4}-{since['m']:0>2}-{since['d']:0>2}"
        start = datetime.fromisoformat(f"{day}T{clock or '00'}")
    except ValueError:
        return None
    start = start.astimezone(UTC).replace(tzinfo=None) if start.tzinfo else start
    if start.year < 1582 and "proleptic" not in calendar:  # The start is then a Julian date.
        years = start.year - (start.month < 3)
        shift = years // 100 - years // 400 - 2
    else:
        shift = 0
    seconds = coordinate.load().ravel() * float(_SECONDS[since["unit"]]) + start.microsecond / 1e6
    seconds += shift * _SECONDS["d"]
    known = np.abs(seconds) < 7e10
    return [
        start.replace(microsecond=0) + timedelta(seconds=round(value)) if is_known else None
        for value, is_known in zip(seconds.tolist(), known, strict=True)
    ]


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
