"""Make a scene with known truth, in memory or as GeoTIFFs of any size."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from changedet.core.arrays import FilePath
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.detection.classes import NODATA
from changedet.execution.backend import open_pool
from changedet.io.gdal import gdal_runtime
from changedet.io.publish.creation import WriteOptions
from changedet.io.publish.folder import publish_folder
from changedet.io.publish.writer import MapLayout, RasterWriter
from changedet.models.simulator.scenes import BLOCK, MAX_COUNT, SimulatedScene, render
from changedet.models.simulator.settings import Simulation
from changedet.workflows.options.commands import SIMULATE
from changedet.workflows.options.settings import Settings
from changedet.workflows.summary import summary_header

# Pixels of 10 m in UTM zone 35 south, near the Nyiragongo volcano.
_PLACE: dict[str, Any] = {"epsg": 32735, "origin": (748_000, 9_828_000), "pixel_size": 10}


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
    strict: bool
    jobs: int | None
    cog: bool
    co: Mapping[str, Any] | Sequence[str]


@overload
def simulate(output: None = None, **options: Unpack[SimulateOptions]) -> SimulatedScene: ...
@overload
def simulate(output: FilePath, **options: Unpack[SimulateOptions]) -> dict[str, Any]: ...
def simulate(
    output: FilePath | None = None, **options: Unpack[SimulateOptions]
) -> SimulatedScene | dict[str, Any]:
    """Simulate co-registered dates, between the first two of which some ground changes.

    Args:
        output: A folder for ``I.tif``, ``J.tif``, ``K.tif``, ... and ``truth.tif``.
        **options: Those of ``changedet simulate``, with underscores. ``size`` is
            ``(rows, cols)``, one number or ``"ROWSxCOLS"``.

    Returns:
        With ``output``, the content of ``summary.json``. Without, ``images``
        ``(dates, rows, cols)`` and ``truth`` ``(rows, cols)``, with NaN and -1 where invalid.

    >>> images, truth = simulate(size=(60, 40), units="power", looks=4.4, seed=1)
    >>> images.shape, truth.shape
    ((3, 60, 40), (60, 40))
    """
    settings = Settings.of({k: v for k, v in options.items() if k in SIMULATE}, SIMULATE)
    simulation = Simulation.of({name: v for name, v in options.items() if name not in SIMULATE})
    return render(simulation) if output is None else _write(simulation, output, settings)


def _write(simulation: Simulation, output: FilePath, settings: Settings) -> dict[str, Any]:
    grid = Grid.projected(simulation.size, **_PLACE)
    described = dataclasses.asdict(simulation) | {"later_correlation": simulation.between_later}
    layers = _layers(simulation, described)
    boxes = list(tiles(grid.shape, (2 * BLOCK, (8 if simulation.dates < 8 else 2) * BLOCK)))
    changed = valid = 0
    with publish_folder(output) as stage, gdal_runtime():
        with open_pool(settings.jobs) as pool, contextlib.ExitStack() as stack:
            options = WriteOptions(settings.co, settings.cog, pool.jobs)
            writers = [
                stack.enter_context(RasterWriter(stage.path(name), grid, layout, options))
                for name, layout in layers.items()
            ]
            scenes = pool.map(functools.partial(_stored, simulation), boxes, "simulating")
            for box, (images, truth) in zip(boxes, scenes, strict=True):
                for writer, array in zip(writers, [*images, truth.view(np.uint8)], strict=True):
                    writer.write(box, array)
                changed += int(np.count_nonzero(truth == 1))
                valid += int(np.count_nonzero(truth >= 0))
        return stage.commit(
            {
                **summary_header("simulate"),
                "settings": described | {"size": list(simulation.size)},
                "grid": grid.describe(),
                "images": list(layers)[:-1],
                "pixels": {"valid": valid, "changed": changed},
            }
        )


def _stored(simulation: Simulation, box: Box) -> SimulatedScene:
    """A box of the scene, with nodata as the files hold it."""
    scene = render(simulation, box)
    if simulation.units == "counts":
        scene.images[:, scene.truth < 0] = MAX_COUNT + 1
    return scene


def _layers(simulation: Simulation, described: dict[str, Any]) -> dict[str, MapLayout]:
    """The dates' files and then the truth's, by name."""
    # Prefixed, so that no reader takes the looks from a tag instead of from the pixels.
    tags = {f"simulated_{name}": value for name, value in described.items() if name != "units"}
    dtype, nodata = (
        ("uint16", MAX_COUNT + 1) if simulation.units == "counts" else ("float32", np.nan)
    )
    image = MapLayout([simulation.units], dtype, nodata, tags=tags | {"units": simulation.units})
    # Past Z, names go on as Z01, Z02, ..., so that a shell's pattern lists them in order.
    names = [*"IJKLMNOPQRSTUVWXYZ", *(f"Z{number:02}" for number in range(1, simulation.dates))]
    layers = {f"{name}.tif": image for name in names[: simulation.dates]}
    return layers | {"truth.tif": MapLayout(["changed"], "uint8", NODATA, tags=tags)}
