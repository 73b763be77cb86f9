"""The bytes of a file in a bucket or on FTP, fetched by GDAL with the user's credentials.

Rasterio has no call that reads a file as it is. But it copies the files of a dataset, and a VRT
may name any file as its source.
"""

import html
import os
import re
import shutil
import tempfile
from pathlib import Path

import rasterio.shutil
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from changedet.io.gdal import gdal_call, open_dataset, root_cause
from changedet.io.remote.addresses import Address
from changedet.io.remote.failures import FailedAttempt, repeated
from changedet.io.remote.settings import gdal_options

_LIST = (
    '<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand dataType="Byte"><SimpleSource>'
    "<SourceFilename>{}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
)
_REGION = (
    "<VSISparseFile><Length>{count}</Length><SubfileRegion><Filename>{file}</Filename>"
    "<DestinationOffset>0</DestinationOffset><SourceOffset>{start}</SourceOffset>"
    "<RegionLength>{count}</RegionLength></SubfileRegion></VSISparseFile>"
)
_COMPARED_BYTES = 256
_NAME = "changedet-list.vrt"
_ABSENT = re.compile(r"does not exist|no such file|not ?found|code: 550", re.IGNORECASE)
_DENIED = re.compile(r"denied|credential|signature|access key|authoriz", re.IGNORECASE)


def download(address: Address, path: str) -> None:
    """Copy the whole file to ``path``."""
    streamed = re.sub(r"^/vsi\w+", r"\g<0>_streaming", address.gdal_path)

    def attempt() -> None:
        try:
            _copy(streamed, path, address.url)
        except FailedAttempt:
            read_exactly(address, 0, 1)  # GDAL remembers a stream's failure until a range is read.
            raise
        # A stream reports a cut but not every refusal, and a range does the reverse.
        with open(path, "rb") as file:
            start = file.seek(max(os.path.getsize(path) - _COMPARED_BYTES, 0))
            if _content(f"/vsisubfile/{start},{address.gdal_path}", address.url) != file.read():
                raise FailedAttempt("the transfer was refused or cut short")

    repeated(lambda: _require_file(address), address.url)
    repeated(attempt, address.url)


def read_exactly(address: Address, start: int, count: int) -> bytes | None:
    """None if the transfer fails or the file ends before ``count`` bytes. GDAL won't say which."""
    region = _REGION.format(file=html.escape(address.gdal_path), start=start, count=count)
    with MemoryFile(region.encode(), filename="region") as description:
        try:
            return _content(f"/vsisparse/{description.name}", address.url)
        except FailedAttempt:
            return None


def read_virtual(name: str) -> bytes:
    """A whole file that is on no server but that only GDAL can reach, as in ``/vsimem/``."""
    try:
        return _content(name, name)
    except FailedAttempt:
        raise FileNotFoundError(2, "no such file", name) from None


def failure_of(cause: str, address: Address) -> FailedAttempt:
    """What one of GDAL's errors says of the server's answer."""
    if _ABSENT.search(cause):
        return FailedAttempt(f"HTTP status 404 for {address.file_name}", 404)
    if status := re.search(r"HTTP response code\D*([45]\d\d)\b", cause):
        return FailedAttempt(f"HTTP status {status[1]} for {address.file_name}", int(status[1]))
    if _DENIED.search(cause):
        advice = f"Check your access to the bucket. GDAL says: {cause}."
        return FailedAttempt(f"HTTP status 403 for {address.file_name}", 403, advice)
    return FailedAttempt(cause)


def _require_file(address: Address) -> None:
    """GDAL tells why a file cannot be had only when it is asked to open it."""
    try:
        with gdal_call(address.url, **gdal_options()):
            open_dataset(address.gdal_path, driver="GTiff").close()
    except RasterioError as error:
        if "not recognized as" not in str(error):
            raise failure_of(root_cause(error), address) from None


def _content(source: str, url: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="changedet-") as folder:
        copy = Path(folder, "copy")
        _copy(source, str(copy), url)
        return copy.read_bytes()


def _copy(source: str, path: str, url: str) -> None:
    """``url`` is the source as the user wrote it, which decides on the credentials."""
    document = _LIST.format(html.escape(source)).encode()
    with tempfile.TemporaryDirectory(dir=os.path.dirname(path)) as folder:
        try:
            with gdal_call(url, **gdal_options()), MemoryFile(document, filename=_NAME) as listing:
                rasterio.shutil.copyfiles(listing.name, os.path.join(folder, _NAME))
            shutil.move(os.path.join(folder, os.path.basename(source)), path)
        except (RasterioError, FileNotFoundError):
            raise FailedAttempt("the transfer was refused or cut short") from None
