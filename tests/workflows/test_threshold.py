import json

import numpy as np
import pytest
import shapely
from scipy import ndimage

import changedet
from changedet.io.gdal import open_dataset
from tests.outputs import rows_of


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    images, _ = changedet.simulate(size=120, units="power", looks=2, change="mixed", seed=3)
    images[:, :4] = np.nan
    return folder, changedet.detect(images, folder)


def test_a_high_score_is_change(run):
    folder, found = run
    mask = changedet.threshold(folder / "score.tif", threshold=2.5)
    assert 0 < np.mean(mask == 1) < 1
    np.testing.assert_array_equal(mask, np.where(np.isnan(found.score), 255, found.score > 2.5))


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"threshold": 2}, lambda db: abs(db) > 2),
        ({"threshold": -2}, lambda db: db < -2),
        ({"threshold": 2, "kind": "darker"}, lambda db: db < -2),
        ({"threshold": 2, "kind": "brighter"}, lambda db: db > 2),
    ],
)
def test_a_ratio_is_cut_on_the_sides_asked_for(run, options, rule):
    folder, found = run
    mask = changedet.threshold(folder / "ratio.tif", **options)
    assert rule(found.ratio).any()
    np.testing.assert_array_equal(mask == 1, rule(found.ratio))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("correlation", {"threshold": 3}, "from -1 to 1"),
        ("ratio", {"threshold": -3, "kind": "brighter"}, "only be darker"),
        ("score", {"threshold": 3, "kind": "darker"}, "ratio.tif"),
        ("score", {"threshold": "nan"}, "must be a number"),
        ("change", {"threshold": 0.5}, "a mask already"),
    ],
)
def test_a_threshold_that_means_nothing_is_refused(run, name, options, message):
    with pytest.raises(changedet.InputError, match=message):
        changedet.threshold(run[0] / f"{name}.tif", **options)


def test_an_unknown_map_beyond_one_is_not_taken_for_correlation(run):
    with pytest.raises(changedet.InputError, match="no correlation"):
        changedet.threshold(run[1].ratio, threshold=0.5)


def test_a_gis_sees_through_unchanged_ground(run):
    with open_dataset(str(run[0] / "kind.tif")) as file:
        assert [file.colormap(1)[value][3] for value in (0, 1, 2, 3, 255)] == [0, 255, 255, 255, 0]
        assert file.nodata == 255
    assert 'label="darker"' in (run[0] / "kind.qml").read_text()


@pytest.mark.parametrize("tile", [16, None])
def test_small_regions_are_dropped_however_they_lie_across_tiles(tile):
    r = np.random.default_rng(0).random((50, 70))
    r[:3] = np.nan
    labels, _ = ndimage.label(r < 0.35, np.ones((3, 3)))
    large = (labels > 0) & (np.bincount(labels.ravel())[labels] >= 20)
    mask = changedet.threshold(r, threshold=0.35, min_size=20, tile_size=tile)
    assert 0 < large.sum() < (labels > 0).sum()
    np.testing.assert_array_equal(mask, np.where(np.isnan(r), 255, large))


@pytest.mark.parametrize(
    ("name", "level", "mean"),
    [
        ("ratio", 2, "mean_ratio_db"),
        ("score", 3, "mean_score"),
        ("correlation", 0.3, "mean_correlation"),
    ],
)
def test_polygons_and_zones_go_beside_the_mask(run, tmp_path, name, level, mean):
    folder, found = run
    options = {"threshold": level, "min_size": 5}
    changed = changedet.threshold(folder / f"{name}.tif", **options) == 1
    size, _, west, _, _, north = found.transform[:6]
    top = shapely.box(west, north - 60 * size, west + 120 * size, north)
    changedet.threshold(
        folder / f"{name}.tif", tmp_path / "a.tif", polygons=True, zones=top, **options
    )
    assert {"a.tif", "a.qml", "a.geojson", "a_zones.geojson"} < {p.name for p in tmp_path.iterdir()}

    regions = [
        f["properties"] for f in json.loads((tmp_path / "a.geojson").read_text())["features"]
    ]
    assert [region["id"] for region in regions] == list(
        range(1, ndimage.label(changed, np.ones((3, 3)))[1] + 1)
    )
    values = getattr(found, name)
    total = sum(region[mean] * region["pixels"] for region in regions)
    assert total == pytest.approx(values[changed].sum(), abs=1e-4 * changed.sum())
    (zone,) = rows_of(tmp_path / "a_zones.csv")
    assert int(zone["changed_pixels"]) == changed[:60].sum() > 0
    if name == "ratio":
        assert int(zone["darker_pixels"]) == (changed & (values < 0))[:60].sum()
        assert float(zone["mean_change_db"]) == pytest.approx(np.nanmean(values[:60]), abs=1e-4)


def test_polygons_need_a_mask_to_go_beside(run, tmp_path):
    for output in (None, tmp_path / "a.geojson"):
        with pytest.raises(changedet.InputError, match="polygons"):
            changedet.threshold(run[0] / "score.tif", output, threshold=3, polygons=True)
