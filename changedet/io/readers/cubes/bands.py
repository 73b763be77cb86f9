"""The images of a cube's variables as bands, with their times and names."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.band import Band, Header, NoImageError, under_one_header
from changedet.io.label import Label
from changedet.io.readers.cubes.axes import axes_of, times_of
from changedet.io.readers.cubes.cube import Cube, Variable, text
from changedet.io.readers.cubes.georeferencing import OrientedGrid, UnevenError, grid_of
from changedet.io.readers.cubes.planes import CubePlane, Planes

UNNAMED = "__xarray_dataarray_variable__"
MOST_LAYERS = 100_000
_NOT_AN_IMAGE = re.compile(r"(?i)lat(itude)?|lon(gitude)?|x|y|.*_(bnds|bounds)")
_TIME = re.compile(r"(?i)t|times?|dates?|datetime")


class _Coordinate(NamedTuple):
    """A value for each layer along one axis, or one for all where ``position`` is None."""

    name: str
    position: int | None
    values: list[Any]
    is_axis: bool

    @property
    def is_time(self) -> bool:
        return bool(_TIME.fullmatch(self.name))


def bands_of(cube: Cube, name: str, wanted: str = "", keep_order: bool = False) -> list[Band]:
    """The bands of the ``wanted`` variable, or of all that are images.

    Images are turned north up, unless they are to ``keep_order`` and need no transposing.
    """
    images = {path: variable for path, variable in cube.variables.items() if _is_image(variable)}
    if not images or (wanted and wanted not in images):
        there = f" It has {', '.join(images)}." if images else ""
        raise (InputError if wanted else NoImageError)(
            f"{name} holds no image {wanted or 'with rows and columns'}.{there}"
        )
    linked = {n for v in images.values() for n in text(v.attrs.get("coordinates", "")).split()}
    images = {p: v for p, v in images.items() if p == wanted or v.name not in linked} or images
    variables = {path: each.data for path, each in cube.variables.items()}
    file = Header(name, Grid((1, 1)), tags=_tags(cube), files=cube.files, variables=variables)
    if wanted or len(images) == 1:
        return _of_variable(cube, images[wanted or next(iter(images))], file, keep_order)
    bands = []
    for number, (path, variable) in enumerate(images.items(), 1):
        own = _of_variable(cube, variable, replace(file, name=f"{name}:{path}"), keep_order)
        bands += [replace(band, variable_number=number) for band in own]
    return bands


def _is_image(variable: Variable) -> bool:
    dtype = variable.data.dtype
    numeric = dtype.kind in "buifc" or (
        len(dtype.names or ()) == 2 and all(dtype[at].kind in "if" for at in (0, 1))
    )
    shaped = len(variable.shape) > 1 and 0 not in variable.shape
    return numeric and shaped and not _NOT_AN_IMAGE.fullmatch(variable.name)


def _tags(cube: Cube) -> dict[str, str]:
    """The attributes of every group, and the single values that HDF5 products use for theirs."""
    tags = {
        f"{group}/{key}".lstrip("/"): text(value)
        for group, attrs in cube.attrs.items()
        for key, value in attrs.items()
    }
    single = (each for each in cube.variables.values() if each.shape in ((), (1,)))
    return tags | {each.path: text(each.load()) for each in single}


def _of_variable(cube: Cube, variable: Variable, file: Header, keep_order: bool) -> list[Band]:
    axes = axes_of(cube, variable)
    north_up = not keep_order or axes.row > axes.column
    try:
        oriented, label = grid_of(cube, variable, axes, north_up), Label()
    except UnevenError as error:
        oriented = OrientedGrid(Grid((variable.shape[axes.row], variable.shape[axes.column])))
        warning = (
            f"The coordinates {error} of {file.name} are not evenly spaced, so it is read without "
            "georeferencing. Sort them, or resample the cube to a regular grid."
        )
        label = Label(note=Note("warning", warning))
    planes = Planes(variable, axes, oriented)
    header = replace(
        file, grid=oriented.grid, variable=variable.path, cache_bytes=planes.cache_bytes
    )
    return under_one_header(list(_bands(cube, planes, header, label)))


def _bands(cube: Cube, planes: Planes, header: Header, label: Label) -> Iterator[Band]:
    variable, attrs = planes.variable, planes.variable.attrs
    lengths = [variable.shape[axis] for axis in planes.axes.layers]
    if math.prod(lengths) > MOST_LAYERS:
        raise InputError(
            f"{header.name} has over {MOST_LAYERS:,} layers. Check the names of its axes."
        )
    of_group = cube.attrs.get(variable.group, {}) if variable.group else {}
    shared = {key: text(value) for key, value in {**of_group, **attrs}.items()}
    coordinates = list(_coordinates(cube, planes))
    numbered = _numbered_axes(coordinates, lengths)
    nodata = _number(attrs, "_FillValue", "missing_value", "nodata")
    if nodata and nodata < 0 and planes.dtype.kind == "u":
        nodata += 256**planes.dtype.itemsize
    for index, at in enumerate(np.ndindex(*lengths), 1):
        times, labels, tags = [], [], dict(shared)
        for coordinate in coordinates:
            position = coordinate.position
            value = coordinate.values[0 if position is None else at[position]]
            if position is not None:
                tags[coordinate.name] = str(value)
            if isinstance(value, datetime) and (coordinate.is_axis or coordinate.is_time):
                times.append(value)
            elif isinstance(value, str) and coordinate.is_axis:
                labels.append(value)
        labels += [f"{variable.dims[planes.axes.layers[n]]}{at[n] + 1}" for n in numbered]
        yield Band(
            header,
            CubePlane(planes, at),
            index,
            description="_".join(filter(None, [variable.name.replace(UNNAMED, ""), *labels])),
            nodata=nodata,
            scale=_number(attrs, "scale_factor") or 1.0,
            offset=_number(attrs, "add_offset") or 0.0,
            tags=tags,
            label=label,
            time=times[0] if times else None,
        )


def _numbered_axes(coordinates: list[_Coordinate], lengths: list[int]) -> list[int]:
    """An axis beside that of time or of names holds something else, though it may not say what."""
    named = set()
    for coordinate in coordinates:
        is_named = coordinate.is_time or isinstance(coordinate.values[0], datetime | None | str)
        if is_named and coordinate.position is not None:
            named.add(coordinate.position)
    others = [axis for axis, length in enumerate(lengths) if length > 1 and axis not in named]
    return others if named else []


def _coordinates(cube: Cube, planes: Planes) -> Iterator[_Coordinate]:
    variable, layers = planes.variable, planes.axes.layers
    dims = [variable.dims[axis] for axis in layers]
    for other in cube.variables.values():
        shape = other.shape[:-1] if other.data.dtype == "S1" else other.shape
        if len(shape) > 1 or cube.find(other.name, variable.group) is not other:
            continue
        dim = other.dims[0] if shape else None
        if dim == "" and _TIME.fullmatch(other.name) and len(dims) == 1:  # Plain HDF5.
            dim = dims[0] if shape == (variable.shape[layers[0]],) else None
        if dim in dims and (dim or _TIME.fullmatch(other.name)):
            values = times_of(other) or other.load().tolist()
            yield _Coordinate(other.name, dims.index(dim), values, dim in (other.name, ""))
        elif not shape and (times := _TIME.fullmatch(other.name) and times_of(other)):
            yield _Coordinate(other.name, None, times, False)
    # This is where rioxarray keeps the descriptions of a raster's bands.
    titles = variable.attrs.get("long_name")
    titles = list(map(text, titles)) if isinstance(titles, list | tuple | np.ndarray) else []
    if dims == ["band"] and len(titles) == variable.shape[layers[0]]:
        yield _Coordinate("band", 0, titles, True)


def _number(attrs: dict[str, Any], *keys: str) -> float | None:
    for key in keys:
        values = np.ravel(attrs.get(key, []))
        if values.size and values.dtype.kind in "iufc":
            return float(values[0].real)
    return None
