import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from changedet.evaluation.roc import Curve, RocTally
from changedet.report import pictures
from changedet.report.colours import INK, to_rgba
from changedet.report.pictures import scale_bar
from changedet.report.plots import STYLES, write_roc_plot
from changedet.report.preview import Preview
from changedet.report.quicklook import write_detect_quicklook, write_sheet
from changedet.report.wording import date_captions

SUMMARY = {
    "pixels": {"valid": 9, "changed": 3},
    "changed_area_m2": None,
    "settings": {"estimator": "ple", "window": 5, "kind": []},
    "scene": {
        "grid": {"rows": 3, "columns": 3},
        "dates": 3,
        "model": "power",
        "looks": 1.0,
        "images": [
            {"date": 1, "file": "$x^{$.tif"},
            {"date": 2, "file": "洪水.tif"},
            {"date": 3, "file": "\udcff"},
        ],
    },
}


def preview(shape, level=1.0, dates=3):
    """Brighter in the first quarter of the pixels, and nodata in the last half."""
    place = np.linspace(0, 1, shape[0] * shape[1]).reshape(shape)
    values = np.where(place <= 0.5, level, np.nan).astype(np.float32)
    kind = np.select([place < 0.25, place <= 0.5], [1, 0], 255).astype(np.uint8)
    return Preview(shape, np.stack([values] * dates), values, values, kind, kind)


def count_of_colour(path, colour):
    with Image.open(path) as image:
        return np.count_nonzero((np.asarray(image.convert("RGBA")) == to_rgba(colour)).all(axis=-1))


@pytest.mark.parametrize("shape", [(200, 100), (60, 1000), (1000, 12), (2, 2)])
def test_quicklook_shows_change_and_nodata_in_proportion(tmp_path, shape):
    write_detect_quicklook(tmp_path / "q.png", preview(shape), SUMMARY)
    brighter = count_of_colour(tmp_path / "q.png", "#e69f00")
    nodata = count_of_colour(tmp_path / "q.png", pictures.NODATA_COLOUR)
    assert nodata / brighter == pytest.approx(6 * 0.5 / 0.25, rel=0.1)


@pytest.mark.parametrize("level", [0, np.nan, np.inf, 1e-20])
def test_quicklook_survives_a_scene_with_nothing_to_stretch(tmp_path, level):
    write_detect_quicklook(tmp_path / "q.png", preview((1, 9), level, dates=2), SUMMARY)
    assert count_of_colour(tmp_path / "q.png", pictures.NODATA_COLOUR) > 0


def test_dates_share_a_stretch_that_outliers_do_not_move():
    amplitude = np.random.default_rng(0).uniform(1, 10, (2, 50, 50)).astype(np.float32)
    amplitude[1, :2, :2] = [[0, 1e9], [0, 1e9]]
    before, after = pictures.date_pictures(Preview((50, 50), amplitude, amplitude[0]))
    assert before.scale == after.scale
    assert (before.scale.low, before.scale.high) == (1, 20)


def test_outcomes_take_the_colours_of_their_legend():
    change, truth = np.array([[1, 1, 0, 255, 1]], np.uint8), np.array([[1, 0, 1, 1, -1]], np.int8)
    picture = pictures.truth_picture(change, truth)
    wanted = [list(to_rgba(picture.legend[name])) for name in ("found", "false alarm", "missed")]
    assert picture.rgba[0].tolist() == [*wanted, [0] * 4, [0] * 4]


def test_roc_plot_draws_every_estimator(tmp_path):
    labels = np.arange(2000, dtype=np.int8) % 2
    noise = np.random.default_rng(0).normal(size=2000).astype(np.float32)
    tallies = {
        name: RocTally.of(noise + i * labels, labels, False) for i, name in enumerate(STYLES)
    }
    curves = [Curve(name, w, t.auc, t.curve()) for name, t in tallies.items() for w in (3, 5)]
    write_roc_plot(tmp_path / "roc.png", curves)
    assert all(count_of_colour(tmp_path / "roc.png", colour) > 500 for colour, _ in STYLES.values())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep settings elsewhere")
def test_an_unwritable_home_is_silent_and_keeps_its_font_list(tmp_path):
    (tmp_path / "file").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))}
    environment |= {"HOME": str(tmp_path / "file"), "CHANGEDET_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", "import changedet.report.figure"]
    assert subprocess.run(command, env=environment, capture_output=True).stderr == b""
    assert list((tmp_path / "cache" / "matplotlib").glob("fontlist*"))


@pytest.mark.parametrize("name", ["viridis", "magma", "gray"])
def test_colour_scales_match_matplotlibs(name):
    values = np.linspace(0, 1, 256, dtype=np.float32)
    painted = pictures.ColourScale(name, 0, 1).paint(values).astype(int)
    assert np.abs(painted - colormaps[name](values, bytes=True)).mean() < 1


def test_the_scale_bar_is_as_long_as_its_label_says(tmp_path):
    red = pictures.class_picture("", np.ones((50, 300), np.uint8), {1: ("", "#ff0000")})
    write_sheet(tmp_path / "q.png", "", "", [red], (500, 3000), pixel_width_m=20)
    with Image.open(tmp_path / "q.png") as image:
        pixels = np.asarray(image)
    panel = (pixels == (255, 0, 0)).all(axis=-1).sum(axis=1).max()
    bar = np.argmin((pixels[-20, 24:] == to_rgba(INK)[:3]).all(axis=-1))
    assert scale_bar(3000, 20)[1] == "20 km"
    assert bar / panel * 60 == pytest.approx(20, abs=0.1)


def test_dates_are_captioned_by_their_day_or_else_their_file():
    images = [{"date": 1, "file": "a/x.tif"}, {"date": 2, "file": "y", "time": "2024-09-20T05:00"}]
    assert date_captions({"scene": {"images": images}}) == ["x.tif", "2024-09-20"]
    assert date_captions({"scene": {"images": images}, "shown_dates": [2]}) == ["2024-09-20"]
