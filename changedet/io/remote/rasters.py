"""Decide how GDAL gets a raster on a server: by blocks, or from a checked copy.

A GeoTIFF that cannot be read in full is an error to GDAL. In a raw format such as ENVI it fills a
failed transfer with zeros, and it takes a sidecar that it cannot fetch for one that does not exist.
So raw formats are downloaded whole, and sidecars are looked for here.
"""

import os
import re
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from changedet.core.errors import InputError
from changedet.io import paths, vrt
from changedet.io.gdal import GDAL_ERRORS, gdal_call, open_dataset
from changedet.io.remote import buckets, download, web
from changedet.io.remote.addresses import Address, parse_address, split_name
from changedet.io.remote.failures import SERVED, FailedAttempt, FetchError
from changedet.io.remote.settings import setting
from changedet.io.remote.threads import one_in_each_process

_TIFF_SUFFIXES = (".tif", ".tiff", ".gtif", ".gtiff")
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# These report a failed read too. The last two head products whose images are GeoTIFFs.
_OTHERS_READ_BY_BLOCKS = (".jp2", ".ntf", ".nitf", ".gpkg", ".zip", ".xml", ".safe")

# An ending replaces the file's suffix, or follows it if it starts with "+".
_TIFF_SIDECARS = ("+.aux.xml", "+.msk", ".tfw", ".wld", ".RPB")
# For other formats GDAL is asked what it needs, which takes more requests.
_SIDECARS = {
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".he5"), ()),
    ".img": (".hdr", "+.hdr", ".HDR", "+.xml", ".ige", ".aux"),
    ".ers": ("",),
    ".grd": (".gri", ".hdr", "+.hdr"),
    ".pix": tuple(f".{band:03}" for band in range(1, 9)),
    ".rst": (".rdc", ".ref"),
    ".sdat": (".sgrd", ".prj"),
}
# What a GIS leaves in an .aux.xml when it has only displayed the file.
_STATISTICS = re.compile(
    r'<Histograms>.*?</Histograms>|<MDI key="STATISTICS_.*?</MDI>'
    r"|</?(PAMDataset|PAMRasterBand|Metadata)\b[^>]*>|\s",
    re.DOTALL,
)
_MOST_NESTED_VRTS = 16

# A private folder that all open rasters share, so that one login serves them all.
_login_folder = one_in_each_process(download.Downloads)


class RemoteRaster:
    """A dataset that is on a server, or a VRT that leads to one.

    ``path`` is the name under which GDAL opens it, with these ``options``. ``streamed`` are the
    files that GDAL then reads from their servers. Copies of the others last as long as this object.
    """

    def __init__(self, name: str) -> None:
        self.streamed: list[Address] = []
        self.options: dict[str, str] = {}
        self._downloads: download.Downloads | None = None
        self._originals: dict[str, str] = {}
        self._prepared: dict[str, str] = {}
        self.path = self._prepare(name, depth=0)
        self._login = _login_folder() if any(each.is_web for each in self.streamed) else None

    @property
    def cookie_file(self) -> str:
        return os.path.join(self._login.path, "cookies") if self._login else ""

    @property
    def is_streamed_tiff(self) -> bool:
        is_zipped_tiff = bool(self.streamed) and self.path.lower().endswith(_TIFF_SUFFIXES)
        return (bool(self.options) or is_zipped_tiff) and self.path.startswith("/vsi")

    def original_name(self, text: str) -> str:
        """``text`` with the names of the originals in place of those of the copies."""
        for copy, original in self._originals.items():
            text = text.replace(copy, original)
        return text

    def is_copy(self, name: str) -> bool:
        return self._downloads is not None and self._downloads.path in name

    def failure_behind(self, cause: str) -> FailedAttempt:
        """Why GDAL could not read. It seldom tells the server's answer, so that is asked for.

        ``path`` may then change, for the next attempt.
        """
        named = (address for address in self.streamed if address.file_name in cause)
        address = next(named, self.streamed[0])
        if not address.is_web:
            return buckets.failure_of(cause, address)
        web.read_range(address, 1, 1)  # This raises if the server refuses.
        if address.option("pc_url_signing") and self.is_streamed_tiff:
            # GDAL renews a token by this machine's clock, and so may hold on to an expired one.
            signed = parse_address(web.signed_url(address))
            self.path = signed.with_options(empty_dir="yes").gdal_path
        advice = "The transfer was cut short, or the file on the server is truncated or damaged."
        return FailedAttempt(self.original_name(cause), SERVED, advice)

    @property
    def _copies(self) -> download.Downloads:
        self._downloads = self._downloads or download.Downloads()
        return self._downloads

    def _prepare(self, name: str, depth: int) -> str:
        if depth > _MOST_NESTED_VRTS:
            raise InputError(f"{paths.display_name(name)} is a VRT that leads back to itself.")
        if name not in self._prepared:
            if paths.is_remote(name):
                self._prepared[name] = self._from_server(name, depth)
            elif vrt.reads_remote(name):
                self._prepared[name] = self._rewritten(Path(name).read_bytes(), name, depth)
            else:
                self._prepared[name] = name
        return self._prepared[name]

    def _from_server(self, name: str, depth: int) -> str:
        before, address, after = split_name(name)
        if "/vsi" in before:
            file = self._archive(address, member=after)
        elif address.suffix == ".vrt":
            file = self._rewritten(download.read_start(address, vrt.MAX_BYTES), address, depth)
        elif address.suffix in _OTHERS_READ_BY_BLOCKS:
            file = self._stream(address)
        elif _is_tiff(address):
            # A mosaic may have thousands of sources, and says itself what their sidecars would.
            file = self._stream_alone(address) if depth else self._tiff(address)
        else:
            file = self._copy(address)
        if before.endswith(":") and not after.startswith('"'):
            file = f'"{file}"'
        return before + file + after

    def _archive(self, address: Address, member: str) -> str:
        if member.lower().endswith(_TIFF_SUFFIXES):
            return self._stream(address)
        return self._remember(self._copies.add(address), address)

    def _tiff(self, address: Address) -> str:
        """It is read by blocks unless it has a sidecar, with which it must lie in one folder."""
        is_alone = setting("GDAL_DISABLE_READDIR_ON_OPEN").upper() == "EMPTY_DIR"
        if not (is_alone or address.option("empty_dir")):
            path = self._copies.place_for(address)
            sidecars = download.save_sidecars(
                address, map(address.with_ending, _TIFF_SIDECARS), path
            )
            if not all(map(_holds_only_statistics, sidecars)):
                download.save(address, path)
                return self._remember(path, address)
        self.options["GDAL_DISABLE_READDIR_ON_OPEN"] = "EMPTY_DIR"
        return self._stream_alone(address)

    def _stream_alone(self, address: Address) -> str:
        if not address.is_web:
            return self._stream(address)
        self.streamed.append(address)
        if not address.option("pc_url_signing"):
            # The server never sees a fragment. It keeps GDAL from using what another part of the
            # program has read from this address, which may be out of date.
            address = replace(address, query=f"{address.query}#{uuid.uuid4().hex}")
        path = address.with_options(empty_dir="yes").gdal_path
        self._originals[path] = self.streamed[-1].gdal_path
        return path

    def _stream(self, address: Address) -> str:
        self.streamed.append(address)
        return address.gdal_path

    def _copy(self, address: Address) -> str:
        if address.suffix == ".hdr":
            address = _data_of(address)
        if address.suffix in _SIDECARS:
            path = self._copies.add(address, ("+.aux.xml", *_SIDECARS[address.suffix]))
        else:
            _copy_what_gdal_needs(address, path := self._copies.add(address))
        return self._remember(path, address)

    def _remember(self, copy: str, address: Address) -> str:
        self._originals[copy] = address.gdal_path
        return copy

    def _rewritten(self, content: bytes, original: Address | str, depth: int) -> str:
        """A local VRT like the original, whose sources are prepared in their turn."""

        def prepared(source: str, is_relative: bool) -> str:
            if is_relative and isinstance(original, Address):
                source = paths.with_file(source, lambda file: original.beside(file).gdal_path)
            elif is_relative:
                source = paths.joined(os.path.dirname(os.path.realpath(str(original))), source)
            return self._prepare(source, depth + 1)

        folder = self._copies.path
        content = vrt.with_sources_renamed(content, prepared, folder)
        path = os.path.join(folder, f"{len(self._originals)}.vrt")
        Path(path).write_bytes(content)
        self._originals[path] = original if isinstance(original, str) else original.gdal_path
        return path


def _copy_what_gdal_needs(address: Address, path: str) -> None:
    """Open the copy at ``path``, and fetch each file that GDAL looks for beside it.

    That finds a header or a world file, and also the leader and the images of a CEOS product.
    """
    folder = os.path.dirname(path)
    asked = {path}
    failures: list[FetchError] = []

    def fetched(name: str, mode: str = "rb") -> BinaryIO:
        if os.path.dirname(name) == folder and name not in asked and not failures:
            asked.add(name)
            try:
                download.save_sidecars(address, [address.beside(os.path.basename(name))], path)
            except FetchError as error:  # GDAL would take it for a file that does not exist.
                failures.append(error)
        return open(name, "rb")

    # If it is no raster, opening it in earnest will say so.
    with suppress(*GDAL_ERRORS), gdal_call(), open_dataset(path, opener=fetched) as dataset:
        _ = dataset.mask_flag_enums  # GDAL looks for a mask only when it is asked.
    if failures:
        raise failures[0]


def _is_tiff(address: Address) -> bool:
    """By its name, or else by its first bytes: a portal's address often has no suffix."""
    if address.suffix in (*_TIFF_SUFFIXES, *_SIDECARS, ".hdr"):
        return address.suffix in _TIFF_SUFFIXES
    return download.read_start(address, 4) in _TIFF_SIGNATURES


def _holds_only_statistics(sidecar: str) -> bool:
    if not sidecar.endswith(".aux.xml"):
        return False
    return not _STATISTICS.sub("", Path(sidecar).read_text(errors="replace"))


def _data_of(header: Address) -> Address:
    """The data file that belongs to an ENVI header."""
    download.read_start(header, 1)
    refusals = []
    for ending in paths.ENVI_DATA:
        try:
            download.read_start(header.with_ending(ending), 1)
        except FetchError as error:
            if not error.means_absent:
                raise
            refusals.append(error)
        else:
            return header.with_ending(ending)
    raise refusals[0]
