"""A run's summary in words, for the pictures and the pages."""

import os
from collections.abc import Mapping
from typing import Any

Summary = Mapping[str, Any]
TIMES = "\N{MULTIPLICATION SIGN}"
MISSING = "\N{EN DASH}"


def headline(summary: Summary) -> str:
    """How much changed."""
    changed, valid = summary["pixels"]["changed"], summary["pixels"]["valid"]
    if not changed:
        return f"No change found in {valid:,} pixels"
    found = f"{changed:,} of {valid:,} pixels changed ({percent(changed / valid)})"
    size = summary["changed_area_m2"]
    return found if size is None else f"{found}, {area(size)}"


def evidence_lines(summary: Summary) -> list[str]:
    """Which evidence decided how much of the mask, and why any had no say."""
    decision, changed = summary["decision"], summary["pixels"]["changed"]
    shares = [f"{name} {percent(n / changed)}" for name, n in decision["decided_by"].items() if n]
    lines = [f"Decided by: {', '.join(shares)}"] if shares else []
    for name in ("correlation", "coherence"):
        if reason := (decision.get(name) or {}).get("silent_because"):
            lines.append(f"{name.title()} had no say: {reason}")
    return lines


def history_lines(summary: Summary) -> list[str]:
    """With ``--event``, which dates of each track were judged against which."""

    def period(times: list[str]) -> str:
        first, last = times[0][:10], times[-1][:10]
        return f"{len(times)} dates ({first} to {last})" if times[1:] else first

    tracks = (summary.get("history") or {}).get("tracks", [])
    return [
        (f"Track {track['name'] or 'unknown'}: judged" if tracks[1:] else "Judged")
        + f" {period(track['after'])} against {period(track['before'])}"
        for track in tracks
    ]


def method_line(summary: Summary) -> str:
    """How it was found."""
    settings = summary["settings"]
    side = settings["window"]
    return f"{scene_line(summary)}; {settings['estimator']} estimator, {side} {TIMES} {side} window"


def scene_line(summary: Summary) -> str:
    scene = summary["scene"]
    size = f"{scene['grid']['rows']:,} {TIMES} {scene['grid']['columns']:,} pixels"
    looks = f"{scene['looks']:.3g}"
    plural = "" if looks == "1" else "s"
    return f"{scene['dates']} dates of {size}, {scene['model']} with {looks} look{plural}"


def date_captions(summary: Summary) -> list[str]:
    """The day of each date in the pictures, or else the name of its file."""
    images = {image["date"]: image for image in summary["scene"]["images"]}
    shown = [images[date] for date in summary.get("shown_dates") or images]
    return [(image.get("time") or "")[:10] or os.path.basename(image["file"]) for image in shown]


def area(square_metres: float | None) -> str:
    """An area in a unit that suits it.

    >>> area(500), area(123_456), area(4.2e9)
    ('500 m²', '0.123 km²', '4,200 km²')
    """
    if square_metres is None:
        return MISSING
    value, unit = (square_metres, "m²") if square_metres < 1e5 else (square_metres / 1e6, "km²")
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def percent(share: float | None) -> str:
    if share is None:
        return MISSING
    return f"{share:.1%}" if share >= 0.001 or not share else "under 0.1%"


def number(value: float | None, style: str = ".3f") -> str:
    return MISSING if value is None else format(value, style)
