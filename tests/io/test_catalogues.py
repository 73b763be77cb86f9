"""STAC items as inputs, and the search that finds them, against servers on loopback."""

import copy
import json
import pickle
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pystac
import pytest
import rasterio
import rasterio.shutil
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.warp import transform_bounds

import changedet
from changedet.cli.main import run
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.io.catalogue.assemble import open_stack
from changedet.io.gdal import gdal_runtime
from changedet.io.maps import open_map
from changedet.io.remote import blocks
from changedet.io.stac import client, services
from tests.io import catalogues
from tests.io.catalogues import (
    PERIOD,
    POWER,
    SHADOW,
    SHAPE,
    TIMES,
    add_api,
    africa,
    opera,
    planetary_computer,
    save_items,
    series,
)
from tests.io.files import said, save
from tests.io.server import serving
from tests.outputs import contents

EXPECTED = POWER.swapaxes(0, 1).copy()
EXPECTED[(..., *SHADOW)] = np.nan


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "served").mkdir()
    monkeypatch.chdir(tmp_path)
    with serving(tmp_path / "served", monkeypatch) as running:
        monkeypatch.setenv("AWS_S3_ENDPOINT", running.url)
        monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "YES")
        yield running


def in_degrees(top, left, bottom, right):
    west, north = catalogues.TRANSFORM @ (left, top)
    east, south = catalogues.TRANSFORM @ (right, bottom)
    return transform_bounds(catalogues.CRS, 4326, west, south, east, north)


AROUND = in_degrees(0, 0, *SHAPE)


def read(images):
    with gdal_runtime():
        stack = pickle.loads(pickle.dumps(open_stack(images)))  # As a worker gets it.
        return stack, stack.read(Box.whole(stack.grid.shape))


def search(root, collection="any", output="items.json", **options):
    options = {"bounds": AROUND, "dates": PERIOD} | options
    return changedet.search(root, output, collection=collection, **options)


def test_real_scenes_behind_a_real_api_give_the_mask_of_the_files(server, real_data, monkeypatch):
    files = sorted((real_data / "stacks/darkening").glob("*.tif"))
    items = {}
    for number, file in enumerate(files):
        day, polarisation = file.stem.split("_")
        rasterio.shutil.copy(file, server.folder / f"{number}.tif", driver="COG")
        new = catalogues.item(
            day, "rtc", datetime.fromisoformat(day), catalogues.bounds_of(file), {}
        )
        asset = {"href": f"{server.url}/{number}.tif", "roles": ["data"]}
        items.setdefault(day, new)["assets"][polarisation.lower()] = asset
    monkeypatch.setattr(client, "PAGE_ITEMS", 8)
    with catalogues.real_api(save_items(Path("all.json"), list(items.values()))) as root:
        command = [
            "search",
            root,
            "--collection",
            "rtc",
            "--bounds",
            "-120",
            "35",
            "-119.8",
            "35.4",
        ]
        assert run([*command, "--dates", "2021-11-25/2025-01-02", "-o", "items.json"]) == 0
    last_four = {"event": "2025-01-01", "dates": f"{files[-8].name[:8]}/"}
    found = changedet.detect("items.json", **last_four)
    expected = changedet.detect(files, **last_four)
    assert len(json.loads(Path("items.json").read_text())["features"]) == 20
    assert (expected.change == 1).any()
    assert_array_equal(found.change, expected.change)


@pytest.mark.parametrize("form", [planetary_computer, opera, africa])
def test_each_catalogue_gives_its_times_tracks_masks_and_mosaics(server, form):
    items = series(form, server)[::-1]
    server.fault = lambda number, _: 503 if number % 7 == 1 else None
    stack, values = read(search(add_api(server, items), items[0]["collection"]))
    assert stack.bands == ("VV", "VH")
    assert [each.time for each in stack.acquisitions] == TIMES[:3]
    assert {each.track.split()[-1] for each in stack.acquisitions} == {"44"}
    assert_array_equal(values, EXPECTED[:, :3])
    assert not [line for line in server.requests if "closed" in line or "ANGLE" in line]


def test_a_reprocessed_copy_replaces_the_older_one_whole(server):
    older = opera(server.folder, server.url, 1, processed="20240601T000000", gain=3)
    older[0]["properties"]["datetime"] = "2024-05-14T05:10:11Z"
    stack, values = read(save_items(Path("items.json"), [*series(opera, server), *older]))
    assert_array_equal(values, EXPECTED[:, :3])
    assert "reprocessed" in said(stack)
    assert not [line for line in server.requests if "20240601T" in line]


def test_copies_without_a_burst_are_known_by_footprint_and_date_of_update(server):
    items = series(planetary_computer, server)
    older = copy.deepcopy(items[1]) | {"id": "older", "assets": items[0]["assets"]}
    older["properties"]["updated"] = "2024-06-01T00:00:00Z"
    items[1]["properties"]["updated"] = "2024-07-01T00:00:00Z"
    for listed in ([older, *items], [*items, older]):
        assert_array_equal(read(save_items(Path("items.json"), listed))[1], EXPECTED[:, :3])


def test_items_a_static_catalogue_and_pystac_objects_are_inputs(server):
    folder = server.folder
    items = [pystac.Item.from_dict(each) for each in series(planetary_computer, server)]
    for asset in (asset for item in items for asset in item.assets.values()):
        asset.href = asset.href.replace(server.url, str(folder))
    catalog, year = pystac.Catalog("all", "All"), pystac.Catalog("2024", "A year")
    catalog.add_child(year)
    year.add_items(items)
    catalog.normalize_hrefs(str(folder / "stac"))
    catalog.make_all_asset_hrefs_relative()
    catalog.save(pystac.CatalogType.SELF_CONTAINED)
    year_file = folder / "stac/2024/catalog.json"
    looping = json.loads(year_file.read_text())
    looping["links"].append({"rel": "child", "href": "../catalog.json"})
    item_files = sorted(folder.glob("stac/2024/*/*.json"), reverse=True)
    opened = pystac.Catalog.from_file(folder / "stac/catalog.json")
    assert_array_equal(read(opened)[1], EXPECTED[:, :3])
    year_file.write_text(json.dumps(looping))
    for images in (
        folder / "stac/catalog.json",
        folder / "stac",
        f"{server.url}/stac/catalog.json",
        item_files,
        [pystac.Item.from_file(file) for file in item_files],
        pystac.ItemCollection(series(planetary_computer, server)),
    ):
        assert_array_equal(read(images)[1], EXPECTED[:, :3], str(images))


def test_an_item_beside_its_downloaded_files_is_only_a_sidecar(server):
    files = [catalogues.save(Path(f"2024050{n + 1}.tif"), POWER[n, 0]) for n in range(2)]
    Path("item.json").write_text(json.dumps(series(planetary_computer, server)[0]))
    assert_array_equal(read([*files, "item.json"])[1][0], POWER[:2, 0])
    assert not server.requests


def test_scale_units_nodata_and_mask_classes_come_from_the_item(server):
    items = []
    for date in range(2):
        stored = np.round(1000 * np.log10(POWER[date, 0])).astype(np.int16)
        stored[:5] = 77
        mask = np.full(SHAPE, 4, np.uint8)
        mask[SHADOW] = 0
        classes = [{"value": 4, "name": "valid"}, {"value": 0, "name": "layover"}]
        band = {"nodata": 77, "scale": 0.01, "unit": "dB"}
        assets = {
            "data": {
                "href": str(catalogues.save(Path(f"a{date}.tif"), stored)),
                "raster:bands": [band],
            },
            "flags": {
                "href": str(catalogues.save(Path(f"b{date}.tif"), mask)),
                "roles": ["data-mask"],
                "classification:classes": classes,
            },
        }
        stated = {"sar:polarizations": ["HH"]}
        items.append(catalogues.item(str(date), "own", TIMES[date], AROUND, assets, **stated))
    stack, values = read(save_items(Path("items.json"), items))
    expected = EXPECTED[:1, :2].copy()
    expected[:, :, :5] = np.nan
    assert stack.bands == ("HH",)
    assert_allclose(values, expected, rtol=0.002)


@pytest.mark.parametrize("kind", ["bounds", "geometry", "raster"])
def test_the_area_of_the_search_is_the_default_area(server, kind):
    box = in_degrees(8, 24, 56, 80)
    marked = np.zeros(SHAPE, np.uint8)
    marked[8:56, 24:80] = 1
    area = {
        "bounds": {"bounds": box},
        "geometry": {"bounds": None, "aoi": shapely.box(*box)},
        "raster": {"bounds": None, "aoi": catalogues.save(Path("area.tif"), marked)},
    }[kind]
    items = search(add_api(server, series(opera, server)), **area)
    options = {"estimator": "moments", "looks": 5}
    assert changedet.correlate(items, **options).shape[-2:] == (48, 56)
    assert changedet.correlate(items, bounds=AROUND, **options).shape[-2:] == SHAPE
    if kind == "bounds":  # The score depends on the margin around the area too.
        on_disk = changedet.detect(server.folder, bounds=box)
        assert_array_equal(changedet.detect(items).score, on_disk.score)


def test_a_first_date_that_grazes_the_area_does_not_cut_it(server, caplog):
    items = [series(opera, server, [0])[1], *series(opera, server, [1, 2])]
    described = changedet.inspect(search(add_api(server, items)))
    assert (described["grid"]["rows"], described["grid"]["columns"]) == SHAPE
    assert described["images"][0]["file"] == items[0]["assets"]["0_VV"]["href"]
    assert "different extents" not in caplog.text


def test_a_search_prints_the_dates_and_what_each_covers(server, capsys):
    items = series(opera, server, [0, 1])[:3] + series(planetary_computer, server, [2])
    items[-1]["properties"]["sat:relative_orbit"] = 117
    box = map(str, in_degrees(0, 0, *SHAPE))
    command = ["search", add_api(server, items), "--collection", "any", "--bounds", *box]
    assert run([*command, "--dates", "2024-05-01/", "-o", "items.json"]) == 0
    assert [line.split() for line in capsys.readouterr().out.splitlines()[1:4]] == [
        ["2024-05-02", "05:10", "orbit", "44", "VV", "VH", "2", "100%"],
        ["2024-05-14", "05:10", "orbit", "44", "VV", "VH", "1", "56%"],
        ["2024-05-26", "05:10", "descending", "117", "VV", "VH", "1", "100%"],
    ]
    found = search(f"{server.url}/api", output=None, track=117)
    assert [each["id"] for each in found["features"]] == [items[-1]["id"]]
    assert len(pystac.ItemCollection.from_file("items.json")) == 4


def test_a_next_link_that_loops_ends_the_search(server, caplog):
    items = series(opera, server)
    assert len(search(add_api(server, items, loops=True), output=None)["features"]) == 6
    assert "loops" in caplog.text
    with pytest.raises(InputError, match="loops after 6 of 9"):
        search(add_api(server, items, loops=True, matched=9))


@pytest.mark.parametrize("promised_seconds", [30, 3600])
def test_a_token_is_renewed_in_a_long_run_and_written_nowhere(
    server, monkeypatch, capfd, promised_seconds
):
    """Each token serves for ten requests, whatever it promises. GDAL renews in its last minute."""
    tokens, uses = [], []

    def issue(_):
        tokens.append(f"sig=hush{len(tokens)}")
        expiry = datetime.fromtimestamp(time.time() + promised_seconds, UTC)
        return {"token": tokens[-1], "msft:expiry": f"{expiry:%Y-%m-%dT%H:%M:%SZ}"}

    def unsigned(_, request):
        if ".tiff" in request.path:
            uses.append(token := request.path.partition("?")[2])
            return 409 if token not in tokens else 403 if uses.count(token) > 10 else None
        return None

    items = series(planetary_computer, server)
    items[0]["assets"]["vv"]["href"] += "?sig=hushed-long-ago"
    items[0]["links"].append({"rel": "via", "href": "x", "headers": {"Authorization": "hush"}})
    monkeypatch.setenv("VSICURL_PC_SAS_TOKEN_URL", f"{server.url}/token/")
    server.routes["/token/sentinel-1-rtc"], server.fault = issue, unsigned
    found = search(add_api(server, items), "sentinel-1-rtc")
    assert_array_equal(read(found)[1], EXPECTED[:, :3])
    assert run(["detect", "items.json", "-o", "out", "-v"]) == 0
    assert len(uses) > 10
    server.fault = lambda number, request: 403 if "token" in request.path else unsigned(0, request)
    assert run(["detect", "items.json", "-o", "out", "-v"]) == 2
    printed = "".join(capfd.readouterr())
    assert "Planetary Computer account" in printed
    assert "hush" not in printed
    assert not [file for file in [found, *Path("out").iterdir()] if b"hush" in file.read_bytes()]


def test_the_public_addresses_are_signed_or_made_public(monkeypatch):
    for name in ("AWS_S3_ENDPOINT", "VSICURL_PC_SAS_TOKEN_URL"):
        monkeypatch.delenv(name, raising=False)
    azure = "https://sentinel1euwestrtc.blob.core.windows.net/a.tiff"
    assert "pc_url_signing=yes" in services.path_for_reading(azure, "sentinel-1-rtc")
    assert "pc_url" not in services.path_for_reading("https://mirror/a.tiff", "sentinel-1-rtc")
    public = services.path_for_reading("s3://deafrica-sentinel-1/a.tif", "s1_rtc")
    assert public.endswith("https%3A%2F%2Fdeafrica-sentinel-1.s3.af-south-1.amazonaws.com%2Fa.tif")


def test_a_nightly_job_fetches_only_new_dates_and_survives_every_failure(server, monkeypatch):
    items = series(opera, server)
    root = add_api(server, items)
    changedet.monitor(search(root), "watch")
    server.requests.clear()
    assert changedet.monitor(search(root), "watch").summary["new"]["dates"] == []
    assert not [line for line in server.requests if ".tif" in line]

    items += series(opera, server, [3])
    before = contents("watch") | {"items": Path("items.json").read_bytes()}
    for fault, cause in [(500, "HTTP status 500"), (401, "login was refused")]:
        server.fault = lambda *_, fault=fault: fault
        with pytest.raises(InputError, match=cause):
            search(root)
    assert Path("items.json").read_bytes() == before.pop("items")
    server.fault = lambda *_: None
    search(root)
    for failing, cause in [
        (lambda _, request: 401, "login was refused"),
        (lambda _, request: 500 if "_VH" in request.path else None, "HTTP status 500"),
        (lambda _, request: None if is_header(request) else 503, "HTTP status 503"),
    ]:
        server.fault = failing
        monkeypatch.setenv("GDAL_HTTP_MAX_RETRY", "1")
        with pytest.raises(InputError, match=cause):
            changedet.monitor("items.json", "watch")
        assert contents("watch") == before

    server.fault = lambda *_: None
    server.requests.clear()
    assert len(changedet.monitor("items.json", "watch").summary["new"]["dates"]) == 1
    assert server.requests
    assert all(f"{TIMES[3]:%Y%m%d}" in line for line in server.requests)


def test_a_late_burst_and_a_reprocessed_copy_give_the_watch_of_one_run(server):
    area = {"bounds": None, "aoi": shapely.box(*AROUND)}
    older = opera(server.folder, server.url, 1, processed="20240601T000000", gain=3)
    items = [*series(opera, server, [0]), *older, series(opera, server, [2])[0]]
    changedet.monitor(search(add_api(server, items), **area), "nightly", baseline=3)
    found = search(add_api(server, [*older, *series(opera, server, range(4))]), **area)
    nightly = changedet.monitor(found, "nightly", baseline=3)
    at_once = changedet.monitor(found, "at once", baseline=3)
    assert nightly.summary["command_line"].count("--aoi") == 0
    assert Path("nightly/timeline.csv").read_text() == Path("at once/timeline.csv").read_text()
    assert_array_equal(nightly.status, at_once.status)


def test_the_other_commands_take_items_and_open_only_the_dates_asked_for(server):
    found = search(add_api(server, series(opera, server, range(4))))
    server.requests.clear()
    described = changedet.inspect(found, dates="2024-05-10/2024-05-30")
    assert len(described["images"]) == 4
    assert {line.split("_")[4][:8] for line in server.requests} == {"20240514", "20240526"}
    rows = changedet.profile(found, at=catalogues.TRANSFORM @ (80.5, 40.5))
    assert len(rows) == 2 * 4
    Path("jobs.csv").write_text("name,images,event\na,items.json,2024-06-01\n")
    for _ in range(2):  # What a server holds may have changed.
        assert [row["status"] for row in changedet.batch("jobs.csv", "out")] == ["done"]


def is_header(request):
    return request.headers.get("Range", "bytes=0-").startswith("bytes=0-")


def test_raw_grd_is_refused_before_any_file_is_asked_for(server, real_data):
    raw = json.loads((real_data / "products/stac_item_grd.json").read_text())
    for asset in raw["assets"].values():
        asset["href"] = f"{server.url}/{asset['href'].split('/', 3)[-1]}"
    for item in (raw, raw | {"collection": "renamed"}):
        with pytest.raises(InputError, match=r"(?s)raw Sentinel-1 GRD.*sentinel-1-rtc"):
            changedet.inspect(item)
    with pytest.raises(InputError, match="raw Sentinel-1 GRD"):
        search(f"{server.url}/api", "sentinel-1-grd")
    assert not server.requests


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": (10, 10, 11, 11)}, "found no items"),
        ({"track": 3}, "tracks are: orbit 44"),
        ({"bounds": (740_000, 9_820_000, 750_000, 9_830_000)}, "in degrees"),
        ({"bounds": None}, "--aoi or --bounds"),
        ({"dates": None}, "--dates"),
        ({"collection": None}, "--collection"),
        ({"output": "items.txt"}, r"\.json"),
    ],
)
def test_a_wrong_search_names_its_cause_and_writes_nothing(server, options, cause):
    with pytest.raises(InputError, match=cause):
        search(add_api(server, series(opera, server, [0])), **options)
    assert not list(Path().glob("items.*"))


def test_what_is_no_api_or_no_stac_is_named(server):
    (server.folder / "page").write_text("<html>Log in</html>")
    pystac.Catalog("a", "Static").save_object(dest_href=str(server.folder / "catalog.json"))
    for name, cause in [("page", "does not answer as a STAC API"), ("catalog.json", "no search")]:
        with pytest.raises(InputError, match=cause):
            search(f"{server.url}/{name}")
    timeless = series(opera, server, [0])[0] | {"properties": {}}
    for content, cause in [
        ('{"type": "FeatureCollection", "features": []}', "holds no item"),
        ('{"type": "FeatureCollection", "feat', "cut short"),
        (shapely.to_geojson(shapely.box(0, 0, 1, 1)), "no STAC Item"),
        (json.dumps(timeless), "no datetime"),
    ]:
        Path("items.json").write_text(content)
        with pytest.raises(InputError, match=cause):
            changedet.inspect("items.json")


def test_only_the_blocks_of_the_area_are_fetched_and_each_once(server):
    items = []
    for date in range(3):
        path = server.folder / f"{date}.tif"
        power = np.random.default_rng(date).gamma(5, 0.02, (1024, 1024)).astype(np.float32)
        power[360:430, 360:430] /= 10 if date else 1
        catalogues.save(path, power, np.s_[0:1024], tiled=True)
        asset = {"vv": {"href": f"{server.url}/{path.name}"}}
        items.append(
            catalogues.item(str(date), "own", TIMES[date], catalogues.bounds_of(path), asset)
        )
    found = search(add_api(server, items), bounds=in_degrees(270, 270, 760, 760))
    server.sent = 0
    on_server = changedet.detect(found)
    # The whole margin would take all sixteen blocks.
    assert 1 <= server.sent / (3 * 4 * 256 * 256 * 4) < 2
    assert (on_server.change == 1)[100:150, 100:150].all()
    assert np.count_nonzero(on_server.change == 1) < 1.2 * 70 * 70


@pytest.mark.parametrize("tiled", [False, True])
def test_any_box_is_right_while_kept_blocks_give_way(server, monkeypatch, tiled):
    monkeypatch.setattr(blocks, "MOST_BYTES", 30_000)
    random = np.random.default_rng(2)
    values = random.uniform(0, 1, (100, 150)).astype(np.float32)
    save(server.folder / "r.tif", values, tiled=tiled, blockxsize=32, blockysize=32 if tiled else 1)
    opened = open_map(f"{server.url}/r.tif")
    for _ in range(200):
        (top, bottom), (left, right) = (sorted(random.choice(n + 1, 2, False)) for n in (100, 150))
        box = Box(int(top), int(left), int(bottom), int(right))
        assert_array_equal(opened.read(box), values[box.index])
