import json
import pickle

import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_array_equal
from rasterio.crs import CRS
from rasterio.warp import transform

from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import ControlPoint, Grid
from changedet.io.maps import open_map
from changedet.io.masks.labels import open_labels
from tests.io.files import PLAIN, TRANSFORM, said, save

GRID = Grid((30, 40), CRS.from_epsg(32735), TRANSFORM)
WHOLE = Box.whole(GRID.shape)
TRUTH = np.zeros(GRID.shape, np.uint8)
TRUTH[5:20, 10:30] = 1
TRUTH[10:12, 15:18] = 0
WHITE, BLACK, RED = (255, 255, 255), (0, 0, 0), (255, 0, 0)


def rings(crs):
    def ring(top, left, bottom, right):
        rows, columns = np.array(
            [[top, top, bottom, bottom, top], [left, right, right, left, left]]
        )
        return np.transpose(transform(GRID.crs, crs, *GRID.locate(rows, columns))).tolist()

    return [ring(5, 10, 20, 30), ring(10, 15, 12, 18)]


def geojson(folder, document, encoding="utf-8"):
    (folder / "truth.geojson").write_text(json.dumps(document, ensure_ascii=False), encoding)
    return folder / "truth.geojson"


@pytest.mark.parametrize(
    ("array", "arguments"),
    [
        (TRUTH, {}),
        (TRUTH * 255, PLAIN),
        (TRUTH.astype(np.float32), {}),
        (TRUTH, {"nodata": 0}),
        (np.stack([TRUTH * 255] * 3), {}),
        (np.stack([TRUTH * 255, 0 * TRUTH, 0 * TRUTH]), {}),
        (1 - TRUTH, {"colormap": {0: WHITE, 1: BLACK}}),
        (TRUTH * 7, {"colormap": {0: BLACK, 7: WHITE}}),
        (TRUTH, {"colormap": {0: (200, 200, 200), 1: RED}, "nodata": 255}),
    ],
)
def test_every_form_of_a_mask_gives_the_same_labels(tmp_path, array, arguments):
    labels = open_labels(save(tmp_path / "truth.tif", array, **arguments), GRID)
    assert_array_equal(pickle.loads(pickle.dumps(labels)).read(WHOLE), TRUTH)
    assert ("would remove a class" in said(labels)) == (arguments.get("nodata") == 0)


def test_minus_one_nodata_nan_and_masked_are_ignored(tmp_path):
    values, expected = TRUTH.astype(np.float32), TRUTH.astype(np.int8)
    values[0, :3], expected[0, :3] = (-1, 9, np.nan), -1
    for source in (save(tmp_path / "t.tif", values, nodata=9), np.ma.masked_equal(values, 9)):
        assert_array_equal(open_labels(source, GRID).read(WHOLE), expected)


def test_other_values_must_be_explained():
    classes = np.array([[0, 1, 2, 3, 128]], np.uint8)
    with pytest.raises(InputError, match=r"0, 1, 2, 3, 128.*\n.*--truth-changed"):
        open_labels(classes, Grid((1, 5)))
    labels = open_labels(classes, Grid((1, 5)), changed=(2.0, 3.0), ignore=(128.0,))
    assert labels.read(Box(0, 0, 1, 5)).tolist() == [[0, 0, 1, 1, -1]]
    assert "none of the --truth-changed" in said(open_labels(classes, Grid((1, 5)), changed=(7,)))


def test_a_nodata_tag_of_255_that_removes_the_changed_class_is_announced(tmp_path):
    path = save(tmp_path / "truth.tif", TRUTH * 255, nodata=255)
    assert "--truth-changed" in said(open_labels(path, GRID), "warning")
    assert_array_equal(open_labels(path, GRID, changed=(255,)).read(WHOLE), TRUTH)


def test_a_mask_of_part_of_the_scene_ignores_the_rest(tmp_path):
    lower = Affine(10, 0, TRANSFORM.c, 0, -10, TRANSFORM.f - 80)
    labels = open_labels(save(tmp_path / "truth.tif", TRUTH[8:], transform=lower), GRID)
    assert_array_equal(labels.read(Box(8, 0, 30, 40)), TRUTH[8:])
    assert (labels.read(Box(0, 0, 8, 40)) == -1).all()
    assert "only part" in said(labels)


def test_what_cannot_be_the_mask_is_refused():
    with pytest.raises(InputError, match="shapes must match"):
        open_labels(TRUTH[1:], GRID)
    with pytest.raises(InputError, match="not a mask"):
        open_labels(np.random.default_rng(0).random(GRID.shape), GRID)
    with pytest.raises(InputError, match="no such file"):
        open_labels("truth.shp", GRID)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_polygons_are_reprojected_and_rasterised_tile_by_tile(tmp_path, encoding):
    polygon = {"type": "Polygon", "coordinates": rings("EPSG:4326")}
    features = [
        {"type": "Feature", "properties": {"name": "coulée"}, "geometry": geometry}
        for geometry in (polygon, None)
    ]
    path = geojson(tmp_path, {"type": "FeatureCollection", "features": features}, encoding)
    labels = open_labels(path, GRID)
    for box in [WHOLE, *tiles(GRID.shape, (7, 9))]:
        assert_array_equal(labels.read(box), TRUTH[box.index])


def test_polygons_in_a_declared_crs_land_on_control_points(tmp_path):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    path = geojson(
        tmp_path, {"type": "MultiPolygon", "coordinates": [rings("EPSG:3857")], "crs": crs}
    )
    points = [ControlPoint(r, c, *GRID.locate(r, c)) for r in (0, 30) for c in (0, 40)]
    for grid in (GRID, Grid(GRID.shape, GRID.crs, gcps=tuple(points))):
        assert_array_equal(open_labels(path, grid).read(WHOLE), TRUTH)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"type": "Point", "coordinates": [29, -1]}, "Point, which has no area"),
        ({"type": "Polygon", "coordinates": rings("EPSG:32735")}, "not degrees"),
        ({"type": "Polygon", "coordinates": np.flip(rings("EPSG:4326"), 2).tolist()}, "longitude"),
        ({"type": "Polygon", "coordinates": [[[1, 2]]]}, "fewer than three"),
        ([1, 2], "cannot be read as a vector file"),
    ],
)
def test_unusable_polygons_are_refused(tmp_path, document, message):
    with pytest.raises(InputError, match=message):
        open_labels(geojson(tmp_path, document), GRID)


def test_a_finished_map_keeps_zeros_and_negatives(tmp_path):
    stored = np.array([[[1, 1, 1]], [[0, -50, 999]]], np.int16)
    scaling = {"scales": [1, 0.01]}
    path = save(tmp_path / "r.tif", stored, nodata=999, attributes=scaling, tags={"window": 5})
    finished = open_map(path, band=2)
    assert_array_equal(finished.read(Box(0, 0, 1, 3)), [[0, -0.5, np.nan]])
    assert finished.all_tags["window"] == "5"
