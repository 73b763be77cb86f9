import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.io.terrain import open_terrain
from tests.io.files import said, save
from tests.io.vectors import GRID

WHOLE = Box.whole(GRID.shape)
# A second of arc at the scene, in metres to the south and to the east.
ARC_SECOND = (30.715, 30.911)


@pytest.mark.parametrize("seconds", [0.1, 1, 3])
def test_a_plane_has_its_slope_on_any_grid(tmp_path, seconds):
    rows, columns = np.indices((round(60 / seconds),) * 2) * seconds
    heights = 0.12 * rows * ARC_SECOND[0] - 0.16 * columns * ARC_SECOND[1]
    transform = Affine(seconds / 3600, 0, 29.155, 0, -seconds / 3600, -1.535)
    path = save(tmp_path / "dem.tif", heights, crs="EPSG:4326", transform=transform)
    assert_allclose(open_terrain(path, GRID).slope(WHOLE), np.degrees(np.arctan(0.2)), rtol=1e-3)


def test_voids_are_flat_and_tiles_change_nothing(tmp_path):
    heights = np.random.default_rng(0).integers(0, 50, GRID.shape).astype(np.int16)
    heights[40:60, 40:60] = -32768
    terrain = open_terrain(save(tmp_path / "dem.tif", heights[:80], nodata=-32768), GRID)
    slope = terrain.slope(WHOLE)
    assert (slope[40:60, 40:60] == 0).all()
    assert (slope[80:] == 0).all()
    assert 10 < np.median(slope) < slope.max() < 70
    assert "covers only part" in said(terrain, "warning")
    for box in tiles(GRID.shape, (31, 47)):
        assert_array_equal(terrain.slope(box), slope[box.index])


def test_slopes_need_the_size_of_a_pixel():
    heights = np.indices(GRID.shape)[0] * 10.0
    assert_allclose(open_terrain(heights, GRID).slope(WHOLE), 45, rtol=1e-3)
    with pytest.raises(InputError, match="size of a pixel"):
        open_terrain(heights, Grid(GRID.shape))
