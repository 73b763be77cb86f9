"""From a name as the user typed it to one that GDAL opens from any working directory."""

import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from changedet.core.errors import InputError
from changedet.core.redaction import redacted

# Not the "h5://" of HDF5:scene.h5://group/name.
_REMOTE = re.compile(
    r"^[a-z][a-z0-9+]+://|(?<![\w.])(https?|ftps?)://|/vsi(curl|s3|gs|az|adls|oss|swift)[/?_]",
    re.IGNORECASE,
)
_SUBDATASET = re.compile(r'(?P<head>[A-Za-z]\w+:(?:\d+:)?)(?P<file>"[^"]+"|[^:"]+)(?P<tail>:.*)?$')
_ARCHIVE = re.compile(
    r"(?P<head>/vsi(?:zip|tar|gzip)/)\{?(?P<file>.+?\.(?:zip|tar\.gz|tgz|tar|gz))\}?"
    r"(?P<tail>/.*)?$",
    re.IGNORECASE,
)
_ARCHIVE_URL = re.compile(r"(zip|tar)(?:\+file)?://(.+?)!/?(.*)$")
ENVI_DATA = (".img", "", ".dat", ".bin", ".bsq", ".bil", ".bip", ".raw", ".IMG")
_VECTOR_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
    ".csv": (".csvt", ".prj"),
}
RASTER = re.compile(r"(?i)\.(tiff?|vrt|img|hdr|png|bmp|jpe?g|jp2|nc4?|h5|hdf5|ni?tf)$")
"""The names that only a raster has."""
_RASTER_SUFFIXES = (".tif", ".tiff", ".img", ".png", ".bmp", ".jp2", ".vrt")


def resolve(name: str) -> str:
    """The absolute GDAL path for a file, an ENVI header, an archive, a subdataset or a URL."""
    if os.path.lexists(name):
        return _resolve_local(name)
    if match := _ARCHIVE_URL.match(name):
        name = f"/vsi{match[1]}/{match[2]}/{match[3]}"
    if name.startswith("file://"):
        return resolve(name.removeprefix("file://"))
    if is_remote(name):
        return name
    if match := _ARCHIVE.match(name):
        # pathlib folds the double slash of /vsizip//data/a.zip into one.
        file = match["file"] if os.path.exists(match["file"]) else "/" + match["file"]
        path = f"{match['head']}{_existing(file, name)}{match['tail'] or ''}"
        return re.sub(r"\.hdr$", ".img", path)
    if name.startswith("/vsi"):
        return name
    if (match := _SUBDATASET.match(name)) and os.path.exists(file := match["file"].strip('"')):
        return f'{match["head"]}"{os.path.abspath(file)}"{match["tail"] or ""}'
    return _existing(name, name)


def relative_to(name: str, folder: Path) -> str:
    """Anchor a name from a list of files, even one written on Windows, at the list's folder."""
    if match := _ARCHIVE_URL.match(name):
        name = f"/vsi{match[1]}/{match[2]}/{match[3]}"
    name = name.removeprefix("file://")
    if is_remote(name):
        return name
    if not os.path.lexists(folder / name):
        name = os.path.expanduser(name.replace("\\", "/"))
        if match := _ARCHIVE.match(name):
            return f"{match['head']}{folder / match['file']}{match['tail'] or ''}"
        if _SUBDATASET.match(name):
            return joined(str(folder), name)
    return str(folder / name)


def joined(folder: str, name: str) -> str:
    """A file or a subdataset, with the file's name taken from ``folder``."""
    return with_file(name, lambda file: os.path.join(folder, file))


def with_file(name: str, rename: Callable[[str], str]) -> str:
    """A file or a subdataset, with the file renamed unless it is on a server."""
    if is_remote(name):
        return name
    if match := _SUBDATASET.match(name):
        file = rename(match["file"].strip('"'))
        return f'{match["head"]}"{file}"{match["tail"] or ""}'
    return rename(name)


def is_path(value: object) -> bool:
    """Whether this names a file or an address, and is not an array or the like."""
    return isinstance(value, str | os.PathLike)


def is_remote(path: str) -> bool:
    """Whether a URL or one of GDAL's names leads to a server, also from within an archive."""
    return bool(_REMOTE.search(path))


def display_name(name: str) -> str:
    """The name for messages and summaries: a URL loses its password and its signature."""
    return redacted(name.replace(" ", "%20")) if is_remote(name) else name


def as_argument(name: str) -> str:
    """A name for a command line, where it must not pass for an option."""
    return f"./{name}" if name.startswith("-") else name


def local_file(path: str) -> Path | None:
    """The file on this machine that holds a resolved path, if there is one."""
    if os.path.isfile(path):
        return Path(path).absolute()
    match = _ARCHIVE.match(path) or _SUBDATASET.match(path)
    if match and os.path.isfile(file := match["file"].strip('"')):
        return Path(file).absolute()
    return None


def local_files(*paths: str) -> tuple[Path, ...]:
    """The files on this machine that hold any of these paths, each once."""
    return tuple(dict.fromkeys(filter(None, map(local_file, paths))))


def vector_sidecars(name: str) -> list[str]:
    """The suffixes of the files that may come with a vector file, in the case of its own."""
    suffix = os.path.splitext(name)[1]
    sidecars = _VECTOR_SIDECARS.get(suffix.lower(), ())
    return [each.upper() if suffix.isupper() else each for each in sidecars]


def base_name(name: str) -> str:
    """The last part of a path or URL."""
    return os.path.basename(display_name(name).partition("?")[0] if is_remote(name) else name)


def _existing(file: str, name: str) -> str:
    if not os.path.exists(file):
        raise InputError(f"{name}: no such file. Check the path and the working directory.")
    return os.path.abspath(file)


def _resolve_local(name: str) -> str:
    path = _existing(name, name)
    if not os.access(path, os.R_OK):
        raise InputError(f"{name}: permission denied. Make the file readable.")
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{name} is a pipe or a device. Save the raster as a file first.")
    if os.path.isfile(path) and os.path.getsize(path) == 0:
        raise InputError(f"{name} is empty (0 bytes). Copy or download it again.")
    stem, suffix = os.path.splitext(path)
    if suffix.lower() == ".hdr":
        for extension in ENVI_DATA:
            if os.path.isfile(stem + extension):
                return stem + extension
        raise InputError(f"{name} is a header with no data file beside it. Name the data file.")
    if suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        return _only_member(path, name)
    return path


def _only_member(path: str, name: str) -> str:
    with zipfile.ZipFile(path) as archive:
        members = [
            member
            for member in archive.namelist()
            if member.lower().endswith(_RASTER_SUFFIXES) and not member.startswith("__MACOSX/")
        ]
    images = [member for member in members if not member.lower().endswith(".png")]
    members = images or members  # A picture beside an image is its preview.
    if len(members) != 1:
        raise InputError(
            f"{name} holds {len(members)} rasters ({', '.join(members[:8]) or 'by their names'}). "
            f"Name one as /vsizip/{name}/MEMBER."
        )
    return f"/vsizip/{path}/{members[0]}"
