"""Masks of known change (``--truth``) or of stable ground (``--stable``), as labels."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from changedet.core.arrays import Int8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.align import Placed, assumptions, footprint
from changedet.io.readers.opening import open_source
from changedet.io.readers.source import Source, Stored, is_path
from changedet.io.vector.geojson import is_geojson, open_geojson

MOST_VALUES = 1000
SCAN_PIXELS = 1 << 22
GREY_STEP = 0x010101


class Labels(Protocol):
    """Picklable, and safe to read from several threads."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    @property
    def files(self) -> tuple[Path, ...]: ...

    def read(self, box: Box) -> Int8:
        """(rows, cols) labels: 1 yes, 0 no, -1 ignore."""


@dataclass(frozen=True)
class RasterLabels:
    """``extent`` is where the source lies on the scene. ``yes``, ``ignored``: stored codes."""

    source: Source
    extent: Box
    yes: tuple[float, ...] = ()
    ignored: tuple[float, ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files

    def read(self, box: Box) -> Int8:
        labels = np.full(box.shape, -1, np.int8)
        if not (inside := box.overlap(self.extent)).is_empty:
            codes, missing = _read_codes(self.source, inside.within(self.extent))
            part = labels[inside.within(box).index]
            part[...] = _is_among(codes, self.yes)
            if self.ignored:
                part[_is_among(codes, self.ignored)] = -1
            if missing is not None:
                part[missing] = -1
        return labels


def open_labels(
    source: Any, grid: Grid, changed: Sequence[float] = (), ignore: Sequence[float] = ()
) -> Labels:
    """Open a raster, an array or GeoJSON polygons as labels on ``grid``.

    >>> open_labels(np.array([[0, 255, -1]]), Grid((1, 3))).read(Box(0, 0, 1, 3))
    array([[ 0,  1, -1]], dtype=int8)
    """
    if is_path(source) and is_geojson(os.fspath(source)):
        if changed or ignore:
            raise InputError(f"{source} holds polygons: drop --truth-changed and --truth-ignore.")
        return open_geojson(Path(source), grid)
    opened = open_source(source, "the mask")
    data = opened.data_bands
    if (len(data) != 1 and not opened.is_rgb) or data[0].is_complex:
        raise InputError(
            f"{opened.name} is not a mask of one real band. Extract one with gdal_translate -b."
        )
    mask, scene = Placed(opened.name, opened.grid), Placed("the scene", grid)
    labels = RasterLabels(opened, footprint(mask, scene))
    notes = assumptions(mask, scene) if is_path(source) else []
    inside = labels.extent.overlap(Box.whole(grid.shape))
    if inside.shape != grid.shape:
        text = f"{opened.name} covers only part of the images; the rest is ignored."
        notes.append(Note("warning", text))
    values = _values_by_code(opened, _distinct_codes(opened, inside.within(labels.extent)))
    yes, ignored, remarks = _classify(opened, values, set(changed), set(ignore))
    return replace(labels, yes=yes, ignored=ignored, notes=(*notes, *remarks))


def _read_codes(source: Source, box: Box) -> tuple[Stored, Stored | None]:
    """Stored values, with RGB packed into one number, and where they are masked or NaN."""
    band = source.bands[0]
    codes = band.read(box)
    if source.is_rgb:
        green, blue = (other.read(box).astype(np.int64) for other in source.bands[1:3])
        codes = codes.astype(np.int64) << 16 | green << 8 | blue
    missing = band.hidden(box)
    if codes.dtype.kind == "f":
        missing = ~np.isfinite(codes) if missing is None else missing | ~np.isfinite(codes)
    return codes, missing


def _is_among(codes: Stored, wanted: tuple[float, ...]) -> Stored:
    return codes == wanted[0] if len(wanted) == 1 else np.isin(codes, wanted)


def _distinct_codes(source: Source, box: Box) -> list[float]:
    """Reads the whole mask, so that a stray value is refused before the work and not after."""
    found: set[float] = set()
    rows = max(SCAN_PIXELS // box.shape[1] // 256, 1) * 256
    for part in tiles(box.shape, (rows, SCAN_PIXELS // 256)):
        codes, missing = _read_codes(source, part.shifted(box.top, box.left))
        codes = codes if missing is None else codes[~missing]
        if codes.size:
            low, high = codes.min(), codes.max()
            between = np.unique(codes[(codes != low) & (codes != high)])
            found.update([low.item(), high.item(), *between[: MOST_VALUES + 1].tolist()])
        if len(found) > MOST_VALUES:
            raise InputError(
                f"{source.name} holds over {MOST_VALUES} different values, so it is not a mask. "
                "Give a raster of 0 and 1."
            )
    return sorted(found)


def _values_by_code(source: Source, codes: list[float]) -> dict[float, float]:
    """The value that the user sees for each code: its grey level if the mask is a grey picture."""
    band = source.bands[0]
    if source.is_rgb:
        return {code: code if code % GREY_STEP else code // GREY_STEP for code in codes}
    values = {code: code for code in codes}
    if band.palette is not None:
        shown = [code for code in codes if code != band.nodata and code < len(band.palette)]
        colours = band.palette[[int(code) for code in shown], :3]
        black_and_white = np.isin(colours, (0, 1, 255)).all()
        if (colours == colours[:, :1]).all() and (black_and_white or not set(shown) <= {0, 1}):
            values.update(zip(shown, colours[:, 0].tolist(), strict=True))
    return values


def _classify(
    source: Source, values: dict[float, float], changed: set[float], ignore: set[float]
) -> tuple[tuple[float, ...], tuple[float, ...], list[Note]]:
    """The codes that mean yes, those to ignore, and what the user should know."""
    if changed & ignore:
        raise InputError("--truth-changed and --truth-ignore share a value. Give it to only one.")
    notes = []
    found = set(values.values())
    skipped = (ignore | {-1}) - changed
    nodata = values.get(source.bands[0].nodata)  # type: ignore[arg-type]
    if nodata is not None and nodata not in changed | skipped:
        others = found - skipped - {nodata}
        if nodata == 0 and (others <= changed if changed else len(others) < 2):
            text = "tags 0 as nodata, which would remove a class; 0 is read as a label"
            notes.append(Note("warning", f"{source.name} {text} (--truth-ignore 0 overrides)."))
        else:
            skipped.add(nodata)
            if nodata == 0 or others == {0}:
                text = f"tags {nodata:g} as nodata, so those pixels are ignored"
                fix = "list it in --truth-changed if it means change" if nodata else "not unchanged"
                notes.append(Note("warning", f"{source.name} {text} ({fix})."))
    if not changed:
        changed = _default_changed(source, found - skipped, found)
    elif not changed & found:
        text = f"holds none of the --truth-changed values, only {_listed(source, found)}"
        notes.append(Note("warning", f"{source.name} {text}."))
    yes = tuple(code for code, value in values.items() if value in changed)
    return yes, tuple(code for code, value in values.items() if value in skipped), notes


def _default_changed(source: Source, labelled: set[float], found: set[float]) -> set[float]:
    marks = labelled - {0}
    one_colour_on_black = source.is_rgb and len(marks) == 1 and 0 in labelled
    if marks <= {1} or marks == {255} or one_colour_on_black:
        return marks
    raise InputError(
        f"{source.name} holds the values {_listed(source, found)}, not just 0 and 1 or 0 and 255."
        "\nSay what they mean with --truth-changed and --truth-ignore; the rest is unchanged."
    )


def _listed(source: Source, values: set[float]) -> str:
    texts = [
        f"{value} (#{int(value):06x})" if source.is_rgb and value > 255 else f"{value:.9g}"
        for value in sorted(values)
    ]
    return ", ".join(texts if len(texts) <= 20 else [*texts[:16], "...", *texts[-3:]])
