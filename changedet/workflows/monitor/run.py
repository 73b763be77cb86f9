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
from changedet.workflows.monitor.files import Files
from changedet.workflows.monitor.fixed import check_settings, fixed_settings
from changedet.workflows.monitor.last_run import Earlier, Register
from changedet.workflows.monitor.outputs.summary import (
    add_news,
    describe,
    describe_idle,
    is_current,
)
from changedet.workflows.monitor.result import Alerts, IncompleteError
from changedet.workflows.monitor.schedule import Schedule, Scheduler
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
        earlier = Earlier.read(folder, fixed)
        try:
            summary = _update(call, fixed, earlier, stage)
        except DamagedError as error:  # Some damage shows only when the state is read.
            if earlier.damage or not earlier.state:
                raise
            summary = _update(call, fixed, replace(earlier, damage=str(error)), stage)
        alerts = Alerts(summary, folder)
    # The last act of a run, so that the next one repeats the news of one that is killed before.
    (folder / STATE / UNREPORTED).unlink(missing_ok=True)
    if summary["failed"]:
        raise IncompleteError(alerts)
    return alerts


def _update(call: Call, fixed: dict[str, Any], earlier: Earlier, stage: Stage) -> dict[str, Any]:
    """Publish what the call adds, and return the summary."""
    settings, register = call.settings, earlier.register()
    with gdal_runtime(LEAST_CACHE):
        check_creation(WriteOptions(settings.co, settings.cog))
        files = Files(call.images, settings.reading, earlier.state.dates if earlier.state else [])
        plan = Scheduler(files, settings, earlier.state, register).schedule(fixed, earlier.damage)
    has_work = bool(plan.passes or plan.withdrawn or plan.restamped)
    has_work |= not plan.settled.items() <= register.seen.items()
    # Only a run with work reads the state, and so finds damage while old files may still exist.
    has_work |= bool(plan.start and plan.start.was_written_to)
    announce(note for note in plan.notes if has_work or note.kind == "warning")
    if not (plan.passes or plan.start):
        raise _nothing_to_take(plan)
    if has_work or not is_current(earlier.summary, call, earlier.folder):
        return _work(call, fixed, earlier, files, plan, register, stage)

    summary = describe_idle(earlier.summary, plan.failures)
    summary["new"] = add_news(earlier.unreported_news, summary["new"])
    if summary != earlier.summary:  # Or a script would take the last run's news for this one's.
        stage.path(SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        stage.publish([SUMMARY], [])
    return summary


def _work(
    call: Call,
    fixed: dict[str, Any],
    earlier: Earlier,
    files: Files,
    plan: Schedule,
    register: Register,
    stage: Stage,
) -> dict[str, Any]:
    # These imports take longer than a run that finds nothing new.
    from changedet.workflows.monitor.follow import Follower
    from changedet.workflows.monitor.outputs.grouping import list_alerts
    from changedet.workflows.monitor.outputs.published import Published
    from changedet.workflows.monitor.outputs.write import (
        draw,
        output_names,
        write_notices,
        write_outputs,
    )

    settings = call.settings
    stage.protect([*plan.files, *(mask for _, mask in settings.masks if is_path(mask))])
    for name in output_names(settings):
        stage.path(name)  # Refuses now, not after the work, to replace an input.
    staged = stage.folder(STATE)
    shutil.rmtree(staged)  # An attempt that met with damage may have left something.
    state = (
        replace(plan.start.copy_to(staged), settings=fixed) if plan.start else State(staged, fixed)
    )
    staged.mkdir(exist_ok=True)

    with contextlib.ExitStack() as running:
        follower = Follower(settings, files, plan, state, stage.scratch("date"), running)
        follower.follow()
        if not state.dates:
            raise _nothing_to_take(plan)
        run = follower.run
        published = Published.of(earlier, register, run.grid)
        listing = list_alerts(run.pool, state, published, settings.min_size, stage.scratch("list"))
        written = write_outputs(run, state, listing, follower.zones, follower.truth, stage)

    register.seen = files.still_there(register.seen) | plan.settled
    register.periods = list(settings.dates)
    register.last_id, register.merged = listing.last_id, listing.merged
    register.save(staged)
    (staged / UNREPORTED).touch()

    notes = [*plan.notes, *follower.notes, *written.notes]
    summary = describe(call, state, plan, register, notes, written)
    write_notices(stage, earlier.folder, summary, listing)
    summary["new"] = add_news(earlier.unreported_news, summary["new"])
    draw(stage, written, state, summary, follower.zones, files)
    return stage.commit(summary)


def _nothing_to_take(plan: Schedule) -> InputError:
    if plan.failures:
        return InputError(IncompleteError.listing([failure.message for failure in plan.failures]))
    if plan.withdrawn:
        return InputError("--forget would leave no date. To begin anew, choose another -o.")
    return InputError("There is no dated image to monitor. Check the files, --dates and --band.")
