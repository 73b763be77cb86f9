"""The maps of ``monitor``, and what is new in them, read from the state."""

import threading
import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32, Int64, UInt8
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection import classes
from changedet.detection.alerts.record import RECORD, STATUS_NAMES, Records, latest, status_of
from changedet.io.publish.writer import MapLayout
from changedet.report.monitor import STATUS_KEY
from changedet.workflows.maps import class_layout, map_tags
from changedet.workflows.monitor.pixels import Pixels
from changedet.workflows.monitor.state import State
from changedet.workflows.monitor.summary import NEW
from changedet.workflows.monitor.tally import tally

_last = threading.local()


def layouts(**tags: Any) -> dict[str, MapLayout]:
    def plain(name: str, dtype: str, nodata: float | None, **own: str) -> MapLayout:
        return MapLayout([name], dtype, nodata, tags=map_tags(name, tags | own))

    return {
        "status": class_layout("status", STATUS_KEY, **tags),
        "onset": plain("onset", "uint32", 0, units="YYYYMMDD"),
        "confirmed": plain("confirmed", "uint32", 0, units="YYYYMMDD"),
        "magnitude": plain("magnitude", "float32", np.nan, units="dB"),
        "count": plain("count", "uint16", None),
    }


@dataclass(frozen=True, eq=False)
class AlertMaps:
    """Readers for any box, which workers can call. ``days`` and ``seconds`` go by date number."""

    grid: Grid
    pixels: Pixels
    days: NDArray[np.uint32]
    seconds: Int64
    earlier: "AlertMaps | None" = None
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    @classmethod
    def of(cls, state: State, earlier: State | None = None) -> Self:
        """``earlier`` is the state that the user has been told about."""
        assert state.grid is not None
        times = [date.time for date in state.dates]
        days = np.array([0, *(int(f"{time:%Y%m%d}") for time in times)], np.uint32)
        seconds = np.array(["0001", *times], "datetime64[s]").astype(np.int64)
        before = cls.of(earlier) if earlier and earlier.grid == state.grid else None
        return cls(state.grid, Pixels(state.folder, state.grid.shape), days, seconds, before)

    def tile(self, box: Box) -> tuple[dict[str, NDArray[Any]], tuple[Counter[str], Box, Records]]:
        """The maps; their counts, and the records that the pictures show."""
        records = self.pixels.records(box)
        seen, count = np.array(records["seen"]), np.array(records["count"])
        flagged = count > 0  # Few pixels ever are, and only they have more to their record.
        chosen = records[flagged]

        def as_map(values: NDArray[Any], unseen: float = 0) -> NDArray[Any]:
            whole: NDArray[Any] = np.where(seen, values.dtype.type(0), values.dtype.type(unseen))
            whole[flagged] = values
            return whole

        maps = {
            "status": as_map(status_of(chosen), classes.NODATA),
            "onset": as_map(self.days[latest(chosen, "onset")]),
            "confirmed": as_map(self.days[latest(chosen, "confirmed")]),
            "magnitude": as_map(_magnitude(chosen), np.nan),
            "count": count,
        }
        masks = {"valid": seen} | {n: maps["status"] == v for v, n in STATUS_NAMES.items()}
        new = zip(NEW, self._new(chosen, flagged, box), strict=True)
        masks |= {f"new_{name}": as_map(mask) for name, mask in new}
        return maps, (tally(self.grid, box, masks), *self.pixels.picture_points.pick(box, records))

    def records(self, box: Box) -> Records:
        """Read-only. Regions ask for several maps of a box in turn."""
        if getattr(_last, "key", None) != (key := (self.token, box)):
            _last.records, _last.key = self.pixels.records(box), key
        return np.asarray(_last.records)

    def status(self, box: Box) -> UInt8:
        return status_of(self.records(box))

    def magnitude(self, box: Box) -> Float32:
        return _magnitude(self.records(box))

    def day(self, name: str, box: Box) -> NDArray[np.uint32]:
        """A date of each pixel's latest alert, as YYYYMMDD."""
        return np.asarray(self.days[latest(self.records(box), name)])

    def newly_confirmed(self, box: Box) -> Bool:
        records = self.records(box)
        found = np.asarray(records["confirmed"]["confirmed"] > 0)
        found[found] = self._new(records[found], found, box)[NEW.index("confirmed")]
        return found

    def _new(self, records: Records, where: Bool, box: Box) -> Sequence[Bool]:
        """Which of the ``records``, taken from ``where`` in the box, have each kind of news.

        It goes by times, since going back for a late date renumbers the dates.
        """
        old = np.zeros(records.shape, RECORD)
        if self.earlier and records.size:
            old = self.earlier.pixels.records(box)[where]
        then = self.earlier.seconds if self.earlier else self.seconds

        def is_later(slot: str, old_field: str) -> Bool:
            alerts = records[slot]["onset"] > 0
            onset = self.seconds[records[slot]["onset"][alerts]]
            alerts[alerts] = onset > then[old[slot][old_field][alerts]]
            return np.asarray(alerts)

        confirmed = is_later("confirmed", "confirmed")
        ended = (records["confirmed"]["ended"] > 0) & (confirmed | (old["confirmed"]["ended"] == 0))
        return is_later("provisional", "onset"), confirmed, ended


def _magnitude(records: Records) -> Float32:
    """0 without an alert, and NaN without data."""
    return np.where(records["seen"], latest(records, "magnitude").astype(np.float32), np.nan)
