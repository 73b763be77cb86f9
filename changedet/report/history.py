"""The part of ``detect``'s report that shows the history of the largest changes."""

from datetime import datetime
from xml.etree.ElementTree import Element

from changedet.report.markup import section, tag
from changedet.report.series import Line, Series, series_chart
from changedet.report.wording import Summary

_HINT = (
    "The mean of each region on every date. The band is its usual range: the median before the "
    "event and two robust standard deviations, moved by what the unchanged ground nearby did on "
    "that date. A pair of dates stands at the later one."
)
_AXES = {"backscatter": "Backscatter (dB)", "correlation": "Correlation", "coherence": "Coherence"}


def history_section(summary: Summary) -> Element | None:
    """Nothing, if the run had no event or found no change."""
    history = summary.get("history", {})
    if not history.get("series"):
        return None
    marks = {f"Event, {history['event'][:10]}": datetime.fromisoformat(history["event"])}
    several = {"band": len(summary["scene"]["bands"]) > 1, "track": len(history["tracks"]) > 1}
    charts = []
    for series in history["series"]:
        region = summary["regions"]["largest"][series["region"] - 1]
        title = f"Region {series['region']}: {region['pixels']:,} pixels, {region['kind']}"
        if lines := [_line(line, several) for line in series["lines"]]:
            charts.append(series_chart(Series(title, lines, marks, _AXES[series["quantity"]])))
    return section("Time series", tag("p.hint", _HINT), tag("div.charts", *charts))


def _line(line: Summary, several: dict[str, bool]) -> Line:
    label = ", ".join(line[name] for name in several if several[name] and line[name])
    times = [datetime.fromisoformat(time) for time in line["times"]]
    return Line(label or "Region", times, line["values"], line["low"], line["high"])
