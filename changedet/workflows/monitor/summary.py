"""The ``summary.json`` of ``monitor``."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from changedet.core.notes import Note
from changedet.io.catalogue.listing import Failure
from changedet.io.products.names import time_text
from changedet.workflows.monitor.fixed import digest_of
from changedet.workflows.monitor.schedule import Schedule, order_of
from changedet.workflows.monitor.state import State
from changedet.workflows.monitor.tally import totals
from changedet.workflows.summary import Call, describe_call

STATUSES = ("valid", "provisional", "confirmed", "over")
NEW = ("provisional", "confirmed", "ended")
_SHAPING_OUTPUTS = (
    *("polygons", "polygon_format", "zones", "zones_digest"),
    *("report", "title", "cog", "co"),
)


def describe(
    call: Call, state: State, plan: Schedule, notes: Iterable[Note], counts: Counter[str]
) -> dict[str, Any]:
    """``counts`` has the pixels of each status, and those that are new."""
    assert state.grid is not None
    summary = _describe_call(call, notes)
    summary["scene"] = {
        "grid": state.grid.describe(),
        "dates": len(state.dates),
        "first": time_text(state.dates[0].time),
        "last": time_text(state.dates[-1].time),
    }
    summary["tracks"] = [
        {
            "track": track.name,
            "bands": track.bands,
            "dates": len(state.dates_of(at)),
            "missing_dates": max(call.settings.baseline - len(state.dates_of(at)), 0),
        }
        for at, track in enumerate(state.tracks)
    ]
    summary["status"] = totals(counts, *STATUSES)
    kept = len(plan.start.dates) if plan.start else 0
    again = Counter(order_of(found)[0] for found in plan.again)
    added = Counter(date.time for date in state.dates[kept:]) - again
    new = totals(counts, *(f"new_{name}" for name in NEW))
    summary["new"] = {
        "dates": [time_text(time) for time in added.elements()],
        "redone_dates": again.total(),
        **{name.removeprefix("new_"): value for name, value in new.items()},
    }
    return summary | _failed(plan.failures)


def describe_idle(last: Mapping[str, Any], failures: Iterable[Failure]) -> dict[str, Any]:
    """The last summary, as it stands after a run that added nothing."""
    nothing = {name: value and type(value)() for name, value in last["new"].items()}
    return {**last, "new": nothing, **_failed(failures)}


def is_current(last: Mapping[str, Any], call: Call, folder: Path) -> bool:
    """Whether the folder holds the outputs that this call asks for."""
    if last.get("command") != call.command:
        return False
    wanted = _describe_call(call, [])["settings"]
    same = all(last["settings"].get(name) == wanted[name] for name in _SHAPING_OUTPUTS)
    return same and all((folder / name).is_file() for name in last["outputs"])


def _describe_call(call: Call, notes: Iterable[Note]) -> dict[str, Any]:
    summary = describe_call(call, notes)
    kept = {name: value for name, value in summary["settings"].items() if name in call.options}
    zones = digest_of(call.settings.zones, attributes=True)
    return summary | {"settings": kept | {"zones_digest": zones}}


def _failed(failures: Iterable[Failure]) -> dict[str, Any]:
    return {"failed": [{"file": failure.name, "message": failure.message} for failure in failures]}
