"""What a reader of a flood's report sees: the sentence, the map, the zones and the pictures."""

import base64
import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio import warp

import changedet
from tests.outputs import rows_of
from tests.paths import SAMPLE_DATA

TITLE = "Flood of <b>March</b> & April"
NAME = "</td><i>Ünter & Ober"


@pytest.fixture(scope="module")
def flood(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flood")
    scene = {"units": "power", "looks": 4.4, "correlation": 0, "changed_correlation": 0}
    scene |= {"change": "brightness", "contrast": -10, "layout": "lava", "flux": 0.1}
    changedet.simulate(
        folder / "in", size=(200, 240), dates=6, start="2024-01-05", onset=4, **scene
    )
    zones = json.loads((SAMPLE_DATA / "districts.geojson").read_text())
    zones["features"][0]["properties"]["name"] = NAME
    (folder / "zones.geojson").write_text(json.dumps(zones))
    return changedet.detect(
        sorted((folder / "in").glob("sim_*.tif")),
        folder / "out",
        event="2024-02-20",
        zones=folder / "zones.geojson",
        polygons=True,
        report=True,
        title=TITLE,
    ), folder / "out"


def picture_in(locator):
    data = base64.b64decode(locator.get_attribute("src").partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGBA"))


def place_on_map(page, locator, shape):
    """The row and column of the scene at the middle of an element."""
    box, stage = locator.bounding_box(), page.locator(".stage").bounding_box()
    down = (box["y"] + box["height"] / 2 - stage["y"]) / stage["height"]
    across = (box["x"] + box["width"] / 2 - stage["x"]) / stage["width"]
    return down * shape[0], across * shape[1]


def degrees_at(found, row, column):
    x, y = rasterio.transform.xy(found.transform, row, column, offset="ul")
    (longitude,), (latitude,) = warp.transform(found.crs, "EPSG:4326", [x], [y])
    return longitude, latitude


@pytest.mark.parametrize("width", [1280, 360])
def test_it_opens_with_the_title_and_the_area_and_fits_the_screen(visit, flood, width):
    found, folder = flood
    page = visit(folder, width)
    assert page.title() == page.inner_text("h1") == TITLE
    hectares = re.match(r"([\d.]+) ha changed between 10 February", page.inner_text(".opening"))
    assert float(hectares[1]) == pytest.approx(np.sum(found.change == 1) / 100, rel=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_the_coordinates_in_the_margins_are_true(visit, flood):
    found, folder = flood
    page, shape = visit(folder), found.change.shape
    below, beside = page.locator(".tick.below").all(), page.locator(".tick.beside").all()
    assert min(len(below), len(beside)) >= 2
    for tick in below:
        longitude, _ = degrees_at(found, shape[0], place_on_map(page, tick, shape)[1])
        assert float(tick.inner_text().removesuffix("°E")) == pytest.approx(longitude, abs=1e-4)
    for tick in beside:
        _, latitude = degrees_at(found, place_on_map(page, tick, shape)[0], 0)
        assert -float(tick.inner_text().removesuffix("°S")) == pytest.approx(latitude, abs=1e-4)


def test_an_id_on_the_map_is_that_of_the_polygon_and_leads_to_its_pictures(visit, flood):
    _, folder = flood
    features = json.loads((folder / "changes.geojson").read_text())["features"]
    largest = max((each["properties"] for each in features), key=lambda each: each["pixels"])
    page = visit(folder)
    page.locator(".stage").get_by_role("link", name=str(largest["id"]), exact=True).click()
    card = page.locator(".close-up:target")
    assert f"Region {largest['id']}: {largest['area_m2'] / 1e4:.3g} ha, darker" in card.inner_text()
    assert "mean of 4 dates, 2024-01-05 to 2024-02-10" in card.inner_text()

    change = picture_in(card.get_by_alt_text("Change", exact=True)).astype(int)
    darkened = change[..., 2] - change[..., 0] > 80
    before, after = (picture_in(card.get_by_alt_text(name))[..., 2] for name in ("Before", "After"))
    assert darkened.mean() > 0.05
    assert np.median(after[darkened]) < np.median(before[darkened]) - 80
    assert np.median(after[~darkened]) == pytest.approx(np.median(before[~darkened]), abs=10)


def test_zones_are_outlined_and_listed_by_their_change(visit, flood):
    _, folder = flood
    zones = sorted(rows_of(folder / "zones.csv"), key=lambda row: -float(row["changed_area_m2"]))
    page = visit(folder)
    rows = page.locator("section", has=page.get_by_role("heading", name="Zones")).locator(
        "tbody tr"
    )
    first = rows.first.locator("td").all_inner_texts()
    assert first[:2] == [NAME, f"{float(zones[0]['changed_area_m2']) / 1e4:.3g} ha"]
    assert rows.count() == len(zones)

    drawn = picture_in(page.locator("img.zones"))[..., 3]
    zoom = drawn.shape[1] / 240
    assert drawn[round(160 * zoom), round(215 * zoom)]  # Where the four districts meet.
    assert not drawn[round(80 * zoom), round(100 * zoom)]
    page.get_by_label("Labels and lines").uncheck()
    assert not page.locator("img.zones").is_visible()


def test_print_has_the_results_on_the_page_and_no_controls(visit, flood, tmp_path):
    page = visit(flood[1], width=688)  # A4, less its margins.
    page.emulate_media(media="print")
    assert page.locator("fieldset:visible, .opacity:visible").count() == 0
    assert page.locator(".controls .swatches:visible").count() == 2
    edges = "[...document.querySelectorAll('table, img')].map(e => e.getBoundingClientRect().right)"
    assert max(page.evaluate(edges)) <= 688
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True)
        first_page = text.split("\f")[0]
        assert TITLE in first_page
        assert "°E" in first_page


def test_thousands_of_buildings_are_ranked_by_their_score(visit, tmp_path):
    images, _ = changedet.simulate(size=100, dates=2, units="power", looks=4)
    rows, columns = np.indices((100, 100)) // 2
    footprints = (1 + rows * 50 + columns).astype(np.uint16)
    changedet.detect(images, tmp_path, zones=footprints, report=True)
    worst = max(rows_of(tmp_path / "zones.csv"), key=lambda row: float(row["mean_score"]))
    page = visit(tmp_path)
    assert page.locator("tbody td").first.inner_text() == f"zone {worst['zone']}"
    assert 0 < np.mean(picture_in(page.locator("img.zones"))[..., 3] > 0) < 0.05


def test_an_event_given_too_early_still_shows_when_and_how_much(visit, flood, tmp_path):
    files = sorted((flood[1].parent / "in").glob("sim_*.tif"))
    changedet.detect(files, tmp_path, event="2024-01-20", report=True)
    page = visit(tmp_path)
    cells = page.locator("tbody tr").first.locator("td").all_inner_texts()
    assert cells[3] == "2024-02-22"
    assert float(cells[4]) == pytest.approx(-10, abs=1.5)
    assert "mean of 2024-02-22 and 2024-03-05" in page.locator(".close-up").first.inner_text()
    assert page.get_by_alt_text("Area (ha) by month").is_visible()
