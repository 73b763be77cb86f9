import json
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from affine import Affine
from rasterio import features, warp
from rasterio.crs import CRS
from scipy import ndimage

from changedet.core.grid import ControlPoint, Grid
from changedet.detection.regions import gather
from changedet.detection.regions.measures import RegionMaps
from changedet.execution.pool import Pool
from changedet.io.vector import writer
from changedet.io.vector.writer import placement_notes
from changedet.workflows.detect.run import detect
from changedet.workflows.outputs.regions import list_regions
from changedet.workflows.simulate import simulate

SHAPE = (36, 44)
WGS84 = CRS.from_epsg(4326)
CORNERS = [(row, column) for row in (0, 36) for column in (0, 44)]
GRIDS = {
    "utm": Grid.projected(SHAPE, 32735, (748_000, 9_828_000), 10),
    "south up": Grid(SHAPE, WGS84, Affine(0.01, 0, 20, 0, 0.01, 60)),
    "east of 180": Grid(SHAPE, WGS84, Affine(0.01, 0, 200, 0, -0.01, 60)),
    "utm across": Grid.projected(SHAPE, 32760, (817_000, 8_120_000), 100),
    "degrees across": Grid(SHAPE, WGS84, Affine(0.01, 0, 179.805, 0, -0.01, -17)),
    "degrees across at an edge": Grid(SHAPE, WGS84, Affine(0.125, 0, 178, 0, -0.125, -17)),
    "mercator across": Grid.projected(SHAPE, 3857, (20_035_000, -1_900_000), 100),
    "gcps across": Grid(
        SHAPE,
        WGS84,
        gcps=tuple(
            ControlPoint(r, c, (359.805 + c / 100) % 360 - 180, -17 - r / 100) for r, c in CORNERS
        ),
    ),
}


def noise(share, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.integers(1, 4, SHAPE) * (rng.random(SHAPE) < share)).astype(np.uint8)


def maps_of(kind, grid):
    values = np.random.default_rng(1).random(SHAPE, np.float32)
    values[::3, ::3] = np.nan
    readers = [lambda box, a=array: a[box.index] for array in (kind, values, 10 * values)]
    means = {"mean_correlation": readers[1], "mean_ratio_db": readers[2]}
    return RegionMaps(grid, readers[0], means=means), values


def listed(path, kind, grid):
    maps, values = maps_of(kind, grid)
    summary, notes = list_regions(Pool(), [maps], path)
    return summary | {"notes": notes}, features_of(path), values


def features_of(path):
    if path.suffix != ".gpkg":
        return json.loads(path.read_text())["features"]
    meta, _, geometries, columns = pyogrio.raw.read(path)
    return [
        {"geometry": geometry, "properties": dict(zip(meta["fields"], row, strict=True))}
        for geometry, *row in zip(shapely.from_wkb(geometries), *columns, strict=True)
    ]


def area(ring):
    x, y = (np.array(ring) - ring[0]).T
    return (x[:-1] * y[1:] - x[1:] * y[:-1]).sum() / 2


def burnt(rings):
    return features.rasterize([{"type": "Polygon", "coordinates": rings}], SHAPE) > 0


@pytest.mark.parametrize("share", [0, 0.3, 0.55, 0.7, 0.85, 1])
@pytest.mark.parametrize("tile", [(5, 7), (1, 44), (99, 99)])
def test_each_region_is_one_feature_of_simple_rings(tmp_path, monkeypatch, share, tile):
    monkeypatch.setattr(gather, "TILE", tile)
    kind = noise(share)
    summary, found, values = listed(tmp_path / "a.json", kind, Grid(SHAPE))
    labels, count = ndimage.label(kind, np.ones((3, 3)))
    assert summary["count"] == len(found) == count
    sizes = sorted(np.bincount(labels.ravel())[1:], reverse=True)
    assert [region["pixels"] for region in summary["largest"]] == sizes[:10]

    covered = np.zeros(SHAPE, int)
    for feature in found:
        polygons, known = feature["geometry"]["coordinates"], feature["properties"]
        inside = np.any([burnt(rings) for rings in polygons], axis=0)
        covered += inside
        np.testing.assert_array_equal(inside, labels == labels[inside][0])
        assert len(polygons) == ndimage.label(inside)[1]
        for shell, *holes in polygons:
            assert area(shell) > 0 > max(map(area, holes), default=-1)
            assert all(len(set(map(tuple, ring))) == len(ring) - 1 for ring in [shell, *holes])
        assert sum(area(ring) for rings in polygons for ring in rings) == known["pixels"]
        commonest = np.bincount(kind[inside]).argmax()
        assert known["kind"] == ["brighter", "darker", "decorrelated"][commonest - 1]
        finite = values[inside & ~np.isnan(values)]
        mean = pytest.approx(finite.mean(), abs=1e-4) if finite.size else None
        assert (known["mean_correlation"], known["area_m2"]) == (mean, None)
    np.testing.assert_array_equal(covered, kind > 0)


def test_the_largest_region_is_measured_and_placed(tmp_path, monkeypatch):
    monkeypatch.setattr(gather, "TILE", (8, 8))
    kind = np.zeros(SHAPE, np.uint8)
    kind[4:14, 2:42] = 2
    kind[30, 30] = 1
    summary, found, _ = listed(tmp_path / "a.json", kind, GRIDS["utm"])
    largest = summary["largest"][0]
    assert largest["box"] == {"top": 4, "left": 2, "bottom": 14, "right": 42}
    assert (largest["area_m2"], largest["row"], largest["column"]) == (40_000, 8.5, 21.5)
    x, y = warp.transform(WGS84, GRIDS["utm"].crs, [largest["longitude"]], [largest["latitude"]])
    assert (x[0], y[0]) == pytest.approx((748_220, 9_827_910), abs=0.2)
    back = warp.transform_geom(WGS84, GRIDS["utm"].crs, found[0]["geometry"])
    assert area(back["coordinates"][0][0]) == pytest.approx(40_000, rel=1e-4)


@pytest.mark.parametrize("name", GRIDS)
def test_polygons_are_wound_and_cut_as_the_standard_asks(tmp_path, name):
    _, whole, _ = listed(tmp_path / "whole.json", noise(1), GRIDS[name])
    _, found, _ = listed(tmp_path / "a.json", noise(0.6), GRIDS[name])
    assert len(whole[0]["geometry"]["coordinates"]) == 1 + ("across" in name)
    polygons = [rings for feature in found for rings in feature["geometry"]["coordinates"]]
    for shell, *holes in polygons:
        assert area(shell) > 0 > max(map(area, holes), default=-1)
        assert np.abs(shell).max() <= 180
        assert np.ptp(shell, axis=0).max() < 6
    share = sum(area(ring) for rings in polygons for ring in rings)
    share /= sum(area(rings[0]) for rings in whole[0]["geometry"]["coordinates"])
    assert share == pytest.approx((noise(0.6) > 0).mean(), rel=1e-4)


@pytest.mark.parametrize("name", GRIDS)
def test_geos_finds_every_geometry_valid(tmp_path, name):
    _, found, _ = listed(tmp_path / "changes.geojson", noise(0.62, seed=3), GRIDS[name])
    assert all(shapely.geometry.shape(feature["geometry"]).is_valid for feature in found)


@pytest.mark.parametrize("share", [0, 0.4])
@pytest.mark.parametrize("name", ["utm", "degrees across", "gcps across", "plain"])
def test_a_geopackage_holds_the_same_regions_in_the_crs_of_the_scene(
    tmp_path, monkeypatch, name, share
):
    monkeypatch.setattr(gather, "TILE", (20, 30))
    monkeypatch.setattr(writer, "BATCH_BYTES", 9000)
    grid, kind = GRIDS.get(name, Grid(SHAPE)), noise(share)
    _, expected, _ = listed(tmp_path / "a.geojson", kind, grid)
    _, found, _ = listed(tmp_path / "changes.gpkg", kind, grid)
    (tmp_path / "now!").mkdir()
    list_regions(Pool(), [maps_of(kind, grid)[0]], tmp_path / "now!" / "changes.gpkg")
    assert (tmp_path / "now!" / "changes.gpkg").stat().st_size > 0
    layer = pyogrio.read_info(tmp_path / "changes.gpkg", layer="changes")
    assert list(layer["fields"]) == [
        "id",
        "pixels",
        "area_m2",
        "kind",
        "mean_correlation",
        "mean_ratio_db",
    ]
    assert layer["crs"] == (grid.crs and grid.crs.to_string())
    for ours, theirs in zip(found, expected, strict=True):
        assert {k: v if v == v else None for k, v in ours["properties"].items()} == theirs[
            "properties"
        ]
        assert ours["geometry"].is_valid
    if share:
        transform = GRIDS["degrees across"].transform if grid.gcps else grid.transform
        shapes = [feature["geometry"] for feature in found]
        np.testing.assert_array_equal(
            features.rasterize(shapes, SHAPE, transform=transform), kind > 0
        )


def test_layers_do_not_join_and_a_mean_is_that_of_the_whole_region(monkeypatch):
    monkeypatch.setattr(gather, "TILE", (8, 8))
    status = np.zeros(SHAPE, np.uint8)
    status[2:20, 2:20], status[2:20, 20:30] = 1, 2
    depth = np.random.default_rng(0).random(SHAPE)
    layers = [
        RegionMaps(
            GRIDS["utm"],
            lambda box, code=code: (status * (status == code))[box.index],
            {code: name},
            means={"depth": lambda box: depth[box.index]},
        )
        for code, name in ((2, "over"), (1, "lasting"))
    ]
    summary, _ = list_regions(Pool(), layers)
    assert [(r["kind"], r["pixels"]) for r in summary["largest"]] == [
        ("lasting", 324),
        ("over", 180),
    ]
    for code, region in enumerate(summary["largest"], 1):
        assert region["depth"] == pytest.approx(depth[status == code].mean(), abs=1e-4)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (Grid(SHAPE), "in pixels"),
        (Grid(SHAPE, None, Affine.scale(2)), "in pixels"),
        (
            Grid(SHAPE, CRS.from_wkt('LOCAL_CS["site",UNIT["metre",1]]'), Affine.scale(2)),
            "in pixels",
        ),
        (Grid(SHAPE, WGS84, gcps=(ControlPoint(0, 0, 5, 5),)), "in pixels"),
        (GRIDS["gcps across"], "control points"),
    ],
)
def test_doubtful_placement_is_said(grid, words):
    (note,) = placement_notes(Path("changes.geojson"), grid)
    assert words in note.text


def test_a_region_too_ragged_to_hold_keeps_its_figures_and_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(gather, "TILE", (8, 8))
    _, whole, _ = listed(tmp_path / "a.json", noise(0.5), GRIDS["utm"])
    monkeypatch.setattr(gather, "MAX_CORNERS", 300)
    summary, found, _ = listed(tmp_path / "b.json", noise(0.5), GRIDS["utm"])
    (note,) = summary["notes"]
    assert f"{summary['largest'][0]['pixels']} pixels" in note.text
    for collection in (whole, found):
        collection.sort(key=lambda feature: str(feature["properties"]))
    assert [f["properties"] for f in found] == [f["properties"] for f in whole]
    lost = [
        f["geometry"] for f, w in zip(found, whole, strict=True) if f["geometry"] != w["geometry"]
    ]
    assert lost == [None]


def test_detect_drops_specks_and_writes_the_same_polygons_for_any_tiling(tmp_path):
    simulate(tmp_path, size=(130, 150))
    images = [tmp_path / f"{name}.tif" for name in "IJK"]
    plain = detect(images, threshold=0.6)
    assert "regions" not in plain.summary
    labels, _ = ndimage.label(plain.change == 1, np.ones((3, 3)))
    large = (labels > 0) & (np.bincount(labels.ravel())[labels] >= 12)
    assert 0 < large.sum() < (labels > 0).sum()
    texts = set()
    for tile in (None, 32):
        folder = tmp_path / str(tile)
        found = detect(images, folder, threshold=0.6, min_size=12, polygons=True, tile_size=tile)
        np.testing.assert_array_equal(found.change == 1, large)
        texts.add((folder / "changes.geojson").read_text())
    (text,) = texts
    areas = [feature["properties"]["area_m2"] for feature in json.loads(text)["features"]]
    assert sum(areas) == found.summary["changed_area_m2"] == 100 * large.sum()
