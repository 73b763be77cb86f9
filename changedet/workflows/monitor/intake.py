"""Take one date into the state: the passes over its tiles, in order."""

import shutil
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal

from changedet.core.stack import Stack
from changedet.detection.alerts.advance import Step
from changedet.execution.plan import make_plan
from changedet.execution.scratch import Scratch
from changedet.io.catalogue.assemble import encodings_of
from changedet.io.catalogue.passes import Pass
from changedet.workflows.detect.decision import decide_tiles, rule_of
from changedet.workflows.inputs import load_of
from changedet.workflows.monitor import tasks
from changedet.workflows.monitor.origin import origin_of
from changedet.workflows.monitor.pixels import Pixels
from changedet.workflows.monitor.schedule import order_of
from changedet.workflows.monitor.state import Date, Origin, State, Track
from changedet.workflows.monitor.tally import totals
from changedet.workflows.run import Run


@dataclass(frozen=True)
class Fetched:
    """A date that has been read to its end. ``power`` is None if no pixel is valid."""

    found: Pass
    stack: Stack
    track: Track
    origin: Origin
    power: Scratch | None
    doubtful: bool = False
    """Whether it failed a check of the input, and so must confirm nothing."""

    @property
    def time(self) -> datetime:
        return order_of(self.found)[0]


def fetch(
    run: Run, state: State, found: Pass, stack: Stack, stamps: dict[str, list[int]], scratch: Path
) -> Fetched:
    """Read a date once, in tiles that suit its files, so that a bad one fails before any work."""
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    known = state.track_of(found.track, found.bands)
    track = (known or Track(found.track, [], {})).with_bands(stack.bands, encodings_of(stack))
    settings = run.settings
    plan = make_plan(
        load_of(stack, 1, draws=True), run.plan.jobs, settings.memory, settings.tile_size
    )
    reading = replace(run, plan=plan)
    power = reading.scratch(scratch / "power", len(track.bands))
    task = partial(tasks.read_tile, stack, track.bands)
    sums: Counter[str] = Counter()
    has_data = False
    for _, (own, valid) in reading.write_tiles(task, {"power": power}, f"{found.name} reading"):
        sums.update(own)
        has_data |= valid
    origin = origin_of(found, stamps, stack, sums)
    return Fetched(found, stack, track, origin, power if has_data else None)


def take_in(run: Run, state: State, date: Fetched, scratch: Path) -> None:
    time, name = date.time, date.found.track
    if date.power is None:
        before = state.dates[-1].counts if state.dates else {}
        counts = dict.fromkeys(
            totals(Counter(), *tasks.TIMELINE), 0.0 if run.grid.georeferenced else None
        )
        counts |= {key: 0 for key in counts if key.endswith("pixels")}
        counts |= {key: value for key, value in before.items() if key.startswith("lasting")}
        state.dates.append(Date(time, name, None, "empty", date.origin, counts))
        return
    track, bands = state.put_track(date.track), len(date.track.bands)
    earlier, settings = state.dates_of(track), run.settings
    past = tasks.TrackPast(
        Pixels(state.folder, run.grid.shape), track, bands, max(earlier, default=0)
    )

    departures = run.scratch(scratch / "departures", tasks.DEPARTURE_MAPS * bands)
    departing = partial(tasks.depart_tile, past, date.power, date.stack.model)
    for _ in run.write_tiles(departing, {"departure": departures}, f"{date.found.name} comparing"):
        pass
    role: Literal["baseline", "judged"] = (
        "baseline" if len(earlier) < settings.baseline else "judged"
    )
    kinds = _flag(run, departures, scratch) if role == "judged" else None

    step = Step.last_of([*(each.time for each in state.dates), time], track, settings.confirm)
    one_kind = len({"brighter", "darker"} & set(settings.kind)) == 1
    days = (time - state.dates[past.last - 1].time) / timedelta(1) if earlier else 0.0
    learning = tasks.Learning(
        run.grid, past, departures, kinds, step, settings.baseline, one_kind, days
    )
    tallied = _learn(run, learning, scratch / "state", f"{date.found.name} learning")
    state.dates.append(Date(time, name, track, role, date.origin, totals(tallied, *tasks.TIMELINE)))


def _flag(run: Run, departures: Scratch, scratch: Path) -> Scratch:
    """The date's kinds of change, by the rules of ``detect``."""
    kinds = run.scratch(scratch / "kinds", dtype="uint8")
    read = partial(tasks.read_evidence, departures)
    for box, decision in decide_tiles(run, read, rule_of(run.settings), scratch / "background"):
        kinds.write(box, decision.kind)
    if run.settings.min_size > 1:
        from changedet.workflows.detect.specks import drop_specks

        return drop_specks(run, kinds)
    return kinds


def _learn(run: Run, learning: tasks.Learning, folder: Path, label: str) -> Counter[str]:
    """Write new files for all that the date changes, then put them in place of the old."""
    folder.mkdir()
    new = Pixels(folder, run.grid.shape)
    counts: Counter[str] = Counter()
    for _, (pieces, own) in run.each_tile(learning, label):
        new.write(pieces)
        counts.update(own)
    for file in folder.iterdir():
        file.replace(learning.past.pixels.folder / file.name)
    return counts
