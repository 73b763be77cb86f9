"""Drive the engine for ``detect``: learn the earlier dates of each track, and judge the later."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection.common_mode import Offset
from changedet.detection.rule import Rule
from changedet.estimators.seams import Seam
from changedet.workflows.detect.timeline import TrackDates
from changedet.workflows.engine.decide import BrightnessEvidence
from changedet.workflows.engine.observe import Observation, ReadStable, observe
from changedet.workflows.engine.seams import seam_of
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.steps import judge_together, learn_date
from changedet.workflows.engine.workspace import Workspace

DATES_IN_PASS = 6
"""Later dates wait on the disk, at two bytes a value, until so many can be judged together."""


@dataclass(frozen=True)
class Brightness:
    """How the later dates depart from the usual level. Workers can call its readers on any box.

    Attributes:
        evidence: For the decision.
        judged: The positions in the stack of the later dates, in the order of their numbers.
        offsets: For each of those, how each band of the whole scene moved.
        seam: The position of the first of them that has a straight step, and that step. None is
            sought unless the brightness is mapped.
        origin: The row and column, on the engine's grid, from which the readers' boxes count.
    """

    evidence: BrightnessEvidence
    judged: tuple[int, ...]
    offsets: tuple[tuple[Offset, ...], ...]
    seam: tuple[int, Seam] | None
    origin: tuple[int, int] = (0, 0)

    def magnitude(self, box: Box) -> Float32:
        """``(rows, cols)``, the mean change since the onset in dB, over the polarisations."""
        return np.asarray(self.evidence.runs.read_map("change", box.shifted(*self.origin))[0])

    def onset(self, box: Box) -> NDArray[np.uint16]:
        """``(rows, cols)``, the number of the date on which the change began, counted from 1."""
        return self.evidence.runs.read_map("onset", box.shifted(*self.origin))


def judge_brightness(
    workspace: Workspace,
    stack: Stack,
    tracks: Sequence[TrackDates],
    rule: Rule,
    stable: ReadStable | None,
) -> Brightness:
    """Take the dates of ``tracks`` through the engine, in their order."""
    state = EngineState(workspace.folder / "state", workspace.shape)

    def read(date: int, track: int, slot: int = 0) -> Observation:
        one, label = stack.select([date]), f"reading date {date + 1}"
        return observe(workspace, state, rule, one, track, label=label, slot=slot, stable=stable)[0]

    track_of: dict[int, int] = {}
    for number, track in enumerate(tracks):
        for earlier_dates, date in enumerate(track.history):
            label = f"learning date {date + 1}"
            learn_date(workspace, state, rule, read(date, number), earlier_dates, label)
        track_of |= dict.fromkeys(track.after, number)

    judged = sorted(track_of)
    offsets = []
    maps_brightness = rule.threshold is None and bool(rule.signs("brightness"))
    seeks_seams = maps_brightness and stack.model == "power"
    first_seam = None
    waiting: dict[int, Observation] = {}
    for number, date in enumerate(judged, 1):
        waiting[number] = read(date, track_of[date], slot=len(waiting))
        offsets.append(waiting[number].offsets)
        if seeks_seams and not first_seam:
            seam = seam_of(waiting[number], state, workspace.around)
            first_seam = (date, seam) if seam else None
        is_last = number == len(judged)
        if is_last or len(waiting) == DATES_IN_PASS:
            judge_together(workspace, state, rule, waiting, is_last, "judging")
            waiting = {}
    evidence = BrightnessEvidence(state, tuple(range(len(tracks))), len(stack.bands))
    return Brightness(evidence, tuple(judged), tuple(offsets), first_seam)
