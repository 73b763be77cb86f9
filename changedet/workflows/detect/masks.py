"""The last pass of ``detect``: the score and the masks, and what they hold."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, UInt8
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.detection import classes
from changedet.detection.decision.decider import Decision
from changedet.evaluation.confusion import Confusion
from changedet.evaluation.roc import RocTally
from changedet.execution.store import TileStore
from changedet.io.masks.labels import Labels
from changedet.report.preview import PreviewTile, reduce_tile
from changedet.workflows.detect.brightness import Brightness
from changedet.workflows.engine.floods import water_map
from changedet.workflows.run import Arrays

_KINDS = {"unchanged": classes.UNCHANGED} | {n: kind for kind, n in classes.KIND_NAMES.items()}


@dataclass(frozen=True)
class MaskCounts:
    """What masks hold. Those of the tiles add up to the scene's.

    Attributes:
        kinds: Pixels by the name of their kind.
        found_by: Changed pixels by the evidence that found them.
        on_last_date: Changed pixels whose onset is the last of several later dates.
    """

    kinds: Counter[str] = field(default_factory=Counter)
    found_by: Counter[str] = field(default_factory=Counter)
    on_last_date: int = 0
    area_m2: float | None = None
    confusion: Confusion = field(default_factory=Confusion)

    def __add__(self, other: "MaskCounts") -> "MaskCounts":
        return MaskCounts(
            self.kinds + other.kinds,
            self.found_by + other.found_by,
            self.on_last_date + other.on_last_date,
            None if other.area_m2 is None else (self.area_m2 or 0.0) + other.area_m2,
            self.confusion + other.confusion,
        )

    def describe(self, grid: Grid) -> dict[str, Any]:
        total, valid = grid.shape[0] * grid.shape[1], self.kinds.total()
        changed = valid - self.kinds["unchanged"]
        counts = {"total": total, "valid": valid, "nodata": total - valid, "changed": changed}
        kinds = {name: self.kinds[name] for name in _KINDS}
        return {"pixels": counts | kinds, "changed_area_m2": self.area_m2}


@dataclass(frozen=True)
class MaskTile:
    """What a tile gives besides its maps. ``tally`` is that of the score against the truth."""

    counts: MaskCounts
    preview: PreviewTile
    tally: RocTally | None = None


@dataclass(frozen=True)
class MaskTask:
    """The work on one tile, in one pass or, if the mask is edited as a whole, in two.

    Both give the maps ``decided`` for a store: ``kind``, ``score``, and ``finder``, which counts
    the evidence that found a pixel from 1.

    Attributes:
        names: Of the evidence.
        brightness: Gives the size and the onset of each change.
        days: With ``--event``: 0, and then each judged date as YYYYMMDD.
        loss_onset: The place in ``days`` of the first later date that the correlation compares.
        usual_water: With ``--kind flooded``, reads the water that is usually there.
    """

    grid: Grid
    names: Sequence[str]
    truth: Labels | None
    picture: bool
    brightness: Brightness | None
    days: NDArray[np.uint32] | None
    loss_onset: int
    usual_water: Callable[[Box], Bool] | None = None

    def decide(
        self, decider: Callable[[Box], Decision], is_final: bool, box: Box
    ) -> tuple[Arrays, MaskTile]:
        """The score, and the masks if they are final. Otherwise they are left to ``finish``."""
        decision = decider(box)
        finder = np.zeros(box.shape, np.uint8)
        for name, found in decision.found_by.items():
            finder += found * np.uint8(1 + self.names.index(name))
        arrays: Arrays = {}
        tile = MaskTile(MaskCounts(), {})
        if is_final:
            arrays, tile = self._masks(box, decision.kind, finder)

        preview = reduce_tile(self.grid.shape, box, score=decision.score if self.picture else None)
        tally = None
        if self.truth:
            tally = RocTally.of(decision.score, self.truth.read(box), low_means_change=False)
        decided = {"kind": decision.kind, "score": decision.score, "finder": finder}
        arrays = {**arrays, "score.tif": decision.score, "decided": decided}
        return arrays, MaskTile(tile.counts, tile.preview | preview, tally)

    def finish(
        self, decided: TileStore, read_kind: Callable[[Box], UInt8], box: Box
    ) -> tuple[Arrays, MaskTile]:
        """The masks from the kinds as they have been edited."""
        kind = read_kind(box)
        arrays, tile = self._masks(box, kind, decided.read_map("finder", box))
        return {**arrays, "edited": {"kind": kind}}, tile

    def _masks(self, box: Box, kind: UInt8, finder: UInt8) -> tuple[Arrays, MaskTile]:
        change = classes.change_of(kind)
        changed = change == classes.CHANGED
        arrays: dict[str, NDArray[Any]] = {"change.tif": change, "kind.tif": kind}
        if self.usual_water:
            arrays["water.tif"] = water_map(changed, self.usual_water(box), kind == classes.NODATA)

        on_last_date = 0
        brightness = self.brightness
        if brightness and self.days is not None:
            onset = np.where(kind == classes.DECORRELATED, self.loss_onset, brightness.onset(box))
            magnitude = np.where(changed, brightness.magnitude(box), np.float32(0))
            arrays["onset.tif"] = self.days[onset * changed]
            arrays["magnitude.tif"] = np.where(kind == classes.NODATA, np.nan, magnitude)
        elif brightness and len(brightness.judged) > 1 and changed.any():
            is_late = brightness.onset(box) == len(brightness.judged)
            on_last_date = int(np.count_nonzero(is_late & changed & (kind != classes.DECORRELATED)))

        areas = pixel_areas(self.grid, box)
        finders = np.bincount(finder[changed], minlength=1 + len(self.names))[1:].tolist()
        counts = MaskCounts(
            Counter({name: int(np.count_nonzero(kind == value)) for name, value in _KINDS.items()}),
            Counter(dict(zip(self.names, finders, strict=True))),
            on_last_date,
            None if areas is None else float(areas[changed].sum()),
            Confusion.of(change, self.truth.read(box)) if self.truth else Confusion(),
        )
        preview = {}
        if self.picture:
            preview = reduce_tile(self.grid.shape, box, change=change, kind=kind)
        return arrays, MaskTile(counts, preview)
