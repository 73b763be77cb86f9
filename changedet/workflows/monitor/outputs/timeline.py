"""``timeline.csv``: what each date of a watch counted, less the alerts that are too small.

Only a later date tells whether an alert grows large enough, so the dates count every pixel. The
small alerts are taken off those counts, because a state of format 1 lacks the pixels' earlier
alerts, from which its rows could be made anew.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float64
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection.alerts.entries import Entries, is_last
from changedet.workflows.monitor.outputs.listing import areas_of
from changedet.workflows.monitor.state import Date

_OF_ALERTS = ("newly_confirmed", "ended", "lasting")


def unlisted_totals(grid: Grid, block: Box, entries: Entries, dates: int) -> Float64:
    """What those of a block's entries that have no ``id`` added to the counts of each date.

    Returns:
        ``(dates, 3, 2)``: the pixels and the area that were newly confirmed, ended and lasting.
    """
    entries = entries.compress(entries["confirmed"] > 0)
    confirmed, ended = entries["confirmed_number"], entries["ended_number"]
    # An alert that never ends lasts until the next one on its pixel is confirmed.
    replaced = np.where(is_last(entries), 0, np.roll(confirmed, -1))
    stopped = np.where(ended > 0, ended, replaced)

    unlisted = entries["id"] == 0
    areas = np.nan_to_num(areas_of(entries.compress(unlisted), grid, block))

    def by_date(numbers: NDArray[np.uint16]) -> Float64:
        sums = [np.bincount(numbers[unlisted], weights, dates + 1) for weights in (None, areas)]
        return np.stack(sums, axis=1).astype(np.float64)[1:]

    lasting = np.cumsum(by_date(confirmed) - by_date(stopped), axis=0)
    return np.stack([by_date(confirmed), by_date(ended), lasting], axis=1)


def timeline_rows(dates: list[Date], unlisted: Float64) -> list[dict[str, Any]]:
    """The rows of the table, given the sum of `unlisted_totals` over all blocks."""
    rows = []
    for date, totals in zip(dates, unlisted.tolist(), strict=True):
        counts: dict[str, Any] = dict(date.counts)
        for name, (pixels, area) in zip(_OF_ALERTS, totals, strict=True):
            counts[f"{name}_pixels"] -= int(pixels)
            if counts[f"{name}_area_m2"]:
                left = counts[f"{name}_area_m2"] - area if counts[f"{name}_pixels"] else 0.0
                counts[f"{name}_area_m2"] = round(left, 2)
        rows.append(
            {
                "date": f"{date.time:%Y-%m-%d}",
                "time": f"{date.time:%H:%M:%S}",
                "track": date.track,
                "role": date.role,
                **counts,
                "bands": "+".join(date.origin.checksums),
            }
        )
    return rows
