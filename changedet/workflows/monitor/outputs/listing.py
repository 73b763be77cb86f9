"""The alerts of a watch, each with its id and its totals. All outputs are made from these."""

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
from changedet.detection.alerts.entries import NEVER, ROW_STEP, Entries, index_of
from changedet.detection.alerts.record import CONFIRMED, OVER, PROVISIONAL, STATUS_NAMES
from changedet.detection.regions.table import Region, RegionTable, rounded_list
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.outputs.regions import MOST_RANKED, with_degrees

ALERT_FIELDS = {
    "id": int,
    "status": str,
    "onset": str,
    "confirmed": str,
    "ended": str,
    "kind": str,
    "magnitude_db": float,
    "area_m2": float,
    "pixels": int,
    "merged_ids": str,
}
"""What the polygons, the table and the summary all tell of an alert."""
ALERT_COLUMNS = (*ALERT_FIELDS, "first_onset", "last_confirmed", "first_row", "first_column")
_IN_SUMMARY = (*ALERT_FIELDS, "new_pixels", "new_area_m2", "row", "column", "box")


@dataclass(frozen=True, eq=False)
class Listing:
    """The alerts that are large enough.

    Attributes:
        entries: Those of their pixels, with ``id`` and ``layer``.
        table: Their totals, in the order of ``ids``, which ascend.
        layers: The layer of each. Alerts of one layer do not touch.
        merged: The ids that an alert has taken over from others, by its own.
        last_id: The highest id that the watch has ever given.
        news: The pixels and areas that are newly provisional, confirmed and ended.
        months: The rows of ``monthly.csv``.
        timeline: Those of ``timeline.csv``.
    """

    grid: Grid
    entries: Logbook
    table: RegionTable
    ids: Int64
    layers: Int64
    merged: dict[int, list[int]]
    last_id: int
    news: Counter[str]
    months: list[dict[str, Any]]
    timeline: list[dict[str, Any]]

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

    def largest(self, among: Bool | None = None) -> list[Region]:
        """For the summary: the largest of all alerts, or of those that ``among`` marks."""
        candidates = np.arange(self.ids.size) if among is None else np.flatnonzero(among)
        by_size = np.argsort(-self.table.pixels[candidates], kind="stable")
        alerts = []
        for alert in self.describe(candidates[by_size[:MOST_RANKED]]):
            alerts.append(with_degrees({name: alert[name] for name in _IN_SUMMARY}, self.grid))
        return alerts

    def describe(self, chosen: Int64 | None = None) -> Iterator[Region]:
        """Each alert, or those at the ``chosen`` positions. Its days are its pixels' medians."""
        table = self.table if chosen is None else self.table[chosen]
        ids = (self.ids if chosen is None else self.ids[chosen]).tolist()
        kinds = table.minima["kind"].astype(np.int64).tolist()
        first_rows, first_columns = np.divmod(table.minima["place"].astype(np.int64), ROW_STEP)
        columns: dict[str, list[Any]] = {
            "id": ids,
            "status": [STATUS_NAMES[status] for status in _status_of(table).tolist()],
            "onset": _iso_days(table.votes["onset"].medians()),
            "confirmed": _iso_days(table.votes["confirmed"].medians()),
            "ended": _iso_days(table.votes["ended"].medians()),
            "kind": [classes.KIND_NAMES[kind] for kind in kinds],
            "magnitude_db": rounded_list(table.sums["magnitude"] / table.pixels),
            "area_m2": rounded_list(table.sums["area"]),
            "pixels": table.pixels.astype(int).tolist(),
            "new_area_m2": rounded_list(table.sums["new area"]),
            "new_pixels": table.sums["new pixels"].astype(int).tolist(),
            "merged_ids": [" ".join(map(str, self.merged.get(id_, []))) or None for id_ in ids],
            "first_onset": _iso_days(table.minima["onset"]),
            "last_confirmed": _iso_days(table.maxima["confirmed"]),
            "first_row": first_rows.tolist(),
            "first_column": first_columns.tolist(),
            **table.describe_places(),
        }
        for values in zip(*columns.values(), strict=True):
            yield dict(zip(columns, values, strict=True))


def areas_of(entries: Entries, grid: Grid, box: Box) -> Float64:
    """The square metres of each entry of a box, or NaN without georeferencing."""
    areas = pixel_areas(grid, box)
    return np.full(entries.size, np.nan) if areas is None else areas[index_of(entries, box)]


def _status_of(alerts: RegionTable) -> Int64:
    """An alert is over when half of its pixels are."""
    is_provisional = alerts.minima["confirmed"] == NEVER
    is_lasting = alerts.votes["ended"].medians() == NEVER
    return np.select([is_provisional, is_lasting], [PROVISIONAL, CONFIRMED], OVER)


def _iso_days(days: Int64 | Float64) -> list[str | None]:
    """From YYYYMMDD to YYYY-MM-DD, with None for a day that has not come."""
    texts: dict[int, str | None] = {NEVER: None}
    for day in set(days.astype(np.int64).tolist()) - {NEVER}:
        texts[day] = f"{day // 10_000:04}-{day // 100 % 100:02}-{day % 100:02}"
    return [texts[day] for day in days.tolist()]
