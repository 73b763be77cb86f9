"""Names such as ``/vsichangedet/7/scenes/a.img``, under which GDAL reads a server through us.

They hold no password and no query, and no number is used twice, so that neither GDAL's
messages nor its caches of archives and datasets know the address.
"""

import itertools
import os
import re
import weakref
from urllib.parse import unquote

from rasterio._path import _parse_path

from changedet.io.remote.servers import Server

PREFIX = "/vsichangedet/"

_WEB = r'(?P<root>\w+://[^/?"}]*)(?P<file>[^?"}]*)(?P<query>\?[^"}]*)?'
_REMOTE = re.compile(
    rf"(?P<curl>/vsicurl(?:_streaming)?/){_WEB}"
    r'|/vsicurl\?(?P<options>[^"}]*)'
    r'|(?P<store>/vsi(?:s3|gs|az|adls|oss|swift)(?:_streaming)?)(?P<key>/[^"}]*)'
)
_ARCHIVE_URL = re.compile(r"(zip|tar)\+(\w+://.+)!/?(.*)")

_numbers = itertools.count(1)
_sessions: "weakref.WeakValueDictionary[str, Session]" = weakref.WeakValueDictionary()


class Session:
    """The servers that one dataset reads from, by the numbers in their aliases."""

    def __init__(self) -> None:
        self.copies: dict[str, str] = {}  # Local files, by the alias that each stands for.
        self.servers: dict[str, Server] = {}
        self._numbers: dict[tuple[str, str, str], str] = {}

    def alias(self, path: str) -> str:
        """For a local VRT too, which is then read with aliases for its sources."""
        if PREFIX in path:
            return path
        if path.startswith("vrt://"):  # The query is GDAL's, and not the server's.
            file, mark, options = path.removeprefix("vrt://").partition("?")
            return f"vrt://{self.alias(file)}{mark}{options}"
        if match := _ARCHIVE_URL.match(path):
            path = f"/vsi{match[1]}/{{{_parse_path(match[2]).as_vsi()}}}/{match[3]}"
        elif "://" in path:
            path = _parse_path(path).as_vsi()
        if _REMOTE.search(path):
            return _REMOTE.sub(self._replace, path)
        is_vrt = os.path.isabs(path) and path.lower().endswith(".vrt")
        return self.local_alias(path) if is_vrt else path

    def local_alias(self, path: str) -> str:
        return self._under(path, "")

    def real_name(self, text: str) -> str:
        """``text`` with the addresses in place of their aliases."""

        def address(match: re.Match[str]) -> str:
            return self.servers[match[1]].path(match[2]) if match[1] in self.servers else match[0]

        for alias, copy in list(self.copies.items()):
            text = text.replace(copy, alias)
        return re.sub(rf"{PREFIX}(\d+)([^\"'}}:]*)", address, text)

    def failure(self) -> str | None:
        """What went wrong with any request so far."""
        for server in list(self.servers.values()):
            server.confirm_access()
            if server.failure:
                file, failure = server.failure
                return f"{failure} for {os.path.basename(file)}"
        return None

    def missing(self, text: str) -> str | None:
        """The server's answer for an absent file that ``text`` names, or for a denied header."""
        answers = [
            (f"{PREFIX}{number}{file}" in text, file, failure)
            for number, server in self.servers.items()
            for file, failure in server.absent.items()
        ]
        for named, file, failure in sorted(answers, key=lambda answer: not answer[0]):
            if named or (failure.is_denial and file.endswith(".hdr")):
                return f"{failure} for {os.path.basename(file)}"
        return None

    def _replace(self, match: re.Match[str]) -> str:
        if match["store"]:
            return self._under(match["key"], match["store"])
        if match["curl"]:
            return self._under(match["file"], match["curl"] + match["root"], match["query"] or "")
        options = match["options"].split("&")
        urls = [unquote(option[4:]) for option in options if option.startswith("url=")]
        if not urls or not (url := re.match(_WEB, urls[0])):
            return match[0]
        others = "".join(f"{option}&" for option in options if not option.startswith("url="))
        return self._under(url["file"], url["root"], url["query"] or "", f"/vsicurl?{others}url=")

    def _under(self, file: str, root: str, query: str = "", options: str = "") -> str:
        if (root, query, options) not in self._numbers:
            number = self._numbers[root, query, options] = str(next(_numbers))
            self.servers[number], _sessions[number] = Server(root, query, options), self
        return PREFIX + self._numbers[root, query, options] + file


def look_up(name: str) -> tuple[Session, Server, str]:
    """The session, the server and the file for what follows the prefix. KeyError if unknown."""
    number, slash, file = name.partition("/")
    session = _sessions[number]
    return session, session.servers[number], slash + file
