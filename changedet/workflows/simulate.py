"""Make a scene with known truth, in memory or as GeoTIFFs of any size."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import FilePath
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.detection.classes import NODATA
from changedet.execution.backend import open_pool
from changedet.io.gdal import gdal_runtime
from changedet.io.publish.creation import WriteOptions
from changedet.io.publish.folder import publish_folder
from changedet.io.publish.writer import MapLayout, RasterWriter
from changedet.models.simulator import landscape
from changedet.models.simulator.scenes import MAX_COUNT, SimulatedScene, block_side, render
from changedet.models.simulator.settings import Simulation
from changedet.workflows.options.commands import SIMULATE, declarations, documented
from changedet.workflows.options.settings import Settings
from changedet.workflows.summary import summary_header

# Pixels of 10 m in UTM zone 35 south, near the Nyiragongo volcano.
_PLACE: dict[str, Any] = {"epsg": 32735, "origin": (748_000, 9_828_000), "pixel_size": 10}
_STORAGE = {
    "counts": ("uint16", MAX_COUNT + 1),
    "power": ("float32", np.nan),
    "complex": ("complex64", np.nan),
}


class SimulateOptions(TypedDict, total=False):
    """The keyword options of `simulate`: the fields of `Simulation`, and how files are written."""

    size: int | str | Sequence[int]
    seed: int
    dates: int
    units: str
    looks: float
    flux: float
    correlation: float
    changed_correlation: float
    later_correlation: float | None
    speckle_correlation: float
    change: str
    contrast: float
    changed_share: float
    layout: str
    texture: float
    invalid_share: float
    fringes: float
    start: str | date | None
    interval: int
    onset: int
    onset_spread: int
    passing_share: float
    duration: int
    season: float
    strict: bool
    jobs: int | None
    cog: bool
    co: Mapping[str, Any] | Sequence[str]


@overload
def simulate(output: None = None, **options: Unpack[SimulateOptions]) -> SimulatedScene: ...
@overload
def simulate(output: FilePath, **options: Unpack[SimulateOptions]) -> dict[str, Any]: ...
@documented(SIMULATE, Simulation)
def simulate(
    output: FilePath | None = None, **options: Unpack[SimulateOptions]
) -> SimulatedScene | dict[str, Any]:
    """Simulate co-registered dates on which some ground changes, with the truth about it.

    Args:
        output: A folder for ``I.tif``, ``J.tif``, ``K.tif``, ... and ``truth.tif``. With
            ``start`` it gets ``sim_YYYYMMDD.tif`` for each date, and also ``truth_onset.tif``
            and ``truth_end.tif``: the first changed date and the first date after the change,
            as YYYYMMDD, or 0 for none.
        **options: Listed below. ``size`` may also be ``(rows, cols)``.

    Returns:
        With ``output``, the content of ``summary.json``. Without, ``images``
        ``(dates, rows, cols)`` and ``truth`` ``(rows, cols)``, with NaN and -1 where invalid.

    >>> images, truth = simulate(size=(60, 40), units="power", looks=4.4, seed=1)
    >>> images.shape, truth.shape
    ((3, 60, 40), (60, 40))
    """
    taken = declarations(SIMULATE, Simulation)
    simulation = Simulation.of(options, taken)
    # The scene's own units, looks and dates mean something else than those of a run.
    settings = Settings.of({name: options.get(name) for name in SIMULATE}, taken)
    return render(simulation) if output is None else _write(simulation, output, settings)


def _write(simulation: Simulation, output: FilePath, settings: Settings) -> dict[str, Any]:
    grid = Grid.projected(simulation.size, **_PLACE)
    described = dataclasses.asdict(simulation) | {"later_correlation": simulation.between_later}
    layers = _layers(simulation, described)
    side = block_side(simulation)
    rows, columns = (2 * side, 8 * side) if simulation.dates < 8 else (side, 256)
    boxes = list(tiles(grid.shape, (rows, columns)))
    changed = valid = 0
    with publish_folder(output) as stage, gdal_runtime():
        with open_pool(settings.jobs) as pool, contextlib.ExitStack() as stack:
            options = WriteOptions(settings.co, settings.cog, pool.jobs, block_rows=side)
            writers = [
                stack.enter_context(RasterWriter(stage.path(name), grid, layout, options))
                for name, layout in layers.items()
            ]
            scenes = pool.map(functools.partial(_stored, simulation), boxes, "simulating")
            for box, arrays in zip(boxes, scenes, strict=True):
                for writer, array in zip(writers, arrays, strict=True):
                    writer.write(box, array)
                truth = arrays[simulation.dates]
                changed += int(np.count_nonzero(truth == 1))
                valid += int(np.count_nonzero(truth != NODATA))
        return stage.commit(
            {
                **summary_header("simulate"),
                "settings": described | {"size": list(simulation.size)},
                "grid": grid.describe(),
                "images": list(layers)[: simulation.dates],
                "pixels": {"valid": valid, "changed": changed},
            }
        )


def _stored(simulation: Simulation, box: Box) -> list[NDArray[Any]]:
    """A box of each layer, as its file holds it."""
    images, truth = render(simulation, box)
    images[:, truth < 0] = _STORAGE[simulation.units][1]
    arrays = [*images, truth.view(np.uint8)]
    if days := simulation.days:
        events = landscape.events(simulation, box)
        stamps = np.array([*(int(f"{day:%Y%m%d}") for day in days), 0], np.uint32)
        arrays += [stamps[events[edge]] * (truth == 1) for edge in ("onset", "end")]
    return arrays


def _layers(simulation: Simulation, described: dict[str, Any]) -> dict[str, MapLayout]:
    """The dates' files and then the truth's, by name."""
    # Prefixed, so that no reader takes the looks from a tag instead of from the pixels.
    tags = {f"simulated_{k}": v for k, v in described.items() if k not in ("units", "start")}

    def image(**more: Any) -> MapLayout:
        own = tags | {"units": simulation.units} | more
        return MapLayout([simulation.units], *_STORAGE[simulation.units], tags=own)

    truth = {"truth.tif": MapLayout(["changed"], "uint8", NODATA, tags=tags)}
    if not (days := simulation.days):
        return {f"{name}.tif": image() for name in _letters(simulation.dates)} | truth
    for edge in ("onset", "end"):
        truth[f"truth_{edge}.tif"] = MapLayout([edge], "uint32", tags=tags)
    return {f"sim_{day:%Y%m%d}.tif": image(ACQUISITION_DATE=day) for day in days} | truth


def _letters(dates: int) -> list[str]:
    """Past Z, names go on as Z01, Z02, ..., so that a shell's pattern lists them in order."""
    digits = 2 if dates < 100 else 3
    return [*"IJKLMNOPQRSTUVWXYZ", *(f"Z{n:0{digits}}" for n in range(1, dates))][:dates]
