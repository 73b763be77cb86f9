"""Rectangles of pixels: tiles and their halos."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Self

Shape = tuple[int, int]


@dataclass(frozen=True)
class Box:
    """Rows ``top:bottom`` and columns ``left:right`` of a grid."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def whole(cls, shape: Shape) -> Self:
        """The box that covers a grid."""
        return cls(0, 0, shape[0], shape[1])

    @classmethod
    def sliced(cls, key: tuple[slice, slice], shape: Shape) -> Self:
        """The box that these slices select from a grid."""
        (top, bottom, _), (left, right, _) = key[0].indices(shape[0]), key[1].indices(shape[1])
        return cls(top, left, bottom, right)

    @property
    def shape(self) -> Shape:
        return self.bottom - self.top, self.right - self.left

    @property
    def is_empty(self) -> bool:
        return min(self.shape) <= 0

    @property
    def index(self) -> tuple[EllipsisType, slice, slice]:
        """Selects this box from the last two axes of an array."""
        return ..., slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, halo: int, shape: Shape) -> "Box":
        """This box with ``halo`` pixels on each side, clipped to a grid of ``shape``."""
        return Box(
            max(self.top - halo, 0),
            max(self.left - halo, 0),
            min(self.bottom + halo, shape[0]),
            min(self.right + halo, shape[1]),
        )

    def overlap(self, other: "Box") -> "Box":
        """The pixels that are in both boxes, of which there may be none."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        return Box(top, left, min(self.bottom, other.bottom), min(self.right, other.right))

    def joined(self, other: "Box") -> "Box":
        """The smallest box that holds both."""
        if self.is_empty or other.is_empty:
            return other if self.is_empty else self
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Box(top, left, max(self.bottom, other.bottom), max(self.right, other.right))

    def shifted(self, rows: int, columns: int) -> "Box":
        return Box(self.top + rows, self.left + columns, self.bottom + rows, self.right + columns)

    def within(self, outer: "Box") -> "Box":
        """This box in the coordinates of an array that holds ``outer``."""
        return self.shifted(-outer.top, -outer.left)


NOWHERE = Box(0, 0, 0, 0)


def tiles(shape: Shape, tile: Shape) -> Iterator[Box]:
    """Cover a grid with tiles, row by row. The last of each row and column may be smaller."""
    height, width = shape
    for top in range(0, height, tile[0]):
        for left in range(0, width, tile[1]):
            yield Box(top, left, min(top + tile[0], height), min(left + tile[1], width))


def tiles_meeting(box: Box, tile: Shape, shape: Shape) -> Iterator[Box]:
    """The tiles of a grid of ``shape`` that have a pixel in ``box``, row by row.

    >>> list(tiles_meeting(Box(0, 3, 1, 5), (4, 4), (2, 6)))
    [Box(top=0, left=0, bottom=2, right=4), Box(top=0, left=4, bottom=2, right=6)]
    """
    if box.is_empty:
        return
    rows, columns = tile
    for top in range(box.top - box.top % rows, box.bottom, rows):
        for left in range(box.left - box.left % columns, box.right, columns):
            yield Box(top, left, min(top + rows, shape[0]), min(left + columns, shape[1]))


@dataclass(frozen=True)
class Shift:
    """What is at (row, column) in the reference is at (row + rows, column + columns) here."""

    rows: float
    columns: float

    def differs_from(self, other: "Shift") -> bool:
        """Real change pulls an estimate about by half a pixel, so less than this is no proof."""
        return max(abs(self.rows - other.rows), abs(self.columns - other.columns)) >= 0.8

    @property
    def whole(self) -> Shape:
        return round(self.rows), round(self.columns)

    def __str__(self) -> str:
        rows, columns = (round(value, 1) + 0.0 for value in (self.rows, self.columns))
        return f"{rows:g} rows and {columns:g} columns"


NO_SHIFT = Shift(0.0, 0.0)


def cover_half(boxes: Sequence[Box], shape: Shape) -> bool:
    """Whether patches hold so much of a scene that one read of it is quicker than one for each."""
    return 2 * sum(box.shape[0] * box.shape[1] for box in boxes) >= shape[0] * shape[1]
