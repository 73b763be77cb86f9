"""GDAL holds the interpreter's lock while it fetches, so the server is a process of its own."""

import json
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal

from changedet.core.errors import InputError
from tests.io import forms
from tests.io.files import pixels, power, save_dates, scene_of

SERVER = """
import http.server, io, pathlib, re

class Ranges(http.server.SimpleHTTPRequestHandler):
    def send_head(self):
        span = re.match(r"bytes=(\\d+)-(\\d+)", self.headers.get("Range", ""))
        file = pathlib.Path(self.translate_path(self.path))
        if not span or not file.is_file():
            return super().send_head()
        content, start = file.read_bytes(), int(span[1])
        part = content[start : int(span[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(part) - 1}/{len(content)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return io.BytesIO(part)

server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Ranges)
print(server.server_port, flush=True)
server.serve_forever()
"""


@pytest.fixture
def address(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=tmp_path, **pipes) as server:
        yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        server.kill()


def test_urls_are_read_and_their_tokens_stay_out_of_the_summary(tmp_path, address):
    save_dates(tmp_path, power())
    scene = scene_of([f"{address}/0.tif?token=hush", f"/vsicurl/{address}/1.tif"])
    assert_array_equal(pixels(scene), power())
    assert scene.files == ()
    assert "hush" not in json.dumps(scene.describe())


def test_a_missing_url_is_one_clear_error(address):
    with pytest.raises(InputError, match=r"missing.tif cannot be fetched.*404") as refusal:
        scene_of([f"{address}/missing.tif?token=hush"] * 2)
    assert "hush" not in str(refusal.value)


def test_a_truncated_envi_file_on_a_server_is_refused(tmp_path, address):
    forms.envi(tmp_path, power())
    (tmp_path / "1.img").write_bytes((tmp_path / "1.img").read_bytes()[:-400])
    assert_array_equal(pixels(scene_of([f"{address}/0.img"] * 2))[0], power()[0])
    with pytest.raises(InputError, match=r"1\.img is truncated"):
        scene_of([f"{address}/0.img", f"{address}/1.img"])
