"""Totals for regions of changed pixels, in a form that adds up across tiles."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float64, Int64

Values = Mapping[str, NDArray[Any]]


class Votes(NamedTuple):
    """How many ``pixels`` of each ``region`` hold each ``value``."""

    region: Int64
    value: Int64
    pixels: Float64

    def summed(self) -> "Votes":
        """With each pair of region and value once."""
        span = self.value.max(initial=0) + 1
        keys, pairs = np.unique(self.region * span + self.value, return_inverse=True)
        return Votes(keys // span, keys % span, np.bincount(pairs, self.pixels).astype(np.float64))

    def winners(self, count: int) -> Int64:
        """The commonest value of each region, of equal ones the lowest, and 0 if it has none."""
        order = np.lexsort((self.value, -self.pixels, self.region))
        regions, firsts = np.unique(self.region[order], return_index=True)
        winners = np.zeros(count, np.int64)
        winners[regions] = self.value[order[firsts]]
        return winners


@dataclass(frozen=True, eq=False)
class RegionTable:
    """Named columns with an entry for each region, or for each piece of one.

    ``sums`` always has ``pixels``. The values of ``votes`` are positive whole numbers.
    """

    sums: dict[str, Float64]
    minima: dict[str, Float64]
    votes: dict[str, Votes]

    @classmethod
    def of(
        cls, regions: Int64, count: int, sums: Values, minima: Values, votes: Values
    ) -> "RegionTable":
        """Total ``count`` regions from the region and the values of each pixel."""
        ones = np.ones(regions.size)
        ballots = {}
        for name, values in votes.items():
            voters = np.flatnonzero(values)
            ballots[name] = Votes(voters, values[voters].astype(np.int64), ones[voters])
        by_pixel = cls({"pixels": ones, **sums}, dict(minima), ballots)
        return by_pixel.merged(regions, count)

    @classmethod
    def joined(cls, tables: Sequence["RegionTable"]) -> "RegionTable":
        """The entries of several tables with the same columns, one table after the other."""
        first = tables[0]
        starts = np.cumsum([0, *map(len, tables[:-1])])
        votes = {}
        for name in first.votes:
            parts = [table.votes[name] for table in tables]
            regions = [part.region + start for part, start in zip(parts, starts, strict=True)]
            votes[name] = Votes(
                np.concatenate(regions),
                np.concatenate([part.value for part in parts]),
                np.concatenate([part.pixels for part in parts]),
            )
        return cls(
            {name: np.concatenate([t.sums[name] for t in tables]) for name in first.sums},
            {name: np.concatenate([t.minima[name] for t in tables]) for name in first.minima},
            votes,
        )

    def merged(self, regions: Int64, count: int) -> "RegionTable":
        """Total ``count`` regions, given the region of each of these entries."""

        def least(values: Float64) -> Float64:
            found = np.full(count, np.inf)
            np.fmin.at(found, regions, values.astype(np.float64))
            return found

        return RegionTable(
            _each(self.sums, lambda values: np.bincount(regions, values, count).astype(np.float64)),
            _each(self.minima, least),
            _each(self.votes, lambda v: v._replace(region=regions[v.region]).summed()),
        )

    def __getitem__(self, chosen: Int64 | Bool) -> "RegionTable":
        kept = np.arange(len(self))[chosen]
        renumbered = np.full(len(self), -1)
        renumbered[kept] = np.arange(kept.size)

        def remaining(votes: Votes) -> Votes:
            stay = renumbered[votes.region] >= 0
            return Votes(renumbered[votes.region[stay]], votes.value[stay], votes.pixels[stay])

        sums, minima = (_each(part, lambda v: v[kept]) for part in (self.sums, self.minima))
        return RegionTable(sums, minima, _each(self.votes, remaining))

    def __len__(self) -> int:
        return self.pixels.size

    @property
    def pixels(self) -> Float64:
        return self.sums["pixels"]


def rounded_list(values: Float64) -> list[float | None]:
    """For JSON: four decimals, and None for what is not known."""
    return [round(value, 4) if math.isfinite(value) else None for value in values.tolist()]


def _each(columns: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: change(column) for name, column in columns.items()}
