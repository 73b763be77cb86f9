"""Keep passwords and signatures out of every message and record."""

import re
from urllib.parse import unquote

# GDAL's other form of an address, which has it percent-encoded among options.
_ENCODED = re.compile(r"/vsicurl\?(?:\S*?&)??url=([^&\s\"'}]*)[^\s\"'}]*|/vsicurl\?\S+")
# GDAL may quote only the end of such a name.
_ENCODED_ALONE = re.compile(r"(?:https?|ftps?)%3A%2F%2F[\w%.~-]*", re.IGNORECASE)
# pathlib folds the double slash. A password may hold "@" or "/", but a port is no password.
_USER = re.compile(
    r"(\b[a-z][a-z0-9+]*://|\b(?:https?|ftps?):/)(?:[^/\s?]*|[^/\s:@]*:(?!\d+/)[^\s?]*?)@(?![^/\s?]*@)",
    re.IGNORECASE,
)
# An address or a file's name, then its query up to the punctuation of the sentence around it.
_QUERY = re.compile(
    r"(://[^\s?]*|\b(?:https?|ftps?):/[^\s?]*|\.\w+(?=\?[\w.%-]+=))"
    r"\?((?:[^\s\"'}]|'(?=\w))*?)(?=![^&=\s]*(?:\s|$)|[.,:;)]*(?:[\s\"}]|'(?!\w)|$))",
    re.IGNORECASE,
)
# The parts of a query that are kept, because they tell one input from another.
_NAMES_A_FILE = re.compile(
    r"(id|file(_?(name|id))?|name|path|item|granule|product|scene|layers?|bands?|pol\w*|date|time"
    r"|coverage(id)?|version(id)?)=[^?@]*|\w+=[\w./%-]+\.(tiff?|img|vrt|nc|h5|zip|\w*json|gpkg|csv)",
    re.IGNORECASE,
)


def redacted(text: str) -> str:
    """URLs lose their user, their password, and the parts of a query that do not name a file.

    >>> redacted("cannot open https://me:pw@host/get?id=7&token=abc: timed out")
    'cannot open https://host/get?id=7: timed out'
    >>> redacted("/vsicurl?max_retry=3&url=https%3A%2F%2Fhost%2Fa.tif%3Fsig%3Dabc")
    '/vsicurl/https://host/a.tif'
    """
    text = _ENCODED.sub(lambda url: "/vsicurl/" + unquote(url[1] or "").replace(" ", "%20"), text)
    text = _ENCODED_ALONE.sub(lambda url: unquote(url[0]).replace(" ", "%20"), text)
    return _QUERY.sub(_without_secrets, _USER.sub(r"\1", text))


def _without_secrets(url: re.Match[str]) -> str:
    kept = "&".join(filter(_NAMES_A_FILE.fullmatch, url[2].split("&")))
    return f"{url[1]}?{kept}" if kept else url[1]
