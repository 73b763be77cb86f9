"""The summary of ``monitor`` in words."""

from collections.abc import Iterator, Mapping, Sequence

from changedet.report.wording import Summary, area, counted, long_date, scene_size, truth_lines

_MOST_IDS = 10


def closing_lines(summary: Summary) -> list[str]:
    """What ``monitor`` prints when it is done."""
    unjudged = list(waiting(summary))
    lines = [_news(summary), *unjudged]
    if _has_judged(summary):
        lines += filter(None, [headline(summary), standing(summary)])
    elif not unjudged:
        lines.append("The baseline is complete, so the next date will be judged")
    return lines + truth_lines(summary)


def headline(summary: Summary) -> str:
    """All that was ever confirmed, and how much of it is new."""
    if not _has_judged(summary):
        return "Learning what is usual: no date has been judged yet"
    status, new, last = summary["status"], summary["new"], summary["scene"]["last"][:10]
    if not status["ever_confirmed_pixels"]:
        return f"Nothing confirmed up to {last}"
    if new["confirmed_pixels"] == status["ever_confirmed_pixels"]:
        part = "all"
    else:
        part = _newly_confirmed(summary)
    return f"{amount(status, 'ever_confirmed')} confirmed up to {last}, {part} of it new"


def opening(summary: Summary) -> str:
    """The headline as a sentence, for a reader who knows nothing of the watch."""
    if not _has_judged(summary):
        return "The watch is still learning what is usual, and has judged no date yet."
    status, new, last = summary["status"], summary["new"], long_date(summary["scene"]["last"])
    if not status["ever_confirmed_pixels"]:
        return f"No change had been confirmed by {last}."
    total = f"By {last}, {amount(status, 'ever_confirmed')} of change had been confirmed"
    if new["confirmed_pixels"] == status["ever_confirmed_pixels"]:
        return f"{total}."
    return f"{total}, {_newly_confirmed(summary)} of it in the latest update."


def standing(summary: Summary) -> str:
    """What the status map shows, in the headline's unit. It is empty if there is no alert."""
    status = summary["status"]
    words = {"confirmed": "still changed", "over": "back to normal", "provisional": "provisional"}
    like = status["ever_confirmed_area_m2"] or status["provisional_area_m2"]
    found = _amounts(status, words, like)
    return found and f"Now {found}"


def _news(summary: Summary) -> str:
    """What this run added."""
    new = summary["new"]
    dates = counted(len(new["dates"]), "new date") if new["dates"] else "No new date"
    dates += f", and {new['redone_dates']} done again" if new["redone_dates"] else ""
    words = {"confirmed": "newly confirmed", "ended": "came back to normal"}
    found = _amounts(new, words, summary["status"]["ever_confirmed_area_m2"])
    return f"{dates}: {found}" if found else dates


def notice(summary: Summary, new_ids: Sequence[int], grown_ids: Sequence[int]) -> str:
    """One line on a run that confirmed something."""
    day, total = summary["scene"]["last"][:10], amount(summary["status"], "ever_confirmed")
    sentences = [f"{day}: {_newly_confirmed(summary)} newly confirmed, {total} in all."]
    for label, ids in (("New", new_ids), ("Grown", grown_ids)):
        more = f" and {len(ids) - _MOST_IDS:,} more" if ids[_MOST_IDS:] else ""
        if ids:
            noun = "alerts" if ids[1:] else "alert"
            sentences.append(f"{label}: {noun} {', '.join(map(str, ids[:_MOST_IDS]))}{more}.")
    return " ".join(sentences)


def waiting(summary: Summary) -> Iterator[str]:
    """A line for each track whose baseline is not complete."""
    for track in summary["tracks"]:
        if missing := track["missing_dates"]:
            which = f" of {track['track']}" if summary["tracks"][1:] and track["track"] else ""
            state = f"has {counted(track['dates'], 'date')} and needs {missing} more"
            yield f"The baseline{which} {state}, so it is not judged yet"


def _has_judged(summary: Summary) -> bool:
    return any(track["dates"] > summary["settings"]["baseline"] for track in summary["tracks"])


def series_line(summary: Summary) -> str:
    """The dates, the tracks and the size of a watch."""
    scene, tracks = summary["scene"], len(summary["tracks"])
    line = f"{counted(scene['dates'], 'date')} from {scene['first'][:10]} to {scene['last'][:10]}"
    if tracks > 1:
        line += f", {tracks} tracks"
    return f"{line}; {scene_size(summary)}"


def amount(counts: Summary, name: str, like: float | None = None) -> str:
    """An area, in the unit of the area ``like`` if given, or pixels where that is not known."""
    size = counts[f"{name}_area_m2"]
    return counted(counts[f"{name}_pixels"], "pixel") if size is None else area(size, like)


def _newly_confirmed(summary: Summary) -> str:
    """In the unit of all that was ever confirmed."""
    if not summary["new"]["confirmed_pixels"]:
        return "none"
    return amount(summary["new"], "confirmed", summary["status"]["ever_confirmed_area_m2"])


def _amounts(counts: Summary, words: Mapping[str, str], like: float | None) -> str:
    present = [name for name in words if counts[f"{name}_pixels"]]
    return ", ".join(f"{amount(counts, name, like)} {words[name]}" for name in present)
