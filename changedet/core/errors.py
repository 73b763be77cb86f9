"""Every error that the package raises on purpose.

A message is one or two lines that name the file, the cause and the fix.
"""

from changedet.core.redaction import redacted


class ChangedetError(Exception):
    """A failure while running, such as a full disk. The command exits with status 1."""

    exit_status = 1

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redacted(a) if isinstance(a, str) else a for a in arguments))


class InputError(ChangedetError, ValueError):
    """A wrong call or an unusable input. The command exits with status 2."""

    exit_status = 2
