"""Which pixels have their centres inside polygons, as runs along the rows.

GDAL would take every vertex anew for each tile, and a raster for each zone that overlaps another.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from changedet.core.arrays import Bool, Float64, Int32, Int64
from changedet.core.geometry import NOWHERE, Box

# Vertices snap to this fraction of a pixel, so that rounding does not decide a tie.
SNAP = 2.0**-16
MOST_CROSSINGS = 1 << 20

# An edge crosses the centres of rows ``top:bottom``, the first of them at ``column``.
_EDGE = np.dtype(
    [("top", "i4"), ("bottom", "i4"), ("polygon", "i4"), ("column", "f8"), ("slope", "f8")]
)
EdgeTable = np.ndarray[tuple[int, ...], np.dtype[np.void]]


class Segments(NamedTuple):
    """The (2, n) rows and columns of the ends of edges, and the polygon of each."""

    starts: Float64
    ends: Float64
    polygon: Int64


class Runs(NamedTuple):
    """Columns ``start:stop`` of rows, counted within a box. Those of one feature never overlap."""

    feature: Int32
    row: Int64
    start: Int64
    stop: Int64


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges of polygons, in order of their first rows.

    ``columns`` is (2, polygons): the first and last column that each polygon may reach.
    """

    edges: EdgeTable
    tops: Int32
    tallest: int
    columns: Float64
    features: Int32
    extent: Box

    @classmethod
    def of(cls, parts: Iterable[Segments], features: Int64, scene: Box) -> Self:
        """From all the edges of closed rings, and the feature of each polygon."""
        columns = np.tile([[np.inf], [-np.inf]], features.size)
        tables: list[EdgeTable] = [np.empty(0, _EDGE)]
        for part in parts:
            np.minimum.at(columns[0], part.polygon, part.starts[1])
            np.maximum.at(columns[1], part.polygon, part.starts[1])
            tables.append(_crossing_rows(part, scene))
        near = (columns[0] < scene.right) & (columns[1] > scene.left)
        edges = np.concatenate(tables)
        del tables
        kept = np.flatnonzero(near[edges["polygon"]])
        kept = kept[np.argsort(edges["top"][kept], kind="stable")]
        edges, extent = edges[kept], NOWHERE
        if edges.size:
            reach = columns[:, np.bincount(edges["polygon"], minlength=features.size) > 0]
            top, bottom = int(edges["top"][0]), int(edges["bottom"].max())
            extent = scene.overlap(Box(top, int(reach.min()), bottom, int(reach.max()) + 1))
        tallest = int((edges["bottom"] - edges["top"]).max(initial=0))
        return cls(edges, edges["top"].copy(), tallest, columns, features.astype(np.int32), extent)

    @classmethod
    def none(cls, scene: Box) -> Self:
        return cls.of([], np.empty(0, np.int64), scene)

    def inside(self, box: Box) -> Bool:
        """(rows, cols): whether any polygon holds the pixel."""
        marks = np.zeros(box.shape[0] * box.shape[1], np.bool_)
        for runs in self.runs(box):
            start, stop = _united(*(runs.row * box.shape[1] + end for end in runs[2:]))
            bounds = np.column_stack([start, stop]).ravel()
            values = np.arange(bounds.size - 1) % 2 == 0
            marks[bounds[0] : bounds[-1]] = np.repeat(values, np.diff(bounds))
        return marks.reshape(box.shape)

    def runs(self, box: Box) -> Iterator[Runs]:
        """The runs within ``box``, some whole rows at a time."""
        first, last = np.searchsorted(
            self.tops, np.array([box.top - self.tallest, box.bottom], np.int32)
        )
        near = (self.columns[0] < box.right) & (self.columns[1] > box.left)
        edges = self.edges[first:last]
        edges = edges[near[edges["polygon"]]]
        firsts = edges["column"]
        lasts = firsts + (edges["bottom"] - edges["top"] - 1) * edges["slope"]
        left, right = np.maximum(firsts, lasts) < box.left, np.minimum(firsts, lasts) > box.right
        sides = _along(edges[left], box.left), _along(edges[right], box.right)
        edges = np.concatenate([edges[~(left | right)], *sides])
        yield from self._strips(edges, box.top, box.bottom, box)

    def _strips(self, edges: EdgeTable, top: int, bottom: int, box: Box) -> Iterator[Runs]:
        edges = edges[(edges["top"] < bottom) & (edges["bottom"] > top)]
        first = np.maximum(edges["top"], top)
        counts = np.minimum(edges["bottom"], bottom) - first
        if counts.sum() > MOST_CROSSINGS and bottom - top > 1:
            yield from self._strips(edges, top, middle := (top + bottom) // 2, box)
            yield from self._strips(edges, middle, bottom, box)
            return
        at = np.repeat(np.arange(edges.size), counts)
        row = np.arange(at.size) + (first - np.cumsum(counts) + counts)[at]
        column = edges["column"][at] + (row - edges["top"][at]) * edges["slope"][at]
        column = np.floor(column + 0.5).clip(box.left, box.right).astype(np.int64) - box.left
        # Sorted, the crossings of one polygon and one row pair off into the runs inside it.
        width = box.shape[1] + 1
        size = box.shape[0] * width
        keys = np.sort(edges["polygon"][at] * np.int64(size) + (row - box.top) * width + column)
        polygon, (start, stop) = keys[::2] // size, (keys % size).reshape(-1, 2).T
        if (filled := stop > start).any():
            offset = self.features[polygon[filled]] * np.int64(size)
            start, stop = _united(offset + start[filled], offset + stop[filled])
            feature = (start // size).astype(np.int32)
            yield Runs(feature, start % size // width, start % width, stop % width)


def _crossing_rows(segments: Segments, scene: Box) -> EdgeTable:
    starts, ends = (np.round(points / SNAP) * SNAP for points in segments[:2])
    # From the upper end always, so that two polygons agree on an edge that they share.
    rising = starts[0] > ends[0]
    upper, lower = np.where(rising, ends, starts), np.where(rising, starts, ends)
    top, bottom = np.ceil(np.array([upper[0], lower[0]]) - 0.5).clip(scene.top, scene.bottom)
    kept = np.flatnonzero(bottom > top)
    upper, lower = upper[:, kept], lower[:, kept]
    edges = np.empty(kept.size, _EDGE)
    edges["top"], edges["bottom"], edges["polygon"] = (
        top[kept],
        bottom[kept],
        segments.polygon[kept],
    )
    edges["slope"] = (lower[1] - upper[1]) / (lower[0] - upper[0])
    edges["column"] = upper[1] + (top[kept] + 0.5 - upper[0]) * edges["slope"]
    return edges


def _along(edges: EdgeTable, column: int) -> EdgeTable:
    """The fewest edges down ``column`` that stand for these, which all lie to one side of a box.

    Only whether a polygon crosses a row an odd number of times there counts, so ends cancel.
    """
    polygon = edges["polygon"].astype(np.int64) << 32
    ends, counts = np.unique(
        [polygon | edges["top"], polygon | edges["bottom"]], return_counts=True
    )
    tops, bottoms = ends[counts % 2 == 1].reshape(-1, 2).T
    merged = np.zeros(tops.size, _EDGE)
    merged["top"], merged["bottom"] = tops % 2**32, bottoms % 2**32
    merged["polygon"], merged["column"] = tops >> 32, column
    return merged


def _united(start: Int64, stop: Int64) -> tuple[Int64, Int64]:
    """The same stretches of a line, in order and without overlaps."""
    start, stop = np.sort(start), np.sort(stop)
    apart = start[1:] > stop[:-1]
    return start[np.append(True, apart)], stop[np.append(apart, True)]
