"""How a setting of the simulator is declared, for its check, ``--help`` and ``help()`` alike."""

import dataclasses
from numbers import Integral, Real
from typing import Any, NamedTuple


class Span(NamedTuple):
    """The numbers from ``low`` to ``high``, both included."""

    low: float
    high: float
    whole: bool = False

    def holds(self, value: object) -> bool:
        kind = Integral if self.whole else Real
        return isinstance(value, kind) and self.low <= value <= self.high  # type: ignore[operator]


class Declaration(NamedTuple):
    """``allowed`` is a span, some words, or else the form of a text that has its own check."""

    section: str
    allowed: Span | tuple[str, ...] | str
    help: str
    shown: str | None = None
    """The default in words."""

    @property
    def wanted(self) -> str:
        match self.allowed:
            case Span(low, high, whole=True):
                return f"a whole number from {low} to {high}"
            case Span(low, high):
                return f"a number from {low:g} to {high:g}"
            case str(form):
                return form
            case words:
                return f"one of {', '.join(map(str, words))}"

    def accepts(self, value: object) -> bool:
        if isinstance(self.allowed, Span):
            return self.allowed.holds(value)
        return isinstance(self.allowed, str) or value in self.allowed


def setting(default: Any, *declaration: Any) -> Any:
    """A field of a dataclass, with the arguments of its `Declaration`."""
    return dataclasses.field(default=default, metadata={"declaration": Declaration(*declaration)})
