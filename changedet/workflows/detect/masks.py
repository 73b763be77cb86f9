"""The second pass of ``detect``: from the planes to the score and the masks, and their tallies."""

import functools
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from changedet.core.arrays import Float32, Int8, Int64, UInt8
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection import classes
from changedet.detection.calibrate import Calibration
from changedet.detection.classes import KIND_NAMES
from changedet.detection.decide import decide
from changedet.evaluation.confusion import Confusion
from changedet.evaluation.roc import RocTally
from changedet.execution.scratch import Scratch
from changedet.io.labels import Labels
from changedet.io.publish.folder import Stage
from changedet.report.preview import PreviewBuilder, reduce_tile
from changedet.workflows.maps import (
    change_layout,
    kind_layout,
    score_layout,
)
from changedet.workflows.run import Run

_KINDS = {"unchanged": classes.UNCHANGED} | {name: kind for kind, name in KIND_NAMES.items()}


@dataclass(frozen=True)
class DecisionTask:
    """The work on one tile."""

    planes: Scratch
    calibration: Calibration
    truth: Labels | None

    def __call__(self, box: Box) -> tuple[Float32, UInt8, RocTally | None]:
        outer = box.grown(self.calibration.halo, self.planes.shape)
        verdict = decide(self.planes.read(outer), self.calibration)
        inner = box.within(outer).index
        score, kind = verdict.score[inner].copy(), verdict.kind[inner].copy()
        if self.truth is None:
            return score, kind, None
        return score, kind, RocTally.of(score, self.truth.read(box), low_means_change=False)


@dataclass
class Census:
    """What the finished masks hold."""

    grid: Grid
    changed_by_row: Int64
    kinds: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_KINDS, 0))
    confusion: Confusion = field(default_factory=Confusion)

    def add(self, box: Box, change: UInt8, kind: UInt8, labels: Int8 | None) -> None:
        self.changed_by_row[box.top : box.bottom] += (change == classes.CHANGED).sum(axis=1)
        for name, value in _KINDS.items():
            self.kinds[name] += int(np.count_nonzero(kind == value))
        if labels is not None:
            self.confusion += Confusion.of(change, labels)

    def describe(self) -> dict[str, Any]:
        total, valid = math.prod(self.grid.shape), sum(self.kinds.values())
        changed = valid - self.kinds["unchanged"]
        counts = {"total": total, "valid": valid, "nodata": total - valid, "changed": changed}
        areas = self.grid.row_areas(Box.whole(self.grid.shape))
        area = None if areas is None else math.fsum(areas * self.changed_by_row)
        return {"pixels": counts | self.kinds, "changed_area_m2": area}


def _tags(run: Run, calibration: Calibration) -> dict[str, Any]:
    names = ("estimator", "window", "min_size")
    tags = {name: getattr(run.settings, name) for name in names} | asdict(calibration.rule)
    if run.settings.threshold is not None:
        tags["evidence"] = "correlation"
    return tags | {"score_threshold": calibration.threshold}


def write_score(
    run: Run, task: DecisionTask, stage: Stage, preview: PreviewBuilder
) -> tuple[Scratch, RocTally | None]:
    """Decide every pixel. Returns the kinds of change, and with truth the tally of the score."""
    kinds = Scratch(stage.scratch("kinds"), run.plan.shape, run.plan.tile, dtype="uint8")
    layout = score_layout(**_tags(run, task.calibration))
    total = None
    with run.writer(stage.path("score.tif"), layout) as writer:
        for box, (score, kind, tally) in run.each_tile(task, "deciding"):
            writer.write(box, score)
            kinds.write(box, kind)
            preview.add(reduce_tile(run.plan.shape, box, score=score))
            if tally:
                total = total + tally if total else tally
    return kinds, total


def write_masks(
    run: Run, task: DecisionTask, kinds: Scratch, stage: Stage, preview: PreviewBuilder
) -> Census:
    """Write ``change.tif`` and ``kind.tif``, and count what they hold."""
    census = Census(run.grid, np.zeros(run.plan.shape[0], np.int64))
    tags = _tags(run, task.calibration)
    read = functools.partial(_read_masks, kinds, task.truth)
    with (
        run.writer(stage.path("change.tif"), change_layout(**tags)) as change_writer,
        run.writer(stage.path("kind.tif"), kind_layout(**tags)) as kind_writer,
    ):
        for box, (change, kind, labels) in run.each_tile(read, "writing masks"):
            change_writer.write(box, change)
            kind_writer.write(box, kind)
            census.add(box, change, kind, labels)
            preview.add(reduce_tile(run.plan.shape, box, change=change, kind=kind))
    return census


def _read_masks(kinds: Scratch, truth: Labels | None, box: Box) -> tuple[UInt8, UInt8, Int8 | None]:
    kind = kinds.read_plane(box)
    change = np.where(kind == classes.NODATA, kind, kind != classes.UNCHANGED)
    return change, kind, truth.read(box) if truth else None
