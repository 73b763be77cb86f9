"""How a run spends its memory: the size of a tile, the number of jobs and GDAL's cache."""

import math
from dataclasses import dataclass

from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.notes import logger
from changedet.execution.machine import memory_limit, usable_cores

MIB = 2**20
RESERVED = 230 * MIB
"""The interpreter and the libraries, with room for the compiler on a first run."""

PICTURES = 110 * MIB
"""The sample of the scene, its preview, and drawing."""

DEFAULT_PER_JOB = 160 * MIB
SHARE_OF_LIMIT = 0.8
"""Of the memory that the process may hold. The rest is for what the plan does not count."""

LEAST_CACHE, MOST_CACHE = 16 * MIB, 128 * MIB
"""GDAL's cache of blocks."""

BLOCK = 256
TILES: tuple[Shape, ...] = ((512, 1024), (512, 512), (256, 512), (256, 256))
LOW_TILES: tuple[Shape, ...] = ((128, 256), (64, 256), (32, 256), (16, 256))
"""For long series. Both lists go from the largest, and hold whole blocks of the outputs."""

MOST_PAIRS_IN_TILE = 8_000_000
"""Pixels times pairs of dates: a second of work, so that a small, long series is shared out."""


@dataclass(frozen=True)
class Load:
    """What there is to work through.

    Attributes:
        shape: The rows and columns of the grid.
        block_shape: Those of a block, or a strip, of the input files.
        images: The planes that are read at each pixel, over all dates and bands.
        bands: The bands for which maps are made.
        draws: Whether the run makes pictures.
        halo: The pixels that a tile reads beyond each of its sides.
        pairs: The pairs of dates that are fitted at each pixel.
        block_bytes: What one job needs for a block of the engine, whose size is fixed.
        cube_cache: The bytes that are kept of chunks that span several dates.
        zone_bytes: What the zones hold. The tiles and the cache make room, as far as they can.
    """

    shape: Shape
    block_shape: Shape
    images: int = 1
    bands: int = 1
    draws: bool = False
    halo: int = 2
    pairs: int = 1
    block_bytes: int = 0
    cube_cache: int = 0
    zone_bytes: int = 0

    @property
    def reserved(self) -> int:
        """What a run needs whatever its tiles."""
        return RESERVED + PICTURES * self.draws + self.cube_cache

    @property
    def bytes_per_pixel(self) -> int:
        """Of a tile, for one job: its inputs and their copies, work space, and waiting results."""
        return 12 * self.images + 60 * self.bands + 70

    @property
    def striped(self) -> bool:
        """Whether the files are stored in strips as wide as the grid."""
        return self.block_shape[1] >= self.shape[1]

    def cost(self, tile: Shape) -> int:
        """The bytes that one job needs for a tile."""
        return max(self.pixels(tile, self.halo) * self.bytes_per_pixel, self.block_bytes)

    def pixels(self, tile: Shape, halo: int = 0) -> int:
        """Of a tile with a halo, as far as the grid goes."""
        rows = min(tile[0] + 2 * halo, self.shape[0])
        columns = min(tile[1] + 2 * halo, self.shape[1])
        return rows * columns

    @property
    def tiles(self) -> tuple[Shape, ...]:
        """The shapes to choose from. Low ones only if the usual are too big or too slow."""
        quick = [t for t in TILES + LOW_TILES if self.pixels(t) * self.pairs <= MOST_PAIRS_IN_TILE]
        choices = quick or LOW_TILES[-1:]
        smallest_usual = self.pixels(TILES[-1], self.halo) * self.bytes_per_pixel
        if smallest_usual > DEFAULT_PER_JOB // 4:
            return tuple(choices)
        return tuple(tile for tile in choices if tile in TILES) or (choices[0],)


@dataclass(frozen=True)
class Plan:
    """How to work through a grid.

    Attributes:
        shape, tile: The rows and columns of the grid, and of a tile.
        jobs: The tiles to work on at a time.
        cache_bytes: The size of GDAL's cache of blocks.
        block_rows: The height of the outputs' blocks, which divides that of a tile.
    """

    shape: Shape
    tile: Shape
    jobs: int
    cache_bytes: int
    block_rows: int = BLOCK

    @property
    def boxes(self) -> list[Box]:
        return list(tiles(self.shape, self.tile))


def make_plan(
    load: Load, jobs: int | None = None, memory: int | None = None, tile_size: int | None = None
) -> Plan:
    """The most jobs, and then the largest tiles, that fit in the budget.

    Args:
        load: The work to be done.
        jobs: The most tiles at a time. By default, one for each usable core.
        memory: The budget in bytes. By default it grows with the jobs, as far as the machine or
            its container allows.
        tile_size: The side of a square tile in pixels, in place of the largest that fits.

    Raises:
        InputError: If ``memory`` is too little for one job on the smallest tile.
    """
    choices = ((tile_size, tile_size),) if tile_size else load.tiles
    largest = choices[0]
    count = math.ceil(load.shape[0] / largest[0]) * math.ceil(load.shape[1] / largest[1])
    jobs = min(jobs or usable_cores(), count)
    least = load.reserved + LEAST_CACHE + load.cost(choices[-1])
    budget = memory or _default_budget(load.reserved + DEFAULT_PER_JOB * max(jobs, 2), least)
    if budget < least:
        raise InputError(
            f"--memory {budget / MIB:.0f}M is too little for this run; "
            f"give at least {math.ceil(least / MIB)}M"
        )
    budget = max(budget - load.zone_bytes, least)
    cache = min(max((budget - least) // 2, LEAST_CACHE), MOST_CACHE)
    spare = budget - load.reserved - cache
    jobs = min(jobs, spare // load.cost(choices[-1]))
    tile = next(tile for tile in choices if jobs * load.cost(tile) <= spare)
    if tile_size:
        return Plan(load.shape, tile, jobs, cache)
    if count == 1 or not load.striped:
        return Plan(load.shape, tile, jobs, cache, block_rows=min(tile[0], BLOCK))
    rows = min(_rows_for_strips(load, cache), tile[0])
    columns = max(load.pixels(tile) // rows // BLOCK, 1) * BLOCK
    return Plan(load.shape, (rows, columns), jobs, cache, block_rows=rows)


def default_jobs() -> int:
    """For work that has no plan: a job for each core, as far as the memory goes."""
    budget = _default_budget(RESERVED + DEFAULT_PER_JOB * usable_cores(), RESERVED)
    return max((budget - RESERVED) // DEFAULT_PER_JOB, 1)


def _default_budget(wanted: int, least: int) -> int:
    """The bytes ``wanted``, within what the machine or its container allows."""
    limit = memory_limit()
    if limit is None:
        return max(wanted, least)
    if limit < least:
        logger.warning(
            "this run needs about %dM of memory and may have only %dM, so the system may stop it",
            math.ceil(least / MIB),
            limit // MIB,
        )
    return max(min(wanted, int(SHARE_OF_LIMIT * limit)), least)


def _rows_for_strips(load: Load, cache: int) -> int:
    """Tiles so low that their strips stay cached. Otherwise each would decompress them again."""
    row_bytes = 4 * load.images * load.shape[1]
    rows_cached = cache / (1.25 * row_bytes)
    return next((rows for rows in (256, 128, 64) if rows + 2 * load.halo < rows_cached), 32)
