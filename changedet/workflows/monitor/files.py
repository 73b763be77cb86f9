"""The inputs of a watch: which are new or changed, and the checksums of their values."""

import glob
import itertools
import operator
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Float32, Images
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.notes import Note
from changedet.core.stack import Stack
from changedet.io import paths
from changedet.io.catalogue.arguments import IMAGE, MARKERS, Argument, list_arguments
from changedet.io.catalogue.assemble import encodings_of, open_pass
from changedet.io.catalogue.listing import Series
from changedet.io.catalogue.passes import LONGEST_PASS, Pass
from changedet.io.catalogue.series import list_passes
from changedet.io.options import ReadOptions
from changedet.io.paths import is_path
from changedet.io.products.names import has_clock, time_in
from changedet.workflows.monitor.state import Date, Origin, State

_MODULUS = 2**61 - 1

Stamp = list[int]
"""Changes when a file does: its size and time. A URL has an empty one, and is trusted."""


class InputFiles:
    """The inputs of a call, beside the ``dates`` that were taken in."""

    def __init__(self, images: Images, reading: ReadOptions, dates: Sequence[Date]) -> None:
        self.notes: list[Note] = []
        arguments = list_arguments(images, bool(reading.bands), self.notes)
        self._arguments = [each for each in arguments if not _holds_no_file(each)]
        self._keys = [key_of(argument.name) for argument in self._arguments]
        self.reading = reading
        self._dates = dates
        self._new_passes: list[Pass] = []
        self._stamps: dict[str, Stamp | None] = {}

    def open_changed(self, seen: Mapping[str, Stamp]) -> tuple[Series, dict[str, Stamp]]:
        """The passes that have an input which is not as it was ``seen``, and those inputs' stamps.

        The other inputs of their days are opened too, since a pass is taken whole.
        """
        # A header or a mask may change while its image does not.
        altered = [each for each in self._dates if self._has_altered_file(each)]
        suspect = {name for each in altered for name in each.origin.names}
        changed: list[Argument] = []
        stamps: dict[str, Stamp] = {}
        for argument, key in zip(self._arguments, self._keys, strict=True):
            stamp = self._stamp(key) if is_path(argument.value) else None
            if stamp is None or stamp != seen.get(key) or key in suspect:
                changed.append(argument)
                stamps |= {} if stamp is None else {key: stamp}
        if not changed:
            return Series([], [], [], []), {}
        opened = self._with_others_of(changed, map(_time_by_name, changed))
        series = self._open(opened, self.reading)
        whole = self._with_others_of(opened, (found.time for found in series.passes))
        if len(whole) > len(opened):
            series = self._open(whole, self.reading)
        self._new_passes = series.passes
        return series, stamps

    def open_given(self, dates: Iterable[Date]) -> list[Pass]:
        """The passes of this call on the days of these dates, whatever ``--dates`` says."""
        arguments = self._with_others_of([], (each.time for each in dates))
        return self._open(arguments, replace(self.reading, dates=())).passes

    def open_named(self, names: Iterable[str]) -> list[Pass]:
        """The passes in those of these local files that still exist."""
        there = [name for name in dict.fromkeys(names) if self._stamp(name)]
        given = dict(zip(self._keys, self._arguments, strict=True))  # With a catalogue's labels.
        arguments = [given.get(name, Argument(name, name)) for name in there]
        return self._open(arguments, replace(self.reading, dates=())).passes

    def stamps_of(self, found: Pass) -> dict[str, Stamp]:
        """Of the local files of a pass. Ask before reading, so that a growing file is noticed."""
        names = map(os.path.abspath, found.files)
        return {name: stamp for name in names if (stamp := self._stamp(name))}

    def still_there(self, seen: Mapping[str, Stamp]) -> dict[str, Stamp]:
        return {key: stamp for key, stamp in seen.items() if self._stamp(key) == stamp}

    def _has_altered_file(self, taken: Date) -> bool:
        stamps = taken.origin.stamps.items()
        return any(self._stamp(name) not in (stamp, None) for name, stamp in stamps)

    def _with_others_of(
        self, chosen: Sequence[Argument], times: Iterable[datetime | None]
    ) -> list[Argument]:
        """These arguments, and the others that are known to hold the days of these times."""
        wanted = {day for time in times for day in _days_around(time)}
        held = defaultdict(set)
        for taken in self._dates:
            for name in (*taken.origin.names, *taken.origin.stamps):
                held[name].add(taken.time.date())
        identities = set(map(id, chosen))
        return [
            argument
            for argument, key in zip(self._arguments, self._keys, strict=True)
            if id(argument) in identities
            or wanted & (held.get(key) or _days_around(_time_by_name(argument)))
        ]

    def _open(self, arguments: Sequence[Argument], reading: ReadOptions) -> Series:
        if not arguments:
            return Series([], [], [], [])
        # Files with only a day in their names get their tracks from the days of all the others.
        known: list[Date | Pass] = [*self._dates, *self._new_passes]
        tracks = dict.fromkeys(each.track for each in known if each.track)
        bands = dict.fromkeys(band for each in self._dates for band in each.origin.checksums)
        times = [each.time for each in known if each.time]
        return list_passes(arguments, reading, tracks, list(bands), times)

    def _stamp(self, name: str) -> Stamp | None:
        if name not in self._stamps:
            self._stamps[name] = _stamp_of(name)
        return self._stamps[name]


def key_of(name: str) -> str:
    """An input's name in a form that holds from any working folder."""
    if os.path.exists(name):
        return os.path.abspath(name)
    try:
        return paths.resolve(name)
    except InputError:  # It is an array, or it is missing and will be reported when it is opened.
        return name


def _stamp_of(name: str) -> Stamp | None:
    """None if there is no such file. A folder, such as a Zarr store, has one for all it holds."""
    if paths.is_remote(name):
        return []
    try:
        if os.path.isdir(name):
            statuses = [file.stat() for file in Path(name).rglob("*")]
        else:
            statuses = [os.stat(name if os.path.exists(name) else paths.local_file(name) or name)]
    except OSError:
        return None
    size = sum(status.st_size for status in statuses)
    return [size, sum(status.st_mtime_ns for status in statuses)]


def _time_by_name(argument: Argument) -> datetime | None:
    stated = argument.label.time if argument.label else None
    return stated or time_in(paths.base_name(argument.name)) or time_in(argument.name)


def _days_around(time: datetime | None) -> set[date]:
    """A pass may span midnight."""
    if time is None:
        return set()
    if not has_clock(time):
        return {time.date()}
    return {(time - LONGEST_PASS).date(), (time + LONGEST_PASS).date()}


def _holds_no_file(argument: Argument) -> bool:
    """An emptied download folder, or the ``*`` that a shell leaves for one, is no fault."""
    name = argument.name
    if argument.folder or not is_path(argument.value):
        return False
    if "*" in os.path.basename(name):
        return os.path.isdir(os.path.dirname(name) or ".") and not glob.glob(name)
    is_listed = os.path.isdir(name) and os.access(name, os.R_OK) and not IMAGE.search(name)
    return is_listed and not set(os.listdir(name)).intersection((*MARKERS, "manifest.safe"))


def open_date(
    found: Pass, reading: ReadOptions, state: State, encodings: Mapping[str, Any] | None = None
) -> Stack:
    """On the state's grid, and in the units of its track unless ``encodings`` are given."""
    track = state.track_of(found.track, found.bands)
    encodings = encodings or (track.encodings if track else None)
    try:
        return open_pass(found, reading, state.grid, encodings)
    except InputError:
        if not encodings:
            raise
    # The values may rule those units out, as decibels do after power.
    return open_pass(found, reading, state.grid, None)


def keys_of(found: Pass) -> list[str]:
    """Its arguments, in a form that holds from any working folder."""
    return list(map(key_of, found.names))


def origin_of(
    found: Pass, stamps: dict[str, list[int]], stack: Stack, sums: Mapping[str, int]
) -> Origin:
    """The record of a date, from its files' ``stamps`` and the total of its `box_sums`."""
    return Origin(keys_of(found), stamps, _reduced(sums), encodings_of(stack))


def read_through(stack: Stack) -> dict[str, int]:
    """The checksums of a date, which also proves that it is readable."""
    rows = max(2**21 // stack.grid.shape[1], 1) if stack.block_shape[0] < 64 else 1024
    sums: Counter[str] = Counter()
    for box in tiles(stack.grid.shape, (rows, 2**21 // rows)):
        sums.update(box_sums(stack.bands, stack.read(box, shared_gaps=False)[:, 0], box))
    return _reduced(sums)


def box_sums(bands: Iterable[str], power: Float32, box: Box) -> Counter[str]:
    """Sums of the bits of ``(bands, rows, cols)`` values, weighted by row and by column.

    They add up over any tiling.
    """
    sums: Counter[str] = Counter()
    for name, plane in zip(bands, power, strict=True):
        bits = np.fmax(plane, np.float32(-1)).view(np.uint32)  # NaN has many forms.
        for axis, first, factor in ((1, box.top, 1), (0, box.left, 2**20)):
            lines = bits.sum(axis, dtype=np.uint64).tolist()
            sums[name] += factor * sum(map(operator.mul, lines, itertools.count(first + 1)))
    return sums


def _reduced(sums: Mapping[str, int]) -> dict[str, int]:
    return {name: total % _MODULUS for name, total in sums.items()}
