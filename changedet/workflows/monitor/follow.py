"""Take the dates of a schedule in, one by one, going past those that cannot be read."""

import contextlib
import shutil
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from changedet.core.errors import ChangedetError, InputError
from changedet.core.grid import Grid
from changedet.core.notes import Note, announce, logger
from changedet.detection.history.baseline import HALO
from changedet.execution.plan import BLOCK, LEAST_CACHE, Load
from changedet.io.catalogue.listing import Failure
from changedet.io.catalogue.passes import Pass
from changedet.io.gdal import gdal_runtime
from changedet.workflows.monitor.coregister import coregistered
from changedet.workflows.monitor.intake import Fetched, fetch, take_in
from changedet.workflows.monitor.origin import (
    open_date,
    origin_of,
    read_through,
    share_on,
    stamps_of,
)
from changedet.workflows.monitor.schedule import Schedule
from changedet.workflows.monitor.state import CHECKPOINT, State
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import Run, start_run

if TYPE_CHECKING:
    from changedet.io.vector.zones import Zones

WORKING_MAPS = 8
"""For each band, in the plan's units of 12 bytes: the baseline twice, and the departure."""

LEAST_SHARE_ON_GRID = 0.9
BEYOND_GRID = Note(
    "warning",
    "Some dates reach far beyond the first, which set the extent, and that ground is not watched. "
    "Begin with a date that covers it (--dates), or say what to watch with --aoi or --bounds.",
)


@dataclass
class Follower:
    """Moves ``state`` on. The workers start once the grid is known, and stop with ``running``."""

    settings: Settings
    plan: Schedule
    state: State
    scratch: Path
    running: contextlib.ExitStack
    notes: list[Note] = field(default_factory=list)
    zones: "Zones | None" = None

    @cached_property
    def run(self) -> Run:
        grid = self.state.grid
        assert isinstance(grid, Grid)
        given = [len(found.bands) for found in self.plan.passes]
        bands = max([1, *given, *(len(track.bands) for track in self.state.tracks)])
        load = Load(grid.shape, (BLOCK, BLOCK), WORKING_MAPS * bands, bands, True, HALO)
        run = self.running.enter_context(start_run(self.settings, grid, load, self.plan.files))
        if self.settings.zones is not None:  # Now, so that a bad file fails before the work.
            from changedet.workflows.zones import open_zones

            self.zones = open_zones(self.settings.zones, grid)
            self.notes += self.zones.notes
        return replace(run, pool=run.pool.that_sees(self.state.folder))

    def follow(self) -> None:
        """Take each readable date in, and save the state with its checkpoint."""
        saved = self.plan.start.checkpoint if self.plan.start else None
        checkpoint = saved and self._as_checkpoint(saved)
        for number, found in enumerate(self.plan.passes, 1):
            if not (date := self._fetch(found)):
                continue
            if not (checkpoint and self._awaits_file(checkpoint)):
                checkpoint = self._as_checkpoint(self.state)
            self._remark(date)
            take_in(self.run, self.state, date, self.scratch)
            taken = self.state.dates[-1]
            flagged = f"{taken.counts['flagged_pixels']:,} pixels flagged"
            outcome = {"baseline": "baseline", "judged": flagged, "empty": "empty"}[taken.role]
            logger.info("%s (%d of %d): %s", found.name, number, len(self.plan.passes), outcome)
        self.state.save()
        if checkpoint:
            checkpoint.save()

    def _fetch(self, found: Pass) -> Fetched | None:
        stamps = stamps_of(found)  # First, so that a file which is still growing is seen to change.
        try:
            with gdal_runtime(LEAST_CACHE) if self.state.grid is None else contextlib.nullcontext():
                stack = open_date(found, self.settings.reading, self.state)
        except InputError as error:
            self._fail(found, error)
            return None
        self.state.grid = self.state.grid or stack.grid
        run = self.run
        try:
            known = self.state.track_of(found.track, found.bands)
            if not (self.settings.coregister and known):
                return fetch(run, self.state, found, stack, stamps, self.scratch)
            moved = coregistered(stack, self.state, known)
            date = fetch(run, self.state, found, moved, stamps, self.scratch)
            return replace(date, origin=origin_of(found, stamps, stack, read_through(stack)))
        except InputError as error:
            self._fail(found, error)
            return None

    def _fail(self, found: Pass, error: InputError) -> None:
        if any(found is each for each in self.plan.again):
            raise ChangedetError(
                f"{error}\nThat date has to be done again, so nothing was changed."
            )
        self.plan.unreadable.append(Failure(found.names[0], str(error), found.time))

    def _awaits_file(self, checkpoint: State) -> bool:
        """Whether an unreadable file belongs among the dates that have come since."""
        first, last = checkpoint.dates[-1].time, self.state.dates[-1].time
        return any(each.time and first < each.time <= last for each in self.plan.unreadable)

    def _as_checkpoint(self, state: State) -> State | None:
        folder = self.state.folder / CHECKPOINT
        shutil.rmtree(folder, ignore_errors=True)
        return state.copy_to(folder) if state.dates else None

    def _remark(self, date: Fetched) -> None:
        """Guesses are made on the first date of a track; the others follow it."""
        first, name = date.track not in self.state.tracks, date.found.name
        notes = [note for note in date.stack.notes if first or note.kind == "warning"]
        if date.power is None:
            notes = [Note("warning", f"No pixel is valid on {name}, so it changes nothing.")]
        elif share_on(self.run.grid, date.found, self.settings.reading) < LEAST_SHARE_ON_GRID:
            notes.append(BEYOND_GRID)
        notes = [note for note in notes if note not in self.notes]
        announce(notes)
        self.notes += notes
