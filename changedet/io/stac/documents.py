"""Read a STAC Item, an ItemCollection or a static catalogue, from a file, a server or Python."""

import json
import os
import re
from typing import Any, NamedTuple
from urllib.parse import unquote, urljoin

from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.io import paths
from changedet.io.paths import is_path
from changedet.io.remote.addresses import parse_address
from changedet.io.remote.download import read_file
from changedet.io.remote.threads import side_by_side

Json = dict[str, Any]

SEARCH = "changedet:search"
"""The member of an ItemCollection that tells which search made it."""
MOST_ITEMS = 20_000
MOST_BYTES = 2**29
_FILE = re.compile(r"(?i)\.(geo)?json$")
_API = re.compile(r"/collections/[^/]+(/items(/[^/]+)?)?/?$")
_NOT_STAC = ("zarr.json", "summary.json", "job.json")


class Document(NamedTuple):
    """``location`` is its path or address, and is empty for one from Python."""

    content: Json
    location: str

    @property
    def name(self) -> str:
        return paths.display_name(self.location) or "the STAC items"

    def links(self, *relations: str) -> list[str]:
        links = self.content.get("links") or []
        return [link["href"] for link in links if link.get("rel") in relations and "href" in link]

    def locate(self, href: str) -> str:
        """Where a link or an asset of this document is."""
        if paths.is_remote(href) or href.startswith("/vsi"):
            return href
        if href.startswith("file://"):
            return unquote(href.removeprefix("file://"))
        if paths.is_remote(self.location):
            if href.startswith("/") or "?" in href:
                return urljoin(self.location, href)
            return parse_address(self.location).beside(href).url
        beside = os.path.normpath(os.path.join(os.path.dirname(self.location), href))
        if os.path.exists(beside) or os.path.isabs(href):
            return beside
        # An item that was copied away from its files still knows where it came from.
        origin = next(iter(self.links("self")), self.location)
        return beside if origin == self.location else Document({}, origin).locate(href)


def may_be_stac(value: Any) -> bool:
    """By its type or its name alone."""
    if not is_path(value):
        return isinstance(value, dict) or type(value).__module__.startswith("pystac")
    name = os.fspath(value)
    if paths.is_remote(name):
        path = name.partition("?")[0]
        return bool(_FILE.search(path) or _API.search(path))
    return bool(_FILE.search(name)) and os.path.basename(name) not in _NOT_STAC


def open_document(value: Any) -> Document:
    """From a path, an address, a dictionary, or one of pystac's objects."""
    if isinstance(value, dict):
        return Document(value, "")
    if not is_path(value):
        if hasattr(value, "item_collection_as_dict"):  # A search of pystac-client.
            return Document(value.item_collection_as_dict(), "")
        items = value.get_items(recursive=True) if hasattr(value, "get_items") else None
        if items is None:
            return Document(value.to_dict(transform_hrefs=False), "")
        features = [item.to_dict(transform_hrefs=False) for item in items]
        return Document({"type": "FeatureCollection", "features": features}, "")
    location = os.fspath(value)
    name = paths.display_name(location)
    content = read_file(
        location if paths.is_remote(location) else paths.resolve(location), MOST_BYTES
    )
    try:
        parsed = json.loads(content)
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON, or is cut short ({error}).") from None
    return Document(parsed if isinstance(parsed, dict) else {"features": parsed}, location)


def is_stac(document: Document) -> bool:
    content = document.content
    features = content.get("features")
    if isinstance(features, list):
        return all(isinstance(feature, dict) and "assets" in feature for feature in features)
    return "assets" in content or ("stac_version" in content and "links" in content)


def items_in(document: Document, notes: list[Note]) -> list[Document]:
    """The items of a document, and those that its links lead down to."""
    if not is_stac(document):
        raise InputError(
            f"{document.name} is no STAC Item, ItemCollection or catalogue. Give images, or the "
            "file that changedet search wrote. An area goes after --aoi."
        )
    items: list[Document] = []
    level, seen = [document], {document.location}
    while level:
        linked = []
        for each in level:
            items += _own_items(each, notes)
            linked += [each.locate(href) for href in each.links("child", "item")]
        linked = [location for location in dict.fromkeys(linked) if location not in seen]
        seen.update(linked)
        if max(len(items), len(seen)) > MOST_ITEMS:
            raise InputError(
                f"{document.name} leads to more than {MOST_ITEMS:,} items. Give a part of it."
            )
        level = list(side_by_side(open_document, linked, any(map(paths.is_remote, linked))))
    if not items:
        raise InputError(
            f"{document.name} holds no item. If it is the address of a service, query it with "
            "changedet search."
        )
    return items


def _own_items(document: Document, notes: list[Note]) -> list[Document]:
    content = document.content
    if "features" not in content:
        is_item = content.get("type") == "Feature"
        return [document] if is_item else []
    if document.links("next"):
        text = "is only one page of a search, so dates may be missing. changedet search gets all."
        notes.append(Note("warning", f"{document.name} {text}"))
    return [Document(feature, document.location) for feature in content["features"]]
