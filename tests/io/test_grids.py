import pytest
from affine import Affine
from numpy.testing import assert_array_equal
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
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


def test_areas_in_degrees_add_up_to_the_earth():
    grid = Grid((1800, 1), CRS.from_epsg(4326), Affine(360, 0, -180, 0, -0.1, 90))
    assert grid.row_areas(Box.whole(grid.shape)).sum() == pytest.approx(510_065_622e6, rel=1e-6)


def test_areas_allow_for_feet_and_for_web_mercator():
    one = Box(0, 0, 1, 1)
    assert Grid.projected((1, 1), 2263, (1e6, 2e5), 10).row_areas(one) == pytest.approx(9.29034)
    at_sixty_north = Grid.projected((1, 1), 3857, (0, 8_399_738), 10)
    assert at_sixty_north.row_areas(one) == pytest.approx(25, rel=0.005)
    assert Grid((1, 1)).row_areas(one) is None
