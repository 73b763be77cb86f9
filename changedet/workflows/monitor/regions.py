"""The listed alerts as polygons, and the largest of them for the summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Int64
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.detection.alerts.entries import pixels_of
from changedet.detection.regions.measures import Region
from changedet.execution.pool import Pool
from changedet.workflows.monitor.listing import Alert, Listing
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.regions import PolygonFile, RegionMaps, list_regions

_FIELDS = {
    **{"id": int, "status": str, "onset": str, "confirmed": str, "ended": str, "kind": str},
    **{"magnitude_db": float, "area_m2": float, "pixels": int, "merged_ids": str},
}
_MOST_IN_SUMMARY = 10


def list_polygons(
    pool: Pool, grid: Grid, listing: Listing, path: Path | None
) -> tuple[dict[str, Any], list[Note]]:
    """The ``count`` of alerts and the ``largest``, and warnings on the polygons at ``path``."""
    if path:
        chosen = np.ones(listing.ids.size, np.bool_)
        return _list(pool, grid, listing, chosen, PolygonFile(path, _FIELDS))
    return {"count": listing.ids.size, "largest": largest_alerts(pool, grid, listing)}, []


def largest_alerts(
    pool: Pool, grid: Grid, listing: Listing, among: Bool | None = None
) -> list[Alert]:
    """The largest of all alerts, or of those that ``among`` marks, with their places."""
    sizes = listing.table.pixels if among is None else listing.table.pixels * among
    chosen = np.zeros(sizes.size, np.bool_)
    chosen[np.argsort(-sizes, kind="stable")[:_MOST_IN_SUMMARY]] = True
    chosen &= sizes > 0
    return _list(pool, grid, listing, chosen, None)[0]["largest"] if chosen.any() else []


def _list(
    pool: Pool, grid: Grid, listing: Listing, chosen: Bool, file: PolygonFile | None
) -> tuple[dict[str, Any], list[Note]]:
    layers = []
    for number in np.unique(listing.layers[chosen]).tolist() or [1]:
        layer = _Layer(listing.entries, listing.ids[chosen & (listing.layers == number)])
        layers.append(RegionMaps(grid, layer.kinds, modes={"alert": layer.ids}))
    alerts: Mapping[int, Alert] = {alert["id"]: alert for alert in listing.describe(chosen)}

    def as_alert(region: Region) -> Region:
        alert = alerts[region["alert"]]
        described = {name: alert[name] for name in (*_FIELDS, "new_pixels", "new_area_m2")}
        return described | {n: v for n, v in region.items() if n not in (*described, "alert")}

    return list_regions(pool, layers, file, as_alert)


@dataclass(frozen=True, eq=False)
class _Layer:
    """Maps of some alerts, none of which touches another."""

    entries: Logbook
    chosen: Int64

    def kinds(self, box: Box) -> NDArray[Any]:
        return self._map("kind", box)

    def ids(self, box: Box) -> NDArray[Any]:
        return self._map("id", box)

    def _map(self, name: str, box: Box) -> NDArray[Any]:
        entries = self.entries.read(box)
        entries = entries[(entries["layer"] > 0) & np.isin(entries["id"], self.chosen)]
        values = np.zeros(box.shape, entries.dtype[name])
        values[pixels_of(entries, box)] = entries[name]
        return values
