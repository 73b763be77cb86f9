"""The maps of ``monitor``, from the state's records and the listing of its alerts."""

import threading
import uuid
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection import classes
from changedet.detection.alerts.entries import DAYS, Days, Entries, index_of, is_first, is_last
from changedet.detection.alerts.record import (
    CONFIRMED,
    PROVISIONAL,
    RECORD,
    STATUS_NAMES,
    Records,
    latest,
    status_of,
)
from changedet.evaluation.confusion import Confusion
from changedet.io.masks.labels import Labels
from changedet.io.publish.writer import MapLayout
from changedet.report.colours import STATUS_KEY
from changedet.workflows.engine.floods import water_map
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.monitor.pixels import AreaPixels
from changedet.workflows.monitor.tally import tally
from changedet.workflows.outputs.layouts import class_layout, map_tags, water_layout

_last = threading.local()


def layouts(with_water: bool, **tags: Any) -> dict[str, MapLayout]:
    def plain(name: str, dtype: str, nodata: float | None, **own: str) -> MapLayout:
        return MapLayout([name], dtype, nodata, tags=map_tags(name, tags | own))

    return {
        "status": class_layout("status", STATUS_KEY, **tags),
        "onset": plain("onset", "uint32", 0, units="YYYYMMDD"),
        "confirmed": plain("confirmed", "uint32", 0, units="YYYYMMDD"),
        "first_onset": plain("first_onset", "uint32", 0, units="YYYYMMDD"),
        "magnitude": plain("magnitude", "float32", np.nan, units="dB"),
        "count": plain("count", "uint16", None),
        **({"water": water_layout(**tags)} if with_water else {}),
    }


class MapTile(NamedTuple):
    """What a tile gives besides its maps. ``records`` are those that the pictures show."""

    counts: Counter[str]
    confusion: Confusion
    place: Box
    records: Records


@dataclass(frozen=True, eq=False)
class AlertMaps:
    """Readers for any box, which workers can call. They know only the alerts that are listed."""

    grid: Grid
    pixels: AreaPixels
    listed: Logbook
    days: Days
    truth: Labels | None = None
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    def tile(self, box: Box) -> tuple[dict[str, NDArray[Any]], MapTile]:
        entries = self.listed.read(box)
        records = self._records(box, entries)
        seen = np.array(records["seen"])
        # Few pixels have an alert, so only those are looked at.
        latest_entries = entries[is_last(entries)]
        where = index_of(latest_entries, box)
        confirmed = entries[entries["confirmed"] > 0]
        first_entries = confirmed[is_first(confirmed)]

        maps: dict[str, NDArray[Any]] = {
            "status": np.where(seen, np.uint8(0), np.uint8(classes.NODATA)),
            "magnitude": np.where(seen, np.float32(0), np.float32(np.nan)),
            "onset": np.zeros(box.shape, np.uint32),
            "confirmed": np.zeros(box.shape, np.uint32),
            "first_onset": np.zeros(box.shape, np.uint32),
            "count": np.array(records["count"]),
        }
        maps["status"][where] = status_of(records[where])
        for name in ("magnitude", "onset", "confirmed"):
            maps[name][where] = latest_entries[name]
        maps["first_onset"][index_of(first_entries, box)] = first_entries["onset"]
        is_water, is_usual = self.pixels.water(box)
        is_open = (maps["status"] == PROVISIONAL) | (maps["status"] == CONFIRMED)
        maps["water"] = water_map(is_open & is_water, is_usual, ~seen)

        masks = {name: maps["status"] == value for value, name in STATUS_NAMES.items()}
        masks |= {"valid": seen, "ever_confirmed": maps["first_onset"] > 0}
        confusion = Confusion()
        if self.truth:
            change = np.where(seen, masks["ever_confirmed"], np.uint8(classes.NODATA))
            confusion = Confusion.of(change, self.truth.read(box))
        shown = self.pixels.picture_points.pick(box, records)
        return maps, MapTile(tally(self.grid, box, masks), confusion, *shown)

    def records(self, box: Box) -> Records:
        """Read-only. Zones ask for several maps of a box in turn."""
        if getattr(_last, "key", None) != (key := (self.token, box)):
            _last.records, _last.key = self._records(box, self.listed.read(box)), key
        return np.asarray(_last.records)

    def magnitude(self, box: Box) -> Float32:
        """Of each pixel's latest alert: 0 without one, and NaN without data."""
        records = self.records(box)
        return np.where(records["seen"], latest(records, "magnitude").astype(np.float32), np.nan)

    def _records(self, box: Box, entries: Entries) -> Records:
        """As the state has them, but with only the alerts that are listed."""
        stored, records = self.pixels.records(box), np.zeros(box.shape, RECORD)
        records["seen"], records["count"] = stored["seen"], stored["count"]
        is_confirmed = entries["confirmed"] > 0
        for slot, chosen in (("confirmed", is_confirmed), ("provisional", ~is_confirmed)):
            alerts, own = records[slot], entries[chosen]
            own = own[is_last(own)]
            where = index_of(own, box)
            for name in ("kind", "magnitude"):
                alerts[name][where] = own[name]
            for name in DAYS:
                alerts[name][where] = np.searchsorted(self.days, own[name])
        return records
