"""``report.html`` for ``monitor``: the alerts on any date, their areas and their time series."""

import base64
import json
import zlib
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from changedet.core.arrays import FilePath
from changedet.report import monitor_wording as wording
from changedet.report import viewer
from changedet.report.markup import Content, pairs, section, table, tag, write_page
from changedet.report.monitor import STATUS_KEY, AlertPreview, latest_picture
from changedet.report.page import how_to_repeat, notes_list
from changedet.report.pictures import NODATA_COLOUR, Picture
from changedet.report.preview import step_for
from changedet.report.series import Line, Series, series_chart
from changedet.report.wording import MISSING, Summary, area, number

_THINNEST = 1 / 12


def write_monitor_report(
    path: FilePath,
    preview: AlertPreview,
    summary: Summary,
    timeline: Sequence[Summary],
    series: Sequence[Series],
) -> None:
    """``timeline`` has the rows of ``timeline.csv``, and ``series`` the largest alerts'."""
    problems = [failure["message"] for failure in summary["failed"]] + [*wording.waiting(summary)]
    write_page(
        path,
        wording.headline(summary),
        tag("h1", wording.headline(summary)),
        tag("p.lead", f"{wording.series_line(summary)}. {wording.news(summary)}."),
        tag("ul.notes", *(tag("li.warning", text) for text in problems)) if problems else None,
        notes_list(summary, "warning"),
        _map(preview, summary, timeline),
        _alerts(summary, series),
        _areas(preview, timeline),
        section("Tracks", _tracks(summary), notes_list(summary, "guess")),
        *how_to_repeat(summary),
        assets=("monitor",),
    )


def _map(preview: AlertPreview, summary: Summary, timeline: Sequence[Summary]) -> Element:
    backdrop, (rows, columns) = latest_picture(preview), preview.records.shape
    aspect = min(max(preview.shape[1] / preview.shape[0], _THINNEST), 1 / _THINNEST)
    regions = enumerate(summary["regions"]["largest"], 1)
    stage = tag(
        "div.stage",
        viewer.image(backdrop, "img"),
        tag(
            "canvas.overlay",
            width=str(columns),
            height=str(rows),
            role="img",
            aria_label="Alerts",
            data_alerts=_packed_alerts(preview),
            data_dates=json.dumps(_slider_dates(preview, timeline)),
            data_statuses=json.dumps(dict(STATUS_KEY.values())),
        ),
        *(viewer.frame(rank, region["box"], preview.shape) for rank, region in regions),
        viewer.scale_bar_on_map(summary),
        style=f"--aspect:{aspect:.5f};--opacity:0.9;background:{NODATA_COLOUR}",
    )
    last = str(len(timeline))
    slider = tag("input.date", type="range", min="1", max=last, value=last, aria_label="Date")
    onset_key = viewer.key(Picture("Onset", backdrop.rgba, preview.onset_scale))
    step = step_for(preview.shape)
    controls = tag(
        "div.controls",
        viewer.choice("Colour by", "colour", ["Onset", "Status"], "Onset"),
        viewer.switched(onset_key, "colour", "Onset", "Onset"),
        viewer.switched(viewer.swatches(dict(STATUS_KEY.values())), "colour", "Status", "Onset"),
        tag("label.setting", "Opacity", tag("input.opacity", type="range", value="90")),
        viewer.key(backdrop),
        tag("p.hint", "The slider shows how each pixel's latest alerts stood on an earlier date."),
        tag("p.hint", f"Shown at 1/{step} of full resolution.") if step > 1 else None,
    )
    return tag(
        "div.viewer", tag("div.map", tag("div.when", slider, tag("output")), stage), controls
    )


def _packed_alerts(preview: AlertPreview) -> str:
    """Four planes of date numbers, for the script to paint any date from."""
    planes = [preview.records["confirmed"][field] for field in ("onset", "confirmed", "ended")]
    planes.append(preview.records["provisional"]["onset"])
    return base64.b64encode(zlib.compress(np.array(planes, "<u2").tobytes(), 3)).decode()


def _slider_dates(preview: AlertPreview, timeline: Sequence[Summary]) -> list[dict[str, str]]:
    def text(row: Summary) -> str:
        if row["role"] != "judged":
            return f"{row['date']}: {row['role']}"
        flagged, lasting = (wording.amount(row, name) for name in ("flagged", "lasting"))
        return f"{row['date']}: {flagged} flagged, {lasting} confirmed and lasting"

    colours = (f"#{bytes(colour[:3]).hex()}" for colour in preview.onset_colours)
    return [{"text": text(row), "colour": c} for row, c in zip(timeline, colours, strict=True)]


def _alerts(summary: Summary, series: Sequence[Series]) -> Element | None:
    count, largest = summary["regions"]["count"], summary["regions"]["largest"]
    if not count:
        return None
    placed = largest[0]["latitude"] is not None
    position = "{latitude:.5f}, {longitude:.5f}" if placed else "{row:.0f}, {column:.0f}"
    rows: list[list[Content]] = [
        [
            tag("a", f"Alert {rank}", href=f"#region-{rank}"),
            alert["status"],
            alert["onset"],
            alert["confirmed"] or MISSING,
            number(alert["magnitude_db"], "+z.1f"),
            f"{alert['pixels']:,}",
            area(alert["area_m2"]),
            position.format_map(alert),
        ]
        for rank, alert in enumerate(largest, 1)
    ]
    header = ["On the map", "Status", "Onset", "Confirmed", "Change (dB)", "Pixels", "Area"]
    hint = "The bands show the usual range. A lasting change becomes the new normal."
    return section(
        f"Largest alerts ({len(largest)} of {count:,})" if count > len(largest) else "Alerts",
        table([*header, "Latitude, longitude" if placed else "Row, column"], rows),
        tag("div.charts.series", *map(series_chart, series)),
        tag("p.hint", hint) if series else None,
    )


def _areas(preview: AlertPreview, timeline: Sequence[Summary]) -> Element:
    known = timeline[-1]["valid_area_m2"] is not None
    unit, scale, quantity = ("area_m2", 1e-6, "Area (km²)") if known else ("pixels", 1, "Pixels")

    def chart(title: str, **names: str) -> Element:
        lines = [
            Line(label, preview.times, [row[f"{name}_{unit}"] * scale for row in timeline])
            for name, label in names.items()
        ]
        return series_chart(Series(title, lines, quantity=quantity))

    charts = (
        chart("On each date", flagged="flagged", lasting="confirmed and lasting"),
        chart("New on each date", ended="ended", newly_confirmed="newly confirmed"),
    )
    return section("Area by date", tag("div.charts.areas", *charts))


def _tracks(summary: Summary) -> Element:
    facts = {}
    for rank, track in enumerate(summary["tracks"], 1):
        held = f"{track['dates']} dates of {', '.join(track['bands'])}"
        facts[f"Track {rank}"] = f"{track['track']}: {held}" if track["track"] else held
    return pairs("facts", facts | {"CRS": summary["scene"]["grid"]["crs"] or "none"})
