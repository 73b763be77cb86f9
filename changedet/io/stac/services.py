"""The public catalogues of terrain-corrected Sentinel-1, and how their files are reached."""

import re
from dataclasses import replace
from typing import NamedTuple

from changedet.core.errors import InputError
from changedet.io import paths
from changedet.io.remote.addresses import parse_address
from changedet.io.remote.settings import setting


class Service(NamedTuple):
    url: str
    collection: str


PLANETARY_COMPUTER = Service(
    "https://planetarycomputer.microsoft.com/api/stac/v1", "sentinel-1-rtc"
)
OPERA = Service("https://cmr.earthdata.nasa.gov/stac/ASF", "OPERA_L2_RTC-S1_V1_1")
AFRICA = Service("https://explorer.digitalearth.africa/stac", "s1_rtc")
SERVICES = {"planetary-computer": PLANETARY_COMPUTER, "opera": OPERA, "deafrica": AFRICA}

_RAW_COLLECTION = re.compile(r"(?i)sentinel-?1[a-d]?[-_](\w+_)?(grd|slc)(?!.*(rtc|nrb))")
_AFRICA_BUCKET = "deafrica-sentinel-1"
_AFRICA_HOST = f"{_AFRICA_BUCKET}.s3.af-south-1.amazonaws.com"


def is_raw_collection(collection: str) -> bool:
    return bool(_RAW_COLLECTION.search(collection))


def raw_refusal(name: str) -> InputError:
    choices = ", ".join(f"{short} ({service.collection})" for short, service in SERVICES.items())
    return InputError(
        f"{name} holds raw Sentinel-1 GRD or SLC, which is neither calibrated nor corrected for "
        f"terrain, so its dates do not line up.\nSearch for terrain-corrected data: {choices}."
    )


def is_signed_when_read(href: str, collection: str) -> bool:
    """Whether the file needs a token of the Planetary Computer, or of a service named for it."""
    if collection != PLANETARY_COMPUTER.collection or not href.startswith("http"):
        return False
    is_at_azure = parse_address(href).root.endswith(".blob.core.windows.net")
    return is_at_azure or bool(setting("VSICURL_PC_SAS_TOKEN_URL"))


def path_for_reading(href: str, collection: str) -> str:
    """GDAL's name for an asset. It holds no token: GDAL asks for one, and renews it in time."""
    href = _public_address(href)
    if not href.startswith("http") or not paths.is_remote(href):
        return href
    # An item lists its masks itself, so there are no sidecars to ask for.
    address = parse_address(href.replace(" ", "%20")).with_options(empty_dir="yes")
    if is_signed_when_read(href, collection):
        address = replace(address, query="")  # A token that came with the item soon expires.
        address = address.with_options(pc_url_signing="yes", pc_collection=collection)
    return address.gdal_path


def _public_address(href: str) -> str:
    """Digital Earth Africa's bucket is open to all, but as ``s3://`` it would need credentials."""
    key = href.removeprefix(f"s3://{_AFRICA_BUCKET}/")
    if key == href:
        return href
    if not (endpoint := setting("AWS_S3_ENDPOINT")):
        return f"https://{_AFRICA_HOST}/{key}"
    if "://" not in endpoint:
        is_plain = setting("AWS_HTTPS").upper() in ("NO", "FALSE", "OFF", "0")
        endpoint = f"{'http' if is_plain else 'https'}://{endpoint}"
    return f"{endpoint.rstrip('/')}/{_AFRICA_BUCKET}/{key}"
