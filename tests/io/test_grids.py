import json
import pickle

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from numpy.testing import assert_array_equal
from rasterio import warp
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC

from changedet import correlate
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.io.catalogue.assemble import open_stack
from changedet.io.grids import placement
from changedet.io.options import AreaOptions, ReadOptions
from tests.io.files import PLAIN, TRANSFORM, pixels, power, said, save, scene_of

DEGREES = Affine(1 / 3000, 0, 29.2, 0, -1 / 3000, -1.5)


def moved(rows, columns):
    return Affine(10, 0, TRANSFORM.c + 10 * columns, 0, -10, TRANSFORM.f - 10 * rows)


def pair(folder, first=None, **second):
    dates = power()
    return [
        save(folder / "a.tif", dates[0], **first or {}),
        save(folder / "b.tif", dates[1], **second),
    ]


def control_points(east=0.0):
    corners = [(row, column) for row in (0, 50, 96) for column in (0, 120)]
    points = [GroundControlPoint(r, c, 29 + (c + east) / 1e4, -r / 1e4, 0) for r, c in corners]
    return {"gcps": points, "crs": "EPSG:4326", "transform": None}


def test_rounding_and_another_spelling_of_the_crs_are_one_grid(tmp_path):
    rounded = Affine(*(float(f"{value:.8g}") for value in DEGREES[:6]))
    first = {"crs": "EPSG:4326", "transform": DEGREES}
    paths = pair(tmp_path, first, crs="OGC:CRS84", transform=rounded, driver="ENVI")
    scene = scene_of(paths)
    assert (scene.grid.transform, said(scene, "warning")) == (DEGREES, "")


def test_a_whole_pixel_offset_gives_the_intersection(tmp_path):
    scene = scene_of(pair(tmp_path, transform=moved(7, -20)))
    assert (scene.grid.shape, scene.grid.transform) == ((89, 100), moved(7, 0))
    assert_array_equal(pixels(scene), [power()[0, 7:, :100], power()[1, :89, 20:]])
    assert "89 x 100" in said(scene)


def test_rotated_grids_are_intersected_too(tmp_path):
    first, second = Affine(8, 6, 1000, 6, -8, 5000), Affine(8, 6, 1080, 6, -8, 5060)
    scene = scene_of(pair(tmp_path, {"transform": first}, transform=second))
    assert (scene.grid.shape, scene.grid.transform) == ((96, 110), second)


def test_images_of_other_places_are_refused_with_the_distance(tmp_path):
    with pytest.raises(InputError, match=r"does not overlap .* 5\.0 km apart"):
        scene_of(pair(tmp_path, transform=moved(300, 400)))


def test_without_georeferencing_the_shapes_must_match(tmp_path):
    assert not scene_of(pair(tmp_path, PLAIN, **PLAIN)).grid.georeferenced
    scene = scene_of(pair(tmp_path, PLAIN))
    assert scene.grid.transform == TRANSFORM
    assert "a.tif has no georeferencing" in said(scene, "warning")
    with pytest.raises(InputError, match="image 2 is 95 x 120 pixels but image 1 is 96 x 120"):
        scene_of([power()[0], power()[1, 1:]])


def test_control_points_are_compared_and_kept(tmp_path):
    grid = scene_of(pair(tmp_path, control_points(), **control_points(0.01))).grid
    assert (len(grid.gcps), grid.crs, grid.georeferenced) == (6, CRS.from_epsg(4326), False)
    with pytest.raises(InputError, match=r"differ by up to 12\.0 pixels"):
        scene_of(pair(tmp_path, control_points(), **control_points(12)))
    with pytest.raises(InputError, match=r"a\.tif has only control points"):
        scene_of(pair(tmp_path, control_points()))


def rpcs(latitude=50.0, sample_offset=60.0):
    line, sample, one = np.eye(20)[[2, 1, 0]].tolist()
    model = RPC(
        0,
        1,
        latitude,
        0.01,
        one,
        [-c for c in line],
        48,
        48,
        10,
        0.01,
        one,
        sample,
        sample_offset,
        60,
    )
    return {"rpcs": model, **PLAIN}


def test_rpcs_are_compared_and_carried_over(tmp_path):
    paths = pair(tmp_path, rpcs(), **rpcs(sample_offset=60.2))
    correlate(paths, tmp_path / "r.tif", bounds=(9.9999, 50.0001, 10.02, 50.0051), jobs=1)
    with rasterio.open(tmp_path / "r.tif") as written:
        assert (written.shape, written.rpcs.lat_off) == ((24, 60), 50)
        assert (written.rpcs.line_off, written.rpcs.samp_off) == (24, 0)
    with pytest.raises(InputError, match=r"RPCs of .* differ by up to 7\.0 pixels"):
        scene_of(pair(tmp_path, rpcs(), **rpcs(sample_offset=67)))
    with pytest.raises(InputError, match=r"does not overlap .* 7,7\d\d\.\d km"):
        scene_of(pair(tmp_path, rpcs(), **rpcs(latitude=-20)))


@pytest.mark.parametrize("profile", [{}, PLAIN, control_points(), rpcs()])
def test_a_stored_grid_takes_later_dates(tmp_path, profile):
    paths = pair(tmp_path, profile, **profile)
    aoi = np.zeros((96, 120), bool)
    aoi[10:60, 30:100] = True
    grid = scene_of(paths, aoi=aoi).grid
    stored = Grid.from_json(json.loads(json.dumps(grid.to_json())))
    assert (stored, stored.parents) == (grid, grid.parents)
    again = open_stack(paths, ReadOptions(area=AreaOptions(aoi=aoi, grid=stored)))
    assert_array_equal(pixels(again), power()[:, 10:60, 30:100])


OTHER_GRIDS = {
    "offset by 0.30 rows and -0.40 columns": {"transform": moved(0.3, -0.4)},
    "20 x 20, not 10 x 10": {"transform": Affine(20, 0, 739_700, 0, -20, 9_830_400)},
    "7 x 7, not": {"transform": Affine(7, 0, 740_101.1, 0, -7, 9_829_901.1)},
    "flipped or rotated": {"transform": Affine(8, 6, 739_800.7, 6, -8, 9_829_500.7)},
    "EPSG:4326": {"crs": "EPSG:4326", "transform": Affine(1e-4, 0, 29.157, 0, -1e-4, -1.537)},
    "EPSG:32736": {"crs": "EPSG:32736", "transform": Affine(10, 0, 72_400, 0, -10, 9_829_700)},
}


@pytest.mark.parametrize("difference", OTHER_GRIDS)
def test_a_date_on_another_grid_gives_its_nearest_pixels(tmp_path, monkeypatch, difference):
    monkeypatch.setattr(placement, "MOST_PIXELS_READ", 2000)
    profile = {"crs": "EPSG:32735"} | OTHER_GRIDS[difference]
    scene = pickle.loads(pickle.dumps(scene_of(pair(tmp_path, **profile))))
    assert difference in said(scene, "warning")
    assert "lowers correlation" in said(scene, "warning")

    rows, columns = np.indices((96, 120)).reshape(2, -1) + 0.5
    x, y = warp.transform(
        "EPSG:32735", profile["crs"], *rasterio.transform.xy(TRANSFORM, rows, columns, offset="ul")
    )
    rows, columns = np.reshape(rasterio.transform.rowcol(profile["transform"], x, y), (2, 96, 120))
    inside = (rows >= 0) & (rows < 96) & (columns >= 0) & (columns < 120)
    expected = np.where(inside, power()[1, rows % 96, columns % 120], np.nan)
    found = np.full((96, 120), np.nan, np.float32)
    part = (
        Box.whole(scene.grid.shape).within(scene.grid.parents[0])
        if scene.grid.parents
        else Box(0, 0, 96, 120)
    )
    found[part.index] = pixels(scene)[1]
    assert np.sum(~np.isclose(found, expected, 0, 0, equal_nan=True)) <= 6  # Centres on a line.
    for box in tiles(scene.grid.shape, (23, 50)):
        assert_array_equal(scene.read(box)[0], pixels(scene)[box.index])


def test_a_flipped_complex_date_loses_nothing(tmp_path):
    dates = (np.sqrt(power(looks=1)) * np.exp(1j * power(seed=1) * 99)).astype(np.complex64)
    south_up = Affine(10, 0, 740_000, 0, 10, 9_829_040)
    paths = (
        save(tmp_path / "a.tif", dates[0]),
        save(tmp_path / "b.tif", dates[1, ::-1], transform=south_up),
    )
    scene = scene_of(paths)
    assert_array_equal(scene.read_complex(Box(0, 0, 96, 120))[0], dates)
    assert "correlation is not affected" in said(scene, "warning")


def test_half_a_pixel_repeats_and_drops_nothing(tmp_path):
    half = Affine(DEGREES.a, 0, DEGREES.c + DEGREES.a / 2, 0, DEGREES.e, DEGREES.f + DEGREES.e / 2)
    first = {"crs": "EPSG:4326", "transform": DEGREES}
    assert_array_equal(
        pixels(scene_of(pair(tmp_path, first, crs="EPSG:4326", transform=half))), power()
    )


@pytest.mark.parametrize(("crs", "edge", "size"), [(4326, 180, 1e-4), (3857, np.pi * 6378137, 10)])
def test_longitudes_wrap_at_180_degrees(tmp_path, crs, edge, size):
    east, west = (
        {"crs": f"EPSG:{crs}", "transform": Affine(size, 0, x - 50 * size, 0, -size, -1000 * size)}
        for x in (edge, -edge)
    )
    scene = scene_of(pair(tmp_path, east, **west))
    assert_array_equal(pixels(scene), power())
    assert said(scene, "warning") == ""


def ellipsoid_area(grid, box):
    steps = np.linspace(0, 1, 200)
    rows = np.concatenate([0 * steps, steps, 0 * steps + 1, steps[::-1]]) * box.shape[0] + box.top
    columns = (
        np.concatenate([steps, 0 * steps + 1, steps[::-1], 0 * steps]) * box.shape[1] + box.left
    )
    degrees = warp.transform(grid.crs, "EPSG:4326", *grid.locate(rows, columns))
    return abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*degrees)[0])


@pytest.mark.parametrize(
    ("epsg", "origin", "size"),
    [
        (4326, (179.5, 70), 0.001),
        (3857, (0, 8_400_000), 100),
        (3413, (-40_000, 50_000), 100),  # Around the pole.
        (3031, (2_000_000, 1_900_000), 100),
        (32633, (1_400_000, 5_000_000), 100),  # Far outside its zone.
        (3395, (0, 6_000_000), 30),
    ],
)
def test_areas_are_true_in_every_projection(epsg, origin, size):
    grid = Grid.projected((900, 1000), epsg, origin, size)
    for box in (Box(0, 0, 900, 1000), Box(800, 10, 830, 50)):
        assert pixel_areas(grid, box).sum() == pytest.approx(ellipsoid_area(grid, box), rel=2e-5)
    parts = [pixel_areas(grid, box).sum() for box in tiles(grid.shape, (177, 333))]
    assert sum(parts) == pixel_areas(grid, Box.whole(grid.shape)).sum()


def test_areas_in_degrees_add_up_to_the_earth():
    grid = Grid((1800, 1), CRS.from_epsg(4326), Affine(360, 0, -180, 0, -0.1, 90))
    assert pixel_areas(grid, Box.whole(grid.shape)).sum() == pytest.approx(510_065_622e6, rel=1e-6)


def test_a_map_that_is_nearly_true_keeps_its_own_areas():
    one = Box(0, 0, 1, 1)
    assert pixel_areas(Grid.projected((1, 1), 2263, (1e6, 2e5), 10), one) == pytest.approx(9.29034)
    assert pixel_areas(Grid.projected((1, 1), 32735, (740_000, 9_830_000), 10), one) == 100
    assert pixel_areas(Grid((1, 1)), one) is None
    at_sixty_north = Grid.projected((1, 1), 3857, (0, 8_399_738), 10)
    assert at_sixty_north.describe()["pixel_size_m"] == pytest.approx([5, 5], rel=0.005)
