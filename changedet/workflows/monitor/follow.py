"""Take the dates of a schedule in, one by one, going past those that cannot be read."""

import contextlib
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from changedet.core.errors import ChangedetError, InputError
from changedet.core.notes import Note, Recurring, announce, listed, logger, once_for_each_cause
from changedet.execution.plan import BLOCK, LEAST_CACHE, Load
from changedet.io.catalogue.listing import Failure
from changedet.io.catalogue.passes import Pass
from changedet.io.catalogue.surroundings import Surroundings
from changedet.io.gdal import gdal_runtime
from changedet.io.masks.labels import Labels
from changedet.io.products.names import time_text
from changedet.io.remote.failures import is_outage
from changedet.io.terrain import Terrain
from changedet.report.wording import counted
from changedet.workflows.engine.workspace import block_bytes
from changedet.workflows.inputs import open_dem, open_mask, open_truth
from changedet.workflows.monitor.checks import Checked, check_date, check_seam
from changedet.workflows.monitor.extent import grid_over_area, meeting_area, share_on
from changedet.workflows.monitor.files import open_date, origin_of, read_through
from changedet.workflows.monitor.intake import Fetched, Intake
from changedet.workflows.monitor.logbook import log_confirmed
from changedet.workflows.monitor.matching import continue_track
from changedet.workflows.monitor.migrate import make_current
from changedet.workflows.monitor.schedule import Schedule
from changedet.workflows.monitor.state import CHECKPOINT, State, Track
from changedet.workflows.offsets import WATCH_DB, offset_warnings
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.zones import open_zones
from changedet.workflows.run import Run, start_run

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones

LEAST_SHARE_ON_GRID = 0.9
BEYOND_GRID = Note(
    "warning",
    "Some dates reach far beyond the first, which set the extent, and that ground is not watched. "
    "Say what to watch with --aoi or --bounds, or begin with a date that covers it (--dates).",
)
SUSPECT_GAP = timedelta(days=180)
"""A date in the future that lies this far after the last one may be mistyped."""


@dataclass
class Follower:
    """Takes the passes of a schedule into ``state``.

    Attributes:
        scratch: A folder for the date at hand.
        running: Stops the workers, which start once the grid is known.
        notes: All that was said of the dates.
        zones: This and the other inputs besides the dates are opened when the workers start.
        around: The margin around an area of interest.
    """

    settings: Settings
    schedule: Schedule
    state: State
    scratch: Path
    running: contextlib.ExitStack
    notes: list[Note] = field(default_factory=list)
    zones: "Zones | None" = None
    truth: Labels | None = None
    stable: Labels | None = None
    terrain: Terrain | None = None
    around: Surroundings | None = None
    _recurring: list[Recurring] = field(default_factory=list)
    """The warnings that are said at the end, once for each cause."""

    @cached_property
    def run(self) -> Run:
        """Starts the workers when it is first asked for, which is once the grid is known."""
        grid, settings = self.state.grid, self.settings
        assert grid is not None
        with_bands: list[Pass | Track] = [*self.schedule.passes, *self.state.tracks]
        bands = max([1, *(len(each.bands) for each in with_bands)])
        load = Load(grid.shape, (BLOCK, BLOCK), bands, bands, draws=True)
        self._open_surroundings()
        shape = (self.state.extent or grid).shape
        load = replace(load, block_bytes=2 * block_bytes(shape, bands))
        # These are opened now, so that a bad file fails before the work.
        if settings.zones is not None:
            self.zones = open_zones(settings.zones, grid, outlined=settings.polygons)
            self.notes += self.zones.notes
            load = replace(load, zone_bytes=self.zones.held_bytes)
        if settings.truth is not None:
            self.truth = open_truth(settings.truth, grid, settings)
            self.notes += self.truth.notes
        if settings.stable is not None:
            self.stable = open_mask(settings.stable, grid)
            self.notes += self.stable.notes
            self.stable = self.around.labels(self.stable) if self.around else self.stable
        self.terrain = open_dem(grid, settings)
        if self.terrain:
            self.notes += self.terrain.notes
        run = self.running.enter_context(start_run(settings, grid, load, self.schedule.files))
        return replace(run, pool=run.pool.that_sees(self.state.folder))

    @cached_property
    def intake(self) -> Intake:
        run = self.run  # First, since it opens the rest.
        stable = self.stable.read if self.stable else None
        return Intake(run, self.state, self.scratch, self.around, stable, self.terrain)

    def _open_surroundings(self) -> None:
        """A watch keeps the margin that it began with. One of an earlier release has none."""
        state, area = self.state, self.settings.reading.area
        assert state.grid is not None
        if state.extent or not state.tracks:
            with gdal_runtime(LEAST_CACHE):
                self.around = Surroundings.open(state.grid, area, state.extent)
            state.extent = self.around.extent if self.around else None

    def follow(self) -> None:
        """Take each readable date in, and save the state with its checkpoint."""
        start = self.schedule.start
        saved = start.checkpoint if start else None
        checkpoint = saved and self._as_checkpoint(saved)
        make_current(self.state)
        if checkpoint and (checkpoint.format != self.state.format or not self.schedule.passes):
            make_current(checkpoint)
        if self.state.grid is None:
            self._lay_grid_over_area()
        for number, found in enumerate(self.schedule.passes, 1):
            if not (read := self._read(found)):
                continue
            # The checkpoint is the state before the newest date, so that it can be redone.
            if not (checkpoint and self._awaits_file(checkpoint)):
                checkpoint = self._as_checkpoint(self.state)
            outcome = self._take_in(*read)
            logger.info("%s (%d of %d): %s", found.name, number, len(self.schedule.passes), outcome)
        self._tell(once_for_each_cause(self._recurring))
        self._tell(self._new_tracks())
        self.state.save()
        if checkpoint:
            checkpoint.save()

    def _lay_grid_over_area(self) -> None:
        schedule, area = self.schedule, self.settings.reading.area
        with gdal_runtime(LEAST_CACHE):
            self.state.grid = grid_over_area(schedule.passes, area)
            schedule.passes, notes = meeting_area(schedule.passes, self.state.grid, area)
        self._tell(notes)

    def _read(self, found: Pass) -> tuple[Fetched, Checked] | None:
        """A date that is checked and read to its end, or None if it cannot be."""
        reading, state = self.settings.reading, self.state
        stamps = self.schedule.inputs.stamps_of(found)
        self._tell(continue_track(state, found))
        if state.grid is None:
            with self._noting_failure(found), gdal_runtime(LEAST_CACHE):
                state.grid = open_date(found, reading, state).grid
        if state.grid is None:
            return None
        intake = self.intake
        with self._noting_failure(found):
            checked = check_date(found, reading, state, self.around)
            date = intake.fetch(found, checked.stack, stamps)
            check_seam(checked, found, date.seam, state)
            if checked.stack is not checked.as_read:
                sums = read_through(checked.as_read)
                date = replace(date, origin=origin_of(found, stamps, checked.as_read, sums))
            return date, checked
        return None

    @contextlib.contextmanager
    def _noting_failure(self, found: Pass) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if is_outage(error) and found.every_image[0].label.is_catalogued:
                raise
            if any(found is each for each in self.schedule.again):
                raise ChangedetError(
                    f"{error}\nThat date has to be done again, so nothing was changed."
                ) from None
            self.schedule.unreadable.append(Failure(found.names[0], str(error), found.time))

    def _take_in(self, date: Fetched, checked: Checked) -> str:
        """Returns what became of the date, in words."""
        if not any(date.found is each for each in self.schedule.unaltered):
            self._tell([*checked.notes, *self._remarks(date)])
            self._recurring += checked.recurring
            # Pictures are stretched anew for each date, so they would be named every night.
            if (seen := date.observation) and seen.calibrated:
                name = date.found.name
                self._recurring += offset_warnings(name, seen.offsets, "its history", WATCH_DB)
        observation = None if checked.is_unusable else date.observation
        log_confirmed(self.run.pool, self.state)
        date = replace(date, observation=observation, doubtful=checked.is_doubtful)
        self._tell(self.intake.take_in(date))
        taken = self.state.dates[-1]
        role = "skipped" if checked.is_unusable else taken.role
        self.state.dates[-1] = replace(taken, role=role, traits=checked.traits)
        if role != "judged":
            return role
        flagged = int(taken.counts["flagged_pixels"] or 0)
        return f"{counted(flagged, 'pixel')} flagged"

    def _awaits_file(self, checkpoint: State) -> bool:
        """Whether an unreadable file belongs among the dates that have come since."""
        first, last = checkpoint.dates[-1].time, self.state.dates[-1].time
        return any(each.time and first < each.time <= last for each in self.schedule.unreadable)

    def _as_checkpoint(self, state: State) -> State | None:
        """A copy of a state, in place of the last checkpoint. None if it has no date yet."""
        folder = self.state.folder / CHECKPOINT
        shutil.rmtree(folder, ignore_errors=True)
        return state.copy_to(folder) if state.dates else None

    def _remarks(self, date: Fetched) -> Iterator[Note]:
        """On a date that is about to be taken in."""
        found, earlier = date.found, self.state.dates
        if date.observation is None:
            yield Note("warning", f"No pixel is valid on {found.name}, so it changes nothing.")
            return
        # Guesses are made on the first date of a track, and the others follow it.
        is_first = date.track not in self.state.tracks
        yield from (note for note in date.stack.notes if is_first or note.kind == "warning")
        if share_on(self.run.grid, found, self.settings.reading.area) < LEAST_SHARE_ON_GRID:
            yield BEYOND_GRID
        name = f"{found.name} ({listed(found.names)})"
        remedy = "If a name is mistyped, withdraw that date with --forget."
        if earlier and date.time > max(datetime.now(), earlier[-1].time + SUSPECT_GAP):
            yield Note("warning", f"{name} lies in the future. {remedy}")
        checksums = date.origin.checksums
        if twin := next((each for each in earlier if each.origin.checksums == checksums), None):
            yield Note("warning", f"{name} is identical to {time_text(twin.time)}. {remedy}")

    def _new_tracks(self) -> Iterator[Note]:
        """Those that this run began beside a judged one, and that still only teach."""
        state, baseline = self.state, self.settings.baseline
        judged = [number for number, date in enumerate(state.dates, 1) if date.role == "judged"]
        old_times = {found.time for found in self.schedule.unaltered}
        first_new = len(self.schedule.start.dates) + 1 if self.schedule.start else 1
        for at, track in enumerate(state.tracks):
            numbers = state.dates_of(at)
            first = state.dates[numbers[0] - 1].time
            if numbers[0] < first_new or first in old_times or len(numbers) > baseline:
                continue
            if judged and judged[0] < numbers[0]:
                name = ", ".join(filter(None, [track.name, *track.bands]))
                yield Note(
                    "warning",
                    f"{time_text(first)} begins a new track ({name}), which is not judged yet. "
                    f"Its first {baseline} dates only teach what is usual.",
                )

    def _tell(self, notes: Iterable[Note]) -> None:
        new = [note for note in dict.fromkeys(notes) if note not in self.notes]
        announce(new)
        self.notes += new
