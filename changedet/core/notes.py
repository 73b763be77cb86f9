"""Guesses and warnings: said once on the ``changedet`` logger, and kept for the summary.

With ``--strict`` a warning fails the run, and does so before any output is replaced.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from changedet.core.errors import ChangedetError
from changedet.core.redaction import redacted

logger = logging.getLogger("changedet")

_MOST_DATES_NAMED = 20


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


@dataclass(frozen=True)
class Recurring:
    """A warning on one date of a series, whose ``cause`` may well hold for other dates too."""

    cause: str
    date: str
    text: str


def once_for_each_cause(warnings: Iterable[Recurring]) -> Iterator[Note]:
    """The first warning of each cause, with the names of the other dates that have it."""
    by_cause = defaultdict(list)
    for warning in warnings:
        by_cause[warning.cause].append(warning)
    for first, *others in by_cause.values():
        dates = ", ".join(other.date for other in others)
        if len(others) > _MOST_DATES_NAMED:
            dates = f"{len(others)} more dates, from {others[0].date} to {others[-1].date}"
        also = f" Much the same holds for {dates}." if others else ""
        yield Note("warning", first.text + also)


def announce(notes: Iterable[Note]) -> None:
    """Log guesses as information and warnings as warnings."""
    for note in notes:
        if note.kind == "warning" and not logger.isEnabledFor(logging.WARNING):
            _count_warning(note.text)
        logger.log(logging.WARNING if note.kind == "warning" else logging.INFO, "%s", note.text)


@dataclass(frozen=True)
class _Warnings:
    """Those of one call of a command or function."""

    is_strict: bool
    texts: list[str]


_current: ContextVar[_Warnings | None] = ContextVar("warnings", default=None)


@contextmanager
def strictly(is_strict: bool, apart: bool = False) -> Iterator[None]:
    """Count the warnings of a block.

    Args:
        is_strict: Whether a warning makes `fail_if_warned`, and the end of the block, raise.
        apart: Whether the block has a count of its own, and not that of the block around it.
    """
    outer = None if apart else _current.get()
    token = _current.set(_Warnings(is_strict, outer.texts if outer else []))
    try:
        yield
        fail_if_warned()
    finally:
        _current.reset(token)


def fail_if_warned() -> None:
    """Raise the first warning so far, if the run is strict."""
    warnings = _current.get()
    if warnings and warnings.is_strict and warnings.texts:
        raise strict_failure(warnings.texts[0])


def strict_failure(warning: str) -> ChangedetError:
    """The error that a warning with this text becomes."""
    return ChangedetError(f"--strict makes this warning a failure: {warning}")


def _count_warning(text: str) -> None:
    if warnings := _current.get():
        warnings.texts.append(text)


def _pass_on(record: logging.LogRecord) -> bool:
    """Every message comes through here, to lose its secrets and to count for ``--strict``."""
    record.msg, record.args = redacted(record.getMessage()), ()
    if record.levelno == logging.WARNING:
        _count_warning(record.msg)
    if record.exc_info:
        record.exc_text = redacted(logging.Formatter().formatException(record.exc_info))
        record.exc_info = None
    return True


logger.addFilter(_pass_on)
