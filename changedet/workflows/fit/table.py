"""A CSV table as a grid of numbers, with or without a title, a header and row names."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.core.arrays import FilePath, Float64
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.io.products.names import time_in
from changedet.io.tables import Row, Table, is_missing, is_number, read_rows

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
# As a spreadsheet or Earth Engine writes it. Which number is the day does not matter here.
_SPELLED_DATE = re.compile(r"\d\d?[-./]\d\d?[-./]\d{2,4}|[A-Za-z]{3} \d\d?, \d{4}")
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
# A run 0, 1, 2, ... or 1, 2, 3, ... of this length is a numbering, not data.
_SHORTEST_NUMBERING = 4


@dataclass(frozen=True)
class Headings:
    """Whether the first row and the first column are labels. ``None`` looks at the cells."""

    header: bool | None = None
    row_names: bool | None = None


def is_text_table(source: Any) -> bool:
    """Whether a source is the path of a text table."""
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith(_SUFFIXES)


def read_grid(
    path: FilePath, headings: Headings, is_series: bool = False
) -> tuple[Float64, tuple[Note, ...]]:
    """The numbers ``(rows, cols)`` with NaN where one is missing, and the guesses made.

    A series gets a column for each date, also if its rows are the dates.
    """
    table = read_rows(path)
    header, rows, header_notes = _split_header(table, _without_margins(table), headings.header)
    _check_rows(table, header, rows)
    named, name_notes = _has_row_names(table, header, rows, headings.row_names)
    notes = [*table.notes, *header_notes, *name_notes]

    kept = []
    for column in range(int(named), len(rows[0].cells)):
        if _is_remarks([row.cells[column] for row in rows]):
            notes.append(Note("guess", f"column {column + 1} of {table.path} is text: skipped"))
        else:
            kept.append(column)
    grid = _numbers(table, rows, kept)

    if is_series and named and _are_dates([row.cells[0] for row in rows]):
        columns_are_dates = header is not None and _are_dates(header.cells[1:])
        if not columns_are_dates:
            text = f"the rows of {table.path} are named by dates, so each column is one series"
            return grid.T, (*notes, Note("guess", text))
    return grid, tuple(notes)


def _split_header(
    table: Table, rows: list[Row], has_header: bool | None
) -> tuple[Row | None, list[Row], list[Note]]:
    """The header if there is one, the other rows, and a note if the header is a guess."""
    first, *others = rows
    if has_header is None:
        has_header = _is_text(first.cells[1:] or first.cells)
        if not has_header and _numbers_as_header(table, rows):
            text = f"line {first.line} of {table.path} is read as a header (--no-header overrides)"
            return first, others, [Note("guess", text)]
    return (first, others, []) if has_header else (None, rows, [])


def _has_row_names(
    table: Table, header: Row | None, rows: list[Row], given: bool | None
) -> tuple[bool, list[Note]]:
    """Whether the first column names the rows, and a note if that is a guess."""
    if given is not None:
        return given, []
    names = [row.cells[0] for row in rows]
    if _is_text(names):
        return True, []
    corner = header.cells[0] if header and len(header.cells) == len(rows[0].cells) else None
    if _numbers_as_names(names, header, corner):
        text = f"the first column of {table.path} is read as row names (--no-row-names overrides)"
        return True, [Note("guess", text)]
    return False, []


def _are_dates(cells: Sequence[str]) -> bool:
    """Each its own, for the names of sites may share the date of a survey."""
    dates = [time_in(cell) or (_SPELLED_DATE.fullmatch(cell) and cell) for cell in cells]
    return all(dates) and len(set(dates)) == len(dates)


def _without_margins(table: Table) -> list[Row]:
    """The rows less titles, footnotes and empty columns on either side."""
    rows = [row for row in table.rows if not _is_comment(row, table.delimiter)]
    body = [at for at, row in enumerate(rows) if _is_data(row)]
    if not body:
        raise InputError(f"{table.path} holds no row of numbers.")
    width = len(rows[body[0]].cells)
    # A title or a footnote fills only its first cell. A header may lack the cell in its corner.
    headers = []
    for row in rows[: body[0]]:
        if (width == 1 or any(row.cells[1:])) and len(row.cells) >= width - 1:
            headers.append(row)
    last = max(at for at, row in enumerate(rows) if at <= body[-1] or any(row.cells[1:]))
    rows = headers[-1:] + rows[body[0] : last + 1]
    starts, ends = zip(*map(_filled_span, rows), strict=True)
    left, right = min(starts), max(ends)
    return [Row(row.line, row.cells[left : right + 1]) for row in rows]


def _is_comment(row: Row, delimiter: str) -> bool:
    """With several cells, a leading ``#`` may also start a header or a row's name."""
    marked = row.cells[0].startswith("#") and not is_missing(row.cells[0])
    return marked and (delimiter == " " or not any(row.cells[1:]))


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return all(map(is_missing, filled)) or any(map(is_number, filled[1:] or filled))


def _filled_span(row: Row) -> tuple[int, int]:
    filled = [at for at, cell in enumerate(row.cells) if cell]
    return filled[0], filled[-1]


def _is_text(cells: Sequence[str]) -> bool:
    """Mostly words. One word among numbers is a slip of the keyboard, to be reported."""
    known = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(not is_number(cell) for cell in known) > len(known)


def _is_remarks(cells: Sequence[str]) -> bool:
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _numbers_as_header(table: Table, rows: list[Row]) -> bool:
    """Column numbers, or dates such as 20231203 that rise above all the data."""
    labels = _rising_integers(rows[0].cells[1:])
    if not labels or len(rows) < 2:
        return False
    cells = (cell for row in rows[1:100] for cell in row.cells[1:] if is_number(cell))
    data = np.array([table.number(cell) for cell in cells] or [np.inf])
    if is_number(rows[0].cells[0]):
        labels = _rising_integers(rows[0].cells)
    fractions = bool((data != np.round(data)).mean() > 0.9)
    if len(labels) < 2:
        return False
    return _is_numbering(labels) or fractions or bool(labels[0] > 10 * data.max())


def _numbers_as_names(names: list[str], header: Row | None, corner: str | None) -> bool:
    """Row numbers, under an empty corner or none, or counting up from the start."""
    labels = _rising_integers(names)
    if header and (corner is None or (corner == "" and all(names))):
        return True
    return _is_numbering(labels) or len(labels) >= 3 * _SHORTEST_NUMBERING


def _rising_integers(cells: Sequence[str]) -> list[float]:
    """The cells' values if they are whole and each above the last, else nothing."""
    values = [float(cell) for cell in cells] if all(map(str.isdecimal, cells)) else []
    return values if (np.diff(values) > 0).all() else []


def _is_numbering(labels: list[float]) -> bool:
    return len(labels) >= _SHORTEST_NUMBERING and labels[-1] <= len(labels)


def _check_rows(table: Table, header: Row | None, rows: list[Row]) -> None:
    if not rows:
        raise InputError(f"{table.path} holds a header but no data.")
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{table.path}, line {row.line}: {len(row.cells)} cells, but line {rows[0].line} "
                f"has {width}. Give each row the same number, with NA for a missing value."
            )
    for label in (rows[-1].cells[0], header.cells[-1] if header else ""):
        if label.lower().rstrip(":") in _SUMMARIES:
            raise InputError(f"{table.path}: {label!r} is a summary, not data. Delete it.")


def _numbers(table: Table, rows: list[Row], columns: list[int]) -> Float64:
    # Counts and labels repeat, so each spelling is parsed once.
    parsed: dict[str, float] = {}
    grid = np.empty((len(rows), len(columns)))
    for values, row in zip(grid, rows, strict=True):
        cells = [row.cells[at] for at in columns]
        parsed.update({c: table.number(c, row.line) for c in cells if c not in parsed})
        values[:] = [parsed[cell] for cell in cells]
    filled = np.flatnonzero(~np.isnan(grid).all(axis=0))
    if not filled.size:
        raise InputError(f"{table.path} holds no numbers but for its labels.")
    return grid[:, filled[0] : filled[-1] + 1]
