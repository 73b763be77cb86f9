"""Choose the reader for what the user gave."""

import os
from typing import Any

from changedet.io import paths
from changedet.io.readers.arrays import open_array
from changedet.io.readers.rasters import open_raster
from changedet.io.readers.source import Source, is_path


def open_source(value: Any, array_name: str) -> Source:
    """Open a path, or wrap an array, which messages will call ``array_name``."""
    if not is_path(value):
        return open_array(value, array_name)
    name = os.fspath(value)
    return open_raster(paths.resolve(name), paths.display_name(name))
