import json

import numpy as np
import pyogrio
import pytest
import shapely

from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.execution.pool import Pool
from changedet.io.vector import shapes as shapes_module
from changedet.workflows.outputs import zones
from tests.io.files import save
from tests.io.vectors import GRID, burnt, on_ground, save_vector
from tests.outputs import rows_of

AOI = shapely.Polygon([(20.2, 10), (100, 15.3), (90, 80.4), (25, 70)])
LAKE = shapely.Point(60, 40).buffer(9.3)
UNCHANGED = np.zeros(GRID.shape, np.uint8)
LEFT_HALF = np.tile(np.arange(120) < 60, (96, 1)).astype(np.uint8)


def zone_table(folder, path, kind=UNCHANGED, grid=GRID, polygons=None, **maps):
    opened = zones.open_zones(path, grid, outlined=polygons is not None)
    readers = {name: lambda box, a=array: a[box.index] for name, array in maps.items()}
    zone_maps = zones.ZoneMaps(lambda box: kind[box.index], **readers)
    zones.write_zones(Pool(), opened, zone_maps, folder / "z.csv", polygons)
    return rows_of(folder / "z.csv")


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
    table = zone_table(tmp_path, tmp_path / "z.geojson")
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
    table = zone_table(tmp_path, path)
    expected = [(left, "Łódź", 10 * (3 + left % 7) * (0 <= left < 120)) for left in lefts]
    assert [(int(row["left"]), row["town"], int(row["valid_pixels"])) for row in table] == expected


@pytest.mark.parametrize("grid", [GRID, Grid.projected(GRID.shape, 3857, (0, 8e6), 100)])
def test_figures_are_weighted_by_the_part_of_each_pixel_inside(tmp_path, monkeypatch, grid):
    monkeypatch.setattr(zones, "TILE", (40, 50))
    monkeypatch.setattr(shapes_module, "PIXELS_AT_ONCE", 500)
    random = np.random.default_rng(1)
    kind = random.choice([0, 1, 2, 255], grid.shape).astype(np.uint8)
    kind[7, 9] = 2
    score, change = random.normal(size=(2, *grid.shape)).astype(np.float32)
    shed, over_the_edge = shapely.box(9.1, 7.1, 9.3, 7.4), shapely.box(100.5, 50.2, 400, 60)
    shapes = [AOI.difference(LAKE), LAKE, shed, over_the_edge]
    path = save_vector(
        tmp_path / "z.fgb", on_ground(shapes, grid.crs, grid), grid.crs.to_wkt(), SPATIAL_INDEX="NO"
    )
    table = zone_table(tmp_path, path, kind, grid, score=score, change_db=change)

    rows, columns = np.indices(grid.shape)
    pixels = shapely.box(columns, rows, columns + 1, rows + 1)
    for shape, row in zip(shapes, table, strict=True):
        weights = shapely.area(shapely.intersection(pixels, shape)) * (kind != 255)
        changed = weights * (kind > 0)
        expected = {
            "covered_share": weights.sum() / shape.area,
            "changed_share": changed.sum() / weights.sum(),
            "changed_area_m2": (changed * pixel_areas(grid, Box.whole(grid.shape))).sum(),
            "mean_score": np.average(score, weights=weights),
            "max_score": score[weights > 0].max(),
            "mean_change_db": np.average(change, weights=weights),
        }
        assert {n: float(row[n]) for n in expected} == pytest.approx(expected, rel=1e-4, abs=1e-4)
    assert (table[2]["valid_pixels"], table[2]["changed_share"]) == ("0", "1.0")


def test_a_zone_that_was_not_imaged_has_empty_cells(tmp_path):
    kind = np.where(LEFT_HALF, 255, 0).astype(np.uint8)
    shapes = on_ground([shapely.box(50, 5, 60, 9), shapely.box(900, 0, 990, 9), LAKE])
    hidden, far, half = zone_table(tmp_path, save_vector(tmp_path / "z.geojson", shapes), kind)
    for row in (hidden, far):
        filled = {name: float(cell) for name, cell in row.items() if cell and name != "fid"}
        assert filled == {"valid_pixels": 0, "covered_share": 0}
    assert float(half["covered_share"]) == pytest.approx(0.5, abs=1e-3)
    assert (half["changed_pixels"], half["changed_area_m2"]) == ("0", "0.0")


@pytest.mark.parametrize("ids", [[0, 1, 2], [17, 4, 17], [2**60, -3, None], ["a", 7, "c"]])
def test_the_ids_of_features_are_kept(tmp_path, ids):
    geometry = shapely.geometry.mapping(on_ground(LAKE))
    features = [
        {"type": "Feature", "id": each, "properties": {"name": "x"}, "geometry": geometry}
        for each in ids
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (tmp_path / "z.geojson").write_text(json.dumps(collection))
    for source in (tmp_path / "z.geojson", collection):
        table = zone_table(tmp_path, source)
        assert [row["id"] for row in table] == ["" if each is None else str(each) for each in ids]
        assert {row["valid_pixels"] for row in table} == {str(burnt(LAKE).sum())}


def test_the_key_of_a_geopackage_is_kept(tmp_path):
    columns = {"parcel": np.array([40, 700]), "name": np.array(["a", "b"], object)}
    path = save_vector(
        tmp_path / "z.gpkg",
        on_ground([AOI, LAKE]),
        columns=columns,
        layer_options={"FID": "parcel"},
    )
    assert [(r["parcel"], r["name"]) for r in zone_table(tmp_path, path)] == [
        ("40", "a"),
        ("700", "b"),
    ]


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
def test_the_vector_form_holds_the_same_table_and_the_whole_polygons(tmp_path, suffix):
    shapes = on_ground([LAKE, shapely.box(100, 50, 900, 60), shapely.box(900, 0, 990, 9)])
    columns = {"fid": np.array([7, 7, 9]), "Mean_Score": np.array(["=a", "b", "[1]"], object)}
    path = save_vector(tmp_path / "in.shp", shapes, columns=columns)
    written = tmp_path / f"zones.{suffix}"
    table = zone_table(tmp_path, path, LEFT_HALF, polygons=written, score=LEFT_HALF * 3.0)
    meta, _, wkb, arrays = pyogrio.raw.read(written)
    found = dict(zip(meta["fields"], arrays, strict=True))
    assert found["fid"].tolist() == [7, 7, 9]
    assert found["zone_Mean_Score"].tolist() == ["=a", "b", "[1]"]
    for name in list(table[0])[2:]:
        np.testing.assert_array_equal(
            found[name].astype(float), [float(row[name] or "nan") for row in table]
        )
    crs = "EPSG:4326" if suffix == "geojson" else "EPSG:32735"
    expected = on_ground([LAKE, shapely.box(100, 50, 900, 60), shapely.box(900, 0, 990, 9)], crs)
    assert meta["crs"] == crs
    missed = shapely.symmetric_difference(shapely.from_wkb(wkb), expected)
    assert (shapely.area(missed) < 1e-2 * shapely.area(expected)).all()


def test_zones_of_a_picture_are_in_pixels_or_a_raster(tmp_path):
    picture, fields = Grid(GRID.shape), [shapely.box(10, 10, 30, 20), shapely.box(50, 30, 70, 90)]
    numbers = (burnt(fields[0]) * 3 + burnt(fields[1]) * 8).astype(np.uint8)
    as_in_qgis = shapely.transform(fields, lambda points: points * (1, -1))
    sources = [
        fields,
        save_vector(tmp_path / "a.geojson", fields),
        save_vector(tmp_path / "b.shp", as_in_qgis, None),
        numbers,
    ]
    part = Box(15, 5, 96, 120)
    for source in sources:
        table = zone_table(tmp_path, source, LEFT_HALF, picture, tmp_path / "out.geojson")
        assert [(r["valid_pixels"], r["changed_share"]) for r in table] == [
            ("200", "1.0"),
            ("1200", "0.5"),
        ]
        again = zone_table(tmp_path, tmp_path / "out.geojson", LEFT_HALF, picture)
        assert [row["valid_pixels"] for row in again] == ["200", "1200"]
        table = zone_table(tmp_path, source, LEFT_HALF[part.index], picture.cropped(part))
        assert [row["covered_share"] for row in table] == ["0.5", "1.0"]
    assert [row["zone"] for row in table] == ["3", "8"]
    for crs in ("EPSG:4326", "EPSG:32735"):
        with pytest.raises(InputError, match="no CRS to place it with"):
            zone_table(
                tmp_path, save_vector(tmp_path / "c.fgb", on_ground(LAKE, crs), crs), grid=picture
            )


def test_a_georeferenced_raster_gives_zones(tmp_path):
    path = save(tmp_path / "z.tif", (burnt(LAKE) * 500 + LEFT_HALF).astype(np.int16), nodata=1)
    table = zone_table(tmp_path, path, LEFT_HALF, polygons=tmp_path / "out.gpkg")
    half = str(burnt(LAKE).sum() // 2)
    found = [(row["zone"], row["valid_pixels"], row["changed_share"]) for row in table]
    assert found == [("500", half, "0.0"), ("501", half, "1.0")]


@pytest.mark.parametrize("seed", [0, 231, 267, 299, 319])
def test_awkward_polygons_on_the_corners_of_pixels(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(zones, "TILE", (13, 11))
    random = np.random.default_rng(seed)
    tangled = shapely.polygons(random.integers(-10, 60, (3, 9, 2)) / random.choice([1, 1, 2]))
    holes = shapely.box(np.arange(1, 40, 3), 13, np.arange(2, 41, 3), 14)
    shapes = [*tangled, shapely.box(0, 0, 45, 30).difference(shapely.union_all(holes))]
    grid = Grid.projected((40, 50), 32735, (500_000, 9_000_000), 1)
    table = zone_table(tmp_path, on_ground(shapes, grid.crs, grid), np.ones((40, 50), "u1"), grid)
    expected = shapely.area(
        shapely.intersection(shapely.make_valid(shapes), shapely.box(0, 0, 50, 40))
    )
    assert [float(row["changed_area_m2"]) for row in table] == pytest.approx(expected, abs=0.02)
