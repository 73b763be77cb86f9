"""Guesses and warnings: said once on the ``changedet`` logger, and kept for the summary."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from changedet.core.redaction import redacted
from changedet.core.strict import note_warning

logger = logging.getLogger("changedet")


def _pass_on(record: logging.LogRecord) -> bool:
    """Every message comes through here, to lose its secrets and to count for ``--strict``."""
    record.msg, record.args = redacted(record.getMessage()), ()
    if record.levelno == logging.WARNING:
        note_warning(record.msg)
    if record.exc_info:
        record.exc_text = redacted(logging.Formatter().formatException(record.exc_info))
        record.exc_info = None
    return True


logger.addFilter(_pass_on)


@dataclass(frozen=True)
class Note:
    """One line for the user. A guess names the option that overrides it."""

    kind: Literal["guess", "warning"]
    text: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", redacted(self.text))


def listed(names: Iterable[str]) -> str:
    """Up to three names, or the first and how many more."""
    first, *others = dict.fromkeys(names)
    return ", ".join([first, *others]) if len(others) < 3 else f"{first} and {len(others)} more"


def announce(notes: Iterable[Note]) -> None:
    """Log guesses as information and warnings as warnings."""
    for note in notes:
        if note.kind == "warning" and not logger.isEnabledFor(logging.WARNING):
            note_warning(note.text)
        logger.log(logging.WARNING if note.kind == "warning" else logging.INFO, "%s", note.text)
