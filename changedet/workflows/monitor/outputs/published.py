"""What the user was told by the last run, so that ids last and only the news is reported."""

import csv
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from changedet.core.arrays import Bool, Int64
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection import classes
from changedet.detection.alerts.entries import (
    ENTRY,
    Entries,
    counterparts,
    in_order,
    no_entries,
)
from changedet.detection.regions.table import RegionTable
from changedet.workflows.monitor.last_run import ALERTS_TABLE, LastRun, Register
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.monitor.state import LISTED


@dataclass(frozen=True, eq=False)
class Published:
    """The alerts as the last run listed them. The default is that of a new watch.

    Attributes:
        last_day: Of the last date that was taken in, as YYYYMMDD.
        last_id: The highest id that was ever given.
        merged: The ids that an alert has taken over from others, by its own.
        listed: The last listing. A state of format 1 has none, and nor has one that is lost.
        first_pixels: In its place, one pixel of each alert, by which it can be known again.
    """

    last_day: int = 0
    last_id: int = 0
    merged: dict[int, list[int]] = field(default_factory=dict)
    listed: Logbook | None = None
    first_pixels: Entries = field(default_factory=no_entries)

    @classmethod
    def of(cls, last_run: LastRun, register: Register, grid: Grid) -> "Published":
        """For a state on ``grid``. If the last one had another, all alerts are new."""
        state = last_run.state
        if state and state.grid:
            is_same_grid = state.grid == grid
        else:  # The state is lost, but the summary may remain.
            is_same_grid = last_run.summary.get("scene", {}).get("grid") == grid.describe()
        if not (state and is_same_grid):
            return cls(last_id=register.last_id)
        last_day = state.dates[-1].day
        if register.has_listing(state.folder):
            listed = Logbook(state.folder / LISTED, grid.shape)
            return cls(last_day, register.last_id, register.merged, listed)
        first_pixels, merged = _read_first_pixels(last_run.folder)
        last_id = int(first_pixels["id"].max(initial=register.last_id))
        return cls(last_day, last_id, merged, first_pixels=first_pixels)

    def compare(self, entries: Entries, block: Box) -> tuple[Entries, dict[str, Bool]]:
        """What each entry of a block was before, and which entries have each kind of news."""
        earlier = self.listed.read(block) if self.listed else self.first_pixels
        before = counterparts(entries, earlier, self.last_day)

        def is_news(day: str) -> Bool:
            if self.listed:
                return np.asarray((entries[day] > 0) & (before[day] == 0))
            return np.asarray(entries[day] > self.last_day)

        provisional = is_news("onset") & (entries["confirmed"] == 0)
        news = {name: is_news(name) for name in ("confirmed", "ended")}
        return before, {"provisional": provisional, **news}

    def ids_for(self, alerts: RegionTable) -> tuple[Int64, dict[int, list[int]]]:
        """The id of each alert, and the ids that alerts have taken over from others.

        An old id goes to the alert that has most of its pixels. An alert that gets several keeps
        the lowest of those that were confirmed.
        """
        ids = np.zeros(len(alerts), np.int64)
        merged: dict[int, list[int]] = {}
        given: set[int] = set()
        for status in ("confirmed", "provisional"):
            votes = alerts.votes[f"{status} id"]
            order = np.argsort(votes.pixels, kind="stable")
            owners = dict(zip(votes.value[order].tolist(), votes.region[order], strict=True))
            for old in sorted(owners.keys() - given):
                alert = owners[old]
                ids[alert] = ids[alert] or old
                taken_over = self.merged.get(old, [])
                if ids[alert] != old and status == "confirmed":
                    taken_over = [old, *taken_over]
                if taken_over:
                    merged.setdefault(int(ids[alert]), []).extend(taken_over)
            given.update(owners)
        by_time = np.lexsort((alerts.minima["place"], alerts.minima["confirmed"]))
        unnamed = by_time[ids[by_time] == 0]
        ids[unnamed] = self.last_id + 1 + np.arange(unnamed.size)
        return ids, {id_: sorted(others) for id_, others in merged.items()}


def _read_first_pixels(folder: Path) -> tuple[Entries, dict[int, list[int]]]:
    """From the table of alerts, if it is as it was written: a pixel of each, and merged ids."""
    kinds = {name: kind for kind, name in classes.KIND_NAMES.items()}
    try:
        with open(folder / ALERTS_TABLE, encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        entries = np.zeros(len(rows), ENTRY)
        entries["id"] = [int(row["id"]) for row in rows]
        entries["row"] = [int(row["first_row"]) for row in rows]
        entries["column"] = [int(row["first_column"]) for row in rows]
        entries["kind"] = [kinds[row["kind"]] for row in rows]
        entries["onset"] = [_day(row["first_onset"]) for row in rows]
        entries["confirmed"] = [_day(row["last_confirmed"]) for row in rows]
        merged = {int(row["id"]): list(map(int, row["merged_ids"].split())) for row in rows}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error):
        return no_entries(), {}
    return in_order(entries), merged


def _day(text: str) -> int:
    return int(f"{date.fromisoformat(text):%Y%m%d}") if text else 0
