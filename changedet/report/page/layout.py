"""``report.html``. Each command chooses its words and layers, and `_write` lays them out."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from changedet.core.arrays import FilePath
from changedet.core.grid import Grid
from changedet.evaluation.roc import Curve
from changedet.report import monitor_wording, wording
from changedet.report.content import Change, ReportContent
from changedet.report.page import sections
from changedet.report.page.changes import TableColumns, changes_section
from changedet.report.page.charts import histogram_chart, roc_charts
from changedet.report.page.markup import Content, prose, section, tag, write_page
from changedet.report.page.viewer import alert_layers, date_layers, viewer
from changedet.report.preview import AlertPreview, Preview
from changedet.report.wording import Summary, number

_REGION_COLUMNS: TableColumns = {
    "Began": lambda region: region.get("onset", wording.MISSING),
    # The ratio averages all the later dates, and so understates a change that began late.
    "Change (dB)": lambda r: number(r.get("magnitude_db", r["mean_ratio_db"]), "+z.1f"),
    "Correlation": lambda region: number(region["mean_correlation"], ".2f"),
    "Coherence": lambda region: number(region.get("mean_coherence"), ".2f"),
    "Score": lambda region: number(region["mean_score"], ".1f"),
}
_ALERT_COLUMNS: TableColumns = {
    "Status": lambda alert: alert["status"].replace("over", "back to normal"),
    "Began": lambda alert: alert["onset"],
    "Confirmed": lambda alert: alert["confirmed"],
    "Change (dB)": lambda alert: number(alert["magnitude_db"], "+z.1f"),
}
_PICTURES_HINT = "In the pictures, the changed ground is outlined."
_CHART_HINT = (
    " A chart shows the mean of that ground on each date. The shaded band is where it would lie "
    "if nothing had changed, given the weather nearby."
)
_PAIRS_HINT = " Correlation is measured between two dates, and is plotted at the second of them."


def write_detect_report(
    path: FilePath, results: ReportContent, preview: Preview, curves: Sequence[Curve]
) -> None:
    """The page of ``detect``. ``curves`` is empty without a truth that has both classes."""
    summary, changes = results.summary, results.changes
    method = [*wording.history_lines(summary), wording.method_line(summary)]
    method += wording.evidence_lines(summary)
    columns: TableColumns = {"Kind": lambda region: wording.kind_name(region["kind"], summary)}
    _write(
        path,
        summary,
        wording.opening(summary),
        prose("p.lead", wording.kinds_line(summary)),
        sections.notes_list(summary, "warning"),
        viewer(date_layers(preview, summary), results.grid, summary, changes, results.zones),
        sections.zones_section(
            results.zones, "Flooded" if wording.is_flood(summary) else "Changed"
        ),
        sections.months_section(results.months, "changed"),
        changes_section("Region", changes, summary, {**columns, **_REGION_COLUMNS}, _hint(changes)),
        sections.accuracy_section(summary, curves),
        section(
            "How it was decided",
            prose("p", ". ".join(method) + "."),
            *_histograms(preview, summary),
        ),
    )


def write_monitor_report(
    path: FilePath, results: ReportContent, preview: AlertPreview, timeline: Sequence[Summary]
) -> None:
    """The page of ``monitor``. ``timeline`` has the rows of ``timeline.csv``."""
    summary, changes = results.summary, results.changes
    problems = [failure["message"] for failure in summary["failed"]]
    problems += monitor_wording.waiting(summary)
    hint = _hint(changes)
    if any(change.series for change in changes):
        hint += " In time, a lasting change becomes the usual level."
    layers = alert_layers(preview, timeline)
    lines = [monitor_wording.standing(summary), monitor_wording.series_line(summary)]
    _write(
        path,
        summary,
        monitor_wording.opening(summary),
        prose("p.lead", " ".join(f"{line}." for line in lines if line)),
        sections.notes_list(summary, "warning", problems),
        viewer(layers, results.grid, summary, changes, results.zones),
        sections.zones_section(results.zones, "Confirmed"),
        sections.months_section(results.months, "confirmed", summary["scene"]["last"]),
        changes_section("Alert", changes, summary, _ALERT_COLUMNS, hint),
        sections.accuracy_section(summary),
    )


def write_compare_report(
    path: FilePath, summary: Summary, grid: Grid, preview: Preview, curves: Sequence[Curve]
) -> None:
    """The page of ``compare``. ``preview`` has the map of the settings' estimator and window."""
    best = max(curves, key=lambda curve: curve.auc)
    window = f"{best.window} {wording.TIMES} {best.window}"
    _write(
        path,
        summary,
        f"The highest AUC is {best.auc:.3f}, by {best.estimator} in {window} windows.",
        sections.notes_list(summary, "warning"),
        sections.estimators_section(summary),
        section("ROC curves", roc_charts(curves)),
        section(
            "The scene",
            tag("p.hint", f"{wording.method_line(summary)}."),
            viewer(date_layers(preview, summary), grid, summary),
        ),
    )


def _write(path: FilePath, summary: Summary, opening: str, *content: Content) -> None:
    """The user's title if there is one, the result in a sentence, and at the end the inputs."""
    title = summary["settings"].get("title")
    write_page(
        path,
        title or opening,
        prose("h1", title or opening),
        prose("p.opening", opening) if title else None,
        *content,
        sections.inputs_section(summary),
        sections.repeat_section(summary),
        tag("footer", f"Made by changedet {summary['version']}."),
    )


def _hint(changes: Sequence[Change]) -> str:
    hint = _PICTURES_HINT if any(change.close_up for change in changes) else ""
    charts = [change.series for change in changes if change.series]
    if charts:
        hint += _CHART_HINT
    if any("dB" not in chart.quantity for chart in charts):
        hint += _PAIRS_HINT
    return hint


def _histograms(preview: Preview, summary: Summary) -> list[Element]:
    settings = summary["settings"]
    charts = []
    for name, values, threshold in [
        ("Change score", preview.score, summary["decision"]["threshold"]),
        ("Correlation", preview.correlation, settings["threshold"]),
    ]:
        if values is not None:
            charts.append(histogram_chart(name, values, preview.truth, threshold))
    remark = "Each pixel was decided by the threshold alone."
    if settings["threshold"] is None and settings["pfa"] is None:
        remark = (
            "A pixel's neighbours count too, so no single threshold gives the map. "
            "The dashed line is the one that comes nearest."
        )
    return [tag("div.charts", *charts), tag("p.hint", remark)]
