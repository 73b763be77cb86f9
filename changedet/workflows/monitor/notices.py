"""``notices.txt``: a line for each run that confirmed something, for a script to send on.

Lines are only ever added, and they are published together with the state. So a script that keeps
the lines which it has sent neither misses one nor sends one twice, whatever becomes of a run.
"""

from pathlib import Path
from typing import Any

from changedet.io.publish.folder import Stage
from changedet.report.monitor_wording import notice
from changedet.workflows.monitor.listing import Listing

NOTICES = "notices.txt"


def write_notices(stage: Stage, folder: Path, summary: dict[str, Any], listing: Listing) -> None:
    """The lines that ``folder`` has, and this run's."""
    published = folder / NOTICES
    lines = published.read_bytes().splitlines() if published.is_file() else []
    if summary["new"]["confirmed_pixels"]:
        new, grown = (listing.ids[which].tolist() for which in (listing.is_new, listing.has_grown))
        lines.append(notice(summary, new, grown).encode())
    stage.path(NOTICES).write_bytes(b"".join(line + b"\n" for line in lines))
