import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.io.masks.labels import open_labels
from changedet.io.masks.truth import open_truth_labels
from tests.io.files import said
from tests.io.vectors import GRID, burnt, on_ground, save_vector

COLUMNS, ROWS, REFERENCE = [3, 70, 119], [5, 60, 0], [1, 0, 1]
POINTS = shapely.points(np.add(COLUMNS, 0.5), np.add(ROWS, 0.5))
EXPECTED = np.full(GRID.shape, -1)
EXPECTED[ROWS, COLUMNS] = REFERENCE


def table(folder, header, points, reference=REFERENCE, delimiter=",", mark="."):
    lines = [header]
    for point, value in zip(points, reference, strict=True):
        lines.append(f"{point.x:.7f}{delimiter}{point.y:.7f}{delimiter}{value}".replace(".", mark))
    (folder / "points.csv").write_text("\n".join(lines))
    return folder / "points.csv"


def labels_of(source, grid=GRID, **values):
    return open_truth_labels(source, grid, **values).read(Box.whole(grid.shape))


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp"])
@pytest.mark.parametrize("kind", [int, float, bool, str])
def test_points_of_a_vector_file_label_their_pixels(tmp_path, name, kind):
    column = np.array(list(map(kind, REFERENCE)), object if kind is str else kind)
    path = save_vector(
        tmp_path / name, on_ground(POINTS), columns={"Reference": column}, geometry_type="Point"
    )
    truth = open_truth_labels(path, GRID)
    for box in tiles(GRID.shape, (50, 70)):
        assert_array_equal(truth.read(box), EXPECTED[box.index])
    assert said(truth) == ""


@pytest.mark.parametrize(
    ("header", "crs", "spelling"),
    [
        ("lon,lat,reference", "EPSG:4326", {}),
        ("x,y,reference", "EPSG:4326", {}),
        ("X,Y,REFERENCE", GRID.crs, {}),
        (
            "Field visit\n\nEasting (m);Northing (m);Reference",
            GRID.crs,
            {"delimiter": ";", "mark": ","},
        ),
        (
            "Longitude\tLatitude\treference",
            "EPSG:4326",
            {"delimiter": "\t", "reference": ["TRUE", "no", "1.0"]},
        ),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, header, crs, spelling):
    assert_array_equal(
        labels_of(table(tmp_path, header, on_ground(POINTS, crs), **spelling)), EXPECTED
    )


def test_points_on_a_picture_count_from_the_corner_of_its_file(tmp_path):
    part = Box(4, 2, 80, 100)
    path = table(tmp_path, "x,y,reference", POINTS)
    assert_array_equal(labels_of(path, Grid(GRID.shape).cropped(part)), EXPECTED[part.index])


def test_points_that_cannot_count_are_left_out_with_a_warning(tmp_path):
    more = shapely.points([(3.2, 5.9), (9.5, 9.5), (9.1, 9.1), (20, 20), (-1, 4)])
    points = on_ground([*POINTS, *more])
    path = table(tmp_path, "lon,lat,reference", points, [*REFERENCE, 1, 0, 1, "", 1])
    assert_array_equal(labels_of(path), EXPECTED)
    warnings = said(open_truth_labels(path, GRID), "warning")
    assert all(cause in warnings for cause in ("no reference", "outside", "disagree"))


def test_other_values_can_be_named(tmp_path):
    path = table(tmp_path, "lon,lat,reference", on_ground(POINTS), [4, 2, 9])
    assert labels_of(path, changed=[4], ignore=[9])[ROWS, COLUMNS].tolist() == [1, 0, -1]


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("x,y,date", {}, "no column named 'reference'; it has x, y, date"),
        ("a,b,reference", {}, "no columns of coordinates"),
        ("lat,lon,reference", {}, "swapped"),
        ("lon,lat,reference", {"reference": [1, 2, 0]}, "line 3: the reference is '2'"),
        ("lon,lat,reference", {"reference": ["", "", ""]}, "No point .* has a reference"),
        ("lon,lat,reference\n#REF!,1,1", {}, "line 2: '#REF!' is not a number"),
        ("lon,lat,reference", {"mark": ","}, "more cells than headings"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, header, options, message):
    with pytest.raises(InputError, match=message):
        labels_of(table(tmp_path, header, on_ground(POINTS), **options))


def test_a_table_is_no_mask_unless_it_holds_polygons(tmp_path):
    with pytest.raises(InputError, match="only --truth takes a table of points"):
        open_labels(table(tmp_path, "x,y,reference", on_ground(POINTS)), GRID)
    field = shapely.box(5, 5, 30, 20)
    (tmp_path / "a.csv").write_text(f'WKT,name\n"{on_ground(field).wkt}",a\n')
    assert_array_equal(labels_of(tmp_path / "a.csv"), burnt(field))
