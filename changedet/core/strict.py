"""``--strict``: a warning fails the run, and does so before any output is replaced."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from changedet.core.errors import ChangedetError


@dataclass(frozen=True)
class _Warnings:
    is_strict: bool
    texts: list[str]


_current: ContextVar[_Warnings | None] = ContextVar("warnings", default=None)


@contextmanager
def strictly(is_strict: bool, apart: bool = False) -> Iterator[None]:
    """Note the warnings of a block. It shares them with the block around it, unless ``apart``."""
    outer = None if apart else _current.get()
    token = _current.set(_Warnings(is_strict, outer.texts if outer else []))
    try:
        yield
        fail_if_warned()
    finally:
        _current.reset(token)


def note_warning(text: str) -> None:
    if noted := _current.get():
        noted.texts.append(text)


def fail_if_warned() -> None:
    if (noted := _current.get()) and noted.is_strict and noted.texts:
        raise strict_failure(noted.texts[0])


def strict_failure(warning: str) -> ChangedetError:
    return ChangedetError(f"--strict makes this warning a failure: {warning}")
