"""``state/``: what the next run needs. ``state.json`` tells what the files beside it hold."""

import json
import os
import re
import shutil
import zlib
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

from changedet.core.errors import DamagedError, InputError, damaged
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.version import __version__

STATE_FORMAT = 2
MOST_WATCHED_DATES = 65_535
"""The records number the dates in 16 bits, which lasts for 179 years of daily images."""

STATE, INDEX, LOG = "state", "state.json", "log"
# These lie in the folder too, but are no part of what the dates have made.
CHECKPOINT, REGISTER, LISTED, UNREPORTED = "checkpoint", "register.json", "listed", "unreported"
_OTHER_FOLDERS = (CHECKPOINT, LISTED)
# A block, or a map of format 1. File managers and backups leave other files, such as .DS_Store.
_OWN_FILE = re.compile(r"(.*/)?(\d+_\d+|\w[\w.]*\.npy)")


@dataclass(frozen=True)
class Origin:
    """What a date was made from, to find it again and to tell whether it has changed.

    Attributes:
        names: The arguments that gave it.
        stamps: The size and the time of each local file.
        checksums: Of each band's values.
        encodings: The units in which each band was read.
    """

    names: list[str]
    stamps: dict[str, list[int]]
    checksums: dict[str, int]
    encodings: dict[str, Any]


@dataclass(frozen=True)
class Date:
    """One that has been taken in. ``counts`` holds its pixels and areas for the timeline.

    ``baseline`` is the place in ``State.tracks`` of the one that it taught, unless it was empty or
    skipped. ``traits`` holds, by name and band, what later dates are checked against.
    """

    time: datetime
    track: str | None
    baseline: int | None
    role: Literal["baseline", "judged", "empty", "skipped"]
    origin: Origin
    counts: dict[str, float | None]
    traits: dict[str, dict[str, float]] = field(default_factory=dict)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        kept = stored["origin"]
        # Format 1 read every date in the units of its track.
        origin = Origin(kept["names"], kept["stamps"], kept["checksums"], kept.get("encodings", {}))
        stored = stored | {"time": datetime.fromisoformat(stored["time"]), "origin": origin}
        return cls(**stored)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"time": self.time.isoformat(), "origin": vars(self.origin)}

    @property
    def day(self) -> int:
        """As the maps have it: YYYYMMDD."""
        return self.time.year * 10_000 + self.time.month * 100 + self.time.day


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
    """A watch after some dates. Its files never change in place, so copies share them by links.

    Attributes:
        folder: Holds the values of the pixels.
        settings: Those that the state depends on, where they differ from the default.
        grid: Of the outputs. It is None until the first date has been opened.
        dates: In the order of their times.
    """

    folder: Path
    settings: dict[str, Any]
    grid: Grid | None = None
    tracks: list[Track] = field(default_factory=list)
    dates: list[Date] = field(default_factory=list)
    format: int = STATE_FORMAT
    """That of the arrays in ``folder``. An older one is migrated before any date is added."""
    extent: Box | None = None
    """The grid with the margin around an area of interest, which the engine's arrays cover."""
    _stored_sizes: dict[str, int] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """Read the index, if the folder holds anything. The other files are not looked at."""
        if not folder.is_dir() or not any(folder.iterdir()):
            return None
        try:
            index = json.loads((folder / INDEX).read_bytes())
            if index["format"] not in range(1, STATE_FORMAT + 1):
                raise InputError(
                    f"{folder} has format {index['format']}, from changedet {index['version']}; "
                    f"this version reads up to {STATE_FORMAT}. Use that version, or another -o."
                )
            if index["format"] > 1:
                index = unsealed(index)
            dates = [Date.from_json(date) for date in index["dates"]]
            tracks = [Track(**track) for track in index["tracks"]]
            grid = index["grid"] and Grid.from_json(index["grid"])
            state = cls(folder, index["settings"], grid, tracks, dates, index["format"])
            state.extent = index.get("extent") and Box(*index["extent"])
            sizes = dict(index["files"])
        except InputError:
            raise
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise damaged(folder / INDEX) from None
        state._stored_sizes = {name: sizes[name] for name in filter(_OWN_FILE.fullmatch, sizes)}
        return state

    def check_files(self) -> None:
        """Raise `DamagedError` unless every file is there, at the size that it was saved with."""
        found = self.file_sizes()
        for name, size in self._stored_sizes.items():
            if found.get(name) != size:
                raise damaged(self.folder / name)

    @property
    def was_written_to(self) -> bool:
        """Whether something has written to one of its files since it was saved."""
        saved = (self.folder / INDEX).stat().st_mtime_ns
        return any((self.folder / name).stat().st_mtime_ns > saved for name in self._stored_sizes)

    def save(self) -> None:
        index = {
            "format": self.format,
            "version": __version__,
            "settings": self.settings,
            "grid": self.grid and self.grid.to_json(),
            "extent": self.extent and astuple(self.extent),
            "files": self.file_sizes(),
            "tracks": [asdict(track) for track in self.tracks],
            "dates": [date.to_json() for date in self.dates],
        }
        write_sealed(self.folder / INDEX, index)

    def copy_to(self, folder: Path) -> Self:
        """Without the checkpoint, and not yet saved."""
        folder.mkdir(exist_ok=True)
        names = list(self.file_sizes())
        for parent in set(map(os.path.dirname, names)):
            (folder / parent).mkdir(parents=True, exist_ok=True)
        for name in names:
            source, target = os.path.join(self.folder, name), os.path.join(folder, name)
            try:
                os.link(source, target)
            except OSError:
                shutil.copyfile(source, target)
        return replace(self, folder=folder, tracks=[*self.tracks], dates=[*self.dates])

    @property
    def checkpoint(self) -> Self | None:
        """The state from before the newest date, or from before a file that was unreadable."""
        try:
            checkpoint = self.load(self.folder / CHECKPOINT)
            if checkpoint:
                checkpoint.check_files()
        except DamagedError:  # It only saves time, and the next date makes another.
            return None
        return checkpoint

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

    def track_dates(self, track: int) -> list[Date]:
        """Those dates themselves."""
        return [date for date in self.dates if date.baseline == track]

    def file_sizes(self) -> dict[str, int]:
        """Of each file that belongs to this state, by its path within the folder."""
        sizes = {}
        # Without pathlib, which is slow for the thousands of files of a large scene.
        for parent, folders, files in os.walk(self.folder):
            within = os.path.relpath(parent, self.folder).replace(os.sep, "/")
            prefix = "" if within == "." else f"{within}/"
            folders[:] = sorted(name for name in folders if prefix + name not in _OTHER_FOLDERS)
            for name in sorted(files):
                if _OWN_FILE.fullmatch(name):
                    sizes[prefix + name] = os.path.getsize(os.path.join(parent, name))
        return sizes


def write_sealed(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON object, with its checksum as one more key."""
    sealed = content | {"crc32": zlib.crc32(json.dumps(content).encode())}
    path.write_text(json.dumps(sealed, separators=(",", ":")) + "\n", "utf-8")


def unsealed(sealed: dict[str, Any]) -> dict[str, Any]:
    """What `write_sealed` was given. Raises ``ValueError`` if it has changed since."""
    content = dict(sealed)
    if content.pop("crc32", None) != zlib.crc32(json.dumps(content).encode()):
        raise ValueError("the checksum does not match")
    return content
