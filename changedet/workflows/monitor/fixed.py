"""The settings that a state depends on, so that a run with others cannot go on from it."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.errors import InputError
from changedet.core.options import flag_of
from changedet.detection.alerts.record import MOST_DETECTIONS
from changedet.io.paths import display_name, is_path, is_remote, resolve
from changedet.io.vector.geo_interface import as_geojson, is_geometry
from changedet.workflows.options import commands
from changedet.workflows.options.settings import DEFAULTS, MASKS, Settings

_DECIDING = (*commands.READING, *commands.AREA, *commands.section("Decision"), *commands.ALERTS)
_FREE = ("dates", "looks", "forget", "min_size")
FIXED = tuple(name for name in _DECIDING if name in commands.MONITOR and name not in _FREE)


def check_settings(settings: Settings) -> None:
    """Refuse what the state has no room for."""
    if settings.confirm > MOST_DETECTIONS:
        raise InputError(f"--confirm must be at most {MOST_DETECTIONS}, not {settings.confirm}")


def fixed_settings(settings: Settings) -> dict[str, Any]:
    """Those that differ from the default, so that a later version may add options."""
    values = {name: getattr(settings, name) for name in FIXED}
    values |= {name: digest_of(values[name]) for name in FIXED if name in MASKS}
    values["kind"] = tuple(sorted(set(settings.kind)))
    given = {name: value for name, value in values.items() if value != DEFAULTS[name]}
    if settings.nodata:
        given["nodata"] = sorted(map(str, settings.nodata))
    # As it will be read back, with lists for tuples.
    return dict(json.loads(json.dumps(given)))


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """In words, or empty.

    >>> differences({"confirm": 2, "aoi": "1f"}, {"aoi": "9c"})
    '--aoi is another area, --confirm was 2'
    """
    changed = [name for name in FIXED if old.get(name) != new.get(name)]
    return ", ".join(f"{flag_of(name)} {_was(name, old.get(name))}" for name in changed)


def _was(name: str, value: Any) -> str:
    if value is None:
        return "was not given"
    if name in MASKS:
        return "is another area"
    return f"was {' '.join(map(str, value)) if isinstance(value, list) else value}"


def digest_of(mask: Any, attributes: bool = False) -> Any:
    """A mask is known by its content, since its file may move or be edited. A URL is trusted."""
    if mask is None:
        return None
    if isinstance(mask, tuple):
        return tuple(sorted(map(digest_of, mask)))
    if is_geometry(mask):
        return _short(as_geojson(mask))
    if not is_path(mask):
        return _short(np.ma.filled(mask, 0).tobytes())
    name = os.fspath(mask)
    if is_remote(name):
        return display_name(name)
    if not name.lower().endswith((".tif", ".tiff")):
        with suppress(InputError):
            return _vector_digest(name, attributes)
    if not Path(name).is_file():
        resolve(name)  # Refuses a file that is not there.
        return name
    with open(name, "rb") as file:
        return _short(hashlib.file_digest(file, "sha256").digest())


def _vector_digest(name: str, attributes: bool) -> str:
    """Not of the file's bytes, which QGIS changes when it only opens a GeoPackage."""
    from changedet.io.vector.reader import open_vector

    with open_vector(name) as file:
        shapes = file.geometries()
        columns = [layer.read(read_geometry=False)[3] for layer in file.layers if attributes]
    texts = [str(shapes.crs), *(str(column.tolist()) for layer in columns for column in layer)]
    return _short(b"".join([*map(str.encode, texts), *filter(None, shapes.wkb)]))


def _short(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
