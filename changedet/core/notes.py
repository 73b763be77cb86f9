"""Guesses and warnings: said once on the ``changedet`` logger, and kept for the summary."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

logger = logging.getLogger("changedet")


@dataclass(frozen=True)
class Note:
    """One line for the user. A guess names the option that overrides it."""

    kind: Literal["guess", "warning"]
    text: str


def announce(notes: Iterable[Note]) -> None:
    """Log guesses as information and warnings as warnings."""
    for note in notes:
        logger.log(logging.WARNING if note.kind == "warning" else logging.INFO, "%s", note.text)
