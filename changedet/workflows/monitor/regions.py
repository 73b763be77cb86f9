"""The listed alerts as polygons, and the largest of them for the summary."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.detection.alerts.entries import pixels_of
from changedet.detection.regions.measures import Region
from changedet.execution.pool import Pool
from changedet.workflows.monitor.listing import Alert, Listing
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.regions import LEADERS, PolygonFile, RegionMaps, list_regions, placed

_FIELDS = {
    **{"id": int, "status": str, "onset": str, "confirmed": str, "ended": str, "kind": str},
    **{"magnitude_db": float, "area_m2": float, "pixels": int, "merged_ids": str},
}
_IN_SUMMARY = (*_FIELDS, "new_pixels", "new_area_m2", "row", "column", "box")


def largest_alerts(grid: Grid, listing: Listing, among: Bool | None = None) -> list[Alert]:
    """The largest of all alerts, or of those that ``among`` marks, with their places."""
    sizes = listing.table.pixels if among is None else listing.table.pixels * among
    chosen = np.zeros(sizes.size, np.bool_)
    chosen[np.argsort(-sizes, kind="stable")[:LEADERS]] = True
    alerts = sorted(listing.describe(chosen & (sizes > 0)), key=lambda alert: -alert["pixels"])
    return [placed({name: alert[name] for name in _IN_SUMMARY}, grid) for alert in alerts]


def write_polygons(pool: Pool, grid: Grid, listing: Listing, path: Path) -> list[Note]:
    """Returns any warnings on the file."""
    layers = []
    for number in np.unique(listing.layers).tolist() or [1]:
        layer = _Layer(listing.entries, number)
        layers.append(RegionMaps(grid, layer.kinds, modes={"alert": layer.ids}))
    values = {alert["id"]: [alert[name] for name in _FIELDS] for alert in listing.describe()}

    def as_alert(region: Region) -> Region:
        return dict(zip(_FIELDS, values[region["alert"]], strict=True))

    return list_regions(pool, layers, PolygonFile(path, _FIELDS), as_alert)[1]


@dataclass(frozen=True, eq=False)
class _Layer:
    """Maps of some alerts, none of which touches another."""

    entries: Logbook
    number: int

    def kinds(self, box: Box) -> NDArray[Any]:
        return self._map("kind", box)

    def ids(self, box: Box) -> NDArray[Any]:
        return self._map("id", box)

    def _map(self, name: str, box: Box) -> NDArray[Any]:
        entries = self.entries.read(box)
        entries = entries[entries["layer"] == self.number]
        values = np.zeros(box.shape, entries.dtype[name])
        values[pixels_of(entries, box)] = entries[name]
        return values
