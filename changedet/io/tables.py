"""CSV files as spreadsheets save them, and as they can safely open them."""

import csv
import io
import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath

from changedet.core.arrays import FilePath
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.io.paths import base_name
from changedet.io.remote.download import read_file

MAX_BYTES = 256 * 2**20

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
# The comma comes last, since it also turns up inside the numbers of the other layouts.
_DELIMITERS = "\t;|,"
# Only these hold zero bytes. In a short file they would also pass for the others.
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# A few names are too little to tell one code page from another, so only the Western ones compete.
_NARROW_ENCODINGS = ["utf_8", "cp1252", "latin_1"]
_DECLARED_DELIMITER = re.compile(r'"?sep=([^"\r\n])"?[^\w\r\n]*(?=[\r\n])', re.IGNORECASE)
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none"})
_SPELLINGS = {
    decimal: re.compile(
        rf"[+-]?(?=\{decimal}?\d)(\d*|[1-9]\d{{0,2}}([{other} '\u2019\xa0\u202f]\d{{3}})+)"
        rf"(\{decimal}\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/[ADV]")
_FORMULA_STARTS = ("=", "+", "-", "@")
_INNER_FORMULA = re.compile(r'([;\t\n][ "]*)(?=[=+@-])(?![+-][\d.]+(;|$))')


@dataclass(frozen=True)
class Row:
    """The stripped cells of one record, and the line of the file on which it starts."""

    line: int
    cells: tuple[str, ...]

    @property
    def is_comment(self) -> bool:
        """Whether it starts with #, other than in a spreadsheet's error such as #REF!."""
        return self.cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(self.cells[0])


@dataclass(frozen=True)
class Table:
    """The rows of a file that are not blank. ``notes`` holds any guess, for the caller to say."""

    path: str
    rows: tuple[Row, ...]
    delimiter: str
    notes: tuple[Note, ...] = ()

    def number(self, cell: str, line: int | None = None) -> float:
        """The value of a cell, with a decimal point or comma. An empty or NA cell gives NaN."""
        if is_missing(cell):
            return math.nan
        readings = _readings(cell)
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        where = self.path if line is None else f"{self.path}, line {line}"
        if not readings:
            raise InputError(f"{where}: {cell[:40]!r} is not a number. Correct or empty the cell.")
        if self._decimal_mark is not None:
            return readings[self._decimal_mark]
        if self.delimiter in ", " and "." in cell:
            return readings["."]
        low, high = sorted(readings.values())
        raise InputError(
            f"{where}: {cell!r} may mean {low:g} or {high:g}. "
            "Save the table without thousands separators, with commas between its columns."
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark on which the cells that can be read in only one way agree."""
        cells = (cell for row in self.rows for cell in row.cells if "." in cell or "," in cell)
        marks = {next(iter(found)) for found in map(_readings, cells) if len(found) == 1}
        return marks.pop() if len(marks) == 1 else None


def is_table(source: object) -> bool:
    """Whether this is the path or the URL of a table or a workbook, going by its name."""
    if not isinstance(source, str | os.PathLike):
        return False
    return base_name(os.fspath(source)).lower().endswith(_SUFFIXES)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual spellings of a missing value."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell spells a number, with either decimal mark."""
    return bool(_readings(cell))


def read_rows(path: FilePath) -> Table:
    """Read a table in any Unicode encoding, delimited by commas, semicolons, tabs or bars."""
    name = os.fspath(path)
    text, notes = _decode(_read_bytes(name), name)
    if declared := _DECLARED_DELIMITER.match(text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text)
    rows = _split(text, delimiter, name)
    if not rows:
        raise InputError(f"{name}: the table is empty.")
    return Table(name, rows, delimiter, notes)


def write_rows(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 with commas. Text that a spreadsheet would run gets a leading apostrophe."""
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        plain = csv.writer(file, lineterminator="\n")
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for row in itertools.chain([header], rows):
            cells = [_defused(cell, is_first=column == 0) for column, cell in enumerate(row)]
            # Many spreadsheets also split at semicolons and tabs, unless they are quoted.
            may_split = any(isinstance(cell, str) and re.search("[;\t]", cell) for cell in cells)
            (quoting if may_split else plain).writerow(cells)


def _defused(cell: object, is_first: bool) -> object:
    """The cell, with an apostrophe before anything that a spreadsheet would run as a formula."""
    if not isinstance(cell, (str, PurePath)):
        return cell
    text = re.sub(r"\r\n?", "\n", str(cell))
    if text.lstrip().startswith(_FORMULA_STARTS) and not is_number(text):
        text = f"'{text}"
    # One that splits at semicolons heeds our quotes only at the start of a line.
    return text if is_first else _INNER_FORMULA.sub(r"\1'", text)


def _readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that fits it."""
    cell = cell.replace("\u2212", "-")
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }


def _read_bytes(name: str) -> bytes:
    try:
        content = read_file(name, MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot read the table: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{name}: a table may hold at most {MAX_BYTES // 2**20} MB. Split it.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name}: this is a workbook or an archive. Save the sheet as CSV.")
    return content


def _decode(content: bytes, name: str) -> tuple[str, tuple[Note, ...]]:
    """The text, and a warning if its code page had to be assumed."""
    from charset_normalizer import from_bytes

    is_wide = b"\0" in content
    # Columns of numbers are no prose, so no reading is dropped for looking messy.
    readings = from_bytes(
        content,
        cp_isolation=_WIDE_ENCODINGS if is_wide else _NARROW_ENCODINGS,
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    as_utf8 = [reading for reading in readings if "utf_8" in reading.could_be_from_charset]
    reading = as_utf8[0] if as_utf8 else readings.best()
    text = str(reading or "").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or (is_wide and not set(text) & set(_DELIMITERS + "\r\n")):
        raise InputError(f"{name}: this is not a text table. Save it as CSV UTF-8.")
    if as_utf8 or is_wide:
        return text, ()
    advice = "read as Windows-1252. If names come out wrong, save it as CSV UTF-8"
    return text, (Note("warning", f"{name} is not UTF-8 and was {advice}"),)


def _find_delimiter(text: str) -> str:
    """The one with which the csv module gives the most rows of one width.

    Its own Sniffer is misled by titles and by decimal commas.
    """
    start = text[: csv.field_size_limit()]
    lines = [line for line in start.splitlines() if line.strip()][:200]

    def rows_of_one_width(delimiter: str) -> int:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        whole = (row for row in rows if not _cuts_quotes(row))
        return max(Counter(len(row) for row in whole if len(row) > 1).values(), default=0)

    best = max(_DELIMITERS, key=rows_of_one_width)
    if rows_of_one_width(best):
        return best
    words = lines[-1].split() if lines else []
    return " " if len(words) > 1 and all(is_number(w) or is_missing(w) for w in words) else ","


def _cuts_quotes(row: list[str]) -> bool:
    """Whether one cell opens a quote that another closes. A lone one may stand for inches."""
    return sum(cell.count('"') % 2 for cell in row) > 1


def _split(text: str, delimiter: str, name: str) -> tuple[Row, ...]:
    past_the_end = "\0"
    lines = [*io.StringIO(text, newline=None), past_the_end]
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for record in reader:
            rows.append(Row(line, tuple(cell.strip() for cell in record)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Check the quotes there.") from error
    if (last := rows.pop()).cells != (past_the_end,):
        raise InputError(f"{name}, line {last.line}: a quote is never closed. Close or remove it.")
    return tuple(row for row in rows if any(row.cells))
