"""The usual level of each pixel: the median of its last few values."""

import math

import numpy as np

from changedet.core.arrays import Bool, Float32, Int16, UInt8
from changedet.core.jit.decorators import inlined, kernel

STEPS_PER_DB = 128
"""Values are kept as 16-bit integers, which halves a stored baseline."""

EMPTY = 2**15 - 1
"""Marks a slot that holds no value yet. It sorts last."""


def with_newest(recent: Int16, decibels: Float32, where: Bool) -> Int16:
    """``(bands, dates, rows, cols)`` values, newest first, with one more date and one fewer."""
    newest = _stored(np.where(where, decibels, 0) * STEPS_PER_DB)
    values = np.concatenate([newest[:, None], recent[:, :-1]], axis=1)
    if not where.all():
        np.copyto(values, recent, where=~where[:, None])
    return values


def shifted(recent: Int16, decibels: Float32) -> Int16:
    """Every value of each pixel, moved by ``(bands, rows, cols)`` dB."""
    steps = _stored(decibels * STEPS_PER_DB)[:, None]
    low, high = -EMPTY - np.minimum(steps, 0), EMPTY - 1 - np.maximum(steps, 0)
    return np.where(recent == EMPTY, recent, np.minimum(np.maximum(recent, low), high) + steps)


def median_level(recent: Int16) -> tuple[Float32, UInt8]:
    """The ``(bands, rows, cols)`` median in dB, NaN without values, and the number of values.

    >>> median_level(np.array([128, 256, 1280, EMPTY], np.int16).reshape(1, 4, 1, 1))
    (array([[[2.]]], dtype=float32), array([[[3]]], dtype=uint8))
    """
    bands, dates, rows, columns = recent.shape
    level = np.empty((bands, rows, columns), np.float32)
    count = np.zeros(level.shape, np.uint8)
    lines = np.empty((dates, columns), np.int16)
    for band in range(bands):
        _median(np.ascontiguousarray(recent[band]), lines, level[band], count[band])
    return level, count


def _stored(steps: Float32) -> Int16:
    return np.asarray(np.rint(steps).clip(-EMPTY, EMPTY - 1), np.int16)


@kernel
def _median(recent: Int16, lines: Int16, level: Float32, count: UInt8) -> None:
    """An insertion sort with no branch, so that a whole row of pixels is sorted at once."""
    dates, rows, columns = recent.shape
    for row in range(rows):
        for date in range(dates):
            _take(recent[date, row], lines[date], count[row])
            for rank in range(date, 0, -1):
                _order(lines[rank - 1], lines[rank])
        for column in range(columns):
            known = int(count[row, column])
            middle = lines[max(known - 1, 0) // 2, column] + lines[known // 2, column]
            level[row, column] = middle / (2 * STEPS_PER_DB) if known else math.nan


@inlined
def _take(values: Int16, line: Int16, count: UInt8) -> None:
    for index in range(len(values)):
        line[index] = values[index]
        count[index] += values[index] != EMPTY


@inlined
def _order(low: Int16, high: Int16) -> None:
    for index in range(len(low)):
        low[index], high[index] = min(low[index], high[index]), max(low[index], high[index])
