"""``state/``: what the next run needs. ``state.json`` tells what the NumPy files beside it hold."""

import json
import os
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.version import __version__
from changedet.workflows.monitor.store import damaged

STATE_FORMAT = 2
STATE, INDEX, CHECKPOINT = "state", "state.json", "checkpoint"


@dataclass(frozen=True)
class Origin:
    """What a date was made from, to find it again and to tell whether it has changed.

    Attributes:
        names: The arguments that gave it.
        stamps: The size and the time of each local file.
        checksums: Of each band's values.
        samples: The same of a few patches.
    """

    names: list[str]
    stamps: dict[str, list[int]]
    checksums: dict[str, int]
    samples: dict[str, int]


@dataclass(frozen=True)
class Date:
    """One that has been taken in. ``counts`` holds its pixels and areas for the timeline.

    ``baseline`` is the place in ``State.tracks`` of the one that it taught, unless it was empty.
    """

    time: datetime
    track: str | None
    baseline: int | None
    role: Literal["baseline", "judged", "empty"]
    origin: Origin
    counts: dict[str, float | None]


@dataclass(frozen=True)
class Track:
    """The bands of its baseline, and what was guessed of each on its first date with data."""

    name: str | None
    bands: list[str]
    encodings: dict[str, Any]

    def with_bands(self, bands: Sequence[str], encodings: dict[str, Any]) -> "Track":
        """Sentinel-1 flew many tracks in VV alone before it added VH. VV and HH come first."""
        gained = sorted(set(bands) - set(self.bands), key=lambda band: (len(set(band)), band))
        return Track(self.name, [*self.bands, *gained], encodings | self.encodings)


@dataclass
class State:
    """Its files are never changed in place, so copies share them through hard links."""

    folder: Path
    settings: dict[str, Any]
    grid: Grid | None = None
    tracks: list[Track] = field(default_factory=list)
    dates: list[Date] = field(default_factory=list)
    format: int = STATE_FORMAT
    """That of the arrays in ``folder``. An older one is migrated before any date is added."""

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        if not folder.is_dir() or not any(folder.iterdir()):
            return None
        try:
            index = json.loads((folder / INDEX).read_bytes())
            if index["format"] not in range(1, STATE_FORMAT + 1):
                raise InputError(
                    f"{folder} has format {index['format']}, from changedet {index['version']}; "
                    f"this version reads up to {STATE_FORMAT}. Use that version, or another -o."
                )
            dates = [
                Date(
                    **d
                    | {"time": datetime.fromisoformat(d["time"]), "origin": Origin(**d["origin"])}
                )
                for d in index["dates"]
            ]
            tracks = [Track(**track) for track in index["tracks"]]
            grid = index["grid"] and Grid.from_json(index["grid"])
            state = cls(folder, index["settings"], grid, tracks, dates, index["format"])
            sizes = dict(index["files"])
        except InputError:
            raise
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise damaged(folder / INDEX) from None
        found = state._sizes()
        for name, size in sizes.items():
            if found.get(name) != size:
                raise damaged(folder / name)
        return state

    def save(self) -> None:
        index = {
            "format": self.format,
            "version": __version__,
            "settings": self.settings,
            "grid": self.grid and self.grid.to_json(),
            "files": self._sizes(),
            "tracks": [asdict(track) for track in self.tracks],
            "dates": [asdict(date) | {"time": date.time.isoformat()} for date in self.dates],
        }
        (self.folder / INDEX).write_text(json.dumps(index, separators=(",", ":")) + "\n", "utf-8")

    def copy_to(self, folder: Path) -> Self:
        """Without the checkpoint, and not yet saved."""
        folder.mkdir(exist_ok=True)
        for name in self._sizes():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(self.folder / name, folder / name)
            except OSError:
                shutil.copyfile(self.folder / name, folder / name)
        return replace(self, folder=folder, tracks=[*self.tracks], dates=[*self.dates])

    @property
    def checkpoint(self) -> Self | None:
        """The state from before the newest date, or from before a file that was unreadable."""
        return self.load(self.folder / CHECKPOINT)

    def track_of(self, name: str | None, bands: Sequence[str]) -> Track | None:
        """An orbit that is flown in VV and in HH makes two tracks."""
        return next((t for t in self.tracks if t.name == name and set(t.bands) & set(bands)), None)

    def put_track(self, track: Track) -> int:
        """Add a track, or the bands that it has gained. Returns its place."""
        if known := self.track_of(track.name, track.bands):
            self.tracks[self.tracks.index(known)] = track
        else:
            self.tracks.append(track)
        return self.tracks.index(track)

    def dates_of(self, track: int) -> list[int]:
        """The numbers, from 1, of the dates that a track's baseline has taken in."""
        return [number for number, date in enumerate(self.dates, 1) if date.baseline == track]

    def _sizes(self) -> dict[str, int]:
        """Of each file that belongs to this state, by its path within the folder."""
        sizes = {}
        for entry in sorted(self.folder.iterdir()):
            if entry.name in (INDEX, CHECKPOINT):
                continue
            for path in sorted(entry.rglob("*")) if entry.is_dir() else [entry]:
                if path.is_file():
                    sizes[path.relative_to(self.folder).as_posix()] = path.stat().st_size
        return sizes
