"""Which options each command takes, on the command line and in Python alike."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from changedet.core.notes import strictly
from changedet.core.options import Declaration, OptionSet
from changedet.workflows.options.settings import DECLARED, Settings

Function = TypeVar("Function", bound=Callable[..., Any])
Own = TypeVar("Own", bound=OptionSet)


def section(title: str) -> tuple[str, ...]:
    """The names of the `Settings` that stand under this heading in ``--help``."""
    return tuple(name for name, declared in DECLARED.items() if declared.section == title)


READING, ESTIMATION, TRUTH = section("Input"), section("Estimation"), section("Truth")
AREA, ALERTS, RESOURCES = section("Area"), section("Alerts"), section("Resources")
WRITING = ("cog", "co")

DETECT = tuple(name for name in DECLARED if name not in ALERTS)
BATCH = tuple(name for name in DETECT if name not in ("truth", "stable"))
MONITOR = (
    *("polygons", "polygon_format", "zones", "report", "title", *WRITING, "strict"),
    *(*READING, *AREA, "kind", "dem", "sensitivity", "smooth", "min_size", "stable"),
    *(*ALERTS, *TRUTH, *RESOURCES),
)
CORRELATE = (*WRITING, "strict", *READING, *AREA, *ESTIMATION, *RESOURCES)
COMPARE = ("report", "title", *WRITING, "strict", *READING, *AREA, *TRUTH, *RESOURCES)
THRESHOLD = (
    *("polygons", "polygon_format", "zones", *WRITING, "strict"),
    *("kind", "min_size", "band", *RESOURCES),
)
SAMPLE = ASSESS = SEARCH = ("strict",)
ROC = ("strict", *TRUTH, "band", *RESOURCES)
PROFILE = ("strict", *READING, *RESOURCES)
INSPECT = ("strict", *READING, *AREA, "window")
FIT = ("band", "nodata", "strict")
FIT_SERIES = ("units", *FIT)
SIMULATE = (*WRITING, "strict", "jobs")


def declarations(names: Sequence[str], own: type[OptionSet] = OptionSet) -> dict[str, Declaration]:
    """A command's options by keyword: all of its ``own`` set, then these of `Settings`."""
    return own.declared() | {name: DECLARED[name] for name in names}


def checked(
    options: Mapping[str, Any], names: Sequence[str], own: type[Own], **more: Any
) -> tuple[Own, Settings]:
    """Check the keywords of a command that has options of its own.

    Args:
        options: As the caller gave them. Any that the command does not take is refused.
        names: Those of `Settings` that it takes.
        own: The set of its other options, whose names may mean something else in `Settings`.
        more: Further settings, which the function has as named arguments.
    """
    own_options = own.of(options, declarations(names, own))
    shared = {name: value for name, value in options.items() if name in names}
    return own_options, Settings(**shared | more)


def documented(
    names: Sequence[str], own: type[OptionSet] = OptionSet
) -> Callable[[Function], Function]:
    """Explain a public function's `declarations` in its ``help()``, and make ``strict`` work."""

    def decorate(function: Function) -> Function:
        text, prompt, example = inspect.cleandoc(function.__doc__ or "").partition(">>>")
        listed = "\n".join(_explained(*entry) for entry in declarations(names, own).items())
        function.__doc__ = f"{text.rstrip()}\n\nOptions:\n{listed}\n\n{prompt}{example}"

        @functools.wraps(function)
        def watched(*arguments: Any, **options: Any) -> Any:
            with strictly(Settings(strict=options.get("strict", False)).strict):
                return function(*arguments, **options)

        return cast(Function, watched)

    return decorate


def _explained(name: str, declared: Declaration) -> str:
    default = declared.default
    several = ", or a list" if default == () else ""
    text = f"{name}: {declared.help} Takes {declared.check.wanted}{several}."
    if default not in (None, ()) or declared.shown:
        text += f" Default: {declared.shown or repr(default)}."
    return textwrap.fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
