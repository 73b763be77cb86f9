"""From the paths and arrays that the user gave to those that hold images."""

import json
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io import paths
from changedet.io.catalogue import stac
from changedet.io.label import Label
from changedet.io.paths import is_path
from changedet.io.products import sentinel1
from changedet.io.products.names import polarisation_in, time_in
from changedet.io.readers.arrays import Plane
from changedet.io.readers.cubes.opening import ZARR_MARKERS, is_xarray
from changedet.io.stac.documents import may_be_stac

# A shell's * brings these along.
SIDECAR = re.compile(
    r"(?i)(\.(xml|xsd|ovr|msk|rsc|txt|md|md5|log|json|geojson|csv|html|pdf|km[lz]|prj|tfw|pgw|wld"
    r"|shp|shx|dbf|cpg|qml|ya?ml|sha\d+|rp[bc]|xemt)|[._]par|vector_data|tie_point_grids)$"
)
# What is looked for in a folder. Pictures count only in one that holds nothing else.
IMAGE = re.compile(
    r"(?i)(\.(tiff?|vrt|img|dim|nc4?|h5|hdf5|zarr|jp2|ni?tf|cos|r?mli|r?slc)"
    r"|(?<![^/])([CTs]\d\d(_real|_imag)?|mask_valid_pixels)\.bin)$"
)
PICTURE = re.compile(r"(?i)\.(png|bmp|jpe?g)$")
# A folder with one of these is one dataset.
MARKERS = (*ZARR_MARKERS, "lutSigma.xml", "hdr.adf")
DEEPEST_FOLDER = 16
_GEOTIFF = re.compile(r"(?i)(?!__MACOSX/).*\.tiff?$")


class Argument(NamedTuple):
    """A path or an array, and what messages call it.

    Attributes:
        folder: The folder, archive or catalogue that it was found in. These have no order.
        label: What a catalogue says of it.
    """

    value: Any
    name: str
    folder: str | None = None
    label: Label | None = None


def list_arguments(
    images: Any, picks_bands: bool = False, notes: list[Note] | None = None
) -> list[Argument]:
    """Folders, zips and STAC items give their images, and a (dates, rows, cols) array its dates.

    Args:
        images: What the user gave, or what an earlier call made of it.
        picks_bands: Whether ``--band`` is given, so that the planes of an array are its bands.
        notes: Receives what is left out of folders, and why. Sidecars are dropped in silence.
    """
    if is_xarray(images):
        return [Argument(images, "the cube")]
    single = is_path(images) or getattr(images, "ndim", 0) > 1 or not isinstance(images, Iterable)
    single = single or may_be_stac(images)
    if single and getattr(images, "ndim", 0) == 3 and not picks_bands:
        images, single = _dates_of(images), False
    given = [images] if single else list(images)
    documents, others = stac.take_documents(given)
    found: list[Argument] = []
    unknown: list[str] = []
    for number, value in enumerate(others, 1):
        if isinstance(value, Argument):
            found.append(value)
        elif not is_path(value):
            found.append(Argument(value, f"image {number}"))
        elif not _is_sidecar(name := os.fspath(value)) or len(given) == 1:
            images_found = _expanded(name, unknown)
            is_bare = _is_plain_folder(name) and not images_found[0].folder
            if is_bare and (inside := stac.documents_in(name)):
                documents += inside
            else:
                found += images_found
    found = _without_unzipped(_without_headers(found))
    if documents:
        files = stac.files_of(documents, [] if notes is None else notes)
        found += [Argument(path, name, documents[0].name, label) for path, name, label in files]
    if notes is not None:
        notes += _unknown_files(unknown, found)
    return found or [Argument(value, str(value)) for value in given]


def refuse_raw_product(argument: Argument) -> None:
    """Raise for a zip or a folder that no reader should be asked to open."""
    if is_path(argument.value):
        sentinel1.refuse_raw(argument.name, _product_contents(os.fspath(argument.value)))


def _product_contents(name: str) -> list[str]:
    if os.path.basename(name) == "manifest.safe":
        name = os.path.dirname(name) or "."
    if paths.is_remote(name):
        return [re.sub(r"(\.SAFE)?\.zip$", ".SAFE", paths.base_name(name))]
    if not os.path.isfile(os.path.join(name, "manifest.safe")):
        return _members(name)
    inner = (f"{folder}/{file}" for folder, _, files in os.walk(name) for file in files)
    return [os.path.abspath(name), *inner]


def _is_raw_product(name: str) -> bool:
    try:
        refuse_raw_product(Argument(name, name))
    except InputError:
        return True
    return False


def _dates_of(cube: Any) -> list[Any]:
    return list(cube) if np.ma.isMA(cube) else [Plane(cube, (at,)) for at in range(cube.shape[0])]


def _is_sidecar(name: str) -> bool:
    name = name.rstrip("/")
    is_product = os.path.basename(name) in ("product.xml", "zarr.json")
    return bool(SIDECAR.search(name)) and not is_product and os.path.exists(name)


def _expanded(name: str, unknown: list[str]) -> list[Argument]:
    """The images in a folder or a zip, or else the file itself. ``unknown`` gets other files."""
    itself = Argument(name, paths.display_name(name))
    if not _is_plain_folder(name):
        return [Argument(member, member, name) for member in _zipped(name)] or [itself]
    entries = list(_walk(name, {os.path.realpath(name)}, DEEPEST_FOLDER))
    files = [entry for entry in entries if _holds_images(entry)]
    files = files or list(filter(PICTURE.search, entries))
    unknown += sorted(set(entries) - set(files))
    images = [image for file in files for image in _zipped(file) or [file]]
    return [Argument(image, image, name) for image in images] or [itself]


def _is_plain_folder(name: str) -> bool:
    """Whether it holds files, and is not itself a dataset."""
    if not os.path.isdir(name) or not os.access(name, os.R_OK):
        return False
    has_marker = any(os.path.exists(os.path.join(name, marker)) for marker in MARKERS)
    return not (has_marker or name.rstrip("/").endswith(".zarr") or _is_raw_product(name))


def _walk(folder: str, seen: set[str], depth: int) -> Iterator[str]:
    """The files and datasets at any depth, but no sidecars and none of our own results."""
    for name in sorted(os.listdir(folder)):
        entry = os.path.join(folder, name)
        if name.startswith(".") or name == "__MACOSX" or SIDECAR.search(name):
            continue
        if not (depth and _is_plain_folder(entry)):
            yield entry
        elif (real := os.path.realpath(entry)) not in seen and not _holds_results(entry):
            seen.add(real)
            yield from _walk(entry, seen, depth - 1)


def _holds_results(folder: str) -> bool:
    with suppress(OSError, ValueError), open(os.path.join(folder, "summary.json"), "rb") as file:
        summary = json.load(file)
        is_ours = isinstance(summary, dict) and {"format", "version", "command"} <= summary.keys()
        # A run may also have written into the folder of its dated images.
        has_dates = any(time_in(name) for name in filter(IMAGE.search, os.listdir(folder)))
        return is_ours and not has_dates
    return False


def _holds_images(entry: str) -> bool:
    """A zip that cannot be listed may be a broken download, which is opened to say so."""
    if entry.lower().endswith(".zip"):
        members = _members(entry)
        return not members or any(map(IMAGE.search, members)) or _is_raw_product(entry)
    has_header = os.path.isfile(f"{entry}.hdr") or os.path.isfile(f"{entry}.xml")
    is_bare = has_header and "." not in os.path.basename(entry)
    return bool(IMAGE.search(entry)) or is_bare or os.path.isdir(entry)


def _members(name: str) -> list[str]:
    if name.lower().endswith(".zip"):
        with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(name) as archive:
            return sorted(archive.namelist())
    return []


def _zipped(name: str) -> list[str]:
    """The GeoTIFFs of an archive that holds several, if dates or polarisations tell them apart."""
    members, archive = list(filter(_GEOTIFF.match, _members(name))), os.path.basename(name)
    dated = [member for member in members if time_in(f"{archive}/{member}")]
    if len(dated) < 2 and any(polarisation_in(os.path.basename(member)) for member in members):
        dated = members  # Their producer's rules may yet date them.
    if len(dated) < 2 or _is_raw_product(name):
        return []
    return [f"/vsizip/{name}/{member}" for member in dated]


def _without_headers(arguments: list[Argument]) -> list[Argument]:
    """An ENVI header, or SNAP's folder of them, is dropped if its owner is given too."""
    names = [argument.name for argument in arguments if not argument.name.endswith(".hdr")]
    owners = {*names, *(os.path.splitext(name)[0] for name in names)}
    folders = {name.removesuffix(".dim") + ".data" for name in names if name.endswith(".dim")}
    return [
        argument
        for argument in arguments
        if not (argument.name.endswith(".hdr") and argument.name[:-4] in owners)
        and os.path.dirname(argument.name) not in folders
    ]


def _without_unzipped(arguments: list[Argument]) -> list[Argument]:
    """A file that lies beside its zip, with the name and size that it has there, counts once."""
    zipped = set()
    for archive in {paths.local_file(a.name) for a in arguments if ".zip" in a.name.lower()}:
        with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(archive or "") as opened:
            members = (each for each in opened.infolist() if time_in(each.filename))
            zipped |= {(os.path.basename(each.filename), each.file_size) for each in members}

    def is_unzipped(argument: Argument) -> bool:
        name = argument.name
        if not (zipped and argument.folder and os.path.isfile(name)):
            return False
        file_name = os.path.basename(name)
        return bool(time_in(file_name)) and (file_name, os.path.getsize(name)) in zipped

    return [argument for argument in arguments if not is_unzipped(argument)]


def _unknown_files(unknown: list[str], found: list[Argument]) -> Iterator[Note]:
    """Name the dated files of other formats. One whose day has no image may be a lost date."""
    days = {time.date() for argument in found if (time := time_in(argument.name))}
    spare: list[str] = []
    lost: list[str] = []
    for name in unknown:
        if (time := time_in(os.path.basename(name))) and not name.lower().endswith(".hdr"):
            (spare if time.date() in days else lost).append(name)
    reason = "only known kinds of raster are taken from a folder"
    if spare:
        yield Note("guess", f"Not using {listed(spare)}: {reason}.")
    if lost:
        advice = "Unpack it, or give it by its name."
        yield Note("warning", f"Leaving out {listed(lost)}: {reason}. {advice}")
