"""What a workflow hands to the report besides its summary. This module imports nothing slow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.report.wording import Summary

AXIS_LABELS = {
    "backscatter": "Backscatter (dB)",
    "correlation": "Correlation",
    "coherence": "Coherence",
}


@dataclass(frozen=True)
class Line:
    """One polarisation or track: a value for each time, and the usual range. NaN is a gap."""

    label: str
    times: Sequence[datetime]
    values: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None


@dataclass(frozen=True)
class TimeSeries:
    """The chart of one place.

    Attributes:
        marks: Moments to mark by their label, such as the event.
        quantity: The label of the values' axis.
    """

    title: str
    lines: Sequence[Line]
    marks: Mapping[str, datetime] = field(default_factory=dict)
    quantity: str = AXIS_LABELS["backscatter"]


@dataclass(frozen=True, eq=False)
class CloseUp:
    """What was compared around one change. The arrays are the ``(rows, cols)`` of ``box``.

    Attributes:
        changed: The pixels to outline.
        before: The mean of the earlier period, in dB or, for maps of coherence, from 0 to 1.
            It is None if a watch no longer has those dates, and ``after`` is then the usual level.
        after: The same for the later period.
        periods: The two periods in words.
        band: The polarisation and the track that are shown, if the run has several.
        similarity: The name and the map of the correlation or its like, if that decided.
        score: The part of ``score.tif``, if there is one.
        magnitude: Without ``before``, the change in dB that the watch recorded.
    """

    box: Box
    changed: Bool
    before: Float32 | None
    after: Float32
    periods: tuple[str, str]
    band: str = ""
    in_decibels: bool = True
    similarity: tuple[str, Float32] | None = None
    score: Float32 | None = None
    magnitude: Float32 | None = None


@dataclass(frozen=True, eq=False)
class Change:
    """One of the summary's ``regions.largest``, with what else is known of it."""

    region: Summary
    close_up: CloseUp | None = None
    series: TimeSeries | None = None

    @property
    def id(self) -> int:
        return int(self.region["id"])

    @property
    def point(self) -> tuple[float, float]:
        """A row and column for its label. The centre of a bent region may lie outside it."""
        centre = self.region["row"], self.region["column"]
        if self.close_up is None or not self.close_up.changed.any():
            return centre
        box = self.close_up.box
        pixels = np.argwhere(self.close_up.changed) + np.array([box.top, box.left])
        row, column = pixels[np.linalg.norm(pixels - centre, axis=1).argmin()]
        return row + 0.5, column + 0.5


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


@dataclass(frozen=True)
class ReportContent:
    """What the reports of ``detect`` and ``monitor`` are both made from.

    Attributes:
        summary: The content of ``summary.json``.
        changes: The largest regions or alerts.
        months: The area that began to change in each: ``month``, ``pixels`` and ``area_m2``.
    """

    summary: Summary
    grid: Grid
    changes: Sequence[Change]
    zones: ZoneResults | None
    months: Sequence[Summary]
