"""The warning on a date on which most of the scene moved, for a pair, an event and a watch."""

from collections.abc import Iterable

from changedet.core.notes import Recurring
from changedet.detection.common_mode import Offset, largest
from changedet.detection.parameters import Parameters

PAIR_DB = 2.0
"""Without a history, nothing tells weather from a change of most of the scene."""
WATCH_DB = 3.0
"""A watch takes a date in for good, so a possible factor of two is named."""
EVENT_DB = -Parameters.weather_db[0]
"""Among many dates, rain and frost are expected. Only what they cannot explain is named."""


def offset_warnings(
    date: str, offsets: Iterable[Offset], reference: str, least_db: float
) -> list[Recurring]:
    """The warning on a date, if it needs one.

    Args:
        date: Its name.
        offsets: How each of its bands moved.
        reference: What it was compared with, in words.
        least_db: A move up to this size needs none.
    """
    offset = largest(offsets)
    if offset.size <= least_db:
        return []
    if offset.is_change:
        meaning = (
            "That is mapped as change, because the rest stayed as it was, though it is "
            "ambiguous which ground changed"
        )
    elif offset.is_recalibrated:
        meaning = "That is put down to a new calibration, and is not mapped"
    else:
        meaning = "That is put down to weather or calibration, and is not mapped"
    text = (
        f"On {date}, most of the scene is {offset.size:.1f} dB {offset.direction} than "
        f"{reference}. {meaning}. If that is wrong, mark unchanged ground with --stable."
    )
    return [Recurring(f"{offset.direction}: {meaning}", date, text)]
