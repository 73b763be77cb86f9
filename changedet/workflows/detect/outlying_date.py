"""The warning on a series without ``--event`` in which one date stands out."""

import functools
import itertools

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.notes import Note
from changedet.core.sampling import further_boxes, sample_boxes
from changedet.core.stack import Stack
from changedet.detection.cells import cell_means
from changedet.detection.outlying_date import FEWEST_DATES, OutlyingDate, outlying_date
from changedet.execution.pool import Pool
from changedet.workflows.detect.timeline import by_track

PATCHES = 64
"""About a million pixels of each date are looked at."""

MOST_VALUES = 2_000_000
"""Of cells, over all the dates of a track. It bounds the memory that a very long series takes."""


def outlying_date_notes(stack: Stack, pool: Pool) -> list[Note]:
    """A warning for each track that has such a date. The reference may well differ."""
    tracks = [(dates, 0 in dates) for dates in by_track(stack, range(stack.dates)).values()]
    notes = []
    for dates, first in tracks:
        if len(dates) < max(FEWEST_DATES, first + 2):
            continue
        sample = functools.partial(_sample, stack, MOST_VALUES // len(dates))
        series = np.stack(list(pool.map(sample, dates, "comparing dates")), axis=1)
        found = [each for band in series if (each := outlying_date(band, first))]
        if found:
            worst = max(found, key=lambda each: each.share)
            notes.append(_warning(stack, dates[worst.date], worst))
    return notes


def _sample(stack: Stack, most_cells: int, date: int) -> Float32:
    """``(bands, cells)`` in dB."""
    shape, one = stack.grid.shape, stack.select([date])
    boxes = itertools.islice(itertools.chain(sample_boxes(shape), further_boxes(shape)), PATCHES)
    amplitudes = [
        cell_means(np.sqrt(one.read(box)[:, 0])).reshape(len(one.bands), -1)
        for box in sorted(boxes, key=lambda box: box.top)
    ]
    cells = np.concatenate(amplitudes, axis=1)
    cells = cells[:, :: -(-cells.size // most_cells)]
    return np.asarray(20 * np.log10(np.where(cells > 0, cells, np.nan)))


def _warning(stack: Stack, date: int, found: OutlyingDate) -> Note:
    time = stack.acquisitions[date].time
    name = f"{time:%Y-%m-%d}" if time else f"Date {date + 1}"
    advice = (
        f"Give --event {name} to judge it against the dates before it, or use changedet monitor."
        if time
        else "Run it as a pair with an earlier date, or put dates in the names and give --event."
    )
    kind = "brighter" if found.decibels > 0 else "darker"
    return Note(
        "warning",
        f"{name} stands out in this series: {found.share:.1%} of the sampled ground is "
        f"{abs(found.decibels):.0f} dB {kind} than usual. "
        f"The ratio and the correlation blend the later dates, which can hide that. {advice}",
    )
