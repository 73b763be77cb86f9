"""Totals for regions of changed pixels, in a form that adds up across tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, Int64, UInt8
from changedet.detection.classes import KIND_NAMES

_PIXELS, _AREA, _ROWS, _COLUMNS, _R, _R_PIXELS, _RATIO, _RATIO_PIXELS, _KINDS = range(9)


@dataclass(frozen=True, eq=False)
class ChangedPixels:
    """Flat arrays with one entry for each changed pixel. What is not known is NaN."""

    rows: Int64
    columns: Int64
    kind: UInt8
    area: Float64
    correlation: Float32
    ratio: Float32


@dataclass(frozen=True, eq=False)
class RegionTable:
    """One column for each region, or for each piece of one.

    Attributes:
        sums: ``(totals, regions)``.
        least: ``(4, regions)``: top, left, minus bottom and minus right, so all merge by minimum.
    """

    sums: Float64
    least: Int64

    @classmethod
    def of(cls, pixels: ChangedPixels, regions: Int64, count: int) -> "RegionTable":
        """Total ``count`` regions, given the region of each pixel."""
        rows, columns = pixels.rows, pixels.columns
        terms: list[Any] = [None, pixels.area, rows, columns]
        for values in (pixels.correlation, pixels.ratio):
            known = np.isfinite(values)
            terms += [np.where(known, values, 0), known]
        terms += [pixels.kind == kind for kind in KIND_NAMES]
        return cls._grouped(terms, [rows, columns, -rows - 1, -columns - 1], regions, count)

    @classmethod
    def joined(cls, tables: Sequence["RegionTable"]) -> "RegionTable":
        return cls(np.hstack([t.sums for t in tables]), np.hstack([t.least for t in tables]))

    def merged(self, regions: Int64, count: int) -> "RegionTable":
        """Total ``count`` regions, given the region of each of these pieces."""
        return self._grouped(list(self.sums), list(self.least), regions, count)

    def __getitem__(self, chosen: Int64 | Bool) -> "RegionTable":
        return RegionTable(self.sums[:, chosen], self.least[:, chosen])

    def __len__(self) -> int:
        return int(self.sums.shape[1])

    @property
    def pixels(self) -> Float64:
        return np.asarray(self.sums[_PIXELS])

    def largest(self, count: int) -> "RegionTable":
        """The largest regions first; equal ones in reading order."""
        order = np.lexsort((*self.least[::-1], -self.pixels))
        return self[order[:count]]

    def describe(self) -> list[dict[str, Any]]:
        """Each region, ready for JSON. Its kind is that of most of its pixels."""
        names = list(KIND_NAMES.values())
        kinds = self.sums[_KINDS:].argmax(axis=0)
        return [
            {
                "pixels": int(sums[_PIXELS]),
                "area_m2": None if math.isnan(sums[_AREA]) else round(sums[_AREA], 4),
                "kind": names[kind],
                "mean_correlation": _mean(sums[_R], sums[_R_PIXELS]),
                "mean_ratio_db": _mean(sums[_RATIO], sums[_RATIO_PIXELS]),
                "row": _mean(sums[_ROWS], sums[_PIXELS]),
                "column": _mean(sums[_COLUMNS], sums[_PIXELS]),
                "box": {"top": top, "left": left, "bottom": -bottom, "right": -right},
            }
            for sums, (top, left, bottom, right), kind in zip(
                self.sums.T.tolist(), self.least.T.tolist(), kinds, strict=True
            )
        ]

    @classmethod
    def _grouped(
        cls, terms: list[Any], bounds: list[Int64], regions: Int64, count: int
    ) -> "RegionTable":
        sums = np.array([np.bincount(regions, term, count) for term in terms], np.float64)
        least = np.full((len(bounds), count), np.iinfo(np.int64).max)
        for row, bound in zip(least, bounds, strict=True):
            np.minimum.at(row, regions, bound)
        return cls(sums, least)


def _mean(total: float, count: float) -> float | None:
    return round(total / count, 4) if count else None
