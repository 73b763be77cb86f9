"""``--min-size``: drop small regions, however they lie across the tiles."""

import dataclasses
import functools

from changedet.core.arrays import UInt8
from changedet.core.geometry import Box
from changedet.detection import classes
from changedet.detection.regions.pieces import Links, Pieces, patch_of
from changedet.execution.scratch import Scratch
from changedet.workflows.detect.regions import link_tiles
from changedet.workflows.run import Run


def drop_specks(run: Run, kinds: Scratch) -> Scratch:
    """A copy of the kinds of change, without the regions under the smallest size."""
    links = link_tiles(run.pool, kinds.read_plane, run.plan.boxes)
    cleaned = dataclasses.replace(kinds, path=kinds.path.with_suffix(".cleaned"))
    task = functools.partial(_clean_tile, kinds, run.settings.min_size)
    for box, kind in zip(links, run.pool.map(task, links.items(), "dropping specks"), strict=True):
        cleaned.write(box, kind)
    return cleaned


def _clean_tile(kinds: Scratch, min_size: int, tile: tuple[Box, Links]) -> UInt8:
    box, links = tile
    patch = kinds.read_plane(patch_of(box))
    dropped = Pieces(box, patch).dropped(links, min_size)
    kind = patch[box.within(patch_of(box)).index]
    kind[dropped] = classes.UNCHANGED
    return kind
