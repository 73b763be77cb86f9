"""The part of ``detect``'s report that shows the history of the largest changes."""

from datetime import datetime
from xml.etree.ElementTree import Element

from changedet.report.markup import section, tag
from changedet.report.series import Line, Series, series_chart
from changedet.report.wording import Summary

_HINT = (
    "The mean backscatter of each region on every date. The band is its usual range before the "
    "event: the median and two robust standard deviations. A decorrelated region may stay inside it."
)


def history_section(summary: Summary) -> Element | None:
    """Nothing, if the run had no event or found no change."""
    history = summary.get("history", {})
    if not history.get("series"):
        return None
    marks = {f"Event, {history['event'][:10]}": datetime.fromisoformat(history["event"])}
    charts = []
    for series in history["series"]:
        region = summary["regions"]["largest"][series["region"] - 1]
        title = f"Region {series['region']}: {region['pixels']:,} pixels, {region['kind']}"
        lines = [_line(line, tracked=len(history["tracks"]) > 1) for line in series["lines"]]
        if lines:
            charts.append(series_chart(Series(title, lines, marks)))
    return section("Time series", tag("p.hint", _HINT), tag("div.charts", *charts))


def _line(line: Summary, tracked: bool) -> Line:
    times = [datetime.fromisoformat(time) for time in line["times"]]
    low, high = ([bound] * len(times) for bound in line["usual"])
    label = f"{line['band']}, {line['track']}" if tracked else line["band"]
    return Line(label, times, line["decibels"], low, high)
