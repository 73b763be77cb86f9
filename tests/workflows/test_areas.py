import numpy as np
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_array_equal

import changedet
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from tests.io.files import PLAIN, pixels, power, said, save, save_dates, scene_of
from tests.io.vectors import GRID, burnt, centres_in_degrees, on_ground, save_vector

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
    area = Box(50_000, 70_000, 50_080, 70_090)
    expected = area.grown(128 if command == "detect" else 0, Endless.shape)
    assert [image.asked for image in images] == [expected] * 2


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


def flooded_scene(dates=2, shape=(400, 420)):
    """Its middle darkens from the last date but one, far beyond the edges of `INNER`."""
    images = np.random.default_rng(0).gamma(4, 0.025, (dates, *shape)).astype(np.float32)
    images[max(dates - 2, 1) :, 130:290, 140:300] /= 30
    return images


INNER = shapely.Point(215, 205).buffer(30).union(shapely.box(215, 200, 310, 210))


@pytest.mark.parametrize("options", [{}, {"kind": "flooded", "min_size": 5, "tile_size": 100}])
def test_an_area_inside_a_change_gets_the_mask_of_the_whole_scene(options):
    images = flooded_scene()
    whole = changedet.detect(images, **options)
    part = changedet.detect(images, aoi=INNER, **options)
    inside, box = burnt(INNER, Grid(images.shape[1:])), Box(175, 185, 235, 310)
    assert_array_equal(part.change == 255, ~inside[box.index])
    assert np.mean(whole.change[inside]) > 0.9
    assert np.mean(part.kind[inside[box.index]] == whole.kind[inside]) > 0.995
    assert part.summary["pixels"]["valid"] == inside.sum()
    assert_array_equal(part.correlation, changedet.correlate(images, aoi=INNER))


def test_ground_that_is_excluded_stays_out_of_the_margin():
    images, around = flooded_scene(), shapely.box(0, 0, 420, 400).difference(INNER)
    found = changedet.detect(images, aoi=INNER, exclude=around)
    images[:, burnt(around, Grid(images.shape[1:]))] = 1
    assert_array_equal(changedet.detect(images, aoi=INNER, exclude=around).score, found.score)
