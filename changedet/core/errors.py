"""Every error that the package raises on purpose.

A message is one or two lines that name the file, the cause and the fix.
"""

from pathlib import Path

from changedet.core.redaction import redacted


class ChangedetError(Exception):
    """A failure while running, such as a full disk. The command exits with status 1."""

    exit_status = 1

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redacted(a) if isinstance(a, str) else a for a in arguments))


class InputError(ChangedetError, ValueError):
    """A wrong call or an unusable input. The command exits with status 2."""

    exit_status = 2


class DamagedError(ChangedetError):
    """A stored file does not hold what was written to it."""


def damaged(path: Path) -> DamagedError:
    """The error for such a file."""
    return DamagedError(f"{path.parent.name}/{path.name} in the state is missing or damaged.")
