"""The maps of ``monitor``, from the state's records and the listing of its alerts."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32, UInt8
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection import classes
from changedet.detection.alerts.entries import DAYS, Days, Entries, index_of, is_first, is_last
from changedet.detection.alerts.record import (
    CONFIRMED,
    OVER,
    PROVISIONAL,
    RECORD,
    STATUS_NAMES,
    Records,
)
from changedet.evaluation.confusion import Confusion
from changedet.io.masks.labels import Labels
from changedet.io.publish.writer import MapLayout
from changedet.report.colours import STATUS_KEY
from changedet.workflows.engine.floods import water_map
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.monitor.pixels import AreaPixels
from changedet.workflows.monitor.tally import tally
from changedet.workflows.outputs.layouts import (
    class_layout,
    magnitude_layout,
    map_tags,
    onset_layout,
    water_layout,
)


def layouts(with_water: bool, **tags: Any) -> dict[str, MapLayout]:
    """The maps of a watch by name, each with these ``tags``."""
    maps = {
        "status": class_layout("status", STATUS_KEY, **tags),
        **{name: onset_layout(name, **tags) for name in ("onset", "confirmed", "first_onset")},
        "magnitude": magnitude_layout(**tags),
        "count": MapLayout(["count"], "uint16", None, tags=map_tags("count", tags)),
    }
    if with_water:
        maps["water"] = water_layout(**tags)
    return maps


class MapTile(NamedTuple):
    """What a tile gives besides its maps.

    Attributes:
        counts: The pixels and the area of each status.
        place: Where the tile lies in the pictures.
        records: Those of the pixels that the pictures show there.
    """

    counts: Counter[str]
    confusion: Confusion
    place: Box
    records: Records


@dataclass(frozen=True, eq=False)
class AlertMaps:
    """Readers of ``(rows, cols)`` maps in any box, which workers can call.

    They know only the alerts that are ``listed``.
    """

    grid: Grid
    pixels: AreaPixels
    listed: Logbook
    days: Days
    truth: Labels | None = None

    def tile(self, box: Box) -> tuple[dict[str, NDArray[Any]], MapTile]:
        """All the maps of `layouts`, by name, and what they hold."""
        entries, stored = self.listed.read(box), self.pixels.records(box)
        seen = np.array(stored["seen"])
        latest, confirmed = _latest(entries), _confirmed(entries)
        first = confirmed.compress(is_first(confirmed))

        status = _status_map(latest, box)
        status[~seen] = classes.NODATA
        is_open = (status == PROVISIONAL) | (status == CONFIRMED)
        is_water, is_usual_water = self.pixels.water(box)
        maps = {
            "status": status,
            "onset": _map_of(latest, latest["onset"], box),
            "confirmed": _map_of(latest, latest["confirmed"], box),
            "first_onset": _map_of(first, first["onset"], box),
            "magnitude": np.where(seen, _magnitude_map(latest, box), np.float32(np.nan)),
            "count": np.array(stored["count"]),
            "water": water_map(is_open & is_water, is_usual_water, ~seen),
        }

        masks = {name: status == value for value, name in STATUS_NAMES.items()}
        masks |= {"valid": seen, "ever_confirmed": maps["first_onset"] > 0}
        confusion = Confusion()
        if self.truth:
            change = np.where(seen, masks["ever_confirmed"], np.uint8(classes.NODATA))
            confusion = Confusion.of(change, self.truth.read(box))
        counts = tally(self.grid, box, masks)
        return maps, MapTile(counts, confusion, *self._pictured(box, entries, seen))

    def has_status(self, status: int, box: Box) -> Bool:
        return np.asarray(_status_map(_latest(self.listed.read(box)), box) == status)

    def magnitude(self, box: Box) -> Float32:
        """The dB of each pixel's latest alert, and 0 without one."""
        return _magnitude_map(_latest(self.listed.read(box)), box)

    def confirmed_kind(self, box: Box) -> UInt8:
        """The kind of each pixel's latest confirmed alert: 0 without one, and 255 without data."""
        latest = _latest(_confirmed(self.listed.read(box)))
        kinds = _map_of(latest, latest["kind"], box)
        return np.where(self.pixels.records(box)["seen"], kinds, np.uint8(classes.NODATA))

    def layer(self, number: int, field: str, box: Box) -> NDArray[Any]:
        """One field of the entries in a layer of the listing, and 0 where there is none."""
        entries = self.listed.read(box)
        entries = entries.compress(entries["layer"] == number)
        return _map_of(entries, entries[field], box)

    def _pictured(self, box: Box, entries: Entries, seen: Bool) -> tuple[Box, Records]:
        """The place of a box in the pictures, and the dates of the alerts that they show there."""
        points = self.pixels.picture_points
        place, seen_points = points.pick(box, seen)
        records = np.zeros(place.shape, RECORD)
        records["seen"] = seen_points
        is_confirmed = entries["confirmed"] > 0
        for slot, chosen in (("confirmed", is_confirmed), ("provisional", ~is_confirmed)):
            latest = _latest(entries.compress(chosen))
            for name in DAYS:
                numbers = np.searchsorted(self.days, latest[name]).astype(np.uint16)
                records[slot][name] = points.pick(box, _map_of(latest, numbers, box))[1]
        return place, records


def _latest(entries: Entries) -> Entries:
    return entries.compress(is_last(entries))


def _confirmed(entries: Entries) -> Entries:
    return entries.compress(entries["confirmed"] > 0)


def _status_map(latest: Entries, box: Box) -> UInt8:
    conditions = [latest["confirmed"] == 0, latest["ended"] == 0]
    statuses = np.select(conditions, [PROVISIONAL, CONFIRMED], OVER)
    return _map_of(latest, statuses.astype(np.uint8), box)


def _magnitude_map(latest: Entries, box: Box) -> Float32:
    return _map_of(latest, latest["magnitude"].astype(np.float32), box)


def _map_of(entries: Entries, values: NDArray[Any], box: Box) -> NDArray[Any]:
    """``(rows, cols)`` with a value at the pixel of each entry, and 0 elsewhere."""
    mapped = np.zeros(box.shape, values.dtype)
    mapped[index_of(entries, box)] = values
    return mapped
