"""Areas, numbers and the summary of ``detect`` in words, for the terminal and the pictures."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

Summary = Mapping[str, Any]
"""The content of ``summary.json``, or a part of it."""
TIMES = "\N{MULTIPLICATION SIGN}"
MISSING = "\N{EN DASH}"

_WHAT_HAPPENED = {
    "brighter": "became brighter",
    "darker": "became darker",
    "decorrelated": "was disturbed, with no change in brightness",
}
_ESTIMATORS = {
    "ple": "correlation by pairwise likelihood",
    "ml": "correlation by two-image likelihood",
    "moments": "correlation by moments",
    "coherence": "coherence",
}


def opening(summary: Summary) -> str:
    """The result of ``detect``, for a reader who knows nothing of radar."""
    pixels, when = summary["pixels"], _when(summary)
    flooded = is_flood(summary)
    if not pixels["changed"]:
        return f"No {'flooding' if flooded else 'change'} was found {when}."
    size = summary["changed_area_m2"]
    amount = counted(pixels["changed"], "pixel") if size is None else area(size)
    share = percent(pixels["changed"] / pixels["valid"])
    verb = "were flooded" if flooded else "changed"
    return f"{amount} {verb} {when}, which is {share} of the area examined."


def is_flood(summary: Summary) -> bool:
    """Whether a run sought nothing but new open water."""
    return list(summary["settings"]["kind"]) == ["flooded"]


def kind_name(kind: str, summary: Summary) -> str:
    """A flood is stored as darker ground, but a reader should see it called a flood."""
    return "flooded" if is_flood(summary) else kind


def kinds_line(summary: Summary) -> str | None:
    """What became of the changed ground."""
    pixels = summary["pixels"]
    kinds = sorted((kind for kind in _WHAT_HAPPENED if pixels[kind]), key=lambda k: -pixels[k])
    if not kinds:
        return None
    if _is_of_coherence(summary):
        return "All of it lost its usual coherence."
    if is_flood(summary):
        return "This is open water on ground that is usually dry. Lakes and the sea do not count."
    if len(kinds) == 1:
        return f"In the radar images, all of it {_WHAT_HAPPENED[kinds[0]]}."
    shares = [f"{percent(pixels[k] / pixels['changed'])} {_WHAT_HAPPENED[k]}" for k in kinds]
    return f"Of the changed ground, {'; '.join(shares)}."


def _is_of_coherence(summary: Summary) -> bool:
    """Whether the inputs were ready-made maps of coherence."""
    return any(image.get("units") == "coherence" for image in summary["scene"]["images"])


def _when(summary: Summary) -> str:
    if history := summary.get("history"):
        first = max(track["before"][-1] for track in history["tracks"])
        last = max(track["after"][-1] for track in history["tracks"])
    elif _is_of_coherence(summary):
        judged = summary["scene"]["images"][-1]
        first, last = judged.get("since"), judged["time"]
    else:
        times = [image["time"] or "" for image in summary["scene"]["images"]]
        first, last = min(times), max(times)
    if not first or first[:10] == last[:10]:
        return "between the images"
    return f"between {long_date(first)} and {long_date(last)}"


def long_date(time: str) -> str:
    """Such as "5 March 2024", from an ISO time."""
    day = date.fromisoformat(time[:10])
    return f"{day.day} {day:%B %Y}"


def headline(summary: Summary) -> str:
    """How much changed, in one short line."""
    changed, valid = summary["pixels"]["changed"], summary["pixels"]["valid"]
    if not changed:
        return f"No change found in {valid:,} pixels"
    verb = "flooded" if is_flood(summary) else "changed"
    found = f"{changed:,} of {valid:,} pixels {verb} ({percent(changed / valid)})"
    size = summary["changed_area_m2"]
    return found if size is None else f"{found}, {area(size)}"


def closing_lines(summary: Summary) -> list[str]:
    """What ``detect`` prints when it is done. That is nothing if it made no mask."""
    pixels = summary["pixels"]
    if not pixels:
        return []
    lines = [headline(summary)]
    if pixels["changed"] and not is_flood(summary):
        kinds = [f"{pixels[kind]:,} {kind}" for kind in _WHAT_HAPPENED if pixels[kind]]
        lines.append(f"Pixels by kind: {', '.join(kinds)}")
    return [*lines, *history_lines(summary), *evidence_lines(summary), *truth_lines(summary)]


def truth_lines(summary: Summary) -> list[str]:
    """With ``--truth``, a line of the scores that could be measured."""
    scores = summary.get("evaluation", {})
    known = []
    for key, name in {"kappa": "kappa", "f1": "F1", "auc": "AUC"}.items():
        if scores.get(key) is not None:
            known.append(f"{name} {scores[key]:.3f}")
    return [f"Against the truth: {', '.join(known)}"] if known else []


def evidence_lines(summary: Summary) -> list[str]:
    """Which evidence found how much of the change, and why any that was sought found none."""
    decision, changed = summary["decision"], summary["pixels"]["changed"]
    found = {name: pixels for name, pixels in decision["decided_by"].items() if pixels}
    shares = [f"{name} ({percent(pixels / changed)})" for name, pixels in found.items()]
    lines = []
    if found:
        lines.append(f"The change was found by {' and '.join(shares if shares[1:] else found)}")

    settings = summary["settings"]
    kind_is_sought = not settings["kind"] or "decorrelated" in settings["kind"]
    if settings["evidence"] == "brightness" or not kind_is_sought:
        return lines
    names = ("correlation", "coherence", "polarimetry")
    for name in ("coherence",) if _is_of_coherence(summary) else names:
        if reason := (decision.get(name) or {}).get("silent_because"):
            lines.append(f"{name.title()} added nothing, because {reason}")
    return lines


def history_lines(summary: Summary) -> list[str]:
    """With ``--event``, which dates of each track were judged against which."""
    tracks = (summary.get("history") or {}).get("tracks", [])
    lines = []
    for track in tracks:
        line = f"Judged {_period(track['after'])} against {_period(track['before'])}"
        lines.append(f"{line} on track {track['name'] or 'unknown'}" if tracks[1:] else line)
    return lines


def _period(times: Sequence[str]) -> str:
    """Some dates, from their times in order.

    >>> _period(["2024-09-03T05:10"]), _period(["2024-09-03", "2024-09-15"])
    ('2024-09-03', '2 dates (2024-09-03 to 2024-09-15)')
    """
    first, last = times[0][:10], times[-1][:10]
    return f"{len(times)} dates ({first} to {last})" if times[1:] else first


def method_line(summary: Summary) -> str:
    """The scene, and how its correlation was estimated."""
    if _is_of_coherence(summary):
        return _scene_line(summary)
    side, name = summary["settings"]["window"], _ESTIMATORS[summary["settings"]["estimator"]]
    return f"{_scene_line(summary)}; {name} in {side} {TIMES} {side} windows"


def _scene_line(summary: Summary) -> str:
    scene, size = summary["scene"], scene_size(summary)
    if _is_of_coherence(summary):
        return f"{scene['dates']} maps of coherence of {size}"
    looks = f"{scene['looks']:.3g}"
    plural = "" if looks == "1" else "s"
    return f"{scene['dates']} dates of {size}, {scene['model']} with {looks} look{plural}"


def scene_size(summary: Summary) -> str:
    grid = summary["scene"]["grid"]
    return f"{grid['rows']:,} {TIMES} {grid['columns']:,} pixels"


def date_captions(summary: Summary) -> list[str]:
    """The day of each date in the pictures, or else the name of its file."""
    images = {image["date"]: image for image in summary["scene"]["images"]}
    shown = [images[date] for date in summary.get("shown_dates") or images]
    return [(image.get("time") or "")[:10] or os.path.basename(image["file"]) for image in shown]


def area_unit(square_metres: float) -> tuple[str, float]:
    """The unit that suits an area, and its size in square metres."""
    if square_metres < 1e4:
        return "m²", 1
    return ("ha", 1e4) if square_metres < 1e7 else ("km²", 1e6)


def area(square_metres: float | None, like: float | None = None) -> str:
    """An area in a unit that suits it, or else in the unit of the area ``like``.

    >>> area(500), area(123_456), area(4.2e9), area(500, like=123_456)
    ('500 m²', '12.3 ha', '4,200 km²', '0.05 ha')
    """
    if square_metres is None:
        return MISSING
    unit, size = area_unit(like or square_metres)
    value = square_metres / size
    if 0 < value < 0.005:
        return f"under 0.01 {unit}"
    return f"{value:,.0f} {unit}" if value >= 100 else f"{round(value, 2):.3g} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float | None) -> str:
    if share is None:
        return MISSING
    return f"{share:.1%}" if share >= 0.001 or not share else "under 0.1%"


def number(value: float | None, style: str = ".3f") -> str:
    return MISSING if value is None else format(value, style)
