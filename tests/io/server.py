"""A web server on loopback for the files of one folder, which fails when it is told to."""

import base64
import contextlib
import http.server
import json
import re
import threading
import uuid
from urllib.parse import quote, unquote, urlsplit


class Files(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.do_GET()

    def do_POST(self):
        self.body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.do_GET()

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        server.requests.append(f"{self.command} {self.path}")
        fault = server.fault(len(server.requests) - 1, self)
        file = server.folder / unquote(url.path).lstrip("/")
        if server.password and server.cookie not in self.headers.get("Cookie", ""):
            self.log_in(url)
        elif not fault and url.path in server.routes:
            self.send(json.dumps(server.routes[url.path](self)).encode(), None)
        elif isinstance(fault, int) or not file.is_file():
            self.answer(fault if isinstance(fault, int) else server.status_of_missing)
        elif fault == "silence" or (fault and self.command == "HEAD"):
            self.misbehave(fault)
        elif server.on_demand:
            self.send_in_chunks(file.read_bytes(), fault)
        else:
            self.send(file.read_bytes(), fault)

    def answer(self, status, headers=()):
        self.send_response(status)
        for name, value in {"Content-Length": "0", **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()

    def log_in(self, url):
        """As Earthdata does: to a login host and back, and then to the file with a cookie."""
        server = self.server
        login = "Basic " + base64.b64encode(f"me:{server.password}".encode()).decode()
        if url.path == "/login" and self.headers["Authorization"] != login:
            self.answer(401, {"WWW-Authenticate": 'Basic realm="files"'})
        elif url.path == "/login":
            self.answer(302, {"Location": f"{server.url}/granted?{url.query}"})
        elif url.path == "/granted":
            self.answer(302, {"Location": unquote(url.query), "Set-Cookie": server.cookie})
        else:
            target = f"http://localhost:{server.server_port}/login?{quote(self.path, safe='')}"
            self.answer(302, {"Location": target})

    def send(self, content, fault):
        span = re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        start, last = map(int, span.groups()) if span else (0, len(content))
        part = content[start : last + 1]
        self.send_response(206 if span else 200)
        if span:
            self.send_header(
                "Content-Range", f"bytes {start}-{start + len(part) - 1}/{len(content)}"
            )
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        if self.command != "HEAD":
            self.server.sent += len(part)
            self.wfile.write(part[: len(part) // 2] if fault else part)
        self.misbehave(fault)

    def send_in_chunks(self, content, fault):
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(b"%x\r\n%b\r\n" % (len(content), content))
            self.wfile.write(b"" if fault else b"0\r\n\r\n")

    def misbehave(self, fault):
        if fault in ("stall", "silence"):
            self.server.stalled.set()
            self.rfile.read(1)  # Until the client hangs up.

    def log_message(self, *_):
        pass


class Server(http.server.ThreadingHTTPServer):
    """``fault(number, request)`` gives a status, "cut", "stall", "silence" or None."""

    status_of_missing = 404
    request_queue_size = 128
    password = None  # If set, files need a login.
    on_demand = False  # As a web service, which tells no size and serves no ranges.

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Files)
        self.folder, self.requests, self.stalled = folder, [], threading.Event()
        self.routes = {}  # By path, functions from a request to its answer in JSON.
        self.sent = 0
        self.cookie = f"session={uuid.uuid4().hex}"
        self.fault = lambda number, request: None
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}"

    def handle_error(self, *_):
        pass  # Clients hang up.


@contextlib.contextmanager
def serving(folder, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
    monkeypatch.setenv("GDAL_HTTP_RETRY_DELAY", "0")
    with Server(folder) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
