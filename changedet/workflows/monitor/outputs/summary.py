"""The ``summary.json`` of ``monitor``."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from changedet.core.notes import Note
from changedet.io.catalogue.listing import Failure
from changedet.io.products.names import time_text
from changedet.workflows.monitor.fixed import FIXED, digest_of
from changedet.workflows.monitor.schedule import Schedule, order_of
from changedet.workflows.monitor.state import State
from changedet.workflows.monitor.tally import totals
from changedet.workflows.outputs.summary import Call, describe_call

if TYPE_CHECKING:
    from changedet.workflows.monitor.outputs.write import Written

STATUSES = ("valid", "provisional", "confirmed", "over", "ever_confirmed")
NEWS = ("provisional", "confirmed", "ended")
_NOT_IN_OUTPUTS = (*FIXED, "dates", "looks", "forget", "strict")


def describe_watch(
    call: Call, state: State, schedule: Schedule, notes: Iterable[Note], written: Written
) -> dict[str, Any]:
    """The summary of a run that has taken its dates in and written its outputs."""
    listing = written.listing
    summary = _describe_call(call, notes)
    summary["scene"] = {
        "grid": listing.grid.describe(),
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
    summary["withdrawn"] = sorted(schedule.register.withdrawn)
    summary["status"] = totals(written.counts, *STATUSES)
    summary["alerts"] = listing.counts()
    summary["monthly"] = listing.months
    summary["new"] = {
        "dates": _added_dates(state, schedule),
        "redone_dates": len(schedule.again),
        **totals(listing.news, *NEWS),
    }
    if call.settings.lists_regions:
        summary["regions"] = {"count": listing.ids.size, "largest": listing.largest()}
        summary["new"]["alerts"] = listing.largest(listing.is_new)
        summary["new"]["grown_alerts"] = listing.largest(listing.has_grown)
    if written.confusion:
        summary["evaluation"] = written.confusion.describe()
    return summary | _failed(schedule.failures)


def _added_dates(state: State, schedule: Schedule) -> list[str]:
    """The times of the dates that this run took in for the first time."""
    kept = len(schedule.start.dates) if schedule.start else 0
    # By day, since a date that is done again may have gained its time of day.
    again = Counter(order_of(found)[0].date() for found in schedule.again)
    added = []
    for date in state.dates[kept:]:
        again[date.time.date()] -= 1
        if again[date.time.date()] < 0:
            added.append(time_text(date.time))
    return added


def describe_idle(last: Mapping[str, Any], failures: Iterable[Failure]) -> dict[str, Any]:
    """The last summary, as it stands after a run that added nothing."""
    nothing = {name: value and type(value)() for name, value in last["new"].items()}
    return {**last, "new": nothing, **_failed(failures)}


def add_news(unreported: Mapping[str, Any] | None, new: dict[str, Any]) -> dict[str, Any]:
    """The ``new`` of two runs as one. Its values are counts, areas or None, and lists."""
    joined = dict(new)
    for name, earlier in (unreported or {}).items():
        if earlier and joined.get(name) is not None:
            joined[name] = earlier + joined[name]
    return joined


def is_current(last: Mapping[str, Any], call: Call, folder: Path) -> bool:
    """Whether the folder holds the outputs that this call asks for."""
    if "monthly" not in last:  # There is no summary, or it is from before the record was kept.
        return False
    wanted = _describe_call(call, [])["settings"]
    shaping = wanted.keys() - _NOT_IN_OUTPUTS
    same = all(last["settings"].get(name) == wanted[name] for name in shaping)
    return same and all((folder / name).is_file() for name in last["outputs"])


def _describe_call(call: Call, notes: Iterable[Note]) -> dict[str, Any]:
    summary = describe_call(call, notes)
    kept = {name: value for name, value in summary["settings"].items() if name in call.options}
    for name in ("zones", "truth"):
        kept[f"{name}_digest"] = digest_of(getattr(call.settings, name), attributes=True)
    return summary | {"settings": kept}


def _failed(failures: Iterable[Failure]) -> dict[str, Any]:
    return {"failed": [{"file": failure.name, "message": failure.message} for failure in failures]}
