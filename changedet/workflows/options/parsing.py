"""The value of an option, from Python's form of it or from a shell's or a manifest's text.

A wrong value raises a bare ``ValueError`` or ``TypeError``; `Settings` words the message.
"""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def number(accept: Callable[[float], bool]) -> Callable[[Any], float]:
    def convert(value: Any) -> float:
        _require(not isinstance(value, bool) and accept(float(value)))
        return float(value)

    return convert


def whole(accept: Callable[[float], bool]) -> Callable[[Any], int]:
    convert = number(lambda n: n.is_integer() and accept(n))
    return lambda value: int(convert(value))


def word(*words: str, otherwise: Callable[[Any], Any] | None = None) -> Callable[[Any], Any]:
    """One of some words, in any case, or else what ``otherwise`` makes of the value."""

    def convert(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        if otherwise is None:
            raise ValueError
        return otherwise(value)

    return convert


def flag(value: Any) -> bool:
    text = str(value).strip().lower()
    _require(text in ("true", "yes", "on", "1", "false", "no", "off", "0"))
    return text in ("true", "yes", "on", "1")


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def several(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda value: tuple(map(convert, _each(value)))


def bands(value: Any) -> tuple[int | str, ...]:
    keys = tuple(int(b) if str(b).isdecimal() else b for b in _each(value))
    _require(all(b and isinstance(b, int | str) for b in keys) and len(set(keys)) == len(keys))
    return keys


def values(value: Any) -> tuple[float, ...]:
    return tuple(float(part) for item in _each(value) for part in str(item).split(","))


def creation_options(value: Any) -> tuple[tuple[str, str], ...]:
    items = value.items() if isinstance(value, Mapping) else _each(value)
    pairs = (item.split("=", 1) if isinstance(item, str) else item for item in items)
    options = {name.strip().upper(): str(setting).strip() for name, setting in pairs}
    _require(all(options) and all(options.values()))
    return tuple(options.items())


def size(value: Any) -> int:
    """Bytes, from a number or from text such as ``800M``."""
    if isinstance(value, numbers.Real):
        return whole(lambda n: n > 0)(value)
    match = re.fullmatch(r"\s*([\d.]+)\s*([KMGT]?)(?:i?B)?\s*", value, re.IGNORECASE)
    if match is None:
        raise ValueError
    return size(int(float(match[1]) * 1024 ** "_KMGT".index(match[2].upper() or "_")))
