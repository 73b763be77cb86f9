"""Files on a server that this test starts, and that fails in every way."""

import gc
import itertools
import json
import logging
import os
import re
import signal
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
from numpy.testing import assert_array_equal

import changedet
from changedet.cli.main import run
from changedet.core.errors import InputError
from changedet.io.gdal import gdal_runtime
from changedet.io.maps import open_map
from changedet.io.remote.download import local_copy, read_file
from tests.io import forms
from tests.io.files import pixels, power, save, save_dates, scene_of
from tests.io.server import serving
from tests.io.virtual import RAW, SIMPLE, R, save_vrt, values


@pytest.fixture
def server(tmp_path, monkeypatch):
    with serving(tmp_path, monkeypatch) as running:
        yield running


def refuse_data(_, request):
    """Headers are served, and pixels are not."""
    is_start = request.headers.get("Range", "").startswith("bytes=0-") or request.command == "HEAD"
    return 403 if not is_start and re.search(r"\.(tif|img|zip)($|\?)", request.path) else None


def in_every_form(server, values):
    """The names of one map, in each form in which it can be asked for."""
    folder, url = server.folder, server.url
    save(folder / "r.tif", values, tiled=True, blockxsize=32, blockysize=32)
    save(folder / "e.img", values, driver="ENVI")
    save_vrt(folder / "raw.vrt", RAW, "e.img")
    save_vrt(folder / "inner.vrt", SIMPLE, f"/vsicurl/{url}/e.img?sig=hush&amp;region=1")
    with zipfile.ZipFile(folder / "e.zip", "w") as archive:
        for name in ("e.img", "e.hdr"):
            archive.write(folder / name, name)
    return {
        "GeoTIFF": f"http://me:hush@{server.host}/r.tif?sig=hush",
        "ENVI": f"http://me:hush@{server.host}/e.img?sig=hush",
        "header": f"{url}/e.hdr?sig=hush",
        "options": f"/vsicurl?use_head=no&url={quote(f'{url}/e.img?sig=hush', safe='')}",
        "raw VRT": f"/vsicurl/{url}/raw.vrt?sig=hush",
        "two local VRTs": save_vrt(folder / "outer.vrt", SIMPLE, "inner.vrt"),
        "zip": f"zip+{url}/e.zip?sig=hush!e.img",
    }


@pytest.mark.parametrize("fault", [503, 403, "cut", "stall"])
@pytest.mark.parametrize("form", ["GeoTIFF", "ENVI"])
def test_a_fault_at_any_request_gives_the_right_map_or_spares_the_old(
    server, tmp_path, monkeypatch, capfd, form, fault
):
    monkeypatch.setenv("GDAL_HTTP_MAX_RETRY", "1")
    name, mask = in_every_form(server, R)[form], tmp_path / "out/mask.tif"
    command = ["threshold", name, "--threshold", "0.5", "-o", str(mask), "-j1", "-v"]
    assert run(command) == 0
    assert_array_equal(values(mask), R < 0.5)
    right, asked = mask.read_bytes(), list(server.requests)
    once = [range(number, number + 1) for number in range(len(asked))]
    is_needed = re.compile(r"GET /(r\.tif|e\.img|e\.hdr)\?").match
    from_then_on = [range(number, 1000) for number, line in enumerate(asked) if is_needed(line)]
    if fault == "stall":
        # A sound answer may be this late too, so from here on no run is sure to succeed.
        monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "0.1")
    for failing in once + from_then_on:
        server.fault = lambda number, _, failing=failing: fault if number in failing else None
        server.requests.clear()
        mask.write_bytes(b"old")
        status = run(command)
        assert mask.read_bytes() == (b"old" if status else right), server.requests
        printed = "".join(capfd.readouterr())
        assert "hush" not in printed
        if status:
            assert "cannot be fetched" in printed
            assert isinstance(fault, str) or f"HTTP status {fault}" in printed
        if failing in from_then_on:
            assert status == 2
        elif fault in (503, "cut"):
            assert status == 0
    assert b"hush" not in right


@pytest.mark.parametrize("form", ["GeoTIFF", "ENVI"])
def test_a_request_that_stalls_is_sent_again(server, monkeypatch, form):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "0.1")
    monkeypatch.setenv("GDAL_HTTP_MAX_RETRY", "600")  # It outlasts any pause of a busy machine.
    server.fault = lambda *_: None if server.stalled.is_set() else "silence"
    assert_array_equal(values(in_every_form(server, R)[form]), R)
    assert server.stalled.is_set()


def test_every_form_is_read_afresh_and_none_takes_a_refusal_for_zeros(server):
    server.status_of_missing = 403

    def unsigned(_, request):
        return None if "sig=hush" in request.path else 403

    for content in (R, 1 - R):
        for name in in_every_form(server, content).values():
            server.fault = unsigned
            assert_array_equal(values(name), content, name)
    for name in in_every_form(server, R).values():
        server.fault = refuse_data
        with pytest.raises(InputError, match=r"cannot be fetched \(HTTP status 403"):
            values(name)


def test_a_missing_file_is_one_clear_error_and_is_not_remembered(server, tmp_path):
    with pytest.raises(InputError, match=r"late.tif cannot be fetched.*404") as refusal:
        values(f"{server.url}/late.tif?token=hush")
    assert "hush" not in str(refusal.value)
    save(tmp_path / "late.tif", R)
    assert_array_equal(values(f"{server.url}/late.tif?token=hush"), R)


def test_urls_are_read_and_their_tokens_stay_out_of_the_summary(tmp_path, server):
    save_dates(tmp_path, power())
    scene = scene_of([f"{server.url}/0.tif?token=hush", f"/vsicurl/{server.url}/1.tif"])
    assert_array_equal(pixels(scene), power())
    assert scene.files == ()
    assert "hush" not in json.dumps(scene.describe())


def test_a_geotiff_costs_few_requests(server, tmp_path):
    save(tmp_path / "r.tif", R)
    values(f"{server.url}/r.tif")
    assert len(server.requests) <= 16  # GDAL knows three dozen sidecars, most of optical sensors.


def test_a_truncated_envi_file_on_a_server_is_refused(tmp_path, server):
    forms.envi(tmp_path, power())
    (tmp_path / "1.img").write_bytes((tmp_path / "1.img").read_bytes()[:-400])
    with pytest.raises(InputError, match=r"1\.img is truncated"):
        scene_of([f"{server.url}/0.img", f"{server.url}/1.img?sig=hush"])


@pytest.mark.parametrize("fault", [503, 403, "cut"])
def test_a_passing_fault_does_not_hide_a_sidecar(server, tmp_path, fault):
    save(tmp_path / "r.tif", R)
    (tmp_path / "r.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'
    )
    faults = iter([fault])
    server.fault = lambda _, request: next(faults, None) if "aux.xml" in request.path else None
    assert_array_equal(values(f"{server.url}/r.tif"), 2 * R)


def test_the_users_gdal_settings_stay_in_force(server, tmp_path):
    save(tmp_path / "r.tif", R)
    server.fault = lambda _, request: None if request.headers["X-Key"] == "open" else 429
    with rasterio.Env(GDAL_HTTP_HEADERS="X-Key: open"):
        assert_array_equal(values(f"{server.url}/r.tif"), R)
    for retries in (0, 6):
        server.requests.clear()
        with rasterio.Env(GDAL_HTTP_MAX_RETRY=retries), pytest.raises(InputError, match="429"):
            values(f"{server.url}/r.tif")
        assert len(server.requests) == 1 + retries


@pytest.fixture
def bucket(server, tmp_path, monkeypatch):
    settings = {"S3_ENDPOINT": server.host, "HTTPS": "NO", "VIRTUAL_HOSTING": "FALSE"}
    for name, value in {**settings, "NO_SIGN_REQUEST": "YES"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    (tmp_path / "bucket").mkdir()
    return tmp_path / "bucket"


@pytest.mark.parametrize(("file", "driver"), [("r.tif", "GTiff"), ("e.img", "ENVI")])
def test_a_bucket_is_read_afresh_and_retried(server, bucket, file, driver):
    server.fault = lambda number, _: 503 if number % 3 == 2 else None
    for content in (R, 1 - R):
        save(bucket / file, content, driver=driver)
        with gdal_runtime():
            assert_array_equal(values(f"/vsis3/bucket/{file}"), content)


@pytest.mark.parametrize("kind", ["NC", "NC4"])
@pytest.mark.parametrize("form", ["{}/r.nc?sig=hush", "NETCDF:/vsicurl/{}/r.nc:Band1", "{}/r.vrt"])
def test_netcdf_is_right_or_refused_and_leaves_no_copy(server, tmp_path, monkeypatch, form, kind):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    name = form.format(server.url)
    save_vrt(tmp_path / "r.vrt", SIMPLE, 'NETCDF:"r.nc":Band1')
    for content in (1 - R, R):
        source = save(tmp_path / "r.tif", content)
        rasterio.shutil.copy(source, tmp_path / "r.nc", driver="netCDF", FORMAT=kind)
        server.requests.clear()
        assert_array_equal(values(name), content)
    asked = list(server.requests)
    for at, line in enumerate(asked):
        server.requests.clear()
        server.fault = lambda number, _, at=at: "cut" if number == at else None
        assert_array_equal(values(name), R)
        if line.startswith("GET"):
            server.requests.clear()
            server.fault = lambda number, _, at=at: 403 if number >= at else None
            with pytest.raises(InputError, match="HTTP status 403"):
                values(name)
    gc.collect()
    assert not list(temporary.iterdir())


def test_a_mask_comes_from_a_web_service(server, tmp_path):
    dates = save_dates(tmp_path, power())
    with rasterio.open(dates[0]) as date:
        (west, south, east, north), crs = date.bounds, date.crs
    ring = [(west, south), (east, south), (east, north), (west, south)]
    shape = rasterio.warp.transform_geom(crs, 4326, {"type": "Polygon", "coordinates": [ring]})
    (tmp_path / "wfs").write_text(json.dumps(shape))
    options = {"estimator": "moments", "looks": 1}
    expected = changedet.correlate(dates, aoi=tmp_path / "wfs", **options)
    server.on_demand = True
    found = changedet.correlate(dates, aoi=f"{server.url}/wfs?layer=a", **options)
    assert_array_equal(found, expected)


@pytest.mark.parametrize("on_demand", [False, True])
def test_whole_files_are_fetched_with_their_companions(server, tmp_path, on_demand):
    server.on_demand = on_demand
    for suffix in ("shp", "dbf", "prj"):
        (tmp_path / f"a.{suffix}").write_text(suffix * 20_000)
    server.fault = lambda number, _: "cut" if number % 3 == 1 else None
    with local_copy(f"{server.url}/a.shp?sig=hush") as path:
        copies = {file.name: file.read_text() for file in Path(path).parent.iterdir()}
    assert copies == {f"a.{suffix}": suffix * 20_000 for suffix in ("shp", "dbf", "prj")}
    assert not Path(path).parent.exists()
    assert read_file(f"{server.url}/a.prj", 5) == b"prjpr"
    with pytest.raises(InputError, match=r"b\.shp cannot be fetched \(HTTP status 404"):
        read_file(f"{server.url}/b.shp", 5)
    server.fault = lambda *_: "cut"
    with pytest.raises(InputError, match=r"a\.prj cannot be fetched"):
        read_file(f"{server.url}/a.prj", 10**6)


def test_no_secret_reaches_a_stream_or_a_file(server, tmp_path, monkeypatch, capfd, caplog):
    save_dates(tmp_path, power())
    monkeypatch.chdir(tmp_path)
    good = [f"http://me:hush@{server.host}/{n}.tif?sig=hush" for n in "01"]
    bad = good[0].replace("0.tif", "no.{}")
    Path("jobs.csv").write_text(
        f"name,before,after,truth\na,{good[0]},{good[1]},\n"
        f"b,0.tif,1.tif,{bad.format('geojson')}\n{good[0]},0.tif,1.tif,\n"
    )
    with caplog.at_level(logging.DEBUG, "changedet"):
        for command in [
            ["batch", "jobs.csv", "-o", "out", "-j1"],
            ["batch", bad.format("csv"), "-o", "out/b"],
            ["fit", "potts", bad.format("csv")],
            ["detect", "0.tif", "1.tif", "-o", bad.format("tif")],
            ["detect", "0.tif", "1.tif", "-o", "out/c", "--truth", bad.format("tif")],
            ["detect", "0.tif", "1.tif", "-o", "out/c", "--window", good[0]],
        ]:
            assert run([*command, "-v"]) != 0
    assert f"{server.url}/1.tif" in Path("out/a/summary.json").read_text()
    assert "hush" not in "".join(capfd.readouterr()) + caplog.text
    assert not [file for file in Path("out").rglob("*.*") if b"hush" in file.read_bytes()]


def test_a_signal_does_not_wait_for_a_stalled_server(server, tmp_path):
    save(tmp_path / "r.tif", R)
    server.fault = lambda *_: "silence" if (tmp_path / "out").exists() else None
    arguments = ["threshold", f"{server.url}/r.tif", "--threshold", "0.5", "-o", "out/m.tif"]
    environment = os.environ | {"PYTHONPATH": str(Path(changedet.__file__).parents[1])}
    command = [sys.executable, "-m", "changedet", *arguments]
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE
    ) as process:
        assert server.stalled.wait(60)
        process.send_signal(signal.SIGTERM)
        sent = time.monotonic()
        assert process.communicate()[1] == b"changedet: error: stopped by SIGTERM\n"
    assert (process.returncode, time.monotonic() - sent < 10) == (143, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("prefix", ["", "/vsicurl/"])
def test_a_vrt_address_keeps_its_options_and_takes_no_refusal_for_zeros(server, prefix):
    save(server.folder / "e.img", np.stack([R, 1 - R]), driver="ENVI")
    name = f"vrt://{prefix}{server.url}/e.img?bands=2"
    for each in (name, save_vrt(server.folder / "outer.vrt", SIMPLE, name)):
        server.fault = lambda *_: None
        assert_array_equal(values(each), 1 - R)
        server.fault = refuse_data
        with pytest.raises(InputError, match="HTTP status 403"):
            values(each)


def test_a_zipped_geotiff_is_read_from_a_server(server, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(save(tmp_path / "a.tif", R), "a.tif")
    for name in (f"/vsizip//vsicurl/{server.url}/a.zip/a.tif", f"zip+{server.url}/a.zip?s=1!a.tif"):
        assert_array_equal(values(name), R)


def test_a_cut_header_does_not_lose_the_nodata_value_or_the_mask(server, tmp_path):
    """Tags that were added later stand at the end of the file, where GDAL may do without them."""
    path = save(tmp_path / "r.tif", R)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK="YES"), rasterio.open(path, "r+") as dataset:
        dataset.update_tags(history="x" * 40_000)
        dataset.nodata = R[0, 0]
        dataset.write_mask(R < 0.9)
    expected = values(path)
    assert np.isnan(expected[0, 0])
    assert_array_equal(values(f"{server.url}/r.tif"), expected)
    for at, fault in itertools.product(range(len(server.requests)), ["cut", 403]):
        server.requests.clear()
        server.fault = lambda number, _, at=at, fault=fault: fault if number == at else None
        assert_array_equal(values(f"{server.url}/r.tif"), expected, f"{fault} at {at}")


def test_what_the_program_read_earlier_is_not_reused(server, tmp_path):
    save(tmp_path / "r.tif", 1 - R)
    alone = rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR")
    with alone, rasterio.open(f"{server.url}/r.tif") as earlier:
        earlier.read()
    save(tmp_path / "r.tif", R)
    with rasterio.Env(CPL_VSIL_CURL_ALLOWED_EXTENSIONS=".tif"):
        assert_array_equal(values(f"{server.url}/r.tif"), R)


def test_statistics_beside_a_geotiff_do_not_cause_a_download(server, tmp_path):
    with rasterio.open(save(tmp_path / "r.tif", R)) as dataset:
        dataset.stats()
    assert (tmp_path / "r.tif.aux.xml").exists()
    server.fault = lambda _, request: 500 if is_whole_geotiff(request) else None
    assert_array_equal(values(f"{server.url}/r.tif"), R)


def is_whole_geotiff(request):
    is_get = request.command == "GET"
    return is_get and request.path.endswith(".tif") and "Range" not in request.headers


@pytest.mark.parametrize(("file", "driver"), [("r.tif", "GTiff"), ("e.img", "ENVI")])
def test_a_login_by_netrc_and_a_cookie_needs_no_setup(server, tmp_path, monkeypatch, file, driver):
    save(tmp_path / file, R, driver=driver)
    monkeypatch.setenv("HOME", str(tmp_path))
    server.password = "wrong"
    (tmp_path / ".netrc").write_text("machine localhost login me password hush\n")
    with pytest.raises(InputError, match=r"(?s)status 401.*machine localhost.*netrc") as refusal:
        values(f"{server.url}/{file}")
    assert "hush" not in str(refusal.value)
    server.password = "hush"
    server.requests.clear()
    assert_array_equal(values(f"{server.url}/{file}"), R)
    assert 1 <= sum("/login" in request for request in server.requests) <= 2


@pytest.mark.parametrize("fault", [503, 403, "cut"])
def test_a_table_in_a_bucket_is_whole_or_refused(server, tmp_path, bucket, fault):
    content = np.random.default_rng(0).bytes(50_000)
    (bucket / "a.csv").write_bytes(content)
    assert read_file("s3://bucket/a.csv", 10**6) == content
    assert read_file("s3://bucket/a.csv", 4) == content[:4]
    for first in range(3):
        server.requests.clear()
        server.fault = lambda number, _, first=first: fault if number >= first else None
        with pytest.raises(InputError, match=r"a\.csv cannot be fetched"):
            read_file("s3://bucket/a.csv", 10**6)


def test_the_program_ends_cleanly_after_hdf5_could_not_open_a_stream(server, tmp_path):
    source = save(tmp_path / "r.tif", R)
    rasterio.shutil.copy(source, tmp_path / "r.nc", driver="netCDF", FORMAT="NC4")
    server.fault = lambda _, request: 403 if request.headers["Range"] else None
    environment = os.environ | {"PYTHONPATH": str(Path(changedet.__file__).parents[1])}
    command = [sys.executable, "-m", "changedet", "inspect", f"{server.url}/r.nc"]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (ended.returncode, "HTTP status 403" in ended.stderr) == (2, True)


def palsar_ceos(folder, numbers):
    """A volume file and an image file of level 1.5, with only the fields that GDAL reads."""
    rows, columns = numbers.shape
    volume = struct.pack(">I4BI", 1, 192, 192, 18, 18, 360).ljust(60) + b"AL".ljust(300)
    (folder / "VOL-ALPSRP123456789-H1.5GUA").write_bytes(volume)
    descriptor = b" " * 180 + b"%6d%6d" % (rows, 192 + 2 * columns) + b" " * 24 + b"  16   1"
    descriptor = descriptor.ljust(236) + b"%8d" % rows
    lines = b"".join(bytes(192) + line.tobytes() for line in numbers.astype(">u2"))
    (folder / "IMG-HH-ALPSRP123456789-H1.5GUA").write_bytes(descriptor.ljust(720) + lines)
    return "VOL-ALPSRP123456789-H1.5GUA"


def test_a_ceos_product_comes_with_its_other_files_or_not_at_all(server, tmp_path):
    numbers = np.round(1000 * R)
    volume = palsar_ceos(tmp_path, numbers)
    name, local = f"{server.url}/{volume}?sig=hush", values(tmp_path / volume)
    assert (local == numbers[0]).all(axis=1).any()
    assert_array_equal(values(name), local)
    server.fault = lambda _, request: "cut" if "IMG-HH" in request.path else None
    with pytest.raises(InputError, match=r"IMG-HH\S* cannot be fetched"):
        values(name)


@pytest.mark.parametrize(
    ("file", "driver"), [("r.png", "PNG"), ("r.rst", "RST"), ("r.bil", "EHdr"), ("r.dat", "ENVI")]
)
def test_any_format_brings_its_georeferencing_from_a_server(server, tmp_path, file, driver):
    numbers = np.round(200 * R).astype(np.uint8)
    local = open_map(save(tmp_path / file, numbers, driver=driver))
    found = open_map(f"{server.url}/{file}")
    assert local.grid.georeferenced
    assert found.grid == local.grid
    assert_array_equal(values(f"{server.url}/{file}"), numbers)
