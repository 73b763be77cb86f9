"""How a run spends its memory: the size of a tile, the number of jobs and GDAL's cache."""

import math
from dataclasses import dataclass

from changedet.errors import InputError
from changedet.geometry import Box, Shape, tiles
from changedet.pipeline.pool import usable_cores
from changedet.pipeline.settings import Settings

MIB = 2**20
RESERVED = 230 * MIB
"""The interpreter and the libraries, with room for the compiler on a first run."""

PICTURES = 110 * MIB
"""The sample of the scene, its preview, and drawing."""

DEFAULT_PER_JOB = 160 * MIB
LEAST_CACHE, MOST_CACHE = 16 * MIB, 128 * MIB

# Largest first. All are whole blocks of the outputs; low ones suit files stored in strips.
SQUARE_TILES = ((512, 1024), (512, 512), (256, 512), (256, 256))
LOW_TILES = ((256, 2048), (256, 1024), (256, 512), (256, 256))


@dataclass(frozen=True)
class Load:
    """What there is to work through: the grid, how its files are laid out, and how many maps."""

    shape: Shape
    block_shape: Shape
    images: int = 1
    bands: int = 1
    draws: bool = False

    @property
    def reserved(self) -> int:
        """What a run needs whatever its tiles."""
        return RESERVED + PICTURES * self.draws

    @property
    def bytes_per_pixel(self) -> int:
        """Of a tile, for one job: its inputs and their copies, work space, and waiting results."""
        return 12 * self.images + 60 * self.bands + 70

    @property
    def striped(self) -> bool:
        return self.block_shape[1] >= self.shape[1]


@dataclass(frozen=True)
class Plan:
    shape: Shape
    tile: Shape
    jobs: int
    cache_bytes: int

    @property
    def boxes(self) -> list[Box]:
        return list(tiles(self.shape, self.tile))


def make_plan(load: Load, settings: Settings) -> Plan:
    """The most jobs, and then the largest tiles, that fit in the budget."""
    choices: tuple[Shape, ...] = LOW_TILES if load.striped else SQUARE_TILES
    if settings.tile_size:
        choices = ((settings.tile_size, settings.tile_size),)

    def cost(tile: Shape) -> int:
        return min(tile[0], load.shape[0]) * min(tile[1], load.shape[1]) * load.bytes_per_pixel

    count = math.ceil(load.shape[0] / choices[0][0]) * math.ceil(load.shape[1] / choices[0][1])
    jobs = 1 if count == 1 else min(settings.jobs or usable_cores(), count)
    least = load.reserved + LEAST_CACHE + cost(choices[-1])
    budget = settings.memory or max(load.reserved + DEFAULT_PER_JOB * max(jobs, 2), least)
    if budget < least:
        raise InputError(
            f"--memory {budget / MIB:.0f}M is too little for this run; "
            f"give at least {math.ceil(least / MIB)}M"
        )
    cache = min(max((budget - least) // 2, LEAST_CACHE), MOST_CACHE)
    spare = budget - load.reserved - cache
    jobs = min(jobs, spare // cost(choices[-1]))
    tile = next(tile for tile in choices if jobs * cost(tile) <= spare)
    return Plan(load.shape, tile, jobs, cache)
