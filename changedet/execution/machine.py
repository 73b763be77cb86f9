"""The cores and the memory that this process may use, in a container or a batch job too."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that this process may use, allowing for affinity and container quotas."""
    import joblib

    return int(joblib.cpu_count())


def memory_limit() -> int | None:
    """The most bytes that this process can hold, or None on a system that does not tell.

    It is the machine's memory, or the limit of a Linux control group if that is lower. Docker,
    Kubernetes, systemd and Slurm all set their limits in that way.
    """
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _limit_files():
        with contextlib.suppress(OSError, ValueError):  # A group without a limit says "max".
            limits.append(int(file.read_text()))
    return min(limits, default=None)


def _limit_files() -> Iterator[Path]:
    """Those of this process's group and of every group above it, since each of them binds."""
    if not _MEMBERSHIP.exists():
        return
    for line in _MEMBERSHIP.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # Version 2 has one tree for all controllers.
                yield _CONTROL_GROUPS / level / "memory.max"
                yield _CONTROL_GROUPS / level / "memory.high"
            elif "memory" in controllers.split(","):
                yield _CONTROL_GROUPS / "memory" / level / "memory.limit_in_bytes"
