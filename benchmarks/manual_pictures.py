"""Remake the pictures of the manual, by running the examples on its pages.

Usage: python -m benchmarks.manual_pictures [PAGE ...]
It needs playwright, and chromium on PATH. Name pages, such as floods.md, to remake only theirs.
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from tests.paths import ROOT, SAMPLE_DATA
from tests.test_manual import PAGES, run_examples

IMAGES = ROOT / "docs" / "images"

# Pictures that an example writes itself.
FIGURES = {
    "catalogue.jpg": "valley/quicklook.png",
    "coherence.jpg": "incoherent/quicklook.png",
    "comparison.png": "comparison/roc.png",
    "decorrelation.jpg": "disturbed/quicklook.png",
    "estimate.jpg": "mapped/quicklook.png",
    "polarimetry.jpg": "phase/quicklook.png",
    "profile.png": "point/profile.png",
    "triplet.png": "out/quicklook.png",
}
# For each picture: the folder of a report, and the first and last of its elements that are shown.
REPORTS = {
    "damage.jpg": ("damage", "h1", "tbody tr:nth-child(5)"),
    "event.jpg": ("event", ".close-up", ".close-up"),
    "flood.jpg": ("flood", "h1", "table"),
    "forest.jpg": ("forest", "h1", ".months"),
    "ships.jpg": ("ships", ".close-up", ".close-up"),
    "walkthrough.jpg": ("result", "h1", ".viewer"),
}
WIDTH, MARGIN, JPEG_QUALITY = 1000, 6, 75


def copy_figure(name: str) -> None:
    with Image.open(FIGURES[name]) as file:
        figure = file.convert("RGB")
    if name.endswith(".png"):
        figure.quantize(255, Image.Quantize.FASTOCTREE).save(IMAGES / name, optimize=True)
    else:
        figure.thumbnail((WIDTH, WIDTH))
        figure.save(IMAGES / name, quality=JPEG_QUALITY)


def photograph_report(name: str, tab: Page) -> None:
    folder, first, last = REPORTS[name]
    tab.goto(Path(folder, "report.html").absolute().as_uri())
    top = tab.locator(first).first.bounding_box()["y"] - MARGIN
    end = tab.locator(last).first.bounding_box()
    height = end["y"] + end["height"] + MARGIN - top
    clip = {"x": 0, "y": top, "width": WIDTH, "height": height}
    tab.screenshot(path=IMAGES / name, clip=clip, full_page=True, quality=JPEG_QUALITY)


def remake_pictures(page: Path, tab: Page) -> None:
    shown = re.findall(r"images/([\w.]+)\)", page.read_text())
    names = [name for name in shown if name in FIGURES or name in REPORTS]
    if not names:
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(SAMPLE_DATA, "sample_data")
        run_examples(page)
        for name in names:
            if name in FIGURES:
                copy_figure(name)
            else:
                photograph_report(name, tab)


def main() -> None:
    wanted = sys.argv[1:] or [page.name for page in PAGES]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_context(offline=True).new_page()
        tab.set_viewport_size({"width": WIDTH, "height": 700})
        for page in PAGES:
            if page.name in wanted:
                remake_pictures(page, tab)


if __name__ == "__main__":
    main()
