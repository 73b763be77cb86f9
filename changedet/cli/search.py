"""``changedet search``."""

import json
from collections import Counter
from typing import Any

import click

from changedet.cli.options import (
    command_with,
    declared_options,
    output_option,
)
from changedet.cli.terminal import say
from changedet.workflows.options import commands
from changedet.workflows.options.specific import SearchOptions


@command_with(
    output_option("FILE", "The items to write, as .json."),
    *declared_options(commands.SEARCH, ["dates"], own=SearchOptions),
)
@click.argument("url")
def command(url: str, output: str, **options: Any) -> None:
    """Find the dates of an area in a STAC catalogue, for detect or monitor to read.

    URL is the root of a STAC API, or one of these names for terrain-corrected Sentinel-1:
    planetary-computer, opera (which needs an Earthdata login) and deafrica.

    \b
    Example:
      changedet search opera --aoi valley.gpkg --dates 2024-01-01/2024-09-30 -o items.json
      changedet detect items.json --event 2024-09-14 -o out
    """
    from changedet.io.stac.documents import SEARCH
    from changedet.workflows.search import search

    path = search(url, output, **options)
    passes = json.loads(path.read_bytes())[SEARCH]["passes"]
    say(_table(passes))
    tracks = Counter(each["track"] or "an unknown track" for each in passes)
    counts = ", ".join(f"{count} on {track}" for track, count in tracks.most_common())
    say(f"Wrote {len(passes)} {'date' if len(passes) == 1 else 'dates'} to {output}: {counts}.")


def _table(passes: list[dict[str, Any]]) -> str:
    lines = [f"{'Time (UTC)':<18}{'Track':<16}{'Polarisations':<15}{'Items':>5}{'Covers':>8}"]
    for each in passes:
        time = each["time"].replace("T", " ")[: len("2024-01-01 00:00")]
        track, polarisations = each["track"] or "unknown", " ".join(each["polarisations"])
        covers = each["covered_share"]
        lines.append(f"{time:<18}{track:<16}{polarisations:<15}{each['items']:>5}{covers:>8.0%}")
    return "\n".join(lines)
