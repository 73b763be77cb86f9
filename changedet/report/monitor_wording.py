"""The summary of ``monitor`` in words."""

from collections.abc import Iterator

from changedet.report.wording import TIMES, Summary, area


def headline(summary: Summary) -> str:
    """What stands now."""
    if not has_judged(summary):
        return "Learning what is usual: no date has been judged yet"
    found = _amounts(
        summary["status"], confirmed="confirmed", over="over", provisional="provisional"
    )
    return f"Alerts on {summary['scene']['last'][:10]}: {found or 'none'}"


def news(summary: Summary) -> str:
    """What this run added."""
    new = summary["new"]
    dates = _dates(len(new["dates"]), "new ") if new["dates"] else "No new date"
    dates += f", and {new['redone_dates']} done again" if new["redone_dates"] else ""
    found = _amounts(new, confirmed="newly confirmed", ended="ended")
    return f"{dates}: {found}" if found else dates


def waiting(summary: Summary) -> Iterator[str]:
    """A line for each track whose baseline is not complete."""
    for track in summary["tracks"]:
        if missing := track["missing_dates"]:
            which = f" of {track['track']}" if summary["tracks"][1:] and track["track"] else ""
            yield f"The baseline{which} has {_dates(track['dates'])}; {missing} more missing"


def has_judged(summary: Summary) -> bool:
    return any(track["dates"] > summary["settings"]["baseline"] for track in summary["tracks"])


def series_line(summary: Summary) -> str:
    scene, tracks = summary["scene"], len(summary["tracks"])
    size = f"{scene['grid']['rows']:,} {TIMES} {scene['grid']['columns']:,} pixels"
    span = f"from {scene['first'][:10]} to {scene['last'][:10]}"
    return f"{_dates(scene['dates'])} {span}{f', {tracks} tracks' * (tracks > 1)}; {size}"


def amount(counts: Summary, name: str) -> str:
    """An area, or pixels where that is not known."""
    size = counts[f"{name}_area_m2"]
    return f"{counts[f'{name}_pixels']:,} pixels" if size is None else area(size)


def _amounts(counts: Summary, **words: str) -> str:
    found = (f"{amount(counts, n)} {word}" for n, word in words.items() if counts[f"{n}_pixels"])
    return ", ".join(found)


def _dates(count: int, adjective: str = "") -> str:
    return f"{count:,} {adjective}date{'s' * (count != 1)}"
