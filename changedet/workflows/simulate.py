"""Make a scene with known truth, in memory or as GeoTIFFs of any size."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise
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
from changedet.models.simulator.multilook import element_names
from changedet.models.simulator.scenes import MAX_COUNT, SimulatedScene, block_side, render
from changedet.models.simulator.settings import Simulation
from changedet.workflows.options.commands import SIMULATE, checked, documented
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.summary import summary_header

# Pixels of 10 m in UTM zone 35 south, near the Nyiragongo volcano.
_PLACE: dict[str, Any] = {"epsg": 32735, "origin": (748_000, 9_828_000), "pixel_size": 10}
# The type and the nodata value of the files that do not hold float32 with NaN.
_STORAGE = {"counts": ("uint16", MAX_COUNT + 1), "complex": ("complex64", np.nan)}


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
            as YYYYMMDD, or 0 for none. Maps of coherence are named after their two dates, as in
            ``coh_I_J.tif`` or ``coh_20240105_20240117.tif``.
        **options: Listed below. ``size`` may also be ``(rows, cols)``.

    Returns:
        With ``output``, the content of ``summary.json``. Without, ``images``
        ``(dates, rows, cols)`` and ``truth`` ``(rows, cols)``, with NaN and -1 where invalid.
        Matrices are ``(dates, elements, rows, cols)``, and coherence has one map less than dates.

    >>> images, truth = simulate(size=(60, 40), units="power", looks=4.4, seed=1)
    >>> images.shape, truth.shape
    ((3, 60, 40), (60, 40))
    """
    simulation, settings = checked(options, SIMULATE, Simulation)
    return render(simulation) if output is None else _write(simulation, output, settings)


def _write(simulation: Simulation, output: FilePath, settings: Settings) -> dict[str, Any]:
    grid = Grid.projected(simulation.size, **_PLACE)
    described = dataclasses.asdict(simulation) | {"later_correlation": simulation.between_later}
    # Prefixed, so that no reader takes the looks from a tag instead of from the pixels.
    tags = {f"simulated_{k}": v for k, v in described.items() if k not in ("units", "start")}
    images = _image_files(simulation, tags)
    files = images | _truth_files(simulation, tags)
    side = block_side(simulation)
    planes = sum(len(layout.descriptions) for layout in images.values())
    tile = (2 * side, 8 * side) if planes < 8 else (side, 256)  # Many planes need more memory.
    boxes = list(tiles(grid.shape, tile))
    changed = valid = 0
    with publish_folder(output) as stage, gdal_runtime():
        with open_pool(settings.jobs) as pool, contextlib.ExitStack() as stack:
            options = WriteOptions(settings.co, settings.cog, pool.jobs, block_rows=side)
            writers = [
                stack.enter_context(RasterWriter(stage.path(name), grid, layout, options))
                for name, layout in files.items()
            ]
            scenes = pool.map(functools.partial(_stored, simulation), boxes, "simulating")
            for box, arrays in zip(boxes, scenes, strict=True):
                for writer, array in zip(writers, arrays, strict=True):
                    writer.write(box, array)
                truth = arrays[len(images)]
                changed += int(np.count_nonzero(truth == 1))
                valid += int(np.count_nonzero(truth != NODATA))
        return stage.commit(
            {
                **summary_header("simulate"),
                "settings": described | {"size": list(simulation.size)},
                "grid": grid.describe(),
                "images": list(images),
                "pixels": {"valid": valid, "changed": changed},
            }
        )


def _stored(simulation: Simulation, box: Box) -> list[NDArray[Any]]:
    """A box of each file, as it is stored."""
    images, truth = render(simulation, box)
    images[..., truth < 0] = _storage(simulation)[1]
    arrays = [*images, truth.view(np.uint8)]
    if days := simulation.days:
        changes = landscape.changes(simulation, box)
        # A change that never ends has its end one past the last date, which is stored as 0.
        stamps = np.array([int(f"{day:%Y%m%d}") for day in days] + [0], np.uint32)
        arrays += [stamps[changes[edge]] * (truth == 1) for edge in ("onset", "end")]
    return arrays


def _storage(simulation: Simulation) -> tuple[str, float]:
    return _STORAGE.get(simulation.units, ("float32", np.nan))


def _image_files(simulation: Simulation, tags: dict[str, Any]) -> dict[str, MapLayout]:
    """A file for each date, or for each two successive dates' coherence, by name."""
    if simulation.matrix_size:
        bands, units = element_names(simulation), "power"
    else:
        bands, units = [simulation.units], simulation.units

    def layout(**more: Any) -> MapLayout:
        return MapLayout(bands, *_storage(simulation), tags=tags | {"units": units} | more)

    days = simulation.days
    names = [f"{day:%Y%m%d}" for day in days] or _letters(simulation.dates)
    if simulation.units == "coherence":
        return {f"coh_{first}_{second}.tif": layout() for first, second in pairwise(names)}
    if days:
        return {f"sim_{day:%Y%m%d}.tif": layout(ACQUISITION_DATE=day) for day in days}
    return {f"{name}.tif": layout() for name in names}


def _truth_files(simulation: Simulation, tags: dict[str, Any]) -> dict[str, MapLayout]:
    files = {"truth.tif": MapLayout(["changed"], "uint8", NODATA, tags=tags)}
    if simulation.days:
        for edge in ("onset", "end"):
            files[f"truth_{edge}.tif"] = MapLayout([edge], "uint32", tags=tags)
    return files


def _letters(dates: int) -> list[str]:
    """Past Z, names go on as Z01, Z02, ..., so that a shell's pattern lists them in order."""
    digits = 2 if dates < 100 else 3
    return [*"IJKLMNOPQRSTUVWXYZ", *(f"Z{n:0{digits}}" for n in range(1, dates))][:dates]
