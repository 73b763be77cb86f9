"""The one way to declare an option, so that the command line, Python and ``batch`` all agree.

An option is a field of an `OptionSet`. From that field come its check, its flag and environment
variable, its entry in ``--help`` and its entry in the function's ``help()``.
"""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

from changedet.core.errors import InputError
from changedet.core.parsing import Check


@dataclass(frozen=True)
class Declaration:
    """All that is known of one option. The attributes are the arguments of `option`."""

    default: Any
    section: str
    check: Check
    help: str
    metavar: str | None
    shown: str | None
    short: str | None


def option(
    default: Any,
    section: str,
    check: Check,
    help: str,
    metavar: str | None = None,
    shown: str | None = None,
    short: str | None = None,
) -> Any:
    """Declare a field of an `OptionSet`.

    Args:
        default: The value if none is given. An option whose default is ``()`` can be repeated.
        section: The heading under which ``--help`` lists it.
        check: Converts a value or its text, and says what is wanted instead of a wrong one.
        help: One or two sentences for the user.
        metavar: What stands for the value in ``--help``. By default, the check's choices.
        shown: The default in words, where the value itself would say little.
        short: A flag of one letter, such as ``-w``.
    """
    declaration = Declaration(default, section, check, help, metavar, shown, short)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def flag_of(name: str) -> str:
    """The command line's spelling of a keyword."""
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True, eq=False)
class OptionSet:
    """The base of a frozen dataclass of options, whose values are checked when it is made.

    Text, as a shell or a table of jobs gives it, is converted. ``None`` stands for the default.
    """

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            value = getattr(self, name)
            try:
                checked = declared.default if value is None else declared.check.convert(value)
            except (TypeError, ValueError, OverflowError):
                raise self._refusal(name, declared.check.wanted) from None
            object.__setattr__(self, name, checked)
        self._refuse_conflicts()

    @classmethod
    def declared(cls) -> dict[str, Declaration]:
        """The declarations by keyword, in the order of the fields."""
        return {field.name: field.metadata["declaration"] for field in dataclasses.fields(cls)}

    @classmethod
    def of(cls, options: Mapping[str, Any], taken: Collection[str]) -> Self:
        """Check a function's keyword ``options``, and keep those that belong to this set.

        ``taken`` names every option of the function. Any other keyword is refused.
        """
        for name in options:
            if name not in taken:
                raise InputError(f"{name!r} is no option here; the options are {', '.join(taken)}")
        declared = cls.declared()
        return cls(**{name: value for name, value in options.items() if name in declared})

    def _refuse_conflicts(self) -> None:
        """Raise an `InputError` for values that are each allowed, but not together."""

    def _refusal(self, name: str, wanted: str) -> InputError:
        value = getattr(self, name)
        given = " ".join(map(str, value)) if isinstance(value, tuple) else value
        return InputError(f"{flag_of(name)} must be {wanted}, not {given!r}")
