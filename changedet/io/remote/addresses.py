"""The address of one file on a server, in whichever way it was written."""

import posixpath
import re
from dataclasses import dataclass, replace
from urllib.parse import quote, unquote

from changedet.core.errors import InputError

_BUCKET_SCHEMES = {"s3:/": "/vsis3", "gs:/": "/vsigs", "az:/": "/vsiaz", "oss:/": "/vsioss"}
_URL = re.compile(
    r"(?:/vsicurl(?:_streaming)?/)?(?P<root>(?:https?|ftps?)://[^/?]*)(?P<file>[^?]*)(?P<query>.*)",
    re.IGNORECASE | re.DOTALL,
)
_BUCKET = re.compile(r"(?P<root>/vsi(?:s3|gs|az|adls|oss|swift))(?:_streaming)?(?P<file>/.*)")
_ARCHIVE_URL = re.compile(r"(zip|tar)\+(\w+://.+)!/?(.*)")
_ARCHIVE_SUFFIX = r"\.(?:zip|tar\.gz|tgz|tar|gz)"
# The ways in which one of GDAL's names holds the name of a file, each as (before, file, after).
_WRAPPERS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(vrt://)([^?]*)(.*)",
        r'(\w+:(?:\w+:)?")([^"]+)(".*)',
        r"([a-z]\w+:(?:\d+:)?)(?!//)(.+?)(:[^:?]*)?",
        r"(/vsi(?:zip|tar)/\{)(.+)(\}.*)",
        rf"(/vsi(?:zip|tar)/)(.+?{_ARCHIVE_SUFFIX}(?:\?[^/]*)?)(/.*)?",
        r"(/vsigzip/)(.+)()",
    )
]


@dataclass(frozen=True)
class Address:
    """``root`` is a scheme with a host, or stands before a bucket, as ``s3:/`` or ``/vsis3``.

    ``query`` starts with its question mark. ``options`` are those of GDAL's ``/vsicurl?...``.
    """

    root: str
    file: str
    query: str = ""
    options: tuple[tuple[str, str], ...] = ()

    @property
    def is_web(self) -> bool:
        return self.root.lower().startswith("http")

    @property
    def url(self) -> str:
        return self.root + self.file + self.query

    @property
    def file_name(self) -> str:
        return unquote(posixpath.basename(self.file))

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.file)[1].lower()

    @property
    def gdal_path(self) -> str:
        if "://" not in self.root:
            return _BUCKET_SCHEMES.get(self.root, self.root) + self.file
        # GDAL's messages quote what follows the last slash, which may be half of a signature.
        if not (self.options or self.query):
            return f"/vsicurl/{self.url}"
        pairs = [*self.options, ("url", self.url)]
        return "/vsicurl?" + "&".join(f"{key}={quote(value, safe='')}" for key, value in pairs)

    def option(self, name: str) -> str:
        return dict(self.options).get(name, "")

    def with_options(self, **options: str) -> "Address":
        return replace(self, options=tuple((dict(self.options) | options).items()))

    def with_ending(self, ending: str) -> "Address":
        """The file with another suffix, or with one more if ``ending`` starts with "+"."""
        if ending.startswith("+"):
            return replace(self, file=self.file + ending[1:])
        return replace(self, file=posixpath.splitext(self.file)[0] + ending)

    def beside(self, relative_name: str) -> "Address":
        """A file named from this one's folder. It is asked for with the same signed query."""
        file = posixpath.join(posixpath.dirname(self.file), relative_name)
        return replace(self, file=posixpath.normpath(file))


def parse_address(name: str) -> Address:
    """From a URL, or from one of GDAL's names for a file on a server.

    >>> parse_address("s3://bucket/a.tif").gdal_path
    '/vsis3/bucket/a.tif'
    >>> parse_address("/vsicurl?use_head=no&url=https%3A%2F%2Fhost%2Fa.tif").url
    'https://host/a.tif'
    """
    options = {}
    url = name
    if name.startswith("/vsicurl?"):
        for pair in name.removeprefix("/vsicurl?").split("&"):
            key, _, value = pair.partition("=")
            options[key] = unquote(value)
        url = options.pop("url", "")
    if match := _URL.fullmatch(url):
        return Address(match["root"], match["file"], match["query"], tuple(options.items()))
    scheme, _, key = name.partition("://")
    if f"{scheme.lower()}:/" in _BUCKET_SCHEMES:
        return Address(f"{scheme.lower()}:/", f"/{key}")
    if match := _BUCKET.fullmatch(name):
        return Address(match["root"], match["file"])
    raise InputError(
        f"{name} is not an address that can be read. Use https://, ftp://, s3://, gs:// or az://."
    )


def split_name(name: str) -> tuple[str, Address, str]:
    """The address within a dataset's name, with the text before it and the text after it.

    >>> before, address, after = split_name("zip+https://host/a.zip!a.tif")
    >>> before, address.url, after
    ('/vsizip/{', 'https://host/a.zip', '}/a.tif')
    """
    if match := _ARCHIVE_URL.fullmatch(name):
        name = f"/vsi{match[1]}/{{{match[2]}}}/{match[3]}"
    for wrapper in _WRAPPERS:
        if match := wrapper.fullmatch(name):
            before, file, after = match.groups("")
            if re.search(r":\d+/", after) and not before.endswith('"'):  # That was a port.
                file, after = file + after, ""
            inner_before, address, inner_after = split_name(file)
            return before + inner_before, address, inner_after + after
    return "", parse_address(name), ""
