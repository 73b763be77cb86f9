"""The files of metadata that come with an image: in its folder, in its zip or on its server."""

import os
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from changedet.core.errors import InputError
from changedet.io import paths
from changedet.io.band import Header
from changedet.io.remote.addresses import split_name
from changedet.io.remote.download import read_file
from changedet.io.remote.failures import FetchError

MOST_BYTES = 2**28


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
