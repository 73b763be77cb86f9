"""``monitor``: find what is new, take it in, and publish the state together with its outputs."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Any, Unpack

from changedet.core.arrays import FilePath, Images
from changedet.core.errors import InputError
from changedet.core.notes import announce
from changedet.execution.plan import LEAST_CACHE
from changedet.io.gdal import gdal_runtime
from changedet.io.publish.creation import WriteOptions, check_creation
from changedet.io.publish.folder import SUMMARY, Stage, publish_folder
from changedet.io.readers.source import is_path
from changedet.workflows.monitor.fixed import check_settings, fixed_settings
from changedet.workflows.monitor.result import Alerts, IncompleteError
from changedet.workflows.monitor.schedule import Schedule, schedule
from changedet.workflows.monitor.state import STATE, State
from changedet.workflows.monitor.summary import describe, describe_idle, is_current
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.summary import Call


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
    settings = Settings.of(options, commands.MONITOR)
    check_settings(settings)
    call = Call("monitor", images, output, settings, commands.MONITOR)
    with publish_folder(output) as stage:
        summary = _monitor(call, Path(output), stage)
    alerts = Alerts(summary, Path(output))
    if summary["failed"]:
        raise IncompleteError(alerts)
    return alerts


def _monitor(call: Call, folder: Path, stage: Stage) -> dict[str, Any]:
    settings, fixed = call.settings, fixed_settings(call.settings)
    earlier = State.load(folder.absolute() / STATE)
    with gdal_runtime(LEAST_CACHE):
        check_creation(WriteOptions(settings.co, settings.cog))
        plan = schedule(call.images, settings.reading, earlier, fixed)
    announce(note for note in plan.notes if plan.passes or note.kind == "warning")
    if not plan.passes and not earlier:
        raise _nothing_to_take(plan)
    last = _last_summary(folder)
    if not (plan.passes or plan.restamped) and is_current(last, call, folder):
        summary = describe_idle(last, plan.failures)
        if summary != last:  # Or a script would send the last run's notice again.
            stage.path(SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
            stage.publish([SUMMARY], [])
        return summary

    # These imports take longer than a run that finds nothing new.
    from changedet.workflows.monitor.follow import Follower
    from changedet.workflows.monitor.outputs import draw, output_names, write_outputs

    stage.protect([*plan.files, *(mask for _, mask in settings.masks if is_path(mask))])
    for name in output_names(settings):
        stage.path(name)  # Refuses now, not after the work, to replace an input.
    staged = stage.folder(STATE)
    state = plan.start.copy_to(staged) if plan.start else State(staged, fixed)
    with contextlib.ExitStack() as running:
        follower = Follower(settings, plan, state, stage.scratch("date"), running)
        follower.follow()
        if not state.dates:
            raise _nothing_to_take(plan)
        run = follower.run
        written = write_outputs(run, state, earlier, follower.zones, stage)
    notes = [*plan.notes, *follower.notes, *written.notes]
    summary = describe(call, state, plan, notes, written.counts)
    if written.regions:
        summary["new"]["alerts"], summary["regions"] = written.new_alerts, written.regions
    draw(stage, written, state, summary)
    return stage.commit(summary)


def _last_summary(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _nothing_to_take(plan: Schedule) -> InputError:
    if plan.failures:
        return InputError(IncompleteError.listing([failure.message for failure in plan.failures]))
    return InputError("There is no dated image to monitor. Check the files, --dates and --band.")
