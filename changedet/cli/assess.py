"""``changedet assess``."""

import json
from typing import Any

import click

from changedet.cli.options import (
    PATH,
    Option,
    command_with,
    declared_options,
    json_option,
)
from changedet.workflows.options import commands

REFERENCE = Option(
    "--reference",
    section="Input",
    required=True,
    type=PATH,
    metavar="POINTS",
    help="A vector file or a CSV table, with a reference of 1 for changed and 0 for unchanged.",
)
ACCURACIES = {
    "users_accuracy": ("User's accuracy", "of the mapped change is real"),
    "producers_accuracy": ("Producer's accuracy", "of the real change is mapped"),
    "overall_accuracy": ("Overall accuracy", "of the map is right"),
}


@command_with(REFERENCE, json_option(), *declared_options(commands.ASSESS))
@click.argument("mask", metavar="MAP", type=PATH)
def command(mask: str, reference: str, as_json: bool, **options: Any) -> None:
    """Estimate the changed area and the map's accuracy from labelled points.

    The estimate corrects the mapped area for the map's errors, and has a 95% interval. The points
    must be random within each class of the map, as those of sample are.

    \b
    Example:
      changedet assess out/change.tif --reference points.geojson
    """
    from changedet.workflows.validation.assess import assess

    found = assess(mask, reference, **options)
    click.echo(json.dumps(found, indent=2) if as_json else _as_text(found))


def _as_text(found: dict[str, Any]) -> str:
    if found["area_m2"] is None:
        keys = ("changed_share", "changed_share_low", "changed_share_high", "mapped_share")
        area, low, high, mapped = (f"{found[key]:.2%}" for key in keys)
    else:
        keys = ("area_m2", "area_low_m2", "area_high_m2", "mapped_area_m2")
        area, low, high, mapped = (f"{found[key] / 10_000:,.2f} ha" for key in keys)
    lines = [
        ("Changed area", f"{area} (95% interval: {low} to {high})"),
        ("Mapped as changed", mapped),
    ]
    for key, (title, meaning) in ACCURACIES.items():
        if found[key] is not None:
            interval = f"{found[f'{key}_low']:.1%} to {found[f'{key}_high']:.1%}"
            lines.append((title, f"{found[key]:.1%} {meaning} ({interval})"))
    for stratum in found["strata"]:
        counts = f"{stratum['changed_points']} of {stratum['points']} points changed"
        lines.append((f"Class {stratum['name']}", f"{stratum['share']:.2%} of the map; {counts}"))
    width = max(len(title) for title, _ in lines)
    return "\n".join(f"{title:<{width}}  {text}" for title, text in lines)
