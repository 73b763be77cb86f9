"""The last pass of ``detect``: the score and the masks, and what they hold."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from changedet.core.arrays import UInt8
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.detection import classes
from changedet.detection.decider import Decision
from changedet.evaluation.confusion import Confusion
from changedet.evaluation.roc import RocTally
from changedet.execution.scratch import Scratch
from changedet.io.labels import Labels
from changedet.report.preview import PreviewTile, reduce_tile
from changedet.workflows.run import Arrays

_KINDS = {"unchanged": classes.UNCHANGED} | {n: kind for kind, n in classes.KIND_NAMES.items()}


@dataclass(frozen=True)
class Census:
    """What masks hold. Those of the tiles add up to the scene's."""

    kinds: Counter[str] = field(default_factory=Counter)
    found_by: Counter[str] = field(default_factory=Counter)
    area_m2: float | None = None
    confusion: Confusion = field(default_factory=Confusion)

    def __add__(self, other: "Census") -> "Census":
        area = None if other.area_m2 is None else (self.area_m2 or 0.0) + other.area_m2
        kinds, found_by = self.kinds + other.kinds, self.found_by + other.found_by
        return Census(kinds, found_by, area, self.confusion + other.confusion)

    def describe(self, grid: Grid) -> dict[str, Any]:
        total, valid = grid.shape[0] * grid.shape[1], self.kinds.total()
        changed = valid - self.kinds["unchanged"]
        counts = {"total": total, "valid": valid, "nodata": total - valid, "changed": changed}
        kinds = {name: self.kinds[name] for name in _KINDS}
        return {"pixels": counts | kinds, "changed_area_m2": self.area_m2}


@dataclass(frozen=True)
class MaskTile:
    """What a tile gives besides its maps. ``tally`` is that of the score against the truth."""

    census: Census
    preview: PreviewTile
    tally: RocTally | None = None


@dataclass(frozen=True)
class MaskTask:
    """The work on one tile. ``names`` are those of the evidence, which ``finder`` counts from 1."""

    grid: Grid
    names: Sequence[str]
    truth: Labels | None
    picture: bool

    def decide(
        self, decider: Callable[[Box], Decision], final: bool, box: Box
    ) -> tuple[Arrays, MaskTile]:
        """Unless the masks are ``final``, they are left for ``finish`` to count."""
        decision = decider(box)
        finder = np.zeros(box.shape, np.uint8)
        for name, found in decision.found_by.items():
            finder += found * np.uint8(1 + self.names.index(name))
        arrays, tile = (
            self._masks(box, decision.kind, finder) if final else ({}, MaskTile(Census(), {}))
        )
        preview = reduce_tile(self.grid.shape, box, score=decision.score if self.picture else None)
        tally = self.truth and RocTally.of(
            decision.score, self.truth.read(box), low_means_change=False
        )
        arrays = {"score.tif": decision.score, "kinds": decision.kind, "finder": finder, **arrays}
        return arrays, MaskTile(tile.census, tile.preview | preview, tally or None)

    def finish(self, kinds: Scratch, finder: Scratch, box: Box) -> tuple[Arrays, MaskTile]:
        return self._masks(box, kinds.read_plane(box), finder.read_plane(box))

    def _masks(self, box: Box, kind: UInt8, finder: UInt8) -> tuple[Arrays, MaskTile]:
        change = classes.change_of(kind)
        changed, areas = change == classes.CHANGED, pixel_areas(self.grid, box)
        finders = np.bincount(finder[changed], minlength=1 + len(self.names))[1:].tolist()
        census = Census(
            Counter({name: int(np.count_nonzero(kind == value)) for name, value in _KINDS.items()}),
            Counter(dict(zip(self.names, finders, strict=True))),
            None if areas is None else float(areas[changed].sum()),
            Confusion.of(change, self.truth.read(box)) if self.truth else Confusion(),
        )
        preview = (
            reduce_tile(self.grid.shape, box, change=change, kind=kind) if self.picture else {}
        )
        return {"change.tif": change, "kind.tif": kind}, MaskTile(census, preview)
