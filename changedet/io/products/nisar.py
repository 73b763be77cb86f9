"""NISAR's HDF5 products: GCOV covariances, GSLC and RSLC complex samples, and GUNW coherence.

The images are at ``science/LSAR/<product>/<grids or swaths>/frequencyA/<polarisation>``. Frequency
B is a narrow band with coarser pixels, and is read only when ``--band`` names it.
"""

import re
from functools import partial

import numpy as np

from changedet.core.arrays import Bool, Int64
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.io.band import Band, Header
from changedet.io.label import Label, OneOf, StatedUnits, merged
from changedet.io.products.general import tag_label
from changedet.io.products.names import time_of
from changedet.io.readers.derived import Surface

LAYER = re.compile(r"(?:grids|swaths)/frequency(?P<frequency>[AB])/(?P<name>\w+)$")
TERM = re.compile(r"(?P<row>[HVRL][HV])(?P<column>[HVRL][HV])?")
COHERENCE = re.compile(r"frequencyA/(unwrappedI|i)nterferogram/[HV]{2}/coherenceMagnitude$")
# The number of a subswath. 0 is partly focused and 255 lies outside the swath.
USABLE = OneOf(tuple(range(1, 255)))


def label(band: Band) -> Label | None:
    header = band.header
    if not re.match(r"science/[LS]SAR/", header.variable):
        return None
    about = {k.rpartition("/")[2]: v for k, v in header.tags.items() if "/identification/" in k}
    if COHERENCE.search(header.variable):
        since, time = (
            time_of(about.get(f"{which}ZeroDopplerStartTime", ""))
            for which in ("reference", "secondary")
        )
        return merged(Label("coherence", time=time, since=since), tag_label(about))
    return merged(_layer(header), tag_label(about))


def _layer(header: Header) -> Label:
    layer = LAYER.search(header.variable)
    if not layer:
        return Label("other")
    frame = f"frequency {layer['frequency']}"
    if layer["name"] == "mask":
        return Label("mask", frame=frame, usable=USABLE)
    if layer["name"] == "inputDataExceptionMask":  # Not every code that it holds means harm.
        return Label("mask")
    if not (term := TERM.fullmatch(layer["name"])):
        return Label("other")
    row, column = term["row"], term["column"]
    has_a = any(LAYER.search(path) and "/frequencyA/" in path for path in header.variables)
    is_spare = layer["frequency"] == "B" and has_a
    if column not in (None, row):
        return Label("other") if is_spare else Label("cross term", between=(row, column))
    image = Label("other" if is_spare else "image", frame=frame)
    if column:
        stated = Label(units=StatedUnits("power", "a NISAR covariance"))
    else:
        stated = merged(_calibration(header), _valid_samples(header))
    return merged(image, Label(polarisation=row), stated)


def _calibration(header: Header) -> Label | None:
    """Samples are beta nought once divided by a table, which the processor fills with ones."""
    product = "/".join(header.variable.split("/")[:3])
    table = header.variables.get(f"{product}/metadata/calibrationInformation/geometry/beta0")
    values = np.empty(0) if table is None else np.asarray(table[...])
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size:
        return None
    subject, value = f"The table of beta0 in {header.file_name}", float(values.mean())
    if np.ptp(values) > 0.001 * values.min():
        return Label(
            note=Note("warning", f"{subject} varies, and this calibration is not applied.")
        )
    guess = Note("guess", f"{subject} is {value:g}, not 1. Taking it to divide the amplitude.")
    return Label(gain=value**-2, note=None if value == 1 else guess)


def _valid_samples(header: Header) -> Label | None:
    """Each line of each subswath has a first valid sample, and one past the last.

    A tool that crops a product may leave them stale: for other lines, or with nothing between.
    """
    group = header.variable.rpartition("/")[0]
    count = int(header.tags.get(f"{group}/numberOfSubSwaths", 5))
    paths = (f"{group}/validSamplesSubSwath{number + 1}" for number in range(count))
    tables = [header.variables[path] for path in paths if path in header.variables]
    rows, columns = header.grid.shape
    if not tables or any(table.shape != (rows, 2) for table in tables):
        return None
    ranges = np.array([table[...] for table in tables], np.int64).clip(0, columns)
    if not (ranges[..., 0] < ranges[..., 1]).any():
        return None
    return Label(valid=Surface(partial(_within, ranges), header.grid.shape, np.dtype(bool)))


def _within(ranges: Int64, box: Box) -> Bool:
    lines, columns = ranges[:, box.top : box.bottom], np.arange(box.left, box.right)
    return np.asarray(((lines[..., :1] <= columns) & (columns < lines[..., 1:])).any(axis=0))
