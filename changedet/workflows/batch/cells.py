"""What the cells of a job mean: paths from the table's folder, and values as options take them."""

import glob
import os
import re
from pathlib import Path
from typing import Any

from changedet.core.errors import InputError
from changedet.io.paths import is_remote, relative_to
from changedet.io.tables import Table, is_number
from changedet.workflows.options.settings import DECLARED, DEFAULTS

_BETWEEN_PATHS = re.compile(r"[;\n]|\|(?!layername=)")
_BETWEEN_VALUES = re.compile(r"[\s,;|]+(?!\d\d?:\d\d)")  # Not before the time of a date.
_BETWEEN_NUMBERS = re.compile(r",?[\s;|]+")  # A comma alone may be a decimal mark.
_LOCAL_DATE = re.compile(
    r"(\d{4}[/.]\d\d?[/.]\d\d?|\w{1,9}[ /.-]\w{1,9},?[ /.-]\d{4})( \d\d?:[\d:]+( [AP]M)?)?"
)
_PATTERN = re.compile(r"[*?\[]")


def paths_in(cell: str, folder: Path) -> list[str]:
    """The files of a cell that may list several, with ``;`` or ``|`` or else spaces between."""
    if _BETWEEN_PATHS.search(cell):
        parts = _BETWEEN_PATHS.split(cell)
    elif is_remote(cell):
        parts = re.split(r"[,\s]+(?=\w+://|/vsi)|\s+", cell)
    else:
        is_one = os.path.exists(relative_to(cell, folder)) or _matches(cell, folder)
        parts = [cell] if is_one else re.split(r"[,\s]+", cell)
    return [path for part in parts if part.strip() for path in expanded(part.strip(), folder)]


def expanded(name: str, folder: Path) -> list[str]:
    """One path, or the files that match a pattern, in the order of their names."""
    path = relative_to(name, folder)
    is_special = path.startswith("/vsi") or not os.path.isabs(path)
    if is_special or os.path.lexists(path) or not _PATTERN.search(name):
        return [path]
    if not (matches := _matches(name, folder)):
        raise InputError(f"no file matches {name!r} in {folder}.")
    return matches


def option_value(table: Table, line: int, name: str, cell: str) -> Any:
    count = DECLARED[name].check.words
    if name == "event":
        return _iso_date(cell)
    if count == 1 and DEFAULTS[name] != ():
        return _plain(table, line, cell)
    cell = re.sub(r"['\"]", "", cell[1:-1]) if re.fullmatch(r"\[.*\]|\(.*\)", cell) else cell
    if count == 1 and name != "nodata":
        return [part for part in _BETWEEN_VALUES.split(cell) if part]
    parts = [part for part in _BETWEEN_NUMBERS.split(cell) if part]
    if len(parts) < count:
        return cell
    return tuple(_plain(table, line, part) for part in parts)


def _plain(table: Table, line: int, cell: str) -> str:
    """A number in the spelling that the command line takes."""
    return f"{table.number(cell, line):.17g}" if is_number(cell) else cell


def _iso_date(cell: str) -> str:
    """A spreadsheet rewrites dates in its own language. What is no such date is left as it is."""
    from dateutil import parser

    if not _LOCAL_DATE.fullmatch(cell):
        return cell
    # With dots the day comes first, and after a year the month does.
    orders = [False] if cell[:4].isdecimal() else [True] if cell.count(".") == 2 else [True, False]
    try:
        readings = sorted({parser.parse(cell, dayfirst=order).isoformat() for order in orders})
    except (ValueError, OverflowError):
        return cell
    if len(readings) > 1:
        first, second = (reading[:10] for reading in readings)
        raise InputError(
            f"the date {cell!r} may mean {first} or {second}. Write it as one of these."
        )
    return str(readings[0])


def _matches(pattern: str, folder: Path) -> list[str]:
    pattern = os.path.expanduser(pattern.replace("\\", "/"))
    found = glob.glob(pattern, root_dir=folder, recursive=True)
    return sorted(str(folder / name) for name in found)
