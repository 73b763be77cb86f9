"""Tables of the pixels' alerts in ``state/``, with a file for each block that has any."""

import uuid
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from isal import isal_zlib

from changedet.core.errors import damaged
from changedet.core.geometry import Box, Shape, tiles, tiles_meeting
from changedet.detection.alerts.entries import (
    ENTRY,
    Days,
    Entries,
    entries_of,
    in_order,
    no_entries,
    pixel_numbers,
    updated,
)
from changedet.execution.pool import Pool
from changedet.workflows.engine.workspace import BLOCK
from changedet.workflows.monitor.pixels import AreaPixels
from changedet.workflows.monitor.state import LOG, State

_GZIP = 16 + isal_zlib.MAX_WBITS


@dataclass(frozen=True)
class Logbook:
    """Any worker may write a block, or read a box. A file is gzip, whose CRC-32 tells of damage."""

    folder: Path
    shape: Shape

    @property
    def blocks(self) -> list[Box]:
        return list(tiles(self.shape, BLOCK))

    def write(self, block: Box, entries: Entries) -> None:
        """Replace the block's file, which other copies of the state may share."""
        if not entries.size:
            return
        self.folder.mkdir(exist_ok=True)
        # Like bytes side by side compress far better than whole entries do.
        planes = entries.view(np.uint8).reshape(entries.size, ENTRY.itemsize).T
        draft = self.folder / uuid.uuid4().hex
        draft.write_bytes(isal_zlib.compress(planes.tobytes(), 1, _GZIP))
        draft.replace(self._file(block))

    def read(self, box: Box) -> Entries:
        parts = []
        for block in tiles_meeting(box, BLOCK, self.shape):
            entries = self._read_block(block)
            if block == box:
                return entries
            inside = (box.top <= entries["row"]) & (entries["row"] < box.bottom)
            inside &= (box.left <= entries["column"]) & (entries["column"] < box.right)
            parts.append(entries.compress(inside))
        entries = np.concatenate([no_entries(), *parts])
        return entries.take(np.argsort(pixel_numbers(entries), kind="stable"))

    def _read_block(self, block: Box) -> Entries:
        file = self._file(block)
        if not file.exists():
            return no_entries()
        try:
            content = isal_zlib.decompress(file.read_bytes(), _GZIP)
        except isal_zlib.error:  # type: ignore[misc]  # Its stub declares an instance.
            raise damaged(file) from None
        planes = np.frombuffer(content, np.uint8).reshape(ENTRY.itemsize, -1)
        return planes.T.copy().view(ENTRY)[:, 0]

    def _file(self, block: Box) -> Path:
        return self.folder / f"{block.top}_{block.left}"


@dataclass(frozen=True, eq=False)
class AlertLog:
    """Every alert that a pixel ever had: the latest from its record, the others from the log."""

    log: Logbook
    pixels: AreaPixels
    days: Days

    @classmethod
    def of(cls, state: State) -> "AlertLog":
        assert state.grid is not None
        shape = state.grid.shape
        days = np.array([0, *(date.day for date in state.dates)], np.uint32)
        return cls(Logbook(state.folder / LOG, shape), AreaPixels.of(state), days)

    def read(self, block: Box, slots: tuple[str, ...] = ("confirmed", "provisional")) -> Entries:
        records = self.pixels.records(block)
        current = in_order(*(entries_of(records, slot, block, self.days) for slot in slots))
        return updated(self.log.read(block), current)


def log_confirmed(pool: Pool, state: State) -> None:
    """Call before each date, which may put a new alert in the place of a pixel's last one."""
    # Without a log, nothing was confirmed so far, or the state comes from format 1.
    unlogged = state.dates[-1:] if (state.folder / LOG).exists() else state.dates
    if any(d.counts["newly_confirmed_pixels"] or d.counts["ended_pixels"] for d in unlogged):
        alerts = AlertLog.of(state)
        for _ in pool.map(partial(_log_block, alerts), alerts.log.blocks, "logging alerts"):
            pass


def _log_block(alerts: AlertLog, block: Box) -> None:
    alerts.log.write(block, alerts.read(block, ("confirmed",)))
