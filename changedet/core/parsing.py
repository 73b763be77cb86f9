"""The value of an option, from Python's form of it or from a shell's or a manifest's text."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple


class Check(NamedTuple):
    """How the value of an option is converted, and described to the user.

    Attributes:
        convert: Gives the value in Python's form, or raises ValueError or TypeError.
        wanted: What a right value is, in words that follow "must be".
        choices: The words that it may be, if it can be nothing else.
        words: How many words follow the flag on the command line.
        is_path: Whether a shell should complete it as the name of a file.
    """

    convert: Callable[[Any], Any]
    wanted: str
    choices: tuple[str, ...] = ()
    words: int = 1
    is_path: bool = False


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def number(accept: Callable[[float], bool], wanted: str) -> Check:
    """A float for which ``accept`` is true."""

    def convert(value: Any) -> Any:
        _require(not isinstance(value, bool) and accept(float(value)))
        return float(value)

    return Check(convert, wanted)


def whole(accept: Callable[[float], bool], wanted: str) -> Check:
    """An integer for which ``accept`` is true. ``5.0`` counts as one."""

    def convert(value: Any) -> int:
        _require(not isinstance(value, bool) and float(value).is_integer())
        # A float cannot hold every digit of a large seed.
        exact = int(value) if str(value).strip().isdecimal() else int(float(value))
        _require(accept(exact))
        return exact

    return Check(convert, wanted)


def between(low: float, high: float) -> Check:
    """A number from ``low`` to ``high``, both included."""
    return number(lambda n: low <= n <= high, f"a number from {low:g} to {high:g}")


def whole_between(low: int, high: int) -> Check:
    """A whole number from ``low`` to ``high``, both included."""
    return whole(lambda n: low <= n <= high, f"a whole number from {low} to {high}")


def word(*words: str, otherwise: Check | None = None) -> Check:
    """One of some words, in any case, or else what ``otherwise`` makes of the value."""

    def convert(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        if otherwise is None:
            raise ValueError
        return otherwise.convert(value)

    if otherwise:
        return Check(convert, f"{', '.join(words)} or {otherwise.wanted}")
    return Check(convert, f"one of {', '.join(words)}", words)


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def several(check: Check) -> Check:
    """A value, a list of them, or text with commas between them."""

    def convert(value: Any) -> tuple[Any, ...]:
        parts: list[Any] = []
        for item in _each(value):
            parts += item.split(",") if isinstance(item, str) else [item]
        return tuple(map(check.convert, parts))

    return check._replace(convert=convert)


def _flag(value: Any) -> bool:
    text = str(value).strip().lower()
    _require(text in ("true", "yes", "on", "1", "false", "no", "off", "0"))
    return text in ("true", "yes", "on", "1")


def _bands(value: Any) -> tuple[int | str, ...]:
    keys = tuple(int(b) if str(b).isdecimal() else b for b in _each(value))
    _require(all(b and isinstance(b, int | str) for b in keys) and len(set(keys)) == len(keys))
    return keys


def _creation_options(value: Any) -> tuple[tuple[str, str], ...]:
    items = value.items() if isinstance(value, Mapping) else _each(value)
    pairs = (item.split("=", 1) if isinstance(item, str) else item for item in items)
    options = {name.strip().upper(): str(setting).strip() for name, setting in pairs}
    _require(all(options) and all(options.values()))
    return tuple(options.items())


def _size(value: Any) -> Any:
    """Bytes, from a number or from text such as ``800M``."""
    if isinstance(value, numbers.Real):
        return POSITIVE.convert(value)
    match = re.fullmatch(r"\s*([\d.]+)\s*([KMGT]?)(?:i?B)?\s*", value, re.IGNORECASE)
    if match is None:
        raise ValueError
    power = ("", "K", "M", "G", "T").index(match[2].upper())
    return _size(int(float(match[1]) * 1024**power))


def _numbers(count: int, accept: Callable[..., bool], wanted: str) -> Check:
    def convert(value: Any) -> tuple[float, ...]:
        parts = re.split(r"[\s,;]+", value.strip()) if isinstance(value, str) else value
        values = tuple(map(float, parts))
        _require(len(values) == count and all(map(math.isfinite, values)) and accept(*values))
        return values

    return Check(convert, wanted, words=count)


def _date(value: Any) -> str:
    """ISO text: a day, or a time in UTC. Midnight stands for its whole day."""
    time = datetime.fromisoformat(str(value).strip())
    if time.tzinfo:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return time.isoformat(timespec="seconds").removesuffix("T00:00:00")


def _period(value: Any) -> str:
    """A date, or START/END with both ends included. An empty end is open."""
    if "/" not in str(value):
        return _date(value)
    start, end = (_date(part) if part.strip() else "" for part in str(value).split("/"))
    _require((start or end) and (not end or start[: len(end)] <= end))
    return f"{start}/{end}"


DATE = Check(_date, "a date such as 2024-09-20 or 20240920")
PERIOD = Check(_period, "a date such as 2024-09-20, or a period such as 2024-06-01/2024-09-30")
RANGE = _numbers(2, lambda low, high: low < high, "two numbers, the lower first")
POINT = _numbers(2, lambda x, y: True, "two numbers, x and y")
BOUNDS = _numbers(
    4,
    lambda west, south, east, north: west != east and south < north,
    "west, south, east and north",
)
NUMBER = Check(float, "a number")
POSITIVE = whole(lambda n: n >= 1, "a whole number of at least 1")
PROBABILITY = number(lambda p: 0 < p < 1, "between 0 and 1")
FLAG = Check(_flag, "true or false")
BANDS = Check(_bands, "a band's number (from 1) or name, each given once")
CREATION = Check(_creation_options, "NAME=VALUE")
SIZE = Check(_size, "a size such as 800M or 2G")
MASK = Check(lambda mask: mask, "a path, a (rows, cols) array or a geometry", is_path=True)
"""Its reader checks it."""
VECTOR = MASK._replace(wanted="a vector file, geometries, or a raster of zone numbers")
RASTER = MASK._replace(wanted="a path or a (rows, cols) array")
MASK_LIST = MASK._replace(
    convert=lambda masks: tuple(masks) if isinstance(masks, list | tuple) else (masks,)
)
