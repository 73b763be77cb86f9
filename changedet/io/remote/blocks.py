"""Keep the blocks that came from servers on the local disk, so that each is fetched only once.

A run reads its area several times: to probe it, to check the registration, and to compare the
dates. GDAL's cache holds too little for that, and is emptied between the steps.
"""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.geometry import Box, Shape, tiles_meeting
from changedet.io.remote.threads import one_in_each_process

MOST_BYTES = 2**30
_LARGEST_BLOCK = 2**22  # In pixels.
_FEWEST_ROWS = 16  # Strips of one row are kept in groups.


class BlockStore:
    """A ring in a temporary file without a name. When it is full, the oldest blocks give way."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: dict[Hashable, int] = {}  # The oldest first.
        self._written = 0  # Places count all bytes that were ever written, turn after turn.
        self._lock = threading.Lock()

    def get(self, key: Hashable, shape: Shape, dtype: np.dtype[Any]) -> NDArray[Any] | None:
        with self._lock:
            if key not in self._places:
                return None
            size = shape[0] * shape[1] * dtype.itemsize
            content = os.pread(self._file.fileno(), size, self._places[key] % MOST_BYTES)
        return np.frombuffer(content, dtype).reshape(shape)

    def put(self, key: Hashable, values: NDArray[Any]) -> None:
        content = values.tobytes()
        with self._lock:
            room = MOST_BYTES - self._written % MOST_BYTES
            place = self._written + (room if room < len(content) else 0)
            self._written = place + len(content)
            self._places.pop(key, None)
            while self._places:
                oldest, its_place = next(iter(self._places.items()))
                if its_place >= self._written - MOST_BYTES:
                    break
                del self._places[oldest]
            try:
                if os.pwrite(self._file.fileno(), content, place % MOST_BYTES) == len(content):
                    self._places[key] = place
            except OSError:
                pass  # Without room on the disk, the block is fetched again.

    def read(
        self,
        band: Hashable,
        box: Box,
        fetch: Callable[[Box], NDArray[Any]],
        shape: Shape,
        block_shape: Shape,
        dtype: np.dtype[Any],
    ) -> NDArray[Any]:
        """The values in a box of a band, of which ``fetch`` gets the blocks that are not kept."""
        rows, columns = block_shape
        rows *= max(_FEWEST_ROWS // rows, 1)
        if rows * columns > _LARGEST_BLOCK or box.is_empty:
            return fetch(box)
        values = np.empty(box.shape, dtype)

        def fill(block: Box, content: NDArray[Any]) -> None:
            part = block.overlap(box)
            values[part.within(box).index] = content[part.within(block).index]

        missing = []
        for block in tiles_meeting(box, (rows, columns), shape):
            if (kept := self.get((band, block), block.shape, dtype)) is None:
                missing.append(block)
            else:
                fill(block, kept)
        for span, blocks in _rectangles(missing):
            fetched = fetch(span)
            for block in blocks:
                content = fetched[block.within(span).index]
                self.put((band, block), content)
                fill(block, content)
        return values


def _rectangles(blocks: list[Box]) -> list[tuple[Box, list[Box]]]:
    """Join blocks, given row by row, into few boxes that hold no other block."""
    spans = [(block, [block]) for block in blocks]
    for _ in ("along the rows", "down the columns"):
        joined: list[tuple[Box, list[Box]]] = []
        for span, members in spans:
            if joined and _pixels(both := joined[-1][0].joined(span)) == (
                _pixels(joined[-1][0]) + _pixels(span)
            ):
                joined[-1] = both, joined[-1][1] + members
            else:
                joined.append((span, members))
        spans = joined
    return spans


def _pixels(box: Box) -> int:
    return box.shape[0] * box.shape[1]


shared_store = one_in_each_process(BlockStore)
