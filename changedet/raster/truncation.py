"""Find files that were cut short, above all those whose missing part GDAL reads as zeros."""

from typing import Any

import numpy as np
from rasterio.windows import Window

from changedet.errors import InputError
from changedet.raster import paths


def check_complete(dataset: Any, name: str) -> None:
    """Refuse a short ENVI file. For other formats, let GDAL fail on the last pixel."""
    if dataset.driver == "ENVI":
        _check_envi(dataset, name)
    elif dataset.count:
        dataset.read(dataset.count, window=Window(dataset.width - 1, dataset.height - 1, 1, 1))


def _check_envi(dataset: Any, name: str) -> None:
    header = dataset.tags(ns="ENVI")
    if header.get("file_compression", "0") != "0":
        return
    pixels = dataset.count * dataset.height * dataset.width
    needed = int(header.get("header_offset", 0)) + pixels * np.dtype(dataset.dtypes[0]).itemsize
    size = paths.stored_size(dataset.name)
    if size is not None and size < needed:
        raise InputError(
            f"{name} is truncated: it has {size:,} bytes and its header promises {needed:,}. "
            "Copy or download it again."
        )
