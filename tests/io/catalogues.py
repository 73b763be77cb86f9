"""Small series as STAC items in each public catalogue's own form, and servers that list them."""

import contextlib
import json
import socket
import subprocess
import sysconfig
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from rasterio.warp import transform_bounds

SHAPE = (64, 160)  # Even a burst is larger than what GDAL takes with its header.
CRS = "EPSG:32735"
TRANSFORM = Affine(30, 0, 740_000, 0, -30, 9_830_000)
TIMES = [datetime(2024, 5, 2, 5, 10, 12) + timedelta(days=12 * n) for n in range(4)]
PERIOD = "2024-05-01/2024-06-30"
POWER = np.random.default_rng(0).gamma(5, 0.02, (len(TIMES), 2, *SHAPE)).astype(np.float32)
POWER[:, 1] /= 5
SHADOW = np.s_[20:30, 10:20]
WHOLE, TOP, BOTTOM = np.s_[0:64], np.s_[0:36], np.s_[30:64]


def save(path, values, rows=WHOLE, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    values = values[rows]
    profile |= {"height": values.shape[0], "width": values.shape[1], "dtype": values.dtype}
    transform = TRANSFORM @ Affine.translation(0, rows.start)
    with rasterio.open(path, "w", "GTiff", count=1, crs=CRS, transform=transform, **profile) as tif:
        tif.write(values, 1)
    return path


def bounds_of(path):
    with rasterio.open(path) as dataset:
        return list(transform_bounds(dataset.crs, 4326, *dataset.bounds))


def item(identifier, collection, time, bbox, assets, **properties):
    west, south, east, north = bbox
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": identifier,
        "collection": collection,
        "bbox": bbox,
        "geometry": {"type": "Polygon", "coordinates": [ring]},
        "properties": {"datetime": f"{time.isoformat()}Z", **properties},
        "links": [],
        "assets": assets,
    }


def planetary_computer(folder, url, date):
    """No name or tag of a file gives its time or its nodata value."""
    assets = {"thumbnail": {"href": f"{url}/preview/quick-look.png", "roles": ["thumbnail"]}}
    for key, values in zip(("vv", "vh"), POWER[date].copy(), strict=True):
        values[SHADOW] = -32768
        file = f"scene{9 - date}/measurement/iw-{key}.rtc.tiff"
        path = save(folder / file, values)
        assets[key] = {
            "href": f"{url}/{file}",
            "roles": ["data"],
            "raster:bands": [{"nodata": -32768, "data_type": "float32"}],
        }
    properties = {
        "sar:product_type": "GRD",
        "sat:orbit_state": "descending",
        "sat:relative_orbit": 44,
    }
    name = f"S1A_IW_GRDH_1SDV_{date}_rtc"
    return [item(name, "sentinel-1-rtc", TIMES[date], bounds_of(path), assets, **properties)]


def opera(folder, url, date, processed="20240701T000000", gain=1):
    """Two bursts, each with a mask, and with twins in a bucket that only AWS can reach."""
    items = []
    for burst, rows in enumerate((TOP, BOTTOM)):
        time = TIMES[date] + timedelta(seconds=3 * burst)
        name = (
            f"OPERA_L2_RTC-S1_T044-09234{burst}-IW2_{time:%Y%m%dT%H%M%S}Z_{processed}Z_S1A_30_v1.0"
        )
        mask = np.zeros(SHAPE, np.uint8)
        mask[SHADOW] = 2
        layers = {"VV": gain * POWER[date, 0], "VH": gain * POWER[date, 1], "mask": mask}
        assets = {"browse": {"href": f"{url}/{name}_BROWSE.png"}, "0": {"href": f"{url}/{name}.h5"}}
        for layer, values in layers.items():
            path = save(folder / f"{name}_{layer}.tif", values, rows)
            assets[f"s3_0_{layer}"] = {"href": f"s3://closed/{path.name}", "roles": ["data"]}
            assets[f"0_{layer}"] = {"href": f"{url}/{path.name}", "roles": ["data"]}
        items.append(item(name, "OPERA_L2_RTC-S1_V1_1", time, bounds_of(path), assets))
    return items


def africa(folder, url, date):
    """Two tiles of one time. A valid pixel is 1 in the mask, where in OPERA's it is 0."""
    items = []
    for tile, rows in (("S01E029", np.s_[0:32]), ("S02E029", np.s_[32:64])):
        mask = np.ones(SHAPE, np.uint8)
        mask[SHADOW] = 2
        angle = np.full(SHAPE, 35, np.uint8)
        layers = {"VV": POWER[date, 0], "VH": POWER[date, 1], "MASK": mask, "ANGLE": angle}
        assets = {}
        for layer, values in layers.items():
            file = f"deafrica-sentinel-1/s1_rtc_0171A6_{tile}_{TIMES[date]:%Y_%m_%d}_{layer}.tif"
            path = save(folder / file, values, rows)
            assets[layer.lower()] = {"href": f"s3://{file}", "roles": ["data"]}
        properties = {"odc:region_code": tile, "platform": "sentinel-1a"}
        properties["sat:absolute_orbit"] = 53666 + 175 * date
        items.append(
            item(f"{tile}{date}", "s1_rtc", TIMES[date], bounds_of(path), assets, **properties)
        )
    return items


def series(form, server, dates=range(3)):
    return [each for date in dates for each in form(server.folder, server.url, date)]


def save_items(path, items):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return str(path)


def add_api(server, items, page_size=2, loops=False, matched=None):
    """A search that ignores its filters, and pages by GET as NASA's does. Returns its root."""
    root = f"{server.url}/api"

    def page(request):
        start = int(request.path.partition("start=")[2] or 0)
        following = start + page_size
        if loops and following >= len(items):
            following = 0
        link = {"rel": "next", "href": f"{root}/search?start={following}"}
        return {
            "type": "FeatureCollection",
            "features": items[start : start + page_size],
            "links": [link] if following < len(items) else [],
            "numberMatched": matched,
        }

    server.routes["/api/search"] = page
    server.routes["/api"] = lambda _: {
        "type": "Catalog",
        "stac_version": "1.0.0",
        "id": "api",
        "description": "On loopback",
        "conformsTo": ["https://api.stacspec.org/v1.0.0/item-search"],
        "links": [{"rel": "search", "href": f"{root}/search", "type": "application/geo+json"}],
    }
    return root


@contextlib.contextmanager
def real_api(items_file):
    """``rustac serve``, a STAC API that is not ours. Yields its root."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        host, port = probe.getsockname()
    program = Path(sysconfig.get_path("scripts"), "rustac")
    command = [program, "serve", "--create-collections", "--addr", f"{host}:{port}", items_file]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            while not _is_listening(host, port):
                assert process.poll() is None, "rustac did not start"
                time.sleep(0.05)
            yield f"http://{host}:{port}"
        finally:
            process.kill()


def _is_listening(host, port):
    with socket.socket() as client:
        return client.connect_ex((host, port)) == 0
