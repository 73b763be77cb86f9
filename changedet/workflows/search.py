"""``search``: from an area and a period to a file of STAC items that the other commands read."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, overload
from urllib.parse import urljoin

from shapely.geometry.base import BaseGeometry

from changedet.core.arrays import FilePath
from changedet.core.errors import InputError
from changedet.core.notes import Note, announce
from changedet.core.redaction import redacted
from changedet.io.catalogue.passes import LONGEST_PASS
from changedet.io.gdal import gdal_runtime
from changedet.io.paths import display_name, is_path
from changedet.io.publish.folder import publish_file
from changedet.io.stac import footprints, services
from changedet.io.stac.client import find_items
from changedet.io.stac.documents import SEARCH, Document, Json
from changedet.io.stac.items import Item, newest_copies, read_item
from changedet.workflows.options import commands
from changedet.workflows.options.specific import SearchOptions

_ADDRESS = re.compile(r"[a-z][a-z0-9+]*://\S*", re.IGNORECASE)


@overload
def search(url: str, output: None = None, **options: Any) -> dict[str, Any]: ...
@overload
def search(url: str, output: FilePath, **options: Any) -> Path: ...
@commands.documented(commands.SEARCH, SearchOptions)
def search(url: str, output: FilePath | None = None, **options: Any) -> dict[str, Any] | Path:
    """Find the acquisitions of an area and a period in a STAC catalogue.

    The result is an input of ``detect``, ``monitor`` and the other commands that read a series.
    Its member ``changedet:search`` holds the area, which is their default, and lists the
    ``passes``, each with its ``time``, ``track``, ``polarisations`` and ``covered_share``.

    Args:
        url: The root of a STAC API, or ``planetary-computer``, ``opera`` or ``deafrica``.
        output: The ``.json`` file to write. A search that fails leaves it as it was.

    Returns:
        The path of ``output``, or without one the ItemCollection as a dictionary.
    """
    wanted, _ = commands.checked(options, commands.SEARCH, SearchOptions)
    if output is not None and Path(output).suffix.lower() not in (".json", ".geojson"):
        raise InputError(f"End the name {output} in .json.")
    service = _service(url, wanted.collection)
    with gdal_runtime():
        if wanted.bounds:
            area = footprints.area_of_bounds(wanted.bounds)
        else:
            area = footprints.area_of_mask(wanted.aoi)
        notes: list[Note] = []
        items = _matching_items(service, area, wanted, notes)
    described = {
        "url": display_name(service.url),
        "collection": service.collection,
        "dates": wanted.dates,
        **({"bounds": wanted.bounds} if wanted.bounds else {"aoi": footprints.as_geojson(area)}),
        "passes": _passes(items, area),
    }
    features = [_without_secrets(item.content) for item in items]
    notes += _lost_signatures(items)
    announce(notes)
    text = json.dumps({"type": "FeatureCollection", SEARCH: described, "features": features})
    if output is None:
        return dict(json.loads(text))
    with publish_file(output, [wanted.aoi] if is_path(wanted.aoi) else []) as path:
        path.write_text(text + "\n", "utf-8")
    return Path(output)


def _service(url: str, collection: str | None) -> services.Service:
    if known := services.SERVICES.get(url.strip().lower()):
        url, collection = known.url, collection or known.collection
    elif not url.lower().startswith(("http://", "https://")):
        raise InputError(
            f"{url} is neither the address of a STAC API nor one of {', '.join(services.SERVICES)}."
        )
    if not collection:
        raise InputError(f"Name the collection of {url} with --collection.")
    if services.is_raw_collection(collection):
        raise services.raw_refusal(f"The collection {collection}")
    return services.Service(url, collection)


def _matching_items(
    service: services.Service, area: BaseGeometry, wanted: SearchOptions, notes: list[Note]
) -> list[Item]:
    """By time. The service is asked for a box, and some ignore a filter on the track."""
    bbox = footprints.bbox_of(area)
    features = find_items(*service, bbox, str(wanted.dates), notes)
    items = [read_item(_located(feature, service.url)) for feature in features]
    items = [item for item in items if footprints.covered_share(area, [item.content]) > 0]
    if not items:
        box = " ".join(f"{degrees:g}" for degrees in bbox)
        raise InputError(
            f"The search found no items: {service.url} has none of {service.collection} in "
            f"{wanted.dates} for the area (west, south, east, north: {box}).\n"
            "Check the collection's name, the period, and that longitude comes first."
        )
    if not any(item.assets for item in items):
        raise InputError(f"No item of {service.collection} has a GeoTIFF of backscatter.")
    on_track = [item for item in items if not wanted.track or item.label.orbit in wanted.track]
    if not on_track:
        tracks = ", ".join(sorted({item.label.track or "unknown" for item in items}))
        raise InputError(f"The search found no items of that --track. The tracks are: {tracks}.")
    return sorted(on_track, key=lambda item: (item.time, item.id))


def _located(feature: Json, url: str) -> Document:
    """The item with the full address of each asset, since it will be kept somewhere else."""
    document = Document(feature, url)
    base = next(iter(document.links("self")), url)
    for asset in feature.get("assets", {}).values():
        if not asset.get("href", "/").startswith("/"):
            asset["href"] = urljoin(base, asset["href"])
    return document


def _passes(items: Sequence[Item], area: BaseGeometry) -> list[Json]:
    """The bursts or tiles of one overflight count together, as they will be mosaicked."""
    groups: list[list[Item]] = []
    for item in newest_copies(items)[0]:
        first = groups[-1][0] if groups else None
        if (
            first
            and item.time - first.time <= LONGEST_PASS
            and item.label.orbit == first.label.orbit
        ):
            groups[-1].append(item)
        else:
            groups.append([item])
    return [
        {
            "time": group[0].time.isoformat(),
            "track": group[0].label.track,
            "polarisations": sorted({p for item in group for p in item.polarisations}, key=_cross),
            "items": len(group),
            "covered_share": round(footprints.covered_share(area, (i.content for i in group)), 4),
        }
        for group in groups
    ]


def _cross(polarisation: str) -> tuple[bool, str]:
    """Sorts the co-polarised first."""
    return polarisation[0] != polarisation[-1], polarisation


def _without_secrets(value: Any, key: str = "") -> Any:
    """Every address loses its password and its signature, and every link its headers."""
    if isinstance(value, dict):
        kept = (name for name in value if not ("href" in value and name in ("headers", "body")))
        return {name: _without_secrets(value[name], name) for name in kept}
    if isinstance(value, list):
        return [_without_secrets(each) for each in value]
    if isinstance(value, str) and _ADDRESS.search(value):
        return display_name(value) if key == "href" else redacted(value)
    return value


def _lost_signatures(items: Sequence[Item]) -> list[Note]:
    for item in items:
        for href, _ in item.assets:
            is_shortened = display_name(href) != href.replace(" ", "%20") and "://" in href
            if is_shortened and not services.is_signed_when_read(href, item.collection):
                text = (
                    "The catalogue's addresses came with a signature or a password, which is not "
                    "kept. If the files need one, log in through ~/.netrc or GDAL_HTTP_HEADERS."
                )
                return [Note("warning", text)]
    return []
