"""Ask a STAC API for items, through pystac-client, with bounded paging, retries and timeouts."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from pystac import STACError, STACTypeError
from pystac_client import Client
from pystac_client.errors import ClientTypeError
from pystac_client.stac_api_io import StacApiIO
from pystac_client.warnings import DoesNotConformTo, PystacClientWarning

from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.io.paths import display_name
from changedet.io.remote import web
from changedet.io.remote.addresses import parse_address
from changedet.io.stac.documents import MOST_ITEMS, Json

PAGE_ITEMS = 100
SLOWEST_ANSWER_SECONDS = 60  # A search may take much longer than a file does.


class _Requests(StacApiIO):
    """The library itself neither retries a busy server nor sets a timeout."""

    def request(
        self,
        href: str,
        method: str | None = None,
        headers: dict[str, str] | None = None,
        parameters: dict[str, Any] | None = None,
    ) -> str:
        method = (method or "GET").upper()
        content = web.fetch(
            parse_address(href),
            lambda response: response.content,
            method,
            {"Accept-Encoding": "gzip", **(headers or {})},
            patience=SLOWEST_ANSWER_SECONDS,
            **{"json" if method == "POST" else "params": parameters or None},
        )
        return content.decode("utf-8-sig")


def find_items(
    url: str, collection: str, bbox: Sequence[float], period: str, notes: list[Note]
) -> list[Json]:
    """All the items that the service has for a box in degrees and a period, as it gives them.

    Args:
        url: The root of the API.
        collection: The id of one of its collections.
        bbox: West, south, east and north. Some services cannot page through a polygon.
        period: ``START/END``, of which one may be empty, or one date.
        notes: Receives a warning if the pages repeat.
    """
    name = display_name(url)
    found: dict[str, Json] = {}
    matched = 0
    for page in _pages(url, collection, bbox, period):
        matched = page.get("numberMatched") or page.get("context", {}).get("matched") or matched
        known = len(found)
        found |= {feature["id"]: feature for feature in page["features"]}
        if max(len(found), matched) > MOST_ITEMS:
            raise InputError(
                f"{name} has more than {MOST_ITEMS:,} such items. Search a smaller area or period."
            )
        if len(found) > known:
            continue
        if matched > len(found):
            raise InputError(
                f"The 'next' link of {name} loops after {len(found)} of {matched} items.\n"
                "Search for shorter periods, and give all their files."
            )
        text = f"The 'next' link of {name} loops. Stopping at the {len(found)} items that it gave."
        notes.append(Note("warning", text))
        break
    return list(found.values())


def _pages(url: str, collection: str, bbox: Sequence[float], period: str) -> Iterator[Json]:
    name = display_name(url)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PystacClientWarning)  # What matters is raised below.
            client = Client.open(url, stac_io=_Requests())
            links = client.get_links("search")
            methods = {link.extra_fields.get("method") or "GET" for link in links}
            search = client.search(
                method="GET" if methods == {"GET"} else "POST",
                collections=[collection],
                bbox=tuple(bbox),
                datetime="/".join(end or ".." for end in period.split("/")),
                limit=PAGE_ITEMS,
            )
        yield from search.pages_as_dicts()
    except InputError:
        raise
    except DoesNotConformTo:
        raise InputError(
            f"{name} offers no search. If it is a static catalogue, give it to detect or monitor "
            "as it is."
        ) from None
    except (ClientTypeError, STACError, STACTypeError, AttributeError, LookupError, ValueError):
        raise InputError(
            f"{name} does not answer as a STAC API does. Give the address of the API's root, and "
            "check that it needs no login."
        ) from None
