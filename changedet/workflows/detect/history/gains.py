"""``--stable`` with ``--event``: bring every date to one level on the ground that is marked."""

import functools
from collections.abc import Sequence

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box, tiles
from changedet.core.stack import Stack
from changedet.detection.history.baseline import to_decibels
from changedet.execution.pool import Pool
from changedet.io.labels import Labels
from changedet.workflows.detect.history.dates import Pair, Timeline

TILE, MOST_TILES = (512, 512), 4
"""The gains are measured in the tiles that hold most stable ground."""


def stable_gains(timeline: Timeline, stable: Labels, pool: Pool) -> dict[int, Float32]:
    """By date, the dB of each band over the track's last date before the event; 0 if unknown."""
    boxes = list(tiles(timeline.stack.grid.shape, TILE))
    counts = dict(zip(boxes, pool.map(functools.partial(_count, stable), boxes), strict=True))
    fullest = sorted(boxes, key=lambda box: -counts[box])[:MOST_TILES]
    pairs = [(t.before[-1], date) for t in timeline.tracks for date in (*t.history, *t.after)]
    marked = [box for box in fullest if counts[box]] or fullest[:1]
    gains = pool.map(functools.partial(_gain, timeline.stack, stable, marked), pairs, "levelling")
    return {date: gain for (_, date), gain in zip(pairs, gains, strict=True)}


def _count(stable: Labels, box: Box) -> int:
    return int(np.count_nonzero(stable.read(box) == 1))


def _gain(stack: Stack, stable: Labels, boxes: Sequence[Box], pair: Pair) -> Float32:
    ratios = []
    for box in boxes:
        power = np.where(stable.read(box) == 1, stack.select(pair).read(box), np.float32(np.nan))
        reference, own = (to_decibels(power[:, date], stack.model) for date in (0, 1))
        ratios.append((own - reference).reshape(len(power), -1))
    known = (band[np.isfinite(band)] for band in np.concatenate(ratios, axis=1))
    return np.array([np.median(band) if band.size else 0 for band in known], np.float32)
