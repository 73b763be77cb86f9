"""Find files that were cut short, above all those whose missing part GDAL reads as zeros."""

import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from rasterio.windows import Window

from changedet.core.errors import InputError
from changedet.io import paths

_NETCDF_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8}


def check_complete(dataset: Any, name: str) -> None:
    """Refuse a short ENVI or classic NetCDF file. For the others, GDAL fails on the last pixel."""
    if dataset.driver == "ENVI":
        _compare(name, paths.stored_size(dataset.name), _envi_size(dataset))
    elif dataset.driver == "netCDF" and (file := paths.local_file(dataset.name)):
        with file.open("rb") as stream:
            _compare(name, file.stat().st_size, _classic_netcdf_size(stream))
    elif dataset.count:
        dataset.read(dataset.count, window=Window(dataset.width - 1, dataset.height - 1, 1, 1))


def _compare(name: str, size: int | None, needed: int) -> None:
    if size is not None and size < needed:
        raise InputError(
            f"{name} is truncated: it has {size:,} bytes and its header promises {needed:,}. "
            "Copy or download it again."
        )


def _envi_size(dataset: Any) -> int:
    header = dataset.tags(ns="ENVI")
    if header.get("file_compression", "0") != "0":
        return 0
    pixels: int = dataset.count * dataset.height * dataset.width
    return int(header.get("header_offset", 0)) + pixels * int(np.dtype(dataset.dtypes[0]).itemsize)


def _classic_netcdf_size(stream: BinaryIO) -> int:
    """Where the last variable ends, less its padding. 0 for NetCDF-4, which HDF5 checks."""

    def number(size: int = 4) -> int:
        return int.from_bytes(stream.read(size), "big")

    def skip(size: int) -> None:
        stream.seek(size + -size % 4, os.SEEK_CUR)

    def named_entries() -> Iterator[None]:
        skip(4)
        for _ in range(number()):
            skip(number())
            yield

    def skip_attributes() -> None:
        for _ in named_entries():
            skip(_NETCDF_TYPE_BYTES[number()] * number())

    offset_bytes = {b"CDF\x01": 4, b"CDF\x02": 8}.get(stream.read(4))
    if offset_bytes is None:
        return 0
    records = number() % 0xFFFFFFFF  # All ones: a stream whose length was never recorded.
    lengths = [number() for _ in named_entries()]
    skip_attributes()
    end, record_bytes = 0, 0
    for _ in named_entries():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _NETCDF_TYPE_BYTES[number()] * int(np.prod([length or 1 for length in shape]))
        skip(4)
        start = number(offset_bytes)
        if records or 0 not in shape:
            end = max(end, start + size)
        record_bytes += size if 0 in shape else 0
    return end + record_bytes * max(records - 1, 0)
