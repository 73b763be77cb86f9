"""From STAC documents among the inputs to their labelled files, and to the area of their search."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io import paths
from changedet.io.label import Label
from changedet.io.paths import is_path
from changedet.io.stac.documents import (
    SEARCH,
    Document,
    is_stac,
    items_in,
    may_be_stac,
    open_document,
)
from changedet.io.stac.items import newest_copies, read_item
from changedet.io.stac.services import path_for_reading


def take_documents(given: Sequence[Any]) -> tuple[list[Document], list[Any]]:
    """The STAC documents among the inputs, and the other inputs.

    JSON that lies beside a given raster is its sidecar, which a shell's ``*`` has brought along.
    """
    others = [value for value in given if not may_be_stac(value)]
    rasters = (os.fspath(value) for value in others if is_path(value))
    folders = {
        os.path.dirname(os.path.abspath(name)) for name in rasters if paths.RASTER.search(name)
    }
    documents = []
    for value in filter(may_be_stac, given):
        is_local = is_path(value) and os.path.isfile(value)
        if is_local and os.path.dirname(os.path.abspath(value)) in folders:
            continue
        document = open_document(value)
        if is_stac(document) or len(given) == 1 or not is_local:
            documents.append(document)
    return documents, others


def documents_in(folder: str) -> list[Document]:
    """Those at the top of a folder."""
    documents = []
    for name in sorted(filter(may_be_stac, os.listdir(folder))):
        with suppress(InputError):
            documents.append(open_document(os.path.join(folder, name)))
    return list(filter(is_stac, documents))


def files_of(documents: Sequence[Document], notes: list[Note]) -> list[tuple[str, str, Label]]:
    """The path, the name and the label of each image and mask, by time."""
    items = [read_item(item) for document in documents for item in items_in(document, notes)]
    if not any(item.assets for item in items):
        keys = listed(items[0].content["assets"]) or "none"
        raise InputError(
            f"No item of {documents[0].name} has a GeoTIFF of backscatter. The assets of the first "
            f"are: {keys}."
        )
    if empty := [item.id for item in items if not item.assets]:
        notes.append(Note("warning", f"Leaving out {listed(empty)}: no asset is backscatter."))
    items, replaced = newest_copies(item for item in items if item.assets)
    if replaced:
        names = listed(item.id for item in replaced)
        notes.append(Note("guess", f"Not using {names}: a reprocessed copy replaces it."))
    return [
        (path_for_reading(href, item.collection), paths.display_name(href), label)
        for item in items
        for href, label in item.assets
    ]


def searched_area(images: Any) -> dict[str, Any]:
    """The ``aoi`` or the ``bounds`` of the search that made the inputs. Empty if there was none."""
    given = images if isinstance(images, list | tuple) else [images]
    documents, _ = take_documents(given)
    areas = list(_areas(documents))
    if any(area != areas[0] for area in areas):
        raise InputError(
            f"{listed(document.name for document in documents)} come from searches of different "
            "areas. Say which is meant with --aoi or --bounds."
        )
    return areas[0] if areas else {}


def _areas(documents: Iterable[Document]) -> Iterable[dict[str, Any]]:
    for document in documents:
        search = document.content.get(SEARCH, {})
        if area := {name: search[name] for name in ("aoi", "bounds") if name in search}:
            yield area
