import numpy as np
import pytest

from changedet.core.errors import InputError
from changedet.workflows.fit.table import Headings, read_grid

GRID = [[3, 0, 2, 5], [1, 4, 4, 0], [2, 2, 7, 1], [0, 6, 1, 3]]


def csv(header=None, names=None, grid=GRID):
    rows = [[name, *row] for name, row in zip(names, grid, strict=True)] if names else grid
    return "\n".join(([header] if header else []) + [",".join(map(str, row)) for row in rows])


@pytest.fixture
def read(tmp_path):
    def read(text, **headings):
        path = tmp_path / "grid.csv"
        path.write_text(text)
        return read_grid(path, Headings(**headings))

    return read


@pytest.mark.parametrize(
    ("text", "guesses"),
    [
        (csv(), 0),
        (csv("a,b,c,d"), 0),
        (csv(None, "wxyz"), 0),
        (csv("id,a,b,c,d", "wxyz"), 0),
        (csv("a,b,c,d", "wxyz"), 0),
        (csv("2023-01-01,2023-01-13,2023-01-25,2023-02-06"), 0),
        ("Counts of cells\n\n" + csv("a,b,c,d") + "\n\nSource: the laboratory", 0),
        ("Counts,,,\n" + csv() + "\n,,,", 0),
        ("# made by a script\n" + csv().replace(",", " "), 0),
        (csv().replace("\n", ",,\n") + ",,", 0),
        ("," + csv().replace("\n", "\n,"), 0),
        (csv('"","V1","V2","V3","V4"', "1234"), 1),
        (csv("V1,V2,V3,V4", "9753"), 1),
        (csv("id,a,b,c,d", "1234"), 1),
        (csv("0,1,2,3"), 1),
        (csv("a,b,c,d").replace("\n", ",checked\n") + ",checked", 1),
        (csv("id,a,b,c,d", [""] * 4), 0),
        (csv("20230101,20230113,20230125,20230206"), 1),
        (csv("site,2019,2020,2021,2022", "wxyz"), 1),
        (csv(",0,1,2,3", "0123"), 2),
    ],
)
def test_layouts_give_the_same_grid(read, text, guesses):
    grid, notes = read(text)
    assert grid.tolist() == GRID
    assert len(notes) == guesses


def test_options_override_the_guesses(read):
    assert read(csv("0,1,2,3"), header=False)[0].tolist() == [[0, 1, 2, 3], *GRID]
    assert read(csv("id,a,b,c,d", "1234"), row_names=False)[0].shape == (4, 5)
    assert read(csv("9,8,7,6,5", "9753"), header=True, row_names=True)[0].tolist() == GRID


def test_missing_values_keep_their_place(read):
    grid, _ = read("NA,NA,NA\n1,,\n,5,NA\n7,8,9")
    assert np.nan_to_num(grid, nan=-1).tolist() == [[-1] * 3, [1, -1, -1], [-1, 5, -1], [7, 8, 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3,x,2,5\n" + csv(), "line 1: 'x' is not a number"),
        (csv() + "\nx,1,2,3", "line 5: 'x' is not a number"),
        (csv() + "\n1,2", "line 5: 2 cells"),
        (csv() + "\n1", "line 5: 1 cells"),
        (csv("id,a,b,c,d", ["w", "x", "y", "Total"]), "summary"),
        (csv("a,b,c,Sum"), "summary"),
        ("a,b\nc,d", "no row of numbers"),
    ],
)
def test_unclear_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
