"""Find files that were cut short, above all those whose missing part GDAL reads as zeros."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from changedet.core.errors import InputError
from changedet.io import archives, paths, vrt
from changedet.io.gdal import gdal_call, open_dataset
from changedet.io.handle import Handle
from changedet.io.readers.cubes.opening import CLASSIC, open_cube
from changedet.io.remote.download import open_file, read_file

_PCIDSK_BLOCK = 512


def checked_files(handle: Handle) -> tuple[Path, ...]:
    """The local files of a dataset, through VRTs to any depth. Refuses one that is cut short."""

    def check(dataset: Any) -> list[str]:
        names = list(_check(dataset, handle, set()))
        if dataset.driver != "GTiff":
            handle.close()  # A raw dataset would go on reading whole lines.
        return names

    names = dict.fromkeys([handle.path, *handle.use(check)])
    return paths.local_files(*(name for name in names if not handle.is_copy(name)))


def _check(dataset: Any, handle: Handle, seen: set[str]) -> Iterator[str]:
    """Yields the names of the files."""
    if dataset.driver != "VRT" and paths.is_remote(dataset.name):
        return  # Only formats that report a short read are read from a server.
    yield from dataset.files
    for file, needed in _promised_sizes(dataset):
        _require(handle, file, needed)
    local = dataset.driver == "netCDF" and paths.local_file(dataset.name)
    if local and read_file(str(local), 4) in CLASSIC:
        open_cube(str(local), handle.name)  # Unlike GDAL, this refuses a short file.
    if dataset.driver == "VRT":
        sources = vrt.sources(_document(dataset), dataset.name)
    else:
        is_dimap = dataset.driver == "DIMAP"
        sources = [file for file in dataset.files if file.endswith(".img")] if is_dimap else []
        _read_corners(dataset)
    for source in sources:
        if (real := os.path.normpath(source)) not in seen and not paths.is_remote(source):
            seen.add(real)
            with open_dataset(source) as inner:
                yield from _check(inner, handle, seen)


def _read_corners(dataset: Any) -> None:
    """Most drivers fail on a missing line, if they read it whole. Some store the top row last."""
    with gdal_call(GDAL_ONE_BIG_READ="NO"):
        for row in {dataset.height - 1, dataset.height - 1 if dataset.driver == "GTiff" else 0}:
            if dataset.count:
                dataset.read(dataset.count, window=Window(dataset.width - 1, row, 1, 1))


def _promised_sizes(dataset: Any) -> Iterator[tuple[str, int]]:
    """Files whose missing part would read as zeros, and the bytes that each must have."""
    for member in (file for file in dataset.files if file.startswith("/vsitar/")):
        with suppress(FileNotFoundError, *archives.DAMAGE), open_file(member) as file:
            yield member, file.seek(0, os.SEEK_END)
    if dataset.driver == "ENVI":
        packed = dataset.tags(ns="ENVI").get("file_compression", "0") != "0"
        yield "/vsigzip/" * packed + dataset.name, _envi_size(dataset)
    elif dataset.driver == "VRT":
        sizes = [_sample_bytes(dtype) for dtype in dataset.dtypes]
        yield from vrt.raw_files(_document(dataset), dataset.name, sizes)
    elif dataset.driver == "PCIDSK":
        yield from _pcidsk_sizes(dataset)


def _require(handle: Handle, file: str, needed: int) -> None:
    """By reading the last byte: an archive that was cut still lists its members' full sizes."""
    try:
        if file.startswith("/vsizip/") and "/vsi" not in file[len("/vsizip") :]:
            complete = archives.zipped_size(file) >= needed  # Its list stands at its end.
        else:
            with open_file(file) as stream:
                stream.seek(max(needed - 1, 0))
                complete = not needed or bool(stream.read(1))
    except (FileNotFoundError, *archives.DAMAGE):
        complete = False
    if not complete:
        part = "it" if os.path.basename(file) == paths.base_name(handle.name) else file
        raise InputError(
            f"{handle.name} is truncated: {handle.real_name(part)} ends before the {needed:,} "
            "bytes that its header promises. Copy or download it again."
        )


def _document(dataset: Any) -> str:
    return "=".join(next(iter(dataset.tags(ns="xml:VRT").items()))).removeprefix("xml:VRT=")


def _sample_bytes(dtype: str) -> int:
    return 4 if dtype == "complex_int16" else np.dtype(dtype).itemsize


def _pcidsk_sizes(dataset: Any) -> Iterator[tuple[str, int]]:
    """The header gives the file's size in blocks. Bands may be in raw files beside it."""
    with open_file(dataset.name) as file:
        promised = int((file.read(32) or b"")[16:]) * _PCIDSK_BLOCK
        is_short = file.seek(0, os.SEEK_END) < promised
    # A tiled file may end in blocks that were set aside and never written.
    if is_short and _reads_past_end(dataset.name):
        yield dataset.name, promised
    for name in dataset.files:
        if (band := re.search(r"\.(\d{3})$", name)) and 0 < int(band[1]) <= dataset.count:
            sample = _sample_bytes(dataset.dtypes[int(band[1]) - 1])
            yield name, dataset.height * dataset.width * sample


def _reads_past_end(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    short_reads = []

    class WatchedFile(io.FileIO):
        def read(self, size: int | None = -1, /) -> bytes:
            content = super().read(size)
            if size and len(content) < size:
                short_reads.append(size)
            return content

    with open_dataset(path, opener=lambda name, mode="rb": WatchedFile(name)) as dataset:
        for _, window in dataset.block_windows(1):
            if short_reads:
                break
            dataset.read(window=window)
    return bool(short_reads)


def _envi_size(dataset: Any) -> int:
    header = dataset.tags(ns="ENVI")
    pixels: int = dataset.count * dataset.height * dataset.width
    return int(header.get("header_offset", 0)) + pixels * _sample_bytes(dataset.dtypes[0])
