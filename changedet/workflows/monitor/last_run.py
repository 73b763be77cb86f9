"""What a watch's folder holds before a run, as far as it can still be read."""

import csv
import json
import zlib
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from changedet.core.errors import DamagedError, InputError
from changedet.io.publish.folder import SUMMARY
from changedet.workflows.monitor.state import (
    LISTED,
    REGISTER,
    STATE,
    UNREPORTED,
    Date,
    Origin,
    State,
    unsealed,
    write_sealed,
)

TIMELINE_TABLE, ALERTS_TABLE = "timeline.csv", "alerts.csv"


@dataclass
class Register:
    """``state/register.json``: what a watch remembers even when it goes back for a late date.

    Attributes:
        seen: The stamp of each input that needs no second look while it stays as it is.
        periods: The ``--dates`` under which those were looked at.
        withdrawn: The checksums of each date that was forgotten, by its time. With none, any
            image of that time stays out.
        last_id: The highest id that an alert was ever given.
        merged: The ids that an alert has taken over from others, by its own.
        listed: The checksum of each file of the last listing, or None if there is none.
    """

    seen: dict[str, list[int]] = field(default_factory=dict)
    periods: list[str] = field(default_factory=list)
    withdrawn: dict[str, list[int]] = field(default_factory=dict)
    last_id: int = 0
    merged: dict[int, list[int]] = field(default_factory=dict)
    listed: dict[str, int] | None = None

    @classmethod
    def load(cls, folder: Path, summary: dict[str, Any]) -> Self:
        """Where the file is missing or damaged, the last summary tells what matters most."""
        try:
            register = cls(**unsealed(json.loads((folder / REGISTER).read_bytes())))
        except (OSError, ValueError, TypeError):
            withdrawn: dict[str, list[int]] = {time: [] for time in summary.get("withdrawn", [])}
            return cls(withdrawn=withdrawn, last_id=summary.get("alerts", {}).get("last_id", 0))
        register.merged = {int(id_): others for id_, others in register.merged.items()}
        return register

    def save(self, folder: Path) -> None:
        self.listed = _checksums(folder / LISTED)
        write_sealed(folder / REGISTER, asdict(self))

    def has_listing(self, folder: Path) -> bool:
        """Whether the last listing is there, as it was written."""
        return self.listed is not None and self.listed == _checksums(folder / LISTED)


def _checksums(folder: Path) -> dict[str, int]:
    return {file.name: zlib.crc32(file.read_bytes()) for file in sorted(folder.glob("[0-9]*"))}


@dataclass(frozen=True)
class LastRun:
    """The folder as the last run left it.

    Attributes:
        summary: The last run's, or empty.
        state: None for a new watch. With ``damage``, only its dates can be relied on.
        damage: What is wrong with the state, as a sentence.
    """

    folder: Path
    summary: dict[str, Any]
    state: State | None
    damage: str | None

    @classmethod
    def read(cls, folder: Path, fixed: dict[str, Any]) -> "LastRun":
        """``fixed`` has the settings to assume if those of the state are lost."""
        summary, state = _last_summary(folder), None
        try:
            if state := State.load(folder.absolute() / STATE):
                state.check_files()
                return cls(folder, summary, state, None)
            if not (
                summary or ((folder / TIMELINE_TABLE).exists() and (folder / "status.tif").exists())
            ):
                return cls(folder, summary, None, None)
            damage = f"{folder} holds the results of a watch, but its {STATE}/ is missing."
        except DamagedError as error:
            damage = str(error)
        state = state or State(
            folder.absolute() / STATE, fixed, dates=_listed_dates(folder, damage)
        )
        return cls(folder, summary, state, damage)

    def register(self) -> Register:
        return Register.load(self.folder / STATE, self.summary)

    @property
    def unreported_news(self) -> dict[str, Any] | None:
        """The summary's ``new``, if the run that published it was killed before it could end."""
        return self.summary.get("new") if (self.folder / STATE / UNREPORTED).exists() else None


def _last_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = dict(json.loads((folder / SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return summary if summary.get("command") == "monitor" else {}


def _listed_dates(folder: Path, damage: str) -> list[Date]:
    """The dates of the timeline, with only their times, tracks and bands."""
    try:
        with open(folder / TIMELINE_TABLE, encoding="utf-8", newline="") as file:
            if dates := list(map(_date_in, csv.DictReader(file))):
                return dates
    except (OSError, ValueError, KeyError, csv.Error):
        pass
    raise InputError(
        f"{damage} {TIMELINE_TABLE} does not tell which dates it had either.\n"
        "Nothing was changed. Restore the folder from a backup, or begin anew with another -o."
    )


def _date_in(row: dict[str, str]) -> Date:
    time = datetime.fromisoformat(f"{row['date']}T{row['time']}")
    bands = row["bands"].split("+") if row.get("bands") else []
    origin = Origin([], {}, dict.fromkeys(bands, 0), {})
    return Date(time, row["track"] or None, None, "empty", origin, {})
