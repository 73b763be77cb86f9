"""``--strict``: a warning fails the run, and does so before any output is replaced."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from changedet.core.errors import ChangedetError


@dataclass(frozen=True)
class _Watch:
    is_strict: bool
    warnings: list[str]


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def strictly(is_strict: bool, apart: bool = False) -> Iterator[None]:
    """Note the warnings of a block. It shares them with the block around it, unless ``apart``."""
    outer = None if apart else _watch.get()
    token = _watch.set(_Watch(is_strict, outer.warnings if outer else []))
    try:
        yield
        fail_if_warned()
    finally:
        _watch.reset(token)


def note_warning(text: str) -> None:
    if watch := _watch.get():
        watch.warnings.append(text)


def fail_if_warned() -> None:
    if (watch := _watch.get()) and watch.is_strict and watch.warnings:
        raise strict_failure(watch.warnings[0])


def strict_failure(warning: str) -> ChangedetError:
    return ChangedetError(f"--strict makes this warning a failure: {warning}")
