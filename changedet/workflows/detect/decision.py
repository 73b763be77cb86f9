"""Run the passes of the decision tile by tile, with their maps in scratch files."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box, Shape, tiles
from changedet.detection.calibrate import calibrate
from changedet.detection.cells import cell_shape
from changedet.detection.decider import Decision
from changedet.detection.evidence import Evidence, Quantity, ReadEvidence
from changedet.detection.rule import Rule
from changedet.detection.workspace import Maps, ReadMaps, Workspace, prefixed, under
from changedet.execution.pool import Pool
from changedet.execution.scratch import Scratch
from changedet.workflows.detect.needs import rule_of
from changedet.workflows.run import Run

__all__ = ["EvidenceStore", "MapStore", "decide_tiles", "rule_of", "workspace_of"]

Result = TypeVar("Result")


@dataclass
class MapStore:
    """Named maps in one scratch folder. Every tile brings the same names."""

    path: Path
    shape: Shape
    tile: Shape
    layout: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The leading axes of each map."""

    def write(self, box: Box, maps: Maps) -> None:
        self.layout = {name: values.shape[:-2] for name, values in maps.items()}
        planes = [values.reshape(-1, *box.shape) for values in maps.values()]
        self._scratch.write(box, np.concatenate(planes, dtype=np.float32))

    def read(self, box: Box) -> dict[str, Float32]:
        ends = np.cumsum([math.prod(axes) for axes in self.layout.values()])
        parts = zip(self.layout.items(), np.split(self._scratch.read(box), ends[:-1]), strict=True)
        return {name: part.reshape(*axes, *box.shape) for (name, axes), part in parts}

    @property
    def _scratch(self) -> Scratch:
        return Scratch(self.path, self.shape, self.tile, sum(map(math.prod, self.layout.values())))


class EvidenceStore:
    """Evidence that is written tile by tile, and then read in any box."""

    def __init__(self, path: Path, shape: Shape, tile: Shape) -> None:
        self._maps = MapStore(path, shape, tile)
        self.quantities: dict[str, Quantity] = {}

    def write(self, box: Box, evidence: Mapping[str, Evidence]) -> None:
        self.quantities = {name: each.quantity for name, each in evidence.items()}
        maps: dict[str, Float32] = {}
        for name, each in evidence.items():
            maps |= prefixed(
                name, {k: v for k, v in vars(each).items() if isinstance(v, np.ndarray)}
            )
        self._maps.write(box, maps)

    def read(self, box: Box) -> dict[str, Evidence]:
        maps, evidence = self._maps.read(box), {}
        for name, quantity in self.quantities.items():
            own = under(name, maps)
            credible = own["credible"] > 0 if "credible" in own else None
            evidence[name] = Evidence(quantity, own["departure"], own.get("wander"), credible)
        return evidence


@dataclass
class _TiledWorkspace(Workspace):
    pool: Pool
    tile: Shape
    folder: Path
    kept: int = 0

    def map(self, task: Callable[[Box], Result], boxes: Iterable[Box]) -> Iterator[Result]:
        return self.pool.map(task, boxes)

    def keep(self, task: ReadMaps, label: str, tile: Shape | None = None) -> ReadMaps:
        self.kept += 1
        store = MapStore(self.folder / str(self.kept), self.cells, tile or self.tile)
        boxes = list(tiles(self.cells, store.tile))
        for box, maps in zip(boxes, self.pool.map(task, boxes, label), strict=True):
            store.write(box, maps)
        return store.read


def workspace_of(run: Run, folder: Path) -> Workspace:
    """Coarse maps go into ``folder``. The run's workers must be able to read it."""
    folder.mkdir(exist_ok=True)
    return _TiledWorkspace(run.plan.shape, run.pool, cell_shape(run.plan.tile), folder)


def decide_tiles(
    run: Run, read: ReadEvidence, rule: Rule, scratch: Path
) -> Iterator[tuple[Box, Decision]]:
    """The decision on each tile of a run, the same as ``detection.decide`` gives for the whole."""
    scratch.mkdir(exist_ok=True)
    run = replace(run, pool=run.pool.that_sees(scratch))
    return run.each_tile(calibrate(read, rule, workspace_of(run, scratch)), "deciding")
