"""The report's table of zones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from changedet.report.markup import section, table, tag
from changedet.report.wording import MISSING, area, number, percent


@dataclass(frozen=True)
class Zone:
    """One row of ``zones.csv``. ``figures`` are by column, and None where a cell is empty."""

    name: str
    geometry: Any
    figures: dict[str, float | None]


@dataclass(frozen=True)
class ZoneResults:
    """What the report shows of the zones.

    Attributes:
        count: How many there are.
        listed: Those with the most change.
        outlines: Shapely polygons in pixels, for the map.
        is_crowded: Whether only the listed zones are outlined.
    """

    count: int
    listed: Sequence[Zone]
    outlines: NDArray[np.object_]
    is_crowded: bool


def zones_section(zones: ZoneResults | None, changed: str) -> Element | None:
    """``changed`` is the word for the area that counts, such as "Changed" or "Confirmed"."""
    if zones is None:
        return None
    largest = max((zone.figures["changed_area_m2"] or 0 for zone in zones.listed), default=0)
    has_area = any(zone.figures["changed_area_m2"] is not None for zone in zones.listed)
    rows = []
    for zone in zones.listed:
        figures = zone.figures
        size = area(figures["changed_area_m2"], like=largest)
        rows.append(
            [
                zone.name,
                size if has_area else number(figures["changed_pixels"], ",.0f"),
                percent(figures["changed_share"]),
                number(figures["mean_change_db"], "+z.1f"),
                number(figures["mean_score"], ".2f"),
                percent(figures["covered_share"]),
            ]
        )
    amount = f"{changed} area" if has_area else f"{changed} pixels"
    header = ["Zone", amount, "Share", "Mean change (dB)", "Mean score", "Imaged"]
    # A watch has no score, and maps of coherence have no change in dB.
    filled = [at for at in range(len(header)) if any(row[at] != MISSING for row in rows)]
    listed = table([header[at] for at in filled], ([row[at] for at in filled] for row in rows))

    title = "Zones"
    if zones.count > len(rows):
        title = f"The {len(rows)} zones with the most change, of {zones.count:,}"
    hint = "The share refers to the part of the zone that was imaged. zones.csv lists every zone."
    if zones.is_crowded:
        hint += " The map outlines only the zones in this table."
    return section(title, listed, tag("p.hint", hint))
