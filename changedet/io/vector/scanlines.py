"""Which pixels have their centres inside polygons, as runs along the rows.

GDAL would take every vertex anew for each tile, and a raster for each zone that overlaps another.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from changedet.core.arrays import Bool, Float64, Int32, Int64
from changedet.core.geometry import NOWHERE, Box

# Vertices snap to this fraction of a pixel, so that rounding does not decide a tie.
SNAP = 2.0**-16
MOST_CROSSINGS = 1 << 20

_EDGE = np.dtype(
    [
        *[(name, "i4") for name in ("top", "bottom", "polygon")],
        *[(name, "f8") for name in ("row", "column", "slope")],
    ]
)


class Runs(NamedTuple):
    """Columns ``start:stop`` of rows, counted within a box. Those of one feature never overlap."""

    feature: Int32
    row: Int64
    start: Int64
    stop: Int64


@dataclass(frozen=True, eq=False)
class Edges:
    """Edges that cross the centres of rows ``top:bottom``, in order of ``top``.

    ``columns`` is (2, polygons): the first and last column that each polygon may reach.
    """

    edges: np.ndarray[tuple[int, ...], np.dtype[np.void]]
    tops: Int32
    tallest: int
    columns: Float64
    features: Int32
    extent: Box

    @classmethod
    def of(cls, starts: Float64, ends: Float64, polygon: Int64, feature: Int64, scene: Box) -> Self:
        """From the (2, n) rows and columns of the edges of closed rings."""
        starts, ends = (np.round(points / SNAP) * SNAP for points in (starts, ends))
        # From the upper end always, so that two polygons agree on an edge that they share.
        rising = starts[0] > ends[0]
        upper, lower = np.where(rising, ends, starts), np.where(rising, starts, ends)
        top, bottom = np.ceil(np.array([upper[0], lower[0]]) - 0.5).clip(scene.top, scene.bottom)
        kept = np.flatnonzero(bottom > top)
        kept = kept[np.argsort(top[kept], kind="stable")]
        upper, lower = upper[:, kept], lower[:, kept]
        edges = np.empty(kept.size, _EDGE)
        edges["top"], edges["bottom"] = top[kept], bottom[kept]
        edges["row"], edges["column"] = upper
        edges["slope"] = (lower[1] - upper[1]) / (lower[0] - upper[0])
        _, firsts, edges["polygon"] = np.unique(polygon[kept], True, True)
        columns = np.tile([[np.inf], [-np.inf]], firsts.size)
        np.minimum.at(columns[0], edges["polygon"], np.minimum(upper[1], lower[1]))
        np.maximum.at(columns[1], edges["polygon"], np.maximum(upper[1], lower[1]))
        near = ((columns[0] < scene.right) & (columns[1] > scene.left))[edges["polygon"]]
        edges, extent = edges[near], NOWHERE
        if edges.size:
            left, right = int(columns[0].min()), int(columns[1].max()) + 1
            extent = scene.overlap(
                Box(int(edges["top"][0]), left, int(edges["bottom"].max()), right)
            )
        tallest = int((edges["bottom"] - edges["top"]).max(initial=0))
        features = feature[kept][firsts].astype(np.int32)
        return cls(edges, edges["top"].copy(), tallest, columns, features, extent)

    @classmethod
    def none(cls, scene: Box) -> Self:
        nothing = np.empty(0, np.int64)
        return cls.of(np.empty((2, 0)), np.empty((2, 0)), nothing, nothing, scene)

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
        yield from self._strips(edges[near[edges["polygon"]]], box.top, box.bottom, box)

    def _strips(self, edges: np.ndarray, top: int, bottom: int, box: Box) -> Iterator[Runs]:
        edges = edges[(edges["top"] < bottom) & (edges["bottom"] > top)]
        first = np.maximum(edges["top"], top)
        counts = np.minimum(edges["bottom"], bottom) - first
        if counts.sum() > MOST_CROSSINGS and bottom - top > 1:
            yield from self._strips(edges, top, middle := (top + bottom) // 2, box)
            yield from self._strips(edges, middle, bottom, box)
            return
        at = np.repeat(np.arange(edges.size), counts)
        row = np.arange(at.size) + (first - np.cumsum(counts) + counts)[at]
        column = edges["column"][at] + (row + 0.5 - edges["row"][at]) * edges["slope"][at]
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


def _united(start: Int64, stop: Int64) -> tuple[Int64, Int64]:
    """The same stretches of a line, in order and without overlaps."""
    start, stop = np.sort(start), np.sort(stop)
    apart = start[1:] > stop[:-1]
    return start[np.append(True, apart)], stop[np.append(apart, True)]
