"""HTTP requests for what is not read by blocks: whole files, sidecars and catalogues.

They follow the user's GDAL settings, log in by ``.netrc`` and keep cookies. A transfer that is cut
short is an error here, where GDAL would take it for the end of the file.
"""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar
from urllib.parse import unquote, urlsplit

from changedet.core.version import __version__
from changedet.io.gdal import root_cause
from changedet.io.remote.addresses import Address, parse_address
from changedet.io.remote.failures import FailedAttempt, FetchError, repeated
from changedet.io.remote.settings import number, setting

if TYPE_CHECKING:
    import requests  # Slow to import, and not needed for local files.

T = TypeVar("T")

_TOKEN_SERVICE = "https://planetarycomputer.microsoft.com/api/sas/v1/token/"
_PART_BYTES = 2**16
_CONNECTIONS = 64


def download(address: Address, target: BinaryIO, limit: int) -> None:
    """Write the file to ``target``, stopping soon after ``limit`` bytes.

    It is one plain request, since services such as a WFS give neither a size nor ranges.
    """

    def save(response: requests.Response) -> None:
        target.seek(0)
        target.truncate()
        for part in response.iter_content(_PART_BYTES):
            target.write(part)
            if target.tell() >= limit:
                break

    fetch(address, save)


def read_range(address: Address, start: int, count: int) -> tuple[bytes, int]:
    """Up to ``count`` bytes from ``start``, and the size of the file."""

    def read(response: requests.Response) -> tuple[bytes, int]:
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if not span or int(span[1]) != start:
            advice = "Download the file, or check that the answer is not a login page."
            raise FailedAttempt("the server does not support range requests", 200, advice)
        return response.content, int(span[2])

    return fetch(address, read, headers={"Range": f"bytes={start}-{start + count - 1}"})


def fetch(
    address: Address,
    receive: Callable[[requests.Response], T],
    method: str = "GET",
    headers: dict[str, str] | None = None,
    patience: float = 0,
    **request: Any,
) -> T:
    """Send a request until ``receive`` has taken in a good answer, or raise a `FetchError`.

    ``patience`` is how many seconds to wait for an answer, unless the user has set that.
    """
    import requests

    url = signed_url(address)
    arguments = _user_settings(address, patience) | request
    arguments["headers"] |= headers or {}

    def attempt() -> T:
        try:
            with _session(os.getpid()).request(method, url, stream=True, **arguments) as response:
                if not response.ok:
                    raise _refusal(response, address)
                return receive(response)
        except requests.RequestException as error:
            raise _broken_transfer(error) from None

    return repeated(attempt, address.url)


def _refusal(response: requests.Response, address: Address) -> FailedAttempt:
    status, host = response.status_code, urlsplit(response.url).hostname
    cause = f"HTTP status {status} for {address.file_name or host}"
    if status == 401:
        advice = f"The login was refused. Check the entry for 'machine {host}' in ~/.netrc."
    elif status == 403:
        advice = "Access was refused. Check the address, its signature, or your login."
    else:
        advice = ""
    return FailedAttempt(cause, status, advice)


def _broken_transfer(error: requests.RequestException) -> FailedAttempt:
    """The library's own message would repeat the address, with its signature."""
    import requests

    if isinstance(error, requests.TooManyRedirects):
        advice = "The login may have been refused. Check your entry in ~/.netrc."
        return FailedAttempt("the server redirects without end", 302, advice)
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return FailedAttempt("the transfer was cut short")
    first: BaseException = error
    while first.__context__ is not None:
        first = first.__context__
    return FailedAttempt(root_cause(first))


def signed_url(address: Address) -> str:
    """With a token of the Planetary Computer, if GDAL's options ask for one."""
    if address.option("pc_url_signing").lower() != "yes":
        return address.url
    service = setting("VSICURL_PC_SAS_TOKEN_URL") or _TOKEN_SERVICE
    request = parse_address(service + address.option("pc_collection"))
    key = setting("VSICURL_PC_SUBSCRIPTION_KEY")
    parameters = {"subscription-key": key} if key else {}
    try:
        token = fetch(request, lambda response: response.json().get("token"), params=parameters)
    except FetchError as error:
        raise FetchError(
            f"The token service gave no token for {address.file_name}: "
            f"{str(error).splitlines()[0]}\n"
            "Try later. If it refuses, the collection may need a Planetary Computer account."
        ) from None
    return f"{address.url}{'&' if address.query else '?'}{token}"


@functools.cache
def _session(process: int) -> requests.Session:
    """One for each process, since a fork must not share its connections."""
    import requests

    session = requests.Session()
    session.headers["User-Agent"] = f"changedet/{__version__}"
    session.headers["Accept-Encoding"] = "identity"  # Ranges count the stored bytes.
    for scheme in ("http://", "https://"):
        session.mount(scheme, requests.adapters.HTTPAdapter(pool_maxsize=_CONNECTIONS))
    return session


def _user_settings(address: Address, patience: float) -> dict[str, Any]:
    """GDAL's settings as arguments of a request."""
    wait = number("GDAL_HTTP_TIMEOUT") or number("GDAL_HTTP_LOW_SPEED_TIME", patience)
    arguments: dict[str, Any] = {
        "timeout": (number("GDAL_HTTP_CONNECTTIMEOUT") or None, wait or None),
        "headers": _headers(address),
    }
    url = urlsplit(address.url)
    if url.password:
        arguments["auth"] = (unquote(url.username or ""), unquote(url.password))
    elif login := setting("GDAL_HTTP_USERPWD"):
        arguments["auth"] = login.partition(":")[::2]
    if setting("GDAL_HTTP_UNSAFESSL").upper() in ("YES", "ON", "TRUE", "1"):
        arguments["verify"] = False
    elif bundle := setting("CURL_CA_BUNDLE") or setting("SSL_CERT_FILE"):
        arguments["verify"] = bundle
    if certificate := setting("GDAL_HTTP_SSLCERT"):
        arguments["cert"] = (certificate, setting("GDAL_HTTP_SSLKEY") or certificate)
    if proxy := setting("GDAL_HTTP_PROXY"):
        arguments["proxies"] = {"http": proxy, "https": setting("GDAL_HTTPS_PROXY") or proxy}
    if cookie_file := setting("GDAL_HTTP_COOKIEFILE"):
        from http.cookiejar import MozillaCookieJar

        arguments["cookies"] = cookies = MozillaCookieJar()
        with contextlib.suppress(OSError):  # It need not exist before the first login.
            cookies.load(cookie_file, ignore_discard=True)
    return arguments


def _headers(address: Address) -> dict[str, str]:
    lines = re.split(r"\r?\n|,\s*(?=\"?[\w-]+:)", setting("GDAL_HTTP_HEADERS"))
    if file := address.option("header_file") or setting("GDAL_HTTP_HEADER_FILE"):
        lines += Path(file).read_text(encoding="utf-8").splitlines()
    if bearer := setting("GDAL_HTTP_BEARER"):
        lines.append(f"Authorization: Bearer {bearer}")
    if cookie := address.option("cookie") or setting("GDAL_HTTP_COOKIE"):
        lines.append(f"Cookie: {cookie}")
    for key, value in address.options:
        if key.startswith("header."):
            lines.append(f"{key.removeprefix('header.')}: {value}")
    pairs = (line.strip('" ').partition(":") for line in lines)
    return {key: value.strip() for key, colon, value in pairs if colon}
