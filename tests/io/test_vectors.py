import gzip
import json
import shutil
import zipfile

import numpy as np
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_array_equal
from rasterio.crs import CRS

from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import WGS84, Grid
from changedet.io.masks.labels import files_of, open_labels
from tests.io.files import said, save
from tests.io.server import serving
from tests.io.vectors import GRID, burnt, centres_in_degrees, on_ground, save_vector

FIELD = shapely.Point(50.2, 40.1).buffer(30).difference(shapely.box(40, 30, 55, 45))


def marked(source, grid=GRID):
    return open_labels(source, grid).read(Box.whole(grid.shape)) == 1


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("a.shp", "EPSG:32736"),
        ("a b!#.gpkg", "EPSG:3857"),
        ("a.fgb", "EPSG:32735"),
        ("a.kml", "EPSG:4326"),
        ("a.gml", "EPSG:4326"),
        ("a.geojsonl", "EPSG:4326"),
        ("a.gdb", "EPSG:4326"),
    ],
)
def test_every_format_gives_the_same_mask(tmp_path, name, crs):
    plain = tmp_path / f"plain.{name.partition('.')[2]}"
    shape = shapely.force_3d(on_ground(FIELD, crs), 7) if "kml" in name else on_ground(FIELD, crs)
    driver = {".kml": "KML", ".gdb": "OpenFileGDB"}.get(plain.suffix)
    save_vector(
        plain, shape, crs, driver=driver, geometry_type="Polygon Z" if "kml" in name else "Polygon"
    )
    path = plain.rename(tmp_path / name) if "gpkg" in name else plain
    assert_array_equal(marked(path), burnt(FIELD))
    assert said(open_labels(path, GRID)) == ""


def test_a_shapefile_is_found_deep_in_a_zip_and_its_sidecars_are_inputs(tmp_path):
    path = save_vector(tmp_path / "a.shp", on_ground(FIELD))
    assert {file.suffix for file in files_of(path)} >= {".shp", ".shx", ".dbf", ".prj"}
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("metadata.json", "{}")
        for file in files_of(path):
            archive.write(file, f"delivery/vector/{file.name}")
            archive.writestr(f"__MACOSX/delivery/._{file.name}", "")
    assert_array_equal(marked(tmp_path / "a.zip"), burnt(FIELD))
    assert files_of(str(tmp_path / "a.zip")) == (tmp_path / "a.zip",)


def test_vectors_are_read_from_a_server_and_from_a_folder_of_any_name(tmp_path, monkeypatch):
    (tmp_path / "a").mkdir()
    for name in ("a.shp", "a.gpkg"):
        save_vector(tmp_path / "a" / name, on_ground(FIELD, "EPSG:3857"), "EPSG:3857")
    folder = (tmp_path / "a").rename(tmp_path / "now!")
    assert_array_equal(marked(folder / "a.shp"), burnt(FIELD))
    with serving(folder, monkeypatch) as server:
        for name in ("a.shp", "a.gpkg?token=1"):
            assert_array_equal(marked(f"{server.url}/{name}"), burnt(FIELD))
        with pytest.raises(InputError, match="cannot be fetched"):
            marked(f"{server.url}/missing.geojson")


def test_layers_and_archives_are_named_in_the_ways_of_other_tools(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_vector("a.gpkg", on_ground(shapely.box(0, 0, 9, 9)), layer="area")
    save_vector("a.gpkg", on_ground(FIELD), layer="flood")
    save_vector("a.geojson", on_ground(FIELD))
    (tmp_path / "a.geojson.gz").write_bytes(gzip.compress((tmp_path / "a.geojson").read_bytes()))
    with zipfile.ZipFile("a.zip", "w") as archive:
        for file in files_of(save_vector("a.shp", on_ground(FIELD))):
            archive.write(file, file.name)
    shutil.copy("a.zip", "download")
    with serving(tmp_path, monkeypatch) as server:
        remote = ["{}/a.gpkg|layername=flood", "{}/download?as=shp", "/vsizip/vsicurl/{}/a.zip"]
        for name in ["a.geojson.gz", "/vsizip/a.zip", "zip://a.zip", "zip+{}/a.zip", *remote]:
            assert_array_equal(marked(name.format(server.url)), burnt(FIELD), name)


def test_among_several_layers_of_polygons_the_user_chooses(tmp_path):
    path = save_vector(
        tmp_path / "a.gpkg", shapely.Point(1, 2), layer="towns", geometry_type="Point"
    )
    save_vector(path, on_ground(FIELD), layer="flood")
    assert_array_equal(marked(path), burnt(FIELD))
    save_vector(path, on_ground(shapely.box(0, 0, 120, 50)), layer="area")
    with pytest.raises(InputError, match=r"flood, area\. Name one, as in .*a\.gpkg:flood"):
        marked(path)
    for name in (f"{path}:flood", f"{path}|layername=flood"):
        assert_array_equal(marked(name), burnt(FIELD))
    with pytest.raises(InputError, match="no layer 'fire'"):
        marked(f"{path}:fire")


def test_the_folders_of_a_kml_file_all_count_and_its_pins_do_not(tmp_path):
    shapes = [shapely.box(5, 5, 20, 20), shapely.box(40, 40, 60, 70)]
    rings = [" ".join(f"{x},{y}" for x, y in on_ground(s).exterior.coords) for s in shapes]
    folder = (
        "<Folder><name>{}</name><Placemark><Point><coordinates>29.16,-1.54</coordinates></Point>"
        "</Placemark><Placemark><Polygon><outerBoundaryIs><LinearRing><coordinates>{}</coordinates>"
        "</LinearRing></outerBoundaryIs></Polygon></Placemark></Folder>"
    )
    body = "".join(map(folder.format, "ab", rings))
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr(
            "doc.kml",
            f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>',
        )
    assert_array_equal(marked(tmp_path / "a.kmz"), burnt(shapes))
    assert "only its polygons count" in said(open_labels(tmp_path / "a.kmz", GRID), "warning")


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32735"])
def test_a_file_without_a_crs_is_placed_with_a_warning(tmp_path, crs):
    path = save_vector(tmp_path / "a.shp", on_ground(FIELD, crs), None)
    assert_array_equal(marked(path), burnt(FIELD))
    assert "has no CRS" in said(open_labels(path, GRID), "warning")


@pytest.mark.parametrize("suffix", ["shp", "geojson", "gpkg", "fgb", "geojsonl"])
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    save_vector(path, [on_ground(FIELD)] * 40)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 51 // 80])
    with pytest.raises(InputError, match=f"a.{suffix}"):
        marked(path)


@pytest.mark.parametrize("seed", range(8))
def test_tangled_polygons_are_burnt_as_gdal_burns_them_in_any_tiles(tmp_path, seed):
    random = np.random.default_rng(seed)
    centres, sizes = random.uniform(0, 120, (4, 1, 2)), random.choice([10, 40, 150], (4, 1, 1))
    shapes = shapely.polygons(centres + sizes * random.normal(size=(4, 7, 2)))
    labels = open_labels(
        save_vector(tmp_path / "a.fgb", on_ground(shapes, GRID.crs), "EPSG:32735"), GRID
    )
    for box in [Box.whole(GRID.shape), *tiles(GRID.shape, (31, 47))]:
        assert_array_equal(labels.read(box), burnt(shapes)[box.index])


def test_far_polygons_mark_nothing_and_a_box_around_the_world_marks_all(tmp_path):
    far = [shapely.box(x, -20, x + 25, 20) for x in (-175, -160, -75, 100, 112)]
    assert_array_equal(
        marked(save_vector(tmp_path / "a.geojson", [*far, on_ground(FIELD)])), burnt(FIELD)
    )
    for box in [
        (-180, -90, 180, 90),
        (-179, -80, 179, 80),
        (0, -90, 360, 90),
        (-180, -10, 180, 10),
    ]:
        assert marked(save_vector(tmp_path / "b.geojson", shapely.box(*box))).all()


ACROSS = {
    "degrees": Grid((60, 80), WGS84, Affine(0.01, 0, 179.6, 0, -0.01, -16.7)),
    "degrees, negative": Grid((60, 80), WGS84, Affine(0.01, 0, -180.4, 0, -0.01, -16.7)),
    "utm": Grid.projected((60, 80), 32760, (780_000, 8_150_000), 1000),
    "mercator": Grid.projected((60, 80), 3857, (20_000_000, -1_890_000), 1000),
}
SPELLINGS = {
    "cut": [shapely.box(179.8, -17.1, 180, -16.9), shapely.box(-180, -17.1, -179.7, -16.9)],
    "past 180": shapely.box(179.8, -17.1, 180.3, -16.9),
    "jumping": shapely.box(179.8, -17.1, -179.7, -16.9),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", ACROSS)
def test_polygons_wrap_at_180_degrees(tmp_path, name, spelling):
    x, y = centres_in_degrees(ACROSS[name])
    expected = ((x > 179.8) | (x < -179.7)) & (abs(y + 17) < 0.1)
    assert_array_equal(
        marked(save_vector(tmp_path / "a.geojson", SPELLINGS[spelling]), ACROSS[name]), expected
    )


@pytest.mark.parametrize("name", ACROSS)
def test_a_raster_of_the_world_wraps_too(tmp_path, name):
    world = np.random.default_rng(0).integers(0, 2, (10, 3600), np.uint8)
    path = save(
        tmp_path / "a.tif", world, crs="EPSG:4326", transform=Affine(0.1, 0, -180, 0, -0.1, -16.5)
    )
    x, y = centres_in_degrees(ACROSS[name])
    rows, columns = (-16.5 - y) * 10, (x + 180) * 10
    # Positions are good to a hundredth of the scene's pixel, which is a tenth of the raster's.
    clear = (abs(rows % 1 - 0.5) < 0.499) & (abs(columns % 1 - 0.5) < 0.499)
    expected = world[rows.astype(int), columns.astype(int)]
    assert_array_equal(marked(path, ACROSS[name])[clear], expected[clear])


def test_polygons_reach_a_pole(tmp_path):
    grid = Grid.projected((60, 80), 3031, (-30_300, 20_300), 1000)
    x, y = centres_in_degrees(grid)
    shapes = [shapely.box(-180, -90, 180, -89.9), shapely.box(100, -90, 170, -60)]
    expected = (y < -89.9) | ((x > 100) & (x < 170))
    assert np.sum(marked(save_vector(tmp_path / "a.geojson", shapes), grid) != expected) == 0


def test_a_small_polygon_in_utm_lands_on_a_map_of_the_world(tmp_path):
    grid = Grid((180, 360), WGS84, Affine(1, 0, -180, 0, -1, 90))
    path = save_vector(tmp_path / "a.fgb", shapely.box(4e5, 5e6, 6e5, 5.1e6), "EPSG:32633")
    assert np.argwhere(marked(path, grid)).tolist() == [[44, 194], [44, 195]]


def test_long_edges_cost_only_their_part_in_the_scene_and_too_many_are_refused(tmp_path):
    rows = np.linspace(-1.5371, -1.5455, 9000)
    zigzag = np.column_stack([np.arange(9000) % 2 * 60, rows]).tolist()
    document = {
        "type": "Polygon",
        "coordinates": [[*zigzag, [-1, rows[-1]], [-1, rows[0]], zigzag[0]]],
    }
    (tmp_path / "a.geojson").write_text(json.dumps(document))
    assert marked(tmp_path / "a.geojson").mean() == pytest.approx(0.5, abs=0.05)
    huge = Grid((17_000, 25_000), CRS.from_epsg(32735), GRID.transform)
    with pytest.raises(InputError, match="the limit is 5,000,000"):
        open_labels(tmp_path / "a.geojson", huge)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [('"Feature"', '"feature"'), ('"Polygon"', '"Poligon"'), ("[[[", "[[null,[")],
)
def test_a_malformed_feature_is_not_dropped(tmp_path, right, wrong):
    shape = json.loads(shapely.to_geojson(on_ground(FIELD)))
    features = [{"type": "Feature", "geometry": each} for each in (shape, shape, None)]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (path := tmp_path / "a.geojson").write_text(text)
    assert_array_equal(marked(path), burnt(FIELD))
    path.write_text(text.replace(right, wrong, 1))
    with pytest.raises(InputError, match=r"a\.geojson"):
        marked(path)


def test_a_mask_in_no_known_format_might_have_been_either_kind(tmp_path):
    (path := tmp_path / "area.wkt").write_text(FIELD.wkt)
    with pytest.raises(InputError, match="neither a raster nor a vector file"):
        marked(path)


class Layer:
    """As a GeoDataFrame presents itself."""

    def __init__(self, shape, crs):
        self.crs = crs
        feature = {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
        self.__geo_interface__ = {"type": "FeatureCollection", "features": [feature]}


def test_a_mask_may_be_a_geometry():
    degrees, metres = on_ground(FIELD), on_ground(FIELD, GRID.crs)
    layer = Layer(on_ground(FIELD, "EPSG:3857"), "EPSG:3857")
    for source in (degrees, metres, degrees.__geo_interface__, [degrees, degrees], layer):
        assert_array_equal(marked(source), burnt(FIELD))
        assert said(open_labels(source, GRID), "warning") == ""
    assert_array_equal(marked(FIELD, Grid(GRID.shape)), burnt(FIELD))
    with pytest.raises(InputError, match="No polygon of the geometry touches"):
        marked(shapely.box(0, 0, 1, 1))
