"""Remake the pictures of the manual's examples, by running the commands on its pages.

Usage: python -m benchmarks.manual_pictures
It needs playwright, and chromium on PATH.
"""

import contextlib
import glob
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from changedet.cli.main import run

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
PAGES = ("recipes.md", "walkthrough.md", "method.md")
TRIPLET = "changedet detect sample_data/I.tif sample_data/J.tif sample_data/K.tif -o triplet"

FIGURES = {
    "comparison.png": "comparison/roc.png",
    "profile.png": "point/profile.png",
    "triplet.png": "triplet/quicklook.png",
}
# For each picture: the folder of a report, and the first and last of its elements that are shown.
REPORTS = {
    "flood.jpg": ("flood", "h1", "table"),
    "forest.jpg": ("forest", "h1", ".months"),
    "damage.jpg": ("damage", ".close-up", ".close-up"),
    "ships.jpg": ("ships", ".close-up", ".close-up"),
    "walkthrough.jpg": ("result", "h1", ".viewer"),
}
WIDTH, MARGIN = 1000, 12


def run_examples() -> None:
    lines = [TRIPLET]
    for page in PAGES:
        text = (ROOT / "docs" / page).read_text()
        for block in re.findall(r"^```sh\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            lines += block.splitlines()
    for line in lines:
        words = []
        for word in shlex.split(line)[1:]:
            words += sorted(glob.glob(word)) if "*" in word else [word]
        if run([*words, "-q"]) != 0:
            raise SystemExit(f"This failed: {line}")


def photograph_reports() -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        page.set_viewport_size({"width": WIDTH, "height": 700})
        for name, (folder, first, last) in REPORTS.items():
            page.goto(Path(folder, "report.html").absolute().as_uri())
            top = page.locator(first).first.bounding_box()["y"] - MARGIN
            end = page.locator(last).first.bounding_box()
            height = end["y"] + end["height"] + MARGIN - top
            clip = {"x": 0, "y": top, "width": WIDTH, "height": height}
            page.screenshot(path=IMAGES / name, clip=clip, full_page=True, quality=75)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "sample_data", "sample_data")
        run_examples()
        for name, source in FIGURES.items():
            with Image.open(source) as figure:
                small = figure.convert("RGB").quantize(255, Image.Quantize.FASTOCTREE)
                small.save(IMAGES / name, optimize=True)
        photograph_reports()


if __name__ == "__main__":
    main()
