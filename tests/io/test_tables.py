import csv
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.io.masks.zones import read_zones
from changedet.io.tables import read_rows, write_rows

TEXT = "site,value\nZürich,1.5\nGenève,-2\n"
CELLS = [("site", "value"), ("Zürich", "1.5"), ("Genève", "-2")]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_rows(path)

    return read


def numbers(table):
    return [[table.number(cell, row.line) for cell in row.cells] for row in table.rows]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_delimiters_and_line_ends(read, encoding, delimiter, newline):
    table = read(TEXT.replace(",", delimiter).replace("\n", newline).encode(encoding))
    assert [row.cells for row in table.rows] == CELLS
    assert (table.delimiter, table.notes) == (delimiter, ())


def test_a_legacy_code_page_is_announced(read):
    table = read(TEXT.encode("cp1252"))
    assert [row.cells for row in table.rows] == CELLS
    assert "Windows-1252" in table.notes[0].text


def test_lines_are_counted_past_sep_lines_blank_rows_and_quoted_breaks(read):
    table = read('sep=;\n\n a ; "b\nc"\n;\n1,2;3\n')
    assert [(row.line, row.cells) for row in table.rows] == [(3, ("a", "b\nc")), (6, ("1,2", "3"))]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,5;2,25\n3,0;4,125", [[1.5, 2.25], [3, 4.125]]),
        ("1.234,5;1.234", [[1234.5, 1234]]),
        ('"1,234.5","1,234"', [[1234.5, 1234]]),
        ("1.234,2.345", [[1.234, 2.345]]),
        ("1\xa0234;\u22122e-1", [[1234, -0.2]]),
        (" 1.0e+00  2 \n3 4", [[1, 2], [3, 4]]),
    ],
)
def test_spellings_of_numbers(read, text, expected):
    assert numbers(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "delimiter"),
    [
        ("Counts, site 4\na;b\n1,5;2\n3,5;4", ";"),
        ('1,"a;b;c"\n2,"d;e;f"', ","),
        ('"a,b";"c"\n"d,e";"f"', ";"),
        ('pipe 2";3\npipe 4";5', ";"),
        ("name;before;after\na;1.tif;2.tif;note\nb;3.tif;4.tif", ";"),
    ],
)
def test_titles_quotes_and_ragged_rows_do_not_hide_the_delimiter(read, text, delimiter):
    assert read(text).delimiter == delimiter


def test_missing_cells_are_nan(read):
    assert [math.isnan(value) for value in numbers(read("1,,NA"))[0]] == [False, True, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1;2\n1,234;5", "line 2: '1,234' may mean 1.234 or 1234"),
        ("1.234;5", "may mean"),
        ("1,1_0", "not a number"),
        ('1,2\n3,"4\n5,6\n', "line 2: a quote is never closed"),
        ("\n,,\n", "empty"),
        (b"PK\x03\x04rest", "workbook"),
        (b"II*\0" + b"binary" * 20, "not a text table"),
        ("1,2".encode("utf-16")[:-1], "not a text table"),
    ],
)
def test_unclear_input_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        numbers(read(content))


def test_formulas_are_defused_and_numbers_are_not(tmp_path):
    path = tmp_path / "out.csv"
    write_rows(path, ["=a"], [["=1+1", " @x", "-2+3", "a\r=b", -2.5, "-2.5", None]])
    with path.open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=a"], ["'=1+1", "' @x", "'-2+3", "a\n'=b", "-2.5", "-2.5", ""]]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_formula_appears_wherever_a_spreadsheet_splits(tmp_path, delimiter):
    names = ["a;=1+1;", "a\t@x", 'a;"=1"', "a,=1", "depth; -5"]
    write_rows(tmp_path / "out.csv", ["name", "note"], [[name, name] for name in names])
    lines = (tmp_path / "out.csv").read_text().splitlines()
    cells = [cell.strip() for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    assert [row[0] for row in csv.reader(lines[1:])] == names
    assert lines[-1] == '"depth; -5","depth; -5"'


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=5))
def test_numbers_survive_a_round_trip(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("table") / "out.csv"
    write_rows(path, ["x"] * len(values), [values])
    table = read_rows(path)
    assert [table.number(cell) for cell in table.rows[1].cells] == values


@pytest.mark.parametrize(
    ("top", "delimiter", "end"),
    [("", ",", ""), ("Districts, 2024\n\n", ";", ";"), ("sep=;\n", ";", ""), ("", ", ", "")],
)
def test_zones_as_a_spreadsheet_saves_them(tmp_path, top, delimiter, end):
    rows = [
        ["WKT", "name"],
        ['"POLYGON ((740000 9830000, 740100 9830000, 740100 9829900, 740000 9830000))"', "Zürich"],
        ["", ""],
    ]
    path = tmp_path / "zones.csv"
    path.write_text(top + "".join(f"{delimiter.join(row)}{end}\n" for row in rows), "utf-8")
    zones = read_zones(path, Grid.projected((20, 20), 32735, (740_000, 9_830_000), 10))
    assert [row[-1] for row in zones.rows] == ["Zürich"]
    assert (zones.sizes.tolist(), zones.files) == ([50], (path,))
