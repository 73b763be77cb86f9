"""Open a date's files, and sum their values so that any later change to them is noticed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.stack import Stack
from changedet.io.catalogue.assemble import encodings_of, open_pass
from changedet.io.catalogue.passes import Pass
from changedet.io.options import ReadOptions
from changedet.workflows.monitor.files import key_of
from changedet.workflows.monitor.state import Origin, State

_MODULUS = 2**61 - 1


def open_date(
    found: Pass, reading: ReadOptions, state: State, encodings: Mapping[str, Any] | None = None
) -> Stack:
    """On the state's grid, and in the units of its track unless ``encodings`` are given."""
    track = state.track_of(found.track, found.bands)
    encodings = encodings or (track.encodings if track else None)
    try:
        return open_pass(found, reading, state.grid, encodings)
    except InputError:
        if not encodings:
            raise
    # The values may rule those units out, as decibels do after power.
    return open_pass(found, reading, state.grid, None)


def names_of(found: Pass) -> list[str]:
    """Its arguments, in a form that holds from any working folder."""
    return list(map(key_of, found.names))


def origin_of(
    found: Pass, stamps: dict[str, list[int]], stack: Stack, sums: Mapping[str, int]
) -> Origin:
    return Origin(names_of(found), stamps, _reduced(sums), encodings_of(stack))


def read_through(stack: Stack) -> dict[str, int]:
    """The checksums of a date, which also proves that it is readable."""
    rows = max(2**21 // stack.grid.shape[1], 1) if stack.block_shape[0] < 64 else 1024
    sums: Counter[str] = Counter()
    for box in tiles(stack.grid.shape, (rows, 2**21 // rows)):
        sums.update(box_sums(stack.bands, stack.read(box, shared_gaps=False)[:, 0], box))
    return _reduced(sums)


def box_sums(bands: Iterable[str], power: Float32, box: Box) -> Counter[str]:
    """Sums of the values' bits, weighted by row and by column. They add up over any tiling."""
    sums: Counter[str] = Counter()
    for name, plane in zip(bands, power, strict=True):
        bits = np.fmax(plane, np.float32(-1)).view(np.uint32)  # NaN has many forms.
        for axis, first, factor in ((1, box.top, 1), (0, box.left, 2**20)):
            lines = bits.sum(axis, dtype=np.uint64).tolist()
            sums[name] += factor * sum(at * line for at, line in enumerate(lines, first + 1))
    return sums


def _reduced(sums: Mapping[str, int]) -> dict[str, int]:
    return {name: total % _MODULUS for name, total in sums.items()}
