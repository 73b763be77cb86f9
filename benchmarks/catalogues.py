"""What it costs to read a small area of large scenes that a catalogue lists.

The files are served on loopback by another process. They take 0.9 GB in the temporary folder.

Usage: python -m benchmarks.catalogues
"""

import http.server
import json
import logging
import multiprocessing
import os
import re
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from subprocess import DEVNULL, run

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio.warp import transform_bounds

import changedet

SIDE, AREA, BLOCK = 8000, 500, 512
SCENES, DATES = 3, 30
LATENCY = 0.05
CRS, TRANSFORM = "EPSG:32735", Affine(10, 0, 600_000, 0, -10, 9_830_000)
CORNERS = {"within one block": 3078, "across four blocks": 3300, "near the edges of four": 3100}


def write_scenes(folder: Path) -> None:
    for number in range(SCENES):
        speckle = np.random.default_rng(number).standard_gamma(4, (SIDE, SIDE), np.float32)
        profile = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "float32", "tiled": True}
        with rasterio.open(folder / "plain.tif", "w", crs=CRS, transform=TRANSFORM, **profile) as f:
            f.write(speckle / 40, 1)
        options = {"driver": "COG", "compress": "zstd", "level": 1, "resampling": "nearest"}
        rasterio.shutil.copy(folder / "plain.tif", folder / f"{number}.tif", **options)
    (folder / "plain.tif").unlink()


def serve(folder: Path, port, sent, latency) -> None:
    """Any name that ends in a scene's number stands for that scene."""

    class Files(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self):
            time.sleep(latency.value)
            file = folder / self.path.rpartition("_")[2]
            size = file.stat().st_size
            span = re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            start, last = (int(span[1]), min(int(span[2]), size - 1)) if span else (0, size - 1)
            self.send_response(206 if span else 200)
            self.send_header("Content-Length", str(last + 1 - start))
            if span:
                self.send_header("Content-Range", f"bytes {start}-{last}/{size}")
            self.end_headers()
            if self.command == "GET":
                with sent.get_lock():
                    sent.value += last + 1 - start
                with open(file, "rb") as content:
                    self.connection.sendfile(content, start, last + 1 - start)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 128

    with Server(("127.0.0.1", 0), Files) as server:
        port.put(server.server_port)
        server.serve_forever()


def write_items(path: Path, url: str, dates: int, corner: int, side: int = AREA) -> str:
    """As a search of the area would, with VV alone."""
    west, north = TRANSFORM @ (corner, corner)
    box = transform_bounds(CRS, 4326, west, north - 10 * side, west + 10 * side, north)
    items = [
        {
            "type": "Feature",
            "id": str(date),
            "properties": {"datetime": f"{datetime(2024, 1, 5) + timedelta(12 * date)}Z"},
            "assets": {"vv": {"href": f"{url}/date{date}_{date % SCENES}.tif"}},
        }
        for date in range(dates)
    ]
    search = {"changedet:search": {"bounds": box}}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items, **search}))
    return str(path)


def bytes_of_blocks(folder: Path, corner: int) -> int:
    """In all the scenes, of the blocks that hold a pixel of the area."""
    blocks = range(corner // BLOCK, (corner + AREA - 1) // BLOCK + 1)
    total = 0
    for number in range(SCENES):
        with rasterio.open(folder / f"{number}.tif") as scene:
            total += sum(scene.block_size(1, row, column) for row in blocks for column in blocks)
    return total


def transfers(folder: Path, url: str, sent) -> None:
    runs = {
        "detect": lambda items, output: changedet.detect(items, output, report=True),
        "detect --event": lambda items, output: changedet.detect(items, output, event="2024-01-20"),
        "monitor": changedet.monitor,
    }
    for place, corner in CORNERS.items():
        items = write_items(folder / "items.json", url, SCENES, corner)
        for name, work in runs.items():
            sent.value = 0
            work(items, tempfile.mkdtemp(dir=folder))
            ratio = sent.value / bytes_of_blocks(folder, corner)
            print(f"{name}, area {place}: {ratio:.2f} times the bytes of the area's blocks")


def opening(folder: Path, url: str, latency) -> None:
    latency.value = LATENCY
    command = [sys.executable, "-m", "changedet", "inspect", "-q"]
    ways = {
        "the command": lambda items: run([*command, items], check=True, stdout=DEVNULL),
        "Python": changedet.inspect,
    }
    for side in (AREA, 100):
        for way, inspect in ways.items():
            seconds = {}
            for dates in (1, DATES):
                items = write_items(folder / "items.json", url, dates, 3300, side)
                seconds[dates] = min(timed(inspect, items) for _ in range(3))
            print(
                f"inspect by {way}, {side} x {side} pixels: 1 date {seconds[1]:.2f} s, {DATES} "
                f"dates {seconds[DATES]:.2f} s, ratio {seconds[DATES] / seconds[1]:.1f}"
            )


def timed(work, *arguments) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def main() -> None:
    logging.disable(logging.WARNING)
    os.environ["no_proxy"] = "127.0.0.1"
    context = multiprocessing.get_context("spawn")
    port, sent, latency = context.Queue(), context.Value("q", 0), context.Value("d", 0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_scenes(folder)
        server = context.Process(target=serve, args=(folder, port, sent, latency), daemon=True)
        server.start()
        url = f"http://127.0.0.1:{port.get()}"
        transfers(folder, url, sent)
        opening(folder, url, latency)
        server.terminate()


if __name__ == "__main__":
    main()
