"""The table of jobs that ``batch`` runs: its columns, and what its cells mean."""

import difflib
import glob
import os
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from changedet.core.arrays import FilePath
from changedet.core.errors import InputError
from changedet.core.notes import announce
from changedet.core.redaction import redacted
from changedet.io.paths import is_remote, relative_to
from changedet.io.tables import Row, Table, is_missing, is_number, read_rows
from changedet.workflows.options.commands import DETECT, RESOURCES
from changedet.workflows.options.settings import DECLARED, DEFAULTS, MASKS

RESULTS = "results.csv"
SETTINGS = tuple(name for name in DETECT if name not in RESOURCES + MASKS)
ALIASES = {"job": "name", "id": "name", "bands": "band", "kinds": "kind", "folder": "images"}
COMMENTS = re.compile(r"#.*|notes?|comments?|remarks?|description")
REFERENCE = re.compile(r"i|before|pre|ref|reference")
LATER = re.compile(r"[jklm]|images|(after|post|image|date|file)_?(?P<number>\d*)")
LONGEST_NAME_BYTES = 200

_BETWEEN_PATHS = re.compile(r"[;\n]|\|(?!layername=)")
_BETWEEN_VALUES = re.compile(r"[\s,;|]+(?!\d\d?:\d\d)")  # Not before the time of a date.
_BETWEEN_NUMBERS = re.compile(r",?[\s;|]+")  # A comma alone may be a decimal mark.
_LOCAL_DATE = re.compile(
    r"(\d{4}[/.]\d\d?[/.]\d\d?|\w{1,9}[ /.-]\w{1,9},?[ /.-]\d{4})( \d\d?:[\d:]+( [AP]M)?)?"
)
_PATTERN = re.compile(r"[*?\[]")


@dataclass(frozen=True)
class Job:
    """One row. A row that cannot run has a ``problem``, and does not stop the others."""

    name: str
    images: tuple[str, ...] = ()
    masks: dict[str, str | list[str]] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    problem: str = ""


def read_manifest(path: FilePath) -> list[Job]:
    """The jobs of a manifest, with their paths made absolute from the manifest's folder."""
    if is_remote(os.fspath(path)):
        raise InputError(f"{path}: the table of jobs must be a local file. Download it first.")
    table = read_rows(path)
    announce(table.notes)
    header, rows = _split_header(table)
    columns = _columns(table, header)
    jobs: list[Job] = []
    taken: dict[str, int] = {}
    for row in rows:
        cells = dict(zip(columns, row.cells + ("",) * len(columns), strict=False))
        name = cells["name"]
        try:
            _check_row(row, columns)
            _check_name(name)
            # Folders that differ only in case are one folder on macOS and on Windows shares.
            first = taken.setdefault(unicodedata.normalize("NFC", name).casefold(), row.line)
            if first != row.line:
                raise InputError(f"the name {name!r} is already used on line {first}. Rename one.")
            jobs.append(_job(table, row.line, cells))
        except InputError as error:
            where = f"{table.path}, line {row.line}: "
            jobs.append(Job(name, problem=where + str(error).removeprefix(where)))
    if not jobs:
        raise InputError(f"{table.path} has a header but no job. Add a row for each job.")
    return jobs


def _key(cell: str) -> str:
    key = re.sub(r"[\s_-]+", "_", cell.lower()).strip("_")
    return ALIASES.get(key, key)


def _is_image(key: str) -> bool:
    return bool(REFERENCE.fullmatch(key) or LATER.fullmatch(key))


def _split_header(table: Table) -> tuple[Row, list[Row]]:
    """Titles above the header, repeats of it and rows that start with # are passed over."""
    for at, header in enumerate(table.rows):
        keys = [_key(cell) for cell in header.cells]
        if "name" in keys and any(map(_is_image, keys)):
            rows = [row for row in table.rows[at + 1 :] if row.cells != header.cells]
            return header, [row for row in rows if not row.is_comment]
    raise InputError(
        f"{table.path} has no header that names the jobs and their images. "
        "Start it with a line such as: name,before,after,after2,truth"
    )


def _columns(table: Table, header: Row) -> list[str]:
    keys = [_key(cell) for cell in header.cells]
    known = ["name", "before", "after", *MASKS, *SETTINGS]
    where = f"{table.path}, line {header.line}"
    for cell, key in zip(header.cells, keys, strict=True):
        if not key or COMMENTS.fullmatch(key):
            continue
        if keys.count(key) > 1:
            raise InputError(f"{where}: the column {cell!r} comes twice. Rename or remove one.")
        if key in RESOURCES:
            raise InputError(f"{where}: {cell!r} is for the whole batch. Give it as an option.")
        if key not in known and not _is_image(key):
            close = difflib.get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(known)}."
            raise InputError(
                f"{where}: unknown column {cell!r}. {hint}\nStart a heading with # to skip it."
            )
    return keys


def _check_row(row: Row, columns: list[str]) -> None:
    for at, cell in enumerate(row.cells):
        if cell and (at >= len(columns) or not columns[at]):
            raise InputError(
                f"{cell!r} stands under no heading. Quote cells that hold the delimiter."
            )


def _check_name(name: str) -> None:
    if not name:
        raise InputError("the job has no name. Give it one; it names the job's folder.")
    unsafe = name[0] in ".=+-@~" or set(name) & set("/\\") or not name.isprintable()
    if unsafe or name.casefold() == RESULTS or len(name.encode()) > LONGEST_NAME_BYTES:
        raise InputError(
            f"{redacted(name)[:60]!r} cannot name a folder. "
            "Use a short name with no slash that starts with a letter or a digit."
        )


def _job(table: Table, line: int, cells: dict[str, str]) -> Job:
    folder = Path(table.path).absolute().parent
    given = {key: cell for key, cell in cells.items() if not is_missing(cell)}
    if cells.get("nodata", "").lower() == "none":  # Here the word is a value, not a gap.
        given["nodata"] = "none"
    reference = min(filter(_is_image, cells), key=_date_order)
    if reference not in given and "images" not in given:
        raise InputError(f"the job has no reference image. Fill in its {reference!r}.")
    images = []
    for key in sorted(filter(_is_image, given), key=_date_order):
        images += (_paths_in if key == "images" else _expanded)(given[key], folder)
    masks: dict[str, str | list[str]] = {}
    for key in MASKS:
        if key in given and DEFAULTS[key] == ():  # The option can be repeated.
            masks[key] = _paths_in(given[key], folder)
        elif key in given:
            masks[key] = relative_to(given[key], folder)
    options = {key: _option_value(table, line, key, given[key]) for key in SETTINGS if key in given}
    return Job(cells["name"], tuple(images), masks, options)


def _date_order(key: str) -> tuple[int, int, str]:
    """The reference comes first wherever its column stands, then the others by number."""
    later = LATER.fullmatch(key)
    return (1, int(later["number"] or 1), key) if later else (0, 0, key)


def _paths_in(cell: str, folder: Path) -> list[str]:
    """The files of a cell that may list several, with ``;`` or ``|`` or else spaces between."""
    if _BETWEEN_PATHS.search(cell):
        parts = _BETWEEN_PATHS.split(cell)
    elif is_remote(cell):
        parts = re.split(r"[,\s]+(?=\w+://|/vsi)|\s+", cell)
    else:
        is_one = os.path.exists(relative_to(cell, folder)) or _matches(cell, folder)
        parts = [cell] if is_one else re.split(r"[,\s]+", cell)
    return [path for part in parts if part.strip() for path in _expanded(part.strip(), folder)]


def _expanded(name: str, folder: Path) -> list[str]:
    """One path, or the files that match a pattern, in the order of their names."""
    path = relative_to(name, folder)
    is_special = path.startswith("/vsi") or not os.path.isabs(path)
    if is_special or os.path.lexists(path) or not _PATTERN.search(name):
        return [path]
    if not (matches := _matches(name, folder)):
        raise InputError(f"no file matches {name!r} in {folder}.")
    return matches


def _option_value(table: Table, line: int, name: str, cell: str) -> Any:
    """A cell as the option ``name`` takes it: one value, a list, or a tuple of numbers."""
    count = DECLARED[name].check.words
    if name == "event":
        return _iso_date(cell)
    if count == 1 and DEFAULTS[name] != ():
        return _plain(table, line, cell)
    if re.fullmatch(r"\[.*\]|\(.*\)", cell):  # A list, as Python or pandas writes one.
        cell = re.sub(r"['\"]", "", cell[1:-1])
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
    orders = [True, False]
    if cell[:4].isdecimal():
        orders = [False]
    elif cell.count(".") == 2:
        orders = [True]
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
