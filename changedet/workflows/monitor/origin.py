"""Open a date's files, and tell whether they still hold what they held when it was taken in."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.stack import Stack
from changedet.io.catalogue.assemble import open_pass
from changedet.io.catalogue.passes import Pass
from changedet.io.catalogue.target import choose_target
from changedet.io.grids.matching import NamedGrid, covered, find_placement
from changedet.io.options import ReadOptions
from changedet.workflows.monitor.state import Origin, State

_MODULUS = 2**61 - 1
_PATCH, _PATCHES = 32, 5


def open_date(found: Pass, reading: ReadOptions, state: State) -> Stack:
    """On the state's grid, and in the units of its track."""
    track = state.track_of(found.track, found.bands)
    return open_pass(found, reading, state.grid, track.encodings if track else None)


def share_on(grid: Grid, found: Pass, reading: ReadOptions) -> float:
    """How much of a date, within the user's area, lies on the grid."""
    sources = list(dict.fromkeys(image.source for image in found.every_image))
    if all(source.grid == grid for source in sources):
        return 1.0
    try:
        own = choose_target([sources], reading.area).grid
        placement = find_placement(NamedGrid("the grid", grid), NamedGrid(found.name, own))
    except InputError:  # None of the area is on this date.
        return 1.0
    return math.prod(covered(placement, own).shape) / math.prod(own.shape)


def names_of(found: Pass) -> list[str]:
    """Its arguments, in a form that holds from any working folder."""
    return [os.path.abspath(name) if os.path.exists(name) else name for name in found.names]


def stamps_of(found: Pass) -> dict[str, list[int]]:
    """Empty if they would not tell of a change, as for an array or a Zarr folder."""
    if not all(file.is_file() for file in found.files):
        return {}
    statuses = {os.path.abspath(file): file.stat() for file in found.files}
    return {name: [status.st_size, status.st_mtime_ns] for name, status in statuses.items()}


def origin_of(
    found: Pass, stamps: dict[str, list[int]], stack: Stack, sums: Mapping[str, int]
) -> Origin:
    return Origin(names_of(found), stamps, _reduced(sums), _checksums(stack, _patches(stack)))


def holds_the_same(origin: Origin, stack: Stack, whole: bool) -> bool:
    """Read the date again, ``whole`` or in a few patches. A band that is gone is no change."""
    if whole:
        return read_through(stack).items() <= origin.checksums.items()
    return _checksums(stack, _patches(stack)).items() <= origin.samples.items()


def read_through(stack: Stack) -> dict[str, int]:
    """The checksums of a date, which also proves that it is readable."""
    rows = max(2**21 // stack.grid.shape[1], 1) if stack.block_shape[0] < 64 else 1024
    return _checksums(stack, tiles(stack.grid.shape, (rows, 2**21 // rows)))


def box_sums(bands: Iterable[str], power: Float32, box: Box) -> Counter[str]:
    """Sums of the values' bits, weighted by row and by column. They add up over any tiling."""
    sums: Counter[str] = Counter()
    for name, plane in zip(bands, power, strict=True):
        bits = np.fmax(plane, np.float32(-1)).view(np.uint32)  # NaN has many forms.
        for axis, first, factor in ((1, box.top, 1), (0, box.left, 2**20)):
            lines = bits.sum(axis, dtype=np.uint64).tolist()
            sums[name] += factor * sum(at * line for at, line in enumerate(lines, first + 1))
    return sums


def _checksums(stack: Stack, boxes: Iterable[Box]) -> dict[str, int]:
    sums: Counter[str] = Counter()
    for box in boxes:
        sums.update(box_sums(stack.bands, stack.read(box, shared_gaps=False)[:, 0], box))
    return _reduced(sums)


def _reduced(sums: Mapping[str, int]) -> dict[str, int]:
    return {name: total % _MODULUS for name, total in sums.items()}


def _patches(stack: Stack) -> list[Box]:
    """Along the diagonal."""
    shape = stack.grid.shape
    centres = np.outer(np.arange(_PATCHES) + 0.5, shape) // _PATCHES
    return [Box(r, c, r, c).grown(_PATCH // 2, shape) for r, c in centres.astype(int).tolist()]
