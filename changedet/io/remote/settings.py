"""GDAL's settings for servers. The requests that do not go through GDAL follow them too."""

from rasterio.env import get_gdal_config

# Left to itself, GDAL would wait for ever and never retry.
_DEFAULTS = {
    "GDAL_HTTP_CONNECTTIMEOUT": "15",
    "GDAL_HTTP_LOW_SPEED_TIME": "15",
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    "GDAL_HTTP_MAX_RETRY": "4",
    "GDAL_HTTP_RETRY_DELAY": "0.5",
}
_SHORTEST_DELAY = 0.001  # GDAL takes a delay of zero to mean that it should not retry.


def setting(name: str) -> str:
    """The user's value, from the environment or ``rasterio.Env``, or else the default."""
    value = get_gdal_config(name, normalize=False)
    return _DEFAULTS.get(name, "") if value is None else str(value)


def number(name: str, default: float = 0) -> float:
    """A numeric setting. ``default``, unless it is 0, stands in for the usual one."""
    try:
        return max(float(get_gdal_config(name, normalize=False)), 0)
    except (TypeError, ValueError):
        return default or float(_DEFAULTS.get(name, 0))


def gdal_options(cookie_file: str = "") -> dict[str, str]:
    """The options for each call to GDAL that may reach a server.

    GDAL keeps a login from one request to the next only if it has a ``cookie_file``.
    """
    options = {name: setting(name) for name in _DEFAULTS}
    options["GDAL_HTTP_RETRY_DELAY"] = str(max(number("GDAL_HTTP_RETRY_DELAY"), _SHORTEST_DELAY))
    # GDAL would keep a file's content, or its absence, for the life of the process.
    options["CPL_VSIL_CURL_NON_CACHED"] = "/vsi"
    # NetCDF read in this way fills a failed transfer with whatever its buffer held.
    options["CPL_ENABLE_USERFAULTFD"] = "NO"
    if allowed := setting("CPL_VSIL_CURL_ALLOWED_EXTENSIONS"):
        options["CPL_VSIL_CURL_ALLOWED_EXTENSIONS"] = allowed + ",{noext}"  # For "/vsicurl?...".
    for name in ("GDAL_HTTP_COOKIEFILE", "GDAL_HTTP_COOKIEJAR") if cookie_file else ():
        options[name] = setting(name) or cookie_file
    # Rasterio would pin a value of the user's that it had replaced, even if by the same.
    current = {name: get_gdal_config(name, normalize=False) for name in options}
    return {name: value for name, value in options.items() if value != current[name]}
