"""The reports, as a browser shows them."""

import io
import shlex

import numpy as np
import pytest
from PIL import Image

from changedet.cli.main import run
from changedet.report.page.markup import tag, write_page
from changedet.workflows.simulate import simulate
from tests.outputs import summary_in

AWKWARD = 'a&b <img src=x> "it\'s"'


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    simulate(folder / AWKWARD, size=(150, 220), invalid_share=0.1, change="mixed")
    *images, truth = (str(folder / AWKWARD / f"{name}.tif") for name in ("I", "J", "K", "truth"))
    for command in ("detect", "compare"):
        assert (
            run([command, *images, "--truth", truth, "--report", "-o", f"{folder}/{command}"]) == 0
        )
    return folder


def seen(page):
    return np.asarray(Image.open(io.BytesIO(page.locator(".stage").screenshot())).convert("RGB"))


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("command", ["detect", "compare"])
def test_page_fits_and_shows_its_pictures_notes_and_file_names(visit, runs, command, width):
    page = visit(runs / command, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    text = page.inner_text("main")
    assert f"{AWKWARD}/I.tif" in text
    notes = summary_in(runs / command)["notes"]
    assert notes
    assert all(note["text"] in text for note in notes)


def test_slider_trades_one_date_for_the_other(visit, runs):
    page = visit(runs / "detect")
    page.get_by_label("None").check()
    # The smoothed edges of the labels vary by one grey level each time that they are drawn.
    page.get_by_label("Labels and lines").uncheck()
    halved = seen(page)
    height, width, _ = halved.shape
    page.locator(".slider").click(position={"x": width * 0.9, "y": height / 2})
    differs = (seen(page) != halved).any(axis=2).mean(axis=0)
    assert differs[int(0.55 * width) : int(0.85 * width)].min() > 0.5
    assert differs[: int(0.4 * width)].max() == 0


def test_change_overlay_covers_the_changed_share(visit, runs):
    page = visit(runs / "detect")
    page.get_by_label("Opacity").fill("100")
    pixels = summary_in(runs / "detect")["pixels"]
    blue = (seen(page) == (0, 114, 178)).all(axis=2).mean()
    assert blue == pytest.approx(pixels["darker"] / pixels["total"], rel=0.1)
    page.get_by_label("Correlation").check()
    assert page.locator("img.overlay:visible").get_attribute("alt") == "Correlation"


def test_a_listed_region_is_framed_on_the_map(visit, runs):
    page = visit(runs / "detect")
    region = summary_in(runs / "detect")["regions"]["largest"][1]
    page.get_by_role("link", name=f"Region {region['id']}", exact=True).click()
    frame, stage = (page.locator(name).bounding_box() for name in (".frame:visible", ".stage"))
    box = region["box"]
    assert (frame["x"] - stage["x"]) / stage["width"] * 220 == pytest.approx(box["left"], abs=0.5)
    assert (frame["y"] - stage["y"]) / stage["height"] * 150 == pytest.approx(box["top"], abs=0.5)


def test_the_command_on_the_page_repeats_the_run(visit, runs, tmp_path):
    words = shlex.split(visit(runs / "detect").inner_text("pre"))
    assert run([*words[1:], "-o", str(tmp_path)]) == 0
    assert summary_in(tmp_path)["pixels"] == summary_in(runs / "detect")["pixels"]


def test_markup_and_undecodable_names_stay_text(visit, tmp_path):
    text = "</title></script><b>&amp;"
    write_page(tmp_path / "report.html", text, tag("p", text, title=f'"{text}'), "\udcff")
    page = visit(tmp_path)
    assert (page.title(), page.inner_text("p")) == (text, text)
    assert page.get_attribute("p", "title") == f'"{text}'


def test_the_page_says_which_evidence_decided(visit, runs):
    summary = summary_in(runs / "detect")
    share = summary["decision"]["decided_by"]["brightness"] / summary["pixels"]["changed"]
    assert f"found by brightness ({share:.1%})" in visit(runs / "detect").inner_text("main")
