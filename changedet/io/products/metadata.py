"""The metadata that come with an image, in its folder, its zip or on its server, as labels."""

import os
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from changedet.core.errors import InputError
from changedet.io import paths
from changedet.io.band import Band, Header
from changedet.io.label import Label, StatedUnits
from changedet.io.products.names import direction_in, time_of
from changedet.io.remote.addresses import split_name
from changedet.io.remote.download import read_file
from changedet.io.remote.failures import FetchError

MOST_BYTES = 2**28


def amplitude_numbers(band: Band, producer: str, gain: float | None) -> Label | None:
    """The label of a product's own numbers. None for another type, which the user has converted."""
    if not (band.dtype == "uint16" or band.is_complex or band.description in ("i", "q")):
        return None
    return Label(units=StatedUnits("amplitude", f"a product of {producer}"), gain=gain)


def acquisition(document: Element | None, time: str, direction: str) -> Label | None:
    """The time and the orbit's direction, from the elements of these names."""
    if document is None:
        return None
    return Label(
        time=time_of(document.findtext(f".//{time}", "")),
        direction=direction_in(document.findtext(f".//{direction}", "")),
    )


def number_of(text: str | None) -> float | None:
    """None for a value that is absent, or is a word such as NULL."""
    try:
        return float(text or "")
    except ValueError:
        return None


def read_beside(header: Header, name: str) -> bytes | None:
    """A file by its name from the image's folder, which may begin with ``../``. None if absent."""
    if not header.path:
        return None
    try:
        return read_file(_beside(header.path, name), MOST_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except FetchError as error:
        if error.means_absent:
            return None
        raise


def xml_beside(header: Header, name: str) -> Element | None:
    """The same, parsed."""
    content = read_beside(header, name)
    return None if content is None else parse_xml(content, f"{name} of {header.name}")


def parse_xml(content: bytes, name: str) -> Element:
    """Without the namespaces, which differ from version to version."""
    try:
        document = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is truncated or damaged ({error}). Copy it again.") from error
    for element in document.iter():
        element.tag = element.tag.rpartition("}")[2]
    return document


def folders_of(header: Header) -> list[str]:
    """The names of the image's own folder and of the one above it."""
    path = header.file_name.partition("?")[0] if paths.is_remote(header.path) else header.path
    return ["", "", *path.split("/")[:-1]][:-3:-1]


def _beside(path: str, name: str) -> str:
    if paths.is_remote(path):
        before, address, after = split_name(path)
        if not after:
            return address.beside(name).gdal_path
        path = before + address.gdal_path + after
    folder = path if os.path.isdir(path) else os.path.dirname(path)
    while name.startswith("../"):  # An archive has no "..".
        folder, name = os.path.dirname(folder), name.removeprefix("../")
    return f"{folder}/{name}"
