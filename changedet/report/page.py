"""``report.html``, for ``detect`` and for ``compare``."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from changedet.core.arrays import FilePath
from changedet.evaluation.curve import Curve
from changedet.report import wording
from changedet.report.charts import histogram, roc_charts
from changedet.report.history import history_section
from changedet.report.markup import Content, pairs, section, table, tag, write_page
from changedet.report.preview import Preview
from changedet.report.viewer import viewer
from changedet.report.wording import TIMES, Summary, area, number, percent

_MOST_LISTED = 12
_MEANS = "The means and deviations are those of r, or in its own rows of the coherence."


def write_detect_report(
    path: FilePath, preview: Preview, summary: Summary, curves: Sequence[Curve]
) -> None:
    """``curves`` is empty without a truth that has both classes."""
    write_page(
        path,
        f"Change detection: {wording.headline(summary)}",
        tag("h1", wording.headline(summary)),
        tag("p.lead", wording.method_line(summary)),
        *(tag("p.lead", f"{line}.") for line in wording.history_lines(summary)),
        *(tag("p.lead", f"{line}.") for line in wording.evidence_lines(summary)),
        notes_list(summary, "warning"),
        viewer(preview, summary),
        _regions(summary),
        history_section(summary),
        _evidence(preview, summary),
        _accuracy(summary, curves),
        *_provenance(summary),
    )


def write_compare_report(
    path: FilePath, preview: Preview, summary: Summary, curves: Sequence[Curve]
) -> None:
    """``preview`` holds the correlation of the estimator and window in the settings."""
    write_page(
        path,
        "Estimators compared",
        tag("h1", "Estimators compared"),
        tag("p.lead", wording.scene_line(summary)),
        notes_list(summary, "warning"),
        section("Correlation by class", _classes(summary), tag("p.hint", _MEANS)),
        section("ROC curves", roc_charts(curves)),
        section("The scene", tag("p.hint", wording.method_line(summary)), viewer(preview, summary)),
        *_provenance(summary),
    )


def notes_list(summary: Summary, kind: str) -> Element | None:
    items = [tag(f"li.{kind}", note["text"]) for note in summary["notes"] if note["kind"] == kind]
    return tag("ul.notes", *items) if items else None


def _regions(summary: Summary) -> Element | None:
    count, largest = summary["regions"]["count"], summary["regions"]["largest"]
    if not count:
        return None
    placed = largest[0]["latitude"] is not None
    centre = "Latitude, longitude" if placed else "Row, column"
    position = "{latitude:.5f}, {longitude:.5f}" if placed else "{row:.0f}, {column:.0f}"
    rows: list[list[Content]] = [
        [
            tag("a", f"Region {rank}", href=f"#region-{rank}"),
            f"{region['pixels']:,}",
            area(region["area_m2"]),
            region["kind"],
            number(region["mean_correlation"], ".2f"),
            number(region["mean_ratio_db"], "+z.1f"),
            position.format_map(region),
        ]
        for rank, region in enumerate(largest, 1)
    ]
    header = ["On the map", "Pixels", "Area", "Kind", "Correlation", "Ratio (dB)", centre]
    title = f"Largest changes ({len(largest)} of {count:,})" if count > len(largest) else "Changes"
    return section(title, table(header, rows))


def _evidence(preview: Preview, summary: Summary) -> Element:
    settings = summary["settings"]
    maps = [
        ("Change score", preview.score, summary["decision"]["threshold"]),
        ("Correlation", preview.correlation, settings["threshold"]),
    ]
    charts = [histogram(name, m, preview.truth, level) for name, m, level in maps if m is not None]
    remark = "Each pixel was decided by the threshold alone."
    if settings["threshold"] is None and settings["pfa"] is None:
        remark = "The mask also weighs each pixel's neighbours; this threshold comes nearest to it."
    return section("Evidence", tag("div.charts", *charts), tag("p.hint", remark))


def _accuracy(summary: Summary, curves: Sequence[Curve]) -> Element | None:
    scores = summary.get("evaluation")
    if not scores:
        return None
    figures = {
        "Kappa": number(scores["kappa"]),
        "F1": number(scores["f1"]),
        "Detection rate": percent(scores["pd"]),
        "False-alarm rate": percent(scores["pfa"]),
        **{f"AUC, {curve.estimator}": number(curve.auc) for curve in curves},
    }
    cell = {name: f"{pixels:,}" for name, pixels in scores["confusion"].items()}
    matrix = [
        ["Truly changed", cell["true_positives"], cell["false_negatives"]],
        ["Truly unchanged", cell["false_positives"], cell["true_negatives"]],
    ]
    return section(
        "Against the truth",
        pairs("figures", figures),
        table(["Pixels", "Flagged", "Not flagged"], matrix),
        roc_charts(curves) if curves else None,
    )


def _classes(summary: Summary) -> Element:
    def spread(row: Summary, name: str) -> str:
        return f"{number(row[f'{name}_mean'])} ± {number(row[f'{name}_sd'])}"

    rows = [
        [
            row["estimator"],
            f"{row['window']} {TIMES} {row['window']}",
            number(row["auc"], ".4f"),
            spread(row, "changed"),
            spread(row, "unchanged"),
        ]
        for row in summary["classes"]
    ]
    return table(["Estimator", "Window", "AUC", "Changed", "Unchanged"], rows)


def _inputs(summary: Summary) -> Element:
    inputs, scene = summary["inputs"], summary["scene"]
    facts = {}
    bands = [band for band in scene["bands"] for _ in range(scene["dates"])]
    named = zip(scene["images"], bands, strict=True)
    for image, name in sorted(named, key=lambda pair: pair[0]["date"]):
        band = f", {name}" if scene["bands"][1:] else ""
        date = f"Date {image['date']}{band}" + (f" ({image['time'][:10]})" if image["time"] else "")
        facts[date] = f"{image['file']}, read as {image['units']}"
    masks = {name: given for name, given in inputs.items() if given and name != "images"}
    facts |= {f"--{name}": m if isinstance(m, str) else "\n".join(m) for name, m in masks.items()}
    listed = pairs("facts", facts | {"CRS": scene["grid"]["crs"] or "none"})
    if len(bands) <= _MOST_LISTED:
        return listed
    return tag("details", tag("summary", f"{len(bands)} images of {scene['dates']} dates"), listed)


def _provenance(summary: Summary) -> list[Element | None]:
    inputs = section("Inputs", _inputs(summary), notes_list(summary, "guess"))
    return [inputs, *how_to_repeat(summary)]


def how_to_repeat(summary: Summary) -> list[Element | None]:
    """The end of a page."""
    given = {
        name: str(value)
        for name, value in summary["settings"].items()
        if value not in (None, [], {}, ())
    }
    return [
        section(
            "To repeat this run",
            tag("pre", summary["command_line"]),
            tag("details", tag("summary", "Every setting"), pairs("facts", given)),
        ),
        tag("footer", f"Made by changedet {summary['version']}."),
    ]
