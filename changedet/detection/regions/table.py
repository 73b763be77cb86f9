"""Totals for regions of changed pixels, in a form that adds up across tiles."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float64, Int64

NamedArrays = Mapping[str, NDArray[Any]]
"""Arrays of one length, by name."""
Region = dict[str, Any]
"""The description of a region or an alert, ready for JSON."""

_SIDES = ("top", "left", "bottom", "right")


class Votes(NamedTuple):
    """How many ``pixels`` of each ``region`` hold each ``value``."""

    region: Int64
    value: Int64
    pixels: Float64

    def summed(self) -> "Votes":
        """With each pair of region and value once, sorted by region and then by value."""
        span = self.value.max(initial=0) + 1
        keys, pairs = np.unique(self.region * span + self.value, return_inverse=True)
        return Votes(keys // span, keys % span, np.bincount(pairs, self.pixels).astype(np.float64))

    def medians(self) -> Int64:
        """The median value of each region. All regions must have votes."""
        votes = self.summed()
        totals = np.bincount(votes.region, votes.pixels)
        halfway = np.cumsum(totals) - totals / 2
        return votes.value[np.searchsorted(np.cumsum(votes.pixels), halfway)]


@dataclass(frozen=True, eq=False)
class RegionTable:
    """Named columns with an entry for each region, or for each piece of one.

    Attributes:
        sums: Always has ``pixels``, ``area`` in square metres, ``row`` and ``column``.
        minima: Always has ``top`` and ``left``.
        maxima: Always has ``bottom`` and ``right``, which lie just outside the region.
        votes: Of positive whole numbers.
    """

    sums: dict[str, Float64]
    minima: dict[str, Float64]
    maxima: dict[str, Float64]
    votes: dict[str, Votes]

    @classmethod
    def of_pixels(
        cls,
        rows: NDArray[Any],
        columns: NDArray[Any],
        sums: NamedArrays,
        minima: NamedArrays | None = None,
        maxima: NamedArrays | None = None,
        votes: NamedArrays | None = None,
    ) -> "RegionTable":
        """A table in which each pixel is a region of its own, to be `merged`.

        Args:
            rows: ``(pixels,)``, in the scene. All the other arrays have this shape too.
            columns: In the scene.
            sums: Values to add up. They include ``area``, in square metres or NaN.
            minima: Further values of which to keep the least.
            maxima: Further values of which to keep the greatest.
            votes: Whole numbers to count. A pixel with 0 abstains.
        """
        ones = np.ones(rows.size)
        counted = {}
        for name, values in (votes or {}).items():
            voters = np.flatnonzero(values)
            counted[name] = Votes(voters, values[voters].astype(np.int64), ones[voters])
        return cls(
            {"pixels": ones, "row": rows, "column": columns, **sums},
            {"top": rows, "left": columns, **(minima or {})},
            {"bottom": rows + 1, "right": columns + 1, **(maxima or {})},
            counted,
        )

    @classmethod
    def joined(cls, tables: Sequence["RegionTable"]) -> "RegionTable":
        """The entries of several tables with the same columns, one table after the other."""
        starts = np.cumsum([0, *map(len, tables[:-1])])
        votes = {}
        for name in tables[0].votes:
            parts = [table.votes[name] for table in tables]
            regions = [part.region + start for part, start in zip(parts, starts, strict=True)]
            votes[name] = Votes(
                np.concatenate(regions),
                np.concatenate([part.value for part in parts]),
                np.concatenate([part.pixels for part in parts]),
            )
        return cls(
            _concatenated([table.sums for table in tables]),
            _concatenated([table.minima for table in tables]),
            _concatenated([table.maxima for table in tables]),
            votes,
        )

    def merged(self, regions: Int64, count: int) -> "RegionTable":
        """Total ``count`` regions, given the region of each of this table's entries."""

        def combined(how: np.ufunc, start: float, values: Float64) -> Float64:
            totals = np.full(count, start)
            how.at(totals, regions, values.astype(np.float64))
            return totals

        return RegionTable(
            _each(self.sums, lambda values: combined(np.add, 0.0, values)),
            _each(self.minima, lambda values: combined(np.fmin, np.inf, values)),
            _each(self.maxima, lambda values: combined(np.fmax, -np.inf, values)),
            _each(self.votes, lambda votes: votes._replace(region=regions[votes.region]).summed()),
        )

    def __getitem__(self, chosen: Int64 | Bool) -> "RegionTable":
        kept = np.arange(len(self))[chosen]
        renumbered = np.full(len(self), -1)
        renumbered[kept] = np.arange(kept.size)

        def kept_values(values: Float64) -> Float64:
            return values[kept]

        def kept_votes(votes: Votes) -> Votes:
            stay = renumbered[votes.region] >= 0
            return Votes(renumbered[votes.region[stay]], votes.value[stay], votes.pixels[stay])

        return RegionTable(
            _each(self.sums, kept_values),
            _each(self.minima, kept_values),
            _each(self.maxima, kept_values),
            _each(self.votes, kept_votes),
        )

    def __len__(self) -> int:
        return self.pixels.size

    @property
    def pixels(self) -> Float64:
        return self.sums["pixels"]

    @property
    def bounds(self) -> Int64:
        """``(4, regions)``: top, left, bottom and right."""
        extremes = self.minima | self.maxima
        return np.array([extremes[side] for side in _SIDES], np.int64)

    def describe_places(self) -> dict[str, list[Any]]:
        """For JSON: the ``row`` and ``column`` of each region's centre, and its ``box``."""
        return {
            "row": rounded_list(self.sums["row"] / self.pixels),
            "column": rounded_list(self.sums["column"] / self.pixels),
            "box": [dict(zip(_SIDES, sides, strict=True)) for sides in self.bounds.T.tolist()],
        }


def rounded_list(values: Float64) -> list[float | None]:
    """For JSON: four decimals, and None for what is not known."""
    return [round(value, 4) if math.isfinite(value) else None for value in values.tolist()]


def _concatenated(parts: Sequence[NamedArrays]) -> dict[str, Float64]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _each(columns: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: change(column) for name, column in columns.items()}
