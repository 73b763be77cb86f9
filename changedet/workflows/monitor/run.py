"""``monitor``: find what is new, take it in, and publish the state together with its outputs."""

from __future__ import annotations

import contextlib
import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from changedet.core.arrays import FilePath, Images
from changedet.core.errors import DamagedError, InputError
from changedet.core.notes import announce
from changedet.execution.plan import LEAST_CACHE
from changedet.io.gdal import gdal_runtime
from changedet.io.paths import is_path
from changedet.io.publish.creation import WriteOptions, check_creation
from changedet.io.publish.folder import SUMMARY, Stage, publish_folder
from changedet.workflows.monitor.fixed import check_settings, fixed_settings
from changedet.workflows.monitor.last_run import LastRun
from changedet.workflows.monitor.outputs.summary import (
    add_news,
    describe_idle,
    describe_watch,
    is_current,
)
from changedet.workflows.monitor.result import Alerts, IncompleteError
from changedet.workflows.monitor.schedule import Schedule, make_schedule
from changedet.workflows.monitor.state import STATE, UNREPORTED, State
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.summary import Call
from changedet.workflows.searched_area import with_searched_area


@commands.documented(commands.MONITOR)
def monitor(images: Images, output: FilePath, **options: Unpack[Options]) -> Alerts:
    """Follow a series, and keep dated alerts in a folder. Called again, it does only what is new.

    A file that cannot be taken in raises ``ChangedetError``, after the others have been published.

    Args:
        images: Dated files in any order, a folder of them, or a cube with a time axis.
        output: The folder for the results and for ``state/``.

    Returns:
        The summary, whose ``new`` tells what this call added, and the maps.

    >>> import tempfile
    >>> from changedet import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate(folder, size=64, dates=3, start="2024-01-05", units="power")
    ...     found = monitor(sorted(Path(folder).glob("sim_*.tif")), Path(folder, "watch"))
    >>> found.summary["new"]["dates"][-1], found.summary["tracks"][0]["missing_dates"]
    ('2024-01-29', 5)
    """
    settings = with_searched_area(Settings.of(options, commands.MONITOR), images)
    check_settings(settings)
    call = Call("monitor", images, output, settings, commands.MONITOR)
    folder, fixed = Path(output), fixed_settings(settings)
    with publish_folder(output, is_watch=True) as stage:
        last_run = LastRun.read(folder, fixed)
        try:
            summary = _update(call, fixed, last_run, stage)
        except DamagedError as error:  # Some damage shows only when the state is read.
            if last_run.damage or not last_run.state:
                raise
            summary = _update(call, fixed, replace(last_run, damage=str(error)), stage)
        alerts = Alerts(summary, folder)
    # The last act of a run, so that the next one repeats the news of one that is killed before.
    (folder / STATE / UNREPORTED).unlink(missing_ok=True)
    if summary["failed"]:
        raise IncompleteError(alerts)
    return alerts


def _update(call: Call, fixed: dict[str, Any], last_run: LastRun, stage: Stage) -> dict[str, Any]:
    """Publish what the call adds, and return the summary."""
    settings = call.settings
    with gdal_runtime(LEAST_CACHE):
        check_creation(WriteOptions(settings.co, settings.cog))
        schedule = make_schedule(call.images, settings, fixed, last_run)
    has_work = schedule.has_work
    announce(note for note in schedule.notes if has_work or note.kind == "warning")
    if not (schedule.passes or schedule.start):
        raise _nothing_to_take(schedule)
    if has_work or not is_current(last_run.summary, call, last_run.folder):
        return _work(call, schedule, last_run, stage)

    summary = describe_idle(last_run.summary, schedule.failures)
    summary["new"] = add_news(last_run.unreported_news, summary["new"])
    if summary != last_run.summary:  # Or a script would take the last run's news for this one's.
        stage.path(SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        stage.publish([SUMMARY], [])
    return summary


def _work(call: Call, schedule: Schedule, last_run: LastRun, stage: Stage) -> dict[str, Any]:
    """Take the dates in, and publish the new state with all its outputs."""
    # These imports take longer than a run that finds nothing new.
    from changedet.workflows.monitor.follow import Follower
    from changedet.workflows.monitor.outputs.grouping import list_alerts
    from changedet.workflows.monitor.outputs.published import Published
    from changedet.workflows.monitor.outputs.report import draw_watch
    from changedet.workflows.monitor.outputs.write import output_names, write_notices, write_outputs

    settings, register = call.settings, schedule.register
    stage.protect([*schedule.files, *(mask for _, mask in settings.masks if is_path(mask))])
    for name in output_names(settings):
        stage.path(name)  # Refuses now, not after the work, to replace an input.
    state = _staged_state(schedule, stage)

    with contextlib.ExitStack() as running:
        follower = Follower(settings, schedule, state, stage.scratch("date"), running)
        follower.follow()
        if not state.dates:
            raise _nothing_to_take(schedule)
        run = follower.run
        published = Published.of(last_run, register, run.grid)
        listing = list_alerts(run.pool, state, published, settings.min_size, stage.scratch("list"))
        written = write_outputs(run, state, listing, follower.zones, follower.truth, stage)

    register.seen = schedule.inputs.still_there(register.seen) | schedule.settled
    register.periods = list(settings.dates)
    register.last_id, register.merged = listing.last_id, listing.merged
    register.save(state.folder)
    (state.folder / UNREPORTED).touch()

    notes = [*schedule.notes, *follower.notes, *written.notes]
    summary = describe_watch(call, state, schedule, notes, written)
    write_notices(stage, last_run.folder, summary, listing)
    summary["new"] = add_news(last_run.unreported_news, summary["new"])
    draw_watch(stage, state, schedule.inputs, written, summary, follower.zones)
    return stage.commit(summary)


def _staged_state(schedule: Schedule, stage: Stage) -> State:
    """A copy of the state that the schedule starts from, or an empty one."""
    folder = stage.folder(STATE)
    shutil.rmtree(folder)  # An attempt that met with damage may have left something.
    folder.mkdir()
    if schedule.start:
        return replace(schedule.start.copy_to(folder), settings=schedule.fixed)
    return State(folder, schedule.fixed)


def _nothing_to_take(schedule: Schedule) -> InputError:
    if schedule.failures:
        return InputError(
            IncompleteError.listing([failure.message for failure in schedule.failures])
        )
    if schedule.withdrawn:
        return InputError("--forget would leave no date. To begin anew, choose another -o.")
    return InputError("There is no dated image to monitor. Check the files, --dates and --band.")
