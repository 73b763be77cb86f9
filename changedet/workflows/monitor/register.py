"""What a watch remembers apart from its dates. Going back for a late date leaves all this be."""

import json
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from changedet.workflows.monitor.state import LISTED, REGISTER


@dataclass
class Register:
    """The content of ``state/register.json``.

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
            register = cls(**json.loads((folder / REGISTER).read_bytes()))
        except (OSError, ValueError, TypeError):
            withdrawn: dict[str, list[int]] = {time: [] for time in summary.get("withdrawn", [])}
            return cls(withdrawn=withdrawn, last_id=summary.get("alerts", {}).get("last_id", 0))
        register.merged = {int(id_): others for id_, others in register.merged.items()}
        return register

    def save(self, folder: Path) -> None:
        self.listed = _checksums(folder / LISTED)
        (folder / REGISTER).write_text(json.dumps(asdict(self)) + "\n", "utf-8")

    def has_listing(self, folder: Path) -> bool:
        """Whether the last listing is there, as it was written."""
        return self.listed is not None and self.listed == _checksums(folder / LISTED)


def _checksums(folder: Path) -> dict[str, int]:
    return {file.name: zlib.crc32(file.read_bytes()) for file in sorted(folder.glob("[0-9]*"))}
