"""Images with no header, which a text file beside them describes.

GAMMA's are big-endian, with a ``.par`` file each. PolSARpro's are little-endian, and share the
``config.txt`` of their folder.
"""

import os
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from changedet.core.arrays import Stored
from changedet.core.errors import InputError
from changedet.core.geometry import Shape
from changedet.core.grid import Grid
from changedet.io.band import Band, Header
from changedet.io.label import StatedUnits

FORMATS = {"FLOAT": ">f4", "SHORT": ">i2", "BYTE": "u1", "FCOMPLEX": ">c8", "SCOMPLEX": ">i2,>i2"}
SUFFIX = re.compile(r"\.(r?mli|r?slc|pwr|grd)$")
MOST_PAR_BYTES = 2**20
INTENSITY = StatedUnits("power", "GAMMA's name for it", by_name=True)


@dataclass(frozen=True)
class _Raw:
    path: str
    shape: Shape
    stored: np.dtype[Any]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.complex64) if self.stored.names else self.stored.newbyteorder("=")

    def __getitem__(self, key: tuple[slice, slice]) -> Stored:
        values = np.memmap(self.path, self.stored, "r", shape=self.shape)[key]
        return np.array(
            values["f0"] + 1j * values["f1"] if self.stored.names else values, self.dtype
        )


def open_gamma(path: str, name: str) -> list[Band] | None:
    """None unless an image's or a map's parameter file lies beside ``path``."""
    stem, suffix = os.path.splitext(path)
    beside = [f"{path}.par", f"{path}_par", *([f"{stem}.par"] if SUFFIX.match(suffix) else [])]
    par = next(map(Path, filter(os.path.isfile, beside)), None)
    if par is None or suffix.lower() in (".tif", ".tiff"):
        return None
    with par.open(errors="replace") as stream:
        fields = dict(re.findall(r"(?m)^(\w+):[ \t]*(.*?)\s*$", stream.read(MOST_PAR_BYTES)))
    if not fields.keys() & {"range_samples", "nlines"}:
        return None
    try:
        grid, stored = _grid(fields), np.dtype(FORMATS[fields.get("image_format", "FLOAT")])
        tags = _tags(fields)
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{name}'s parameter file has a missing or unknown value: {error}."
        ) from error
    band = _raw_band(path, name, par, grid, stored, tags)
    return [band.labelled(units=INTENSITY) if re.search(r"\.r?mli\b", name) else band]


def open_polsarpro(path: str, name: str) -> list[Band] | None:
    """None unless it is an element of a matrix that has a ``config.txt`` but no ENVI header."""
    if not path.endswith(".bin"):
        return None
    file = Path(path)
    config, headers = file.with_name("config.txt"), (f"{path}.hdr", f"{path[:-4]}.hdr")
    if not config.is_file() or any(map(os.path.isfile, headers)):
        return None
    sides = dict(re.findall(r"(Nrow|Ncol)\s+(\d+)", config.read_text(errors="replace")))
    if len(sides) < 2:
        return None
    grid = Grid((int(sides["Nrow"]), int(sides["Ncol"])))
    stored = np.dtype("<c8" if re.fullmatch(r"s[12][12]", file.stem) else "<f4")
    return [_raw_band(path, name, config, grid, stored, {})]


def _raw_band(
    path: str, name: str, sidecar: Path, grid: Grid, stored: np.dtype[Any], tags: dict[str, str]
) -> Band:
    size, needed = os.path.getsize(path), grid.shape[0] * grid.shape[1] * stored.itemsize
    if size != needed:
        raise InputError(
            f"{name} is {'truncated' if size < needed else 'too long'}: it has {size:,} bytes and "
            f"{sidecar.name} promises {needed:,}. Copy it again, or give it its own parameter file."
        )
    header = Header(name, grid, path, tags=tags, files=(Path(path), sidecar))
    return Band(header, _Raw(path, grid.shape, stored))


def _grid(fields: dict[str, str]) -> Grid:
    def number(key: str) -> float:
        return float(fields[key].split()[0])

    if "range_samples" in fields:
        return Grid((int(number("azimuth_lines")), int(number("range_samples"))))
    shape = int(number("nlines")), int(number("width"))
    if fields.get("DEM_projection") == "EQA":
        x, y, code = "lon", "lat", 4326
    elif fields.get("DEM_projection") == "UTM":
        x, y = "east", "north"
        code = (32700 if number("false_northing") else 32600) + int(number("projection_zone"))
    else:
        return Grid(shape)
    width, height = number(f"post_{x}"), number(f"post_{y}")
    # The corner is the centre of the first pixel.
    left, top = number(f"corner_{x}") - width / 2, number(f"corner_{y}") - height / 2
    return Grid(shape, CRS.from_epsg(code), Affine(width, 0, left, 0, height, top))


def _tags(fields: dict[str, str]) -> dict[str, str]:
    tags = {"polarisation": f"{fields.get('sensor', '')} {fields.get('title', '')}"}
    if len(day := fields.get("date", "").split()) >= 3 and int(day[0]):
        seconds = float(fields.get("start_time", "0").split()[0])
        start = datetime(int(day[0]), int(day[1]), int(day[2])) + timedelta(seconds=seconds)
        tags["start_time"] = start.isoformat()
    if heading := float(fields.get("heading", "0").split()[0]):
        tags["pass"] = "ascending" if np.cos(np.radians(heading)) > 0 else "descending"
    return tags
