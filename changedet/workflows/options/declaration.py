"""How an option is declared, so that the command line, ``batch`` and ``help()`` all agree."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from changedet.workflows.options.parsing import Check


@dataclass(frozen=True)
class Declaration:
    """``shown`` is the default in words."""

    section: str
    check: Check
    help: str
    metavar: str | None = None
    shown: str | None = None
    short: str | None = None


def option(default: Any, section: str, check: Check, help: str, *more: Any, **named: Any) -> Any:
    """A field of a dataclass of options. One whose default is ``()`` can be repeated."""
    declaration = Declaration(section, check, help, *more, **named)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"
