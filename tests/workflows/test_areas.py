import csv
import json

import numpy as np
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_array_equal

import changedet
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.execution.pool import Pool
from changedet.workflows import zones
from tests.io.files import PLAIN, pixels, power, said, save, save_dates, scene_of
from tests.io.test_vectors import centres_in_degrees
from tests.io.vectors import GRID, burnt, on_ground, save_vector

AOI = shapely.Polygon([(20.2, 10), (100, 15.3), (90, 80.4), (25, 70)])
LAKE = shapely.Point(60, 40).buffer(9.3)
PART = Box(10, 20, 80, 100)


@pytest.fixture
def dates(tmp_path):
    return save_dates(tmp_path, power())


def test_an_area_crops_the_grid_and_hides_the_rest(tmp_path, dates):
    aoi = save_vector(tmp_path / "aoi.geojson", on_ground(AOI))
    lake = save_vector(tmp_path / "lake.shp", on_ground(LAKE))
    elsewhere = save_vector(tmp_path / "sea.geojson", shapely.box(0, 0, 1, 1))
    layover = np.zeros(GRID.shape, np.uint8)
    layover[50:55], layover[60:62] = 1, 2
    expected = np.where(burnt(AOI) & ~burnt(LAKE) & (layover == 0), power(), np.nan)
    for mask in (aoi, burnt(AOI), save(tmp_path / "aoi.tif", burnt(AOI) * np.uint8(7), nodata=0)):
        scene = scene_of(dates, aoi=mask, exclude=[lake, layover, elsewhere])
        assert scene.grid == GRID.cropped(PART)
        assert_array_equal(pixels(scene), expected[PART.index])
    assert "sea.geojson touches" in said(scene, "warning")
    assert {"aoi.tif", "lake.dbf", "sea.geojson"} <= {file.name for file in scene.files}


def test_a_coarse_mask_in_another_crs_is_an_area(tmp_path, dates):
    coarse = np.zeros((50, 50), np.uint8)
    coarse[20, 20] = 1
    profile = {"crs": "EPSG:4326", "transform": Affine(0.005, 0, 29.06, 0, -0.005, -1.44)}
    square = save_vector(tmp_path / "a.geojson", shapely.box(29.16, -1.545, 29.165, -1.54))
    found = scene_of(dates, aoi=save(tmp_path / "a.tif", coarse, **profile))
    assert_array_equal(pixels(found), pixels(scene_of(dates, aoi=square)))


def test_bounds_are_degrees_or_the_coordinates_of_the_scene(tmp_path, dates):
    scene = scene_of(dates, bounds=(740_200, 9_829_200, 741_000, 9_829_900))
    assert_array_equal(pixels(scene), power()[PART.index])
    assert "--bounds in EPSG:32735" in said(scene, "guess")
    degrees = (29.159, -1.544, 29.165, -1.538)
    scene = scene_of(dates, bounds=degrees)
    drawn = scene_of(dates, aoi=save_vector(tmp_path / "a.geojson", shapely.box(*degrees)))
    assert_array_equal(pixels(scene), pixels(drawn))
    assert "--bounds in degrees" in said(scene, "guess")
    assert_array_equal(pixels(scene_of(power(), bounds=(20, 10, 100, 80))), power()[PART.index])


def test_bounds_cross_180_degrees(tmp_path):
    dates = save_dates(
        tmp_path, power(), crs="EPSG:4326", transform=Affine(0.01, 0, 179.4, 0, -0.01, -17)
    )
    assert_array_equal(
        pixels(scene_of(dates, bounds=(179.6, -17.8, -179.6, -17.1))), power()[PART.index]
    )


@pytest.mark.parametrize(("epsg", "origin"), [(32760, (819_000, 8.14e6)), (3857, (20_037e3, -2e6))])
def test_bounds_in_degrees_cross_180_on_a_projected_scene(tmp_path, epsg, origin):
    grid = Grid.projected(GRID.shape, epsg, origin, 20)
    dates = save_dates(tmp_path, power(), crs=grid.crs, transform=grid.transform)
    longitudes, _ = centres_in_degrees(grid)
    scene = scene_of(dates, bounds=(179.998, -30, -179.997, -10))
    inside = np.abs(longitudes - 179.999) < 0.001, longitudes < -179.997
    assert all(side.any() for side in inside)
    assert np.isfinite(pixels(scene)[0]).sum() == np.sum(inside)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (-1.544, 29.159, -1.538, 29.165)}, r"no pixel .* span 29\.157.* or 740000 "),
        ({"bounds": (29.165, -1.544, 29.159, -1.538)}, "west to the east"),
        ({"bounds": (740_201, 9_829_201, 740_203, 9_829_203)}, "--bounds"),
        ({"aoi": np.zeros(GRID.shape, bool)}, "No pixel .* inside --aoi"),
        ({"aoi": burnt(LAKE), "exclude": burnt(AOI)}, "inside --aoi and outside --exclude"),
        ({"exclude": power()[0]}, "not a mask"),
    ],
)
def test_an_area_that_cannot_be_meant_is_refused(dates, options, message):
    with pytest.raises(InputError, match=message):
        scene_of(dates, **options)


class Endless:
    """A scene far too large to read, which remembers what was asked of it."""

    shape, dtype, ndim = (100_000, 150_000), np.dtype("float32"), 2

    def __init__(self):
        self.asked = Box(0, 0, 0, 0)

    def __getitem__(self, key):
        box = Box.sliced(key, self.shape)
        self.asked = self.asked.joined(box)
        return power(box.shape, seed=id(self))[0]


@pytest.mark.parametrize("command", ["detect", "correlate", "inspect"])
def test_only_the_area_of_a_huge_scene_is_read(command):
    images = [Endless(), Endless()]
    options = {} if command == "inspect" else {"jobs": 1}
    getattr(changedet, command)(images, bounds=(70_000, 50_000, 70_090, 50_080), **options)
    assert [image.asked for image in images] == [Box(50_000, 70_000, 50_080, 70_090)] * 2


@pytest.mark.parametrize("profile", [{}, PLAIN])
def test_a_truth_of_the_whole_scene_is_scored_inside_the_area(tmp_path, profile):
    truth, dates = burnt(LAKE.union(shapely.box(0, 85, 120, 96))), power()
    dates[1, burnt(LAKE)] /= 20
    paths = save_dates(tmp_path, dates, **profile)
    found = [
        changedet.detect(paths, truth=truth, aoi=burnt(AOI), tile_size=t, jobs=1)
        for t in (None, 32)
    ]
    assert_array_equal(found[0].change, found[1].change)
    assert_array_equal(found[0].change == 255, ~burnt(AOI)[PART.index])
    confusion = found[0].summary["evaluation"]["confusion"]
    assert sum(confusion.values()) == burnt(AOI).sum()
    assert confusion["true_positives"] + confusion["false_negatives"] == burnt(LAKE).sum()


def zone_table(folder, path, kind, grid=GRID):
    zones.write_zones(
        Pool(), zones.open_zones(path, grid), folder / "z.csv", lambda b: kind[b.index]
    )
    with open(folder / "z.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("grid", [GRID, Grid.projected(GRID.shape, 3857, (0, 8e6), 100)])
def test_zones_may_overlap_or_lie_outside_and_tiles_change_nothing(tmp_path, monkeypatch, grid):
    kind = np.random.default_rng(0).choice([0, 1, 2, 3, 255], grid.shape).astype(np.uint8)
    twice = shapely.MultiPolygon([LAKE, shapely.box(55, 35, 140, 45)])
    shapes = [AOI, shapely.box(9000, 9000, 9100, 9100), LAKE, twice]
    path = save_vector(
        tmp_path / "z.gpkg", [*on_ground(shapes, grid.crs, grid), None], grid.crs.to_wkt()
    )
    table = zone_table(tmp_path, path, kind, grid)
    monkeypatch.setattr(zones, "TILE", (17, 29))
    assert zone_table(tmp_path, path, kind, grid) == table
    assert [row["fid"] for row in table] == list("12345")
    assert (table[1]["valid_pixels"], table[1]["changed_share"], table[4]["valid_pixels"]) == (
        "0",
        "",
        "0",
    )
    for at in (0, 2, 3):
        row, inside = table[at], burnt(shapely.get_parts(shapes[at]))
        counts = np.bincount(kind[inside])[:4]
        assert [int(row[f"{k}_pixels"]) for k in ("brighter", "darker", "decorrelated")] == list(
            counts[1:]
        )
        assert (int(row["valid_pixels"]), int(row["changed_pixels"])) == (
            counts.sum(),
            counts[1:].sum(),
        )
        assert float(row["changed_share"]) == pytest.approx(counts[1:].sum() / counts.sum())
        area = pixel_areas(grid, Box.whole(grid.shape))[inside & (kind > 0) & (kind < 255)].sum()
        assert float(row["changed_area_m2"]) == pytest.approx(area)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_attributes_of_zones_stay_as_they_were_written(tmp_path, encoding):
    first = {
        "name": "Léré",
        "code": "007",
        "big": 2**60 + 1,
        "day": "2024/09/20",
        "tags": ["a", "b"],
        "valid_pixels": 5,
    }
    second = {"name": '=HYPERLINK("x")', "code": "1e5", "big": None, "day": None, "tags": None}
    geometry = shapely.geometry.mapping(on_ground(LAKE))
    features = [{"type": "Feature", "properties": p, "geometry": geometry} for p in (first, second)]
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    (tmp_path / "z.geojson").write_text(text, encoding)
    table = zone_table(tmp_path, tmp_path / "z.geojson", np.zeros(GRID.shape, np.uint8))
    assert list(table[0].values())[:6] == [
        "Léré",
        "007",
        str(2**60 + 1),
        "2024/09/20",
        '["a", "b"]',
        "5",
    ]
    assert list(table[1].values())[:6] == ['\'=HYPERLINK("x")', "1e5", "", "", "", ""]
    assert list(table[0])[5:7] == ["zone_valid_pixels", "valid_pixels"]


@pytest.mark.parametrize("name", ["z.shp", "z.gpkg", "z.geojsonl"])
def test_many_zones_keep_their_order_though_the_far_ones_are_not_read(tmp_path, name):
    lefts = np.random.default_rng(0).permutation(np.arange(-600, 600, 10))
    shapes = on_ground(shapely.box(lefts, 0, lefts + 10, 3 + lefts % 7))
    columns = {"left": lefts, "town": np.full(lefts.size, "Łódź", object)}
    path = save_vector(tmp_path / name, shapes, columns=columns)
    (tmp_path / "z.cpg").unlink(missing_ok=True)
    if name == "z.geojsonl":  # With one id for all.
        lines = [
            json.loads(line) | {"id": 1} for line in (tmp_path / name).read_bytes().splitlines()
        ]
        (tmp_path / name).write_text("\n".join(map(json.dumps, lines)))
    table = zone_table(tmp_path, path, np.zeros(GRID.shape, np.uint8))
    expected = [(left, "Łódź", 10 * (3 + left % 7) * (0 <= left < 120)) for left in lefts]
    assert [(int(row["left"]), row["town"], int(row["valid_pixels"])) for row in table] == expected
