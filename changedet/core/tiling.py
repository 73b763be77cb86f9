"""Which tiles of a grid a box meets."""

from collections.abc import Iterator

from changedet.core.geometry import Box, Shape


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
