"""``changedet inspect``: how the files will be read, and why."""

import json
import math
from typing import Any

import click

from changedet.cli.options import (
    command_with,
    declared_options,
    images_argument,
    json_option,
)
from changedet.workflows.options import commands


@command_with(*declared_options(commands.INSPECT), json_option())
@images_argument
def command(images: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Show how the images will be read, and why.

    For each image: its time, polarisation and track where they are known, its units, fill, valid
    share and looks, and the shift of its content against the first, in rows and columns.
    detect reads them in just this way.

    \b
    Example:
      changedet inspect before.tif after.tif --band VV
    """
    from changedet.workflows.inspect import inspect

    found = inspect(images, **options)
    click.echo(json.dumps(found, indent=2) if as_json else _as_text(found))


def _as_text(found: dict[str, Any]) -> str:
    cells = [_row(image) for image in found["images"]]
    header = [name for name in cells[0] if any(row[name] for row in cells)]
    rows = [header, *([row[name] or "unknown" for name in header] for row in cells)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    facts = [("grid", _grid(found["grid"]))]
    for image in found["images"]:
        shape = image["grid"]["rows"], image["grid"]["columns"]
        if shape != (found["grid"]["rows"], found["grid"]["columns"]):
            facts.append(("cut from", f"{image['file']}: {_grid(image['grid'])}"))
        if negatives := image["clamped_negatives"]:
            facts.append(("clamped", f"{image['file']}: {negatives:,} negative values set to 0"))
    facts += [
        ("model", _model(found)),
        ("speckle", found["dependence"]["verdict"]),
    ]
    lines += ["", *(f"{name:<9}{text}" for name, text in dict.fromkeys(facts))]
    # Names and tags come from the files, and must not be able to steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _model(found: dict[str, Any]) -> str:
    if found["images"][0]["units"] == "coherence":
        return "maps of coherence"
    basis = "estimated" if found["looks_estimated"] else "given"
    matrix = f", with the {found['matrix']} matrix" if found["matrix"] else ""
    return f"{found['model']}, {found['looks']:g} looks ({basis}){matrix}"


def _row(image: dict[str, Any]) -> dict[str, str | None]:
    fills = [] if image["nodata"] is None else [f"{float(image['nodata']):g}"]
    fills += [f"{value:g} (undeclared)" for value in image["undeclared_fill"]]
    shift = "{rows:g}, {columns:g}".format(**image["shift"]) if image["shift"] else "unknown"
    more = len(image["slices"]) - 1
    return {
        "file": image["file"] + (f" and {more} more" if more else ""),
        "band": f"{image['band']} {image['band_name'] or ''}".strip(),
        "time": f"{image['since']} to {image['time']}" if "since" in image else image["time"],
        "polarisation": image["polarisation"],
        "track": image["track"],
        "type": image["dtype"],
        "units": image["units"],
        "fill": ", ".join(fills) or "none",
        "valid": f"{image['valid_share']:.1%}",
        "looks": f"{image['looks']:g}" if image["looks"] else "unknown",
        "shift": "reference" if image["date"] == 1 else shift,
        "units from": ("a guess: " if image["guessed"] else "") + image["reason"],
    }


def _grid(grid: dict[str, Any]) -> str:
    size = f"{grid['rows']} rows x {grid['columns']} columns"
    crs = grid["crs"] or "no CRS"
    crs = crs.split('"')[1] if '"' in crs else crs
    if grid["gcps"]:
        return f"{size}, {grid['gcps']} control points in {crs}"
    if grid["rpcs"] and not grid["transform"]:
        return f"{size}, located by RPCs"
    if not grid["transform"]:
        return f"{size}, no georeferencing"
    a, b, x, d, e, y = grid["transform"]
    pixel = f"pixels of {math.hypot(a, d):.6g} x {math.hypot(b, e):.6g}"
    return f"{size}, {crs}, {pixel}, corner at {x:.10g}, {y:.10g}"
