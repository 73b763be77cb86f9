"""The report's plainer sections: notes, months, scores, inputs and zones."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from changedet.evaluation.roc import Curve
from changedet.report.content import ZoneResults
from changedet.report.page.charts import month_chart, roc_charts
from changedet.report.page.markup import (
    filled_table,
    named_values,
    prose,
    section,
    table,
    tag,
)
from changedet.report.wording import TIMES, Summary, area, counted, number, percent

_MOST_IMAGES_LISTED = 12


def notes_list(summary: Summary, kind: str, more: Iterable[str] = ()) -> Element | None:
    """The run's guesses or its warnings."""
    texts = [*more, *(note["text"] for note in summary["notes"] if note["kind"] == kind)]
    return tag("ul.notes", *(prose(f"li.{kind}", text) for text in texts)) if texts else None


def months_section(
    months: Sequence[Summary], what: str, until: str | None = None
) -> Element | None:
    """``months`` have a ``month`` as YYYY-MM, ``pixels`` and ``area_m2``. ``until`` is a time."""
    if not any(month["pixels"] for month in months):
        return None
    hint = f"The {what} area, by the month in which the images first showed the change."
    if any(month.get("first_pixels", month["pixels"]) < month["pixels"] for month in months):
        hint += " The pale part of a bar is ground that had been confirmed before."
    return section(
        "Area by month", tag("div.charts.months", month_chart(months, until)), tag("p.hint", hint)
    )


def accuracy_section(summary: Summary, curves: Sequence[Curve] = ()) -> Element | None:
    """With ``--truth``: the scores, the confusion matrix and any ROC curves."""
    scores = summary.get("evaluation")
    if not scores:
        return None
    figures = {
        "Kappa": number(scores["kappa"]),
        "F1": number(scores["f1"]),
        "Detection rate": percent(scores["pd"]),
        "False-alarm rate": percent(scores["pfa"]),
    }
    for curve in curves:
        figures[f"AUC, {curve.estimator}"] = number(curve.auc)
    cell = {name: f"{pixels:,}" for name, pixels in scores["confusion"].items()}
    matrix = [
        ["Truly changed", cell["true_positives"], cell["false_negatives"]],
        ["Truly unchanged", cell["false_positives"], cell["true_negatives"]],
    ]
    return section(
        "Against the truth",
        named_values("figures", figures),
        table(["Pixels", "Flagged", "Not flagged"], matrix),
        roc_charts(curves) if curves else None,
    )


def estimators_section(summary: Summary) -> Element:
    """The table of ``compare``."""
    header = ["Estimator", "Window", "AUC", "95% interval", "Found at 1%", "Found at 10%"]
    rows = []
    for row in summary["classes"]:
        rows.append(
            [
                row["estimator"],
                f"{row['window']} {TIMES} {row['window']}",
                number(row["auc"]),
                f"{number(row['auc_low'])} to {number(row['auc_high'])}",
                percent(row["pd_at_pfa_0.01"]),
                percent(row["pd_at_pfa_0.1"]),
                f"{number(row['changed_mean'])} ± {number(row['changed_sd'])}",
                f"{number(row['unchanged_mean'])} ± {number(row['unchanged_sd'])}",
            ]
        )
    hint = (
        "AUC is the area under the ROC curve. “Found” is the share of the changed pixels that is "
        "flagged when 1% or 10% of the unchanged ones are. The last two columns give the mean "
        "and standard deviation of the estimate on changed and on unchanged ground."
    )
    listed = table([*header, "Changed", "Unchanged"], rows)
    return section("The estimators", listed, tag("p.hint", hint))


def inputs_section(summary: Summary) -> Element:
    """The images or the tracks, the masks, and what was guessed about them."""
    scene = summary["scene"]
    noun, dates = ("track", _tracks(summary)) if "tracks" in summary else ("image", _images(scene))
    facts = {}
    for name, given in summary["inputs"].items():
        if given and name != "images":
            facts[f"--{name}"] = given if isinstance(given, str) else "\n".join(given)
    facts["CRS"] = scene["grid"]["crs"] or "none"

    listed = named_values("facts", dates)
    if len(dates) > _MOST_IMAGES_LISTED:
        listed = tag("details", tag("summary", counted(len(dates), noun)), listed)
    return section("Inputs", listed, named_values("facts", facts), notes_list(summary, "guess"))


def _images(scene: Summary) -> dict[str, str]:
    bands = [band for band in scene["bands"] for _ in range(scene["dates"])]
    facts = {}
    images = zip(scene["images"], bands, strict=True)
    for image, band in sorted(images, key=lambda pair: pair[0]["date"]):
        name = f"Date {image['date']}"
        if len(scene["bands"]) > 1:
            name += f", {band}"
        if image["time"]:
            name += f" ({image['time'][:10]})"
        facts[name] = f"{image['file']}, read as {image['units']}"
    return facts


def _tracks(summary: Summary) -> dict[str, str]:
    facts = {}
    for rank, track in enumerate(summary["tracks"], 1):
        held = f"{counted(track['dates'], 'date')} of {', '.join(track['bands'])}"
        facts[f"Track {rank}"] = f"{track['track']}: {held}" if track["track"] else held
    return facts


def repeat_section(summary: Summary) -> Element:
    """The command line, and every setting."""
    given = {}
    for name, value in summary["settings"].items():
        if value not in (None, [], {}, ()):
            given[name] = str(value)
    return section(
        "To repeat this run",
        tag("pre", summary["command_line"]),
        tag("details.on-screen", tag("summary", "Every setting"), named_values("facts", given)),
    )


def zones_section(zones: ZoneResults | None, changed: str) -> Element | None:
    """``changed`` is the word for the area that counts, such as "Changed" or "Confirmed"."""
    if zones is None:
        return None
    largest = max((zone.figures["changed_area_m2"] or 0 for zone in zones.listed), default=0)
    has_area = any(zone.figures["changed_area_m2"] is not None for zone in zones.listed)
    rows = []
    for zone in zones.listed:
        figures = zone.figures
        size = area(figures["changed_area_m2"], like=largest)
        rows.append(
            [
                zone.name,
                size if has_area else number(figures["changed_pixels"], ",.0f"),
                percent(figures["changed_share"]),
                number(figures["mean_change_db"], "+z.1f"),
                number(figures["mean_score"], ".2f"),
                percent(figures["covered_share"]),
            ]
        )
    amount = f"{changed} area" if has_area else f"{changed} pixels"
    header = ["Zone", amount, "Share", "Mean change (dB)", "Mean score", "Imaged"]
    # A watch has no score, and maps of coherence have no change in dB.
    listed = filled_table(header, rows)

    title = "Zones"
    if zones.count > len(rows):
        title = f"The {len(rows)} zones with the most change, of {zones.count:,}"
    hint = (
        "The share and the means refer to all of the zone that was imaged, changed or not. "
        "zones.csv lists every zone."
    )
    if zones.is_crowded:
        hint += " The map outlines only the zones in this table."
    return section(title, listed, tag("p.hint", hint))
