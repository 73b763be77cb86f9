"""What a STAC item says of its files: time, track, polarisation, units, nodata and mask."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from changedet.core.errors import InputError
from changedet.io import paths
from changedet.io.label import Label, OneOf, StatedUnits, merged
from changedet.io.options import Units
from changedet.io.products import names, nrb, opera, sentinel1
from changedet.io.products.general import OTHER_LAYERS, PREVIEWS
from changedet.io.stac import services
from changedet.io.stac.documents import Document, Json

_RASTER = re.compile(r"(?i)\.(tiff?|vrt|img|jp2)$")
_MASK = re.compile(r"(?i)(?:^|[\W_])mask$")
_ANCILLARY = (
    OTHER_LAYERS | PREVIEWS | {"area", "noise", "np", "quick", "visual", "calibration", "schema"}
)
_ANCILLARY_ROLES = {"thumbnail", "overview", "visual", "browse", "noise-power"}
_RAW_FILE = re.compile(r"measurement/((iw|ew|s\d)\d?-[hv]{2}|s1[a-d]-\w+-(grd|slc)-.*\d)\.tiff$")
_VALID_CLASS = re.compile(r"(?i)valid([ _-](data|pixels?|samples?))?|good|clear")
_UNITS: dict[str, Units] = {"db": "db", "decibel": "db", "power": "power", "amplitude": "amplitude"}
# A reprocessed burst may begin a moment earlier or later.
_SAME_TIME = timedelta(seconds=2)
_SAME_FOOTPRINT = 0.9


class Asset(NamedTuple):
    href: str
    label: Label


@dataclass(frozen=True, eq=False)
class Item:
    """One scene, burst or tile.

    Attributes:
        label: Its time and its track.
        assets: Its images of backscatter, and its masks.
        frame: The burst or tile that it shows, if it names one.
        edition: Sorts the copies of one acquisition, the newest last.
    """

    id: str
    collection: str
    label: Label
    assets: tuple[Asset, ...]
    content: Json
    frame: str | None
    edition: tuple[Any, ...]

    @property
    def time(self) -> datetime:
        return self.label.time or datetime.min

    @property
    def polarisations(self) -> set[str]:
        return {asset.label.polarisation for asset in self.assets if asset.label.polarisation}


def read_item(document: Document) -> Item:
    """Raises an `InputError` for a raw product, and for an item with no time or a wrong form."""
    name = f"The item {document.content.get('id', 'without an id')} of {document.name}"
    try:
        return _read_item(document, name)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{name} is not valid STAC ({error!r}).") from error


def newest_copies(items: Iterable[Item]) -> tuple[list[Item], list[Item]]:
    """The items to use, by time, and those that a reprocessed copy replaces."""
    by_day: dict[object, list[Item]] = defaultdict(list)
    kept, replaced = [], []
    for item in sorted(items, key=lambda item: item.edition, reverse=True):
        others = by_day[item.time.date()]
        if any(other.assets == item.assets for other in others):
            continue
        if any(_replaces(other, item) for other in others):
            replaced.append(item)
        else:
            others.append(item)
            kept.append(item)
    return sorted(kept, key=lambda item: (item.time, item.id)), replaced


def _read_item(document: Document, name: str) -> Item:
    content = document.content
    properties, identifier = content["properties"], str(content.get("id", ""))
    collection = content.get("collection") or properties.get("odc:product") or ""
    hrefs = (asset.get("href", "").partition("?")[0] for asset in content["assets"].values())
    if services.is_raw_collection(collection) or any(map(_RAW_FILE.search, hrefs)):
        raise services.raw_refusal(name)
    time = names.time_of(properties.get("datetime") or properties.get("start_datetime") or "")
    if time is None:
        raise InputError(f"{name} has no datetime.")
    label = Label(
        time=time,
        orbit=_relative_orbit(identifier, properties),
        direction=names.direction_in(str(properties.get("sat:orbit_state"))),
        frame=identifier,  # So that its mask is applied to its own images alone.
        is_catalogued=True,
    )
    assets = tuple(
        Asset(document.locate(href), merged(own, label))
        for href, own in _assets(content, collection)
    )
    burst = opera.NAME.search(identifier)
    frame = burst["burst"] if burst else properties.get("odc:region_code")
    frame = frame or properties.get("grid:code")
    return Item(identifier, collection, label, assets, content, frame, _edition(content))


def _relative_orbit(identifier: str, properties: Json) -> int | None:
    if stated := properties.get("sat:relative_orbit"):
        return int(stated)
    if burst := opera.NAME.search(identifier):
        return int(burst["track"])
    if scene := sentinel1.NAME.search(identifier + "_"):
        return sentinel1.relative_orbit(scene["unit"].lower(), int(scene["orbit"]))
    satellite = re.fullmatch(
        r"s(?:entinel)?[-_ ]?1([a-d])", str(properties.get("platform")).lower()
    )
    if satellite and (absolute := properties.get("sat:absolute_orbit")):
        return sentinel1.relative_orbit(satellite[1], int(absolute))
    return None


def _edition(content: Json) -> tuple[Any, ...]:
    """OPERA's names hold the time of processing. A catalogue's own times may be those of upload."""
    properties, identifier = content["properties"], str(content.get("id", ""))
    processed = names.times_in(identifier)[1:] if identifier.startswith("OPERA") else []
    times = (properties.get(key) or "" for key in ("processing:datetime", "created", "updated"))
    version = [int(part) for part in re.findall(r"\d+", str(properties.get("version", "")))]
    is_current = not properties.get("deprecated")
    return is_current, processed, version, [names.time_of(time) or datetime.min for time in times]


def _replaces(newer: Item, older: Item) -> bool:
    if abs(newer.time - older.time) > _SAME_TIME or not newer.polarisations >= older.polarisations:
        return False
    if (newer.id, newer.collection) == (older.id, older.collection):
        return True
    if newer.edition == older.edition:
        return False
    if newer.frame and older.frame:
        return newer.frame == older.frame
    boxes = newer.content.get("bbox"), older.content.get("bbox")
    return newer.time == older.time and _shared_part(*boxes) > _SAME_FOOTPRINT


def _shared_part(first: Sequence[float] | None, second: Sequence[float] | None) -> float:
    """Of the box that holds both bounding boxes."""
    if not first or not second:
        return 0.0
    share = 1.0
    for axis in (0, 1):
        starts = first[axis], second[axis]
        ends = first[len(first) // 2 + axis], second[len(second) // 2 + axis]
        share *= max(min(ends) - max(starts), 0) / (max(ends) - min(starts) or math.inf)
    return share


def _assets(content: Json, collection: str) -> list[tuple[str, Label]]:
    """The address of each image and mask, and what the asset itself says of it."""
    images, masks = [], []
    for key, asset in _rasters(content["assets"]).items():
        href, roles = asset["href"], set(asset.get("roles") or ())
        stem = _RASTER.sub("", paths.base_name(href))
        last_word = re.split(r"[-_.]", stem)[-1]
        if _MASK.search(key) or _MASK.search(stem) or "data-mask" in roles:
            usable = _usable_values(asset, stem, content, collection)
            masks.append((href, Label("mask", usable=usable)))
        elif not (names.words(f"{key} {last_word}") & _ANCILLARY or roles & _ANCILLARY_ROLES):
            polarisation = _polarisation(key, stem, asset)
            if polarisation or "data" in roles or not roles:
                images.append((href, _image_label(asset, polarisation, collection)))

    stated = content["properties"].get("sar:polarizations") or []
    if any(label.polarisation for _, label in images):
        images = [(href, label) for href, label in images if label.polarisation]
    elif len(images) == len(stated) == 1:
        images = [(href, replace(label, polarisation=stated[0])) for href, label in images]
    return images + masks if images else []


def _rasters(assets: dict[str, Json]) -> dict[str, Json]:
    """The assets that are rasters. Of two addresses of one file, https works from anywhere."""
    rasters, hrefs = {}, set()
    on_the_web = {paths.base_name(a["href"]) for a in assets.values() if a["href"][:4] == "http"}
    for key, asset in assets.items():
        href = asset["href"]
        file_name = paths.base_name(href)
        is_raster = _RASTER.search(file_name) or "tiff" in (asset.get("type") or "")
        is_twin = href in hrefs or (href.startswith("s3:") and file_name in on_the_web)
        if is_raster and not is_twin:
            rasters[key] = asset
            hrefs.add(href)
    return rasters


def _bands(asset: Json) -> list[Json]:
    """STAC 1.1 has ``bands``, and says in the asset itself what all of them share."""
    return [asset | band for band in asset.get("raster:bands") or asset.get("bands") or [{}]]


def _polarisation(key: str, stem: str, asset: Json) -> str | None:
    """None too for a file of several bands, which must name them itself."""
    stated = asset.get("sar:polarizations") or ()
    if len(stated) > 1 or len(_bands(asset)) > 1:
        return None
    named = (asset.get("eo:bands") or _bands(asset))[0].get("name", "")
    return next(filter(None, map(names.polarisation_in, (*stated, stem, key, named))), None)


def _image_label(asset: Json, polarisation: str | None, collection: str) -> Label:
    band = _bands(asset)[0]
    units = None
    if stated := _UNITS.get(str(band.get("unit")).lower()):
        units = StatedUnits(stated, "its STAC item says so")
    elif collection in (service.collection for service in services.SERVICES.values()):
        units = StatedUnits("power", f"the collection {collection} holds power", by_name=True)
    nodata = math.nan if band.get("nodata") is None else float(band["nodata"])
    scale = float(band.get("scale") or band.get("raster:scale") or 1)
    offset = float(band.get("offset") or band.get("raster:offset") or 0)
    return Label(
        role="image" if polarisation else None,
        polarisation=polarisation,
        units=units,
        fills=(nodata,) if math.isfinite(nodata) else (),
        scaling=None if (scale, offset) == (1, 0) else (scale, offset),
    )


def _usable_values(asset: Json, stem: str, content: Json, collection: str) -> OneOf | None:
    """The values of a mask that mark valid pixels. They differ from producer to producer."""
    if collection == services.OPERA.collection or opera.NAME.search(f"{content.get('id')} {stem}"):
        return opera.USABLE
    if collection == services.AFRICA.collection or nrb.AFRICA.match(stem):
        return nrb.AFRICA_USABLE
    classes = _bands(asset)[0].get("classification:classes") or ()
    valid = [each["value"] for each in classes if _VALID_CLASS.fullmatch(each.get("name", ""))]
    return OneOf(tuple(valid)) if valid else None
