"""The alerts of a watch, each with its id and its totals. All outputs are made from these."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float64, Int64
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.detection import classes
from changedet.detection.alerts.entries import (
    DAYS,
    NEVER,
    ROW_STEP,
    Entries,
    pixels_of,
)
from changedet.detection.alerts.record import CONFIRMED, OVER, PROVISIONAL, STATUS_NAMES
from changedet.detection.regions.table import RegionTable, Votes, rounded_list
from changedet.workflows.monitor.logbook import Logbook

Alert = dict[str, Any]
ALERT_COLUMNS = (
    *("id", "status", "onset", "confirmed", "ended", "kind", "magnitude_db", "area_m2", "pixels"),
    *("merged_ids", "first_onset", "last_confirmed", "first_row", "first_column"),
)
MONTH_COLUMNS = ("month", "area_m2", "area_ha", "pixels")


@dataclass(frozen=True, eq=False)
class Listing:
    """The alerts that are large enough.

    Attributes:
        entries: Those of their pixels, with ``id`` and ``layer``.
        table: Their totals, in the order of ``ids``, which ascend.
        layers: The layer of each.
        merged: The ids that an alert has taken over from others, by its own.
        last_id: The highest id that the watch has ever given.
        news: The pixels and areas that are newly provisional, confirmed and ended.
        monthly: The confirmed pixels and areas, by their month of onset as YYYYMM.
    """

    entries: Logbook
    table: RegionTable
    ids: Int64
    layers: Int64
    merged: dict[int, list[int]]
    last_id: int
    news: Counter[str]
    monthly: dict[int, tuple[int, float]]

    @property
    def is_new(self) -> Bool:
        """Which alerts are confirmed, and were not in the last listing."""
        return np.asarray(self.table.sums["new pixels"] == self.table.pixels)

    @property
    def has_grown(self) -> Bool:
        return np.asarray((self.table.sums["new pixels"] > 0) & ~self.is_new)

    def counts(self) -> dict[str, int]:
        """How many alerts have each status, and the last id."""
        status = _status_of(self.table)
        counts = {name: int(np.sum(status == value)) for value, name in STATUS_NAMES.items()}
        return counts | {"last_id": self.last_id}

    def months(self) -> list[dict[str, Any]]:
        """The rows of ``monthly.csv``."""
        return [month_row(month, *totals) for month, totals in sorted(self.monthly.items())]

    def describe(self, chosen: Bool | None = None) -> Iterator[Alert]:
        """Each alert, or each chosen one. Its days are the medians of its pixels' days."""
        table = self.table if chosen is None else self.table[chosen]
        ids = (self.ids if chosen is None else self.ids[chosen]).tolist()
        sums, status = table.sums, _status_of(table)
        whole = {name: values.astype(np.int64) for name, values in table.minima.items()}
        onset, confirmed, ended = (_medians(table.votes[name]) for name in DAYS)
        rows, columns = np.divmod(whole["place"], ROW_STEP)
        fields = {
            "id": ids,
            "status": map(STATUS_NAMES.get, status.tolist()),
            "onset": map(_iso, onset.tolist()),
            "confirmed": map(_iso, confirmed.tolist()),
            "ended": map(_iso, ended.tolist()),
            "kind": map(classes.KIND_NAMES.get, whole["kind"].tolist()),
            "magnitude_db": rounded_list(sums["magnitude"] / table.pixels),
            "area_m2": rounded_list(sums["area"]),
            "pixels": map(int, table.pixels),
            "new_area_m2": rounded_list(sums["new area"]),
            "new_pixels": map(int, sums["new pixels"]),
            "merged_ids": (" ".join(map(str, self.merged.get(id_, []))) or None for id_ in ids),
            "first_onset": map(_iso, whole["onset"].tolist()),
            "last_confirmed": map(_iso, (-whole["-confirmed"]).tolist()),
            "first_row": rows.tolist(),
            "first_column": columns.tolist(),
            "row": rounded_list(sums["row"] / table.pixels),
            "column": rounded_list(sums["column"] / table.pixels),
            "box": map(_box, rows, whole["left"], -whole["-bottom"], -whole["-right"]),
        }
        for values in zip(*fields.values(), strict=True):
            yield dict(zip(fields, values, strict=True))


def month_row(month: int, pixels: float, area: float) -> dict[str, Any]:
    """From a month as YYYYMM, and an area in square metres that is NaN if it is not known."""
    areas = (None, None) if math.isnan(area) else (round(area, 2), round(area / 1e4, 6))
    return dict(
        zip(MONTH_COLUMNS, (f"{month // 100}-{month % 100:02}", *areas, pixels), strict=True)
    )


def confirmed_ground(entries: Entries) -> Entries:
    """The listed entries that make up the area of the confirmed alerts."""
    return entries[(entries["layer"] > 0) & (entries["confirmed"] > 0)]


def areas_of(entries: Entries, grid: Grid, box: Box) -> Float64:
    """In square metres, or NaN without georeferencing."""
    areas = pixel_areas(grid, box)
    return np.full(entries.size, np.nan) if areas is None else areas[pixels_of(entries, box)]


def _status_of(alerts: RegionTable) -> Int64:
    """An alert is over when half of its pixels are."""
    is_provisional = alerts.minima["confirmed"] == NEVER
    is_lasting = _medians(alerts.votes["ended"]) == NEVER
    return np.select([is_provisional, is_lasting], [PROVISIONAL, CONFIRMED], OVER)


def _box(top: int, left: int, bottom: int, right: int) -> dict[str, int]:
    return {"top": int(top), "left": int(left), "bottom": int(bottom), "right": int(right)}


def _medians(votes: Votes) -> Int64:
    """The median value of each region, all of which must have votes."""
    votes = votes.summed()
    totals = np.bincount(votes.region, votes.pixels)
    halfway = np.cumsum(totals) - totals / 2
    return votes.value[np.searchsorted(np.cumsum(votes.pixels), halfway)]


def _iso(day: int) -> str | None:
    return None if day == NEVER else f"{day // 10_000:04}-{day // 100 % 100:02}-{day % 100:02}"
