"""What pairs, events and watches have in common, since one engine decides them all."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from changedet import detect, monitor
from changedet.core.geometry import Box
from changedet.detection.cells import cells_of
from changedet.workflows.detect.likelihood import LikelihoodTask
from changedet.workflows.detect.needs import needs_of
from changedet.workflows.inputs import open_images
from changedet.workflows.options import commands
from changedet.workflows.options.settings import Settings
from tests.outputs import notes_of, overlap, read_band
from tests.scenes.coast import write_series

SHAPE = (96, 128)
PATCH = np.zeros(SHAPE, bool)
PATCH[30:60, 20:50] = True
TIMES = [datetime(2024, 1, 1) + timedelta(12 * n) for n in range(20)]


def speckle(dates, bands=1, shape=SHAPE, looks=5, seed=0):
    """Backscatter of -10 dB."""
    rng = np.random.default_rng(seed)
    return rng.gamma(looks, 0.1 / looks, (bands, dates, *shape)).astype(np.float32)


def test_an_event_that_is_months_too_early_finds_and_dates_the_change(tmp_path):
    power = speckle(20, bands=2)
    power[:, 15:, PATCH] *= 10**-0.4
    found = detect(write_series(tmp_path, power, TIMES), event=TIMES[8], evidence="brightness")
    assert overlap(found.kind == 2, PATCH) > 0.9
    assert np.mean(found.onset[PATCH] == int(f"{TIMES[15]:%Y%m%d}")) > 0.9
    assert np.median(found.magnitude[PATCH]) == pytest.approx(-4, abs=0.3)
    assert not found.onset[found.change == 0].any()


def test_dates_add_up_to_show_what_one_cannot(tmp_path):
    small = np.zeros(SHAPE, bool)
    small[40:48, 60:68] = True
    power = speckle(20, looks=1)
    power[:, 10:, small] *= 10**-0.3
    files = write_series(tmp_path, power, TIMES)
    pair = detect(files[9:11], evidence="brightness").change[small].mean()
    series = detect(files, event=TIMES[10], evidence="brightness").change[small].mean()
    assert pair < 0.2 < 0.7 < series


def test_a_pair_an_event_and_a_watch_agree(tmp_path):
    power = speckle(6, bands=2)
    power[:, 5, PATCH] *= 0.4
    files = sorted(write_series(tmp_path / "in", power, TIMES))
    pair, event = detect(files[-4:]), detect(files[-4:], event=TIMES[5])
    np.testing.assert_array_equal(pair.kind, event.kind)
    np.testing.assert_array_equal(pair.score, event.score)

    judged = detect(files, event=TIMES[5], evidence="brightness").change
    watched = monitor(files, tmp_path / "watch", baseline=5).status
    assert overlap(judged == 1, PATCH) > 0.9
    np.testing.assert_array_equal(watched, judged)


def test_a_plain_under_water_is_darker_and_its_dykes_are_unchanged():
    dykes = np.indices((128, 128)).min(axis=0) % 32 < 5
    power = speckle(2, shape=dykes.shape)[0]
    power[1, ~dykes] *= 10**-1.2
    kind = detect(power, units="power").kind
    assert np.mean(kind[~dykes] == 2) > 0.95
    assert not (kind == 1).any()


def test_the_masks_of_the_sensitivities_nest():
    gain_db = np.zeros((120, 360))
    for number, decibels in enumerate(np.linspace(1, 3.5, 6)):
        gain_db[50:70, 20 + 60 * number : 40 + 60 * number] = decibels
    power = speckle(2, shape=gain_db.shape)[0]
    power[1] *= 10 ** (gain_db / 10)
    low, normal, high = (
        detect(power, units="power", sensitivity=level).change == 1
        for level in ("low", "normal", "high")
    )
    assert not (low & ~normal).any()
    assert not (normal & ~high).any()
    assert 0 < low.sum() < normal.sum() < high.sum()


@pytest.mark.parametrize("rule", [{"pfa": 0.05}, {}], ids=str)
def test_the_tile_size_changes_no_score(rule):
    """The dates share a texture, so that the correlation has a say."""
    texture = speckle(1, shape=(200, 200), looks=2, seed=1)[0]
    power = 10 * texture * speckle(2, shape=(200, 200))[0]
    whole, tiled = detect(power, **rule), detect(power, tile_size=64, **rule)
    np.testing.assert_array_equal(tiled.score, whole.score)
    np.testing.assert_array_equal(tiled.kind, whole.kind)


def test_the_roughness_of_a_tile_is_that_of_the_whole_scene():
    """It tells whether a fall of r is believed. Few masks would show an error in it."""
    settings = Settings.of({}, commands.DETECT)
    stack, _ = open_images(speckle(2)[0], settings)
    task = LikelihoodTask(stack, settings, needs_of(settings, stack))
    tile = Box(32, 32, 64, 64)
    whole, own = (task(box)[1].cells["roughness"] for box in (Box.whole(SHAPE), tile))
    np.testing.assert_array_equal(own, whole[cells_of(tile).index])


@pytest.mark.parametrize("rows", [1, 41])
def test_ground_one_pixel_wide_is_judged(rows):
    power = np.full((2, rows, 1200), np.nan, np.float32)
    power[:, rows // 2] = speckle(2, shape=(1200,))[0]
    power[1, :, 500:600] *= 0.1
    change = detect(power, units="power").change[rows // 2]
    assert np.mean(change[500:600] == 1) > 0.9
    assert np.mean(np.delete(change, np.s_[495:605]) == 1) < 0.01


def test_a_flooded_plain_is_found_on_real_dates(real_data):
    files = sorted((real_data / "series" / "paddies").iterdir())
    found = detect([files[6], files[9]], truth=real_data / "series" / "paddies_water.tif")
    assert found.summary["evaluation"]["kappa"] > 0.85


def test_a_frost_confirms_nothing_but_the_clearing(real_data, tmp_path):
    case = real_data.parent / "cases" / "frozen-forest"
    alerts = monitor(case / "series", tmp_path, kind="darker")
    assert overlap(alerts.status == 2, read_band(case / "clean" / "truth.tif") == 1) > 0.85
    assert "2024-12-11" in notes_of(alerts)


def test_a_flood_that_drains_is_kept_through_many_later_dates(tmp_path):
    """There are more of them than one pass takes."""
    power = speckle(17)
    power[:, 4:6, PATCH] *= 0.1
    found = detect(write_series(tmp_path, power, TIMES[:17]), event=TIMES[3], evidence="brightness")
    assert overlap(found.kind == 2, PATCH) > 0.9
    assert np.mean(found.onset[PATCH] == int(f"{TIMES[4]:%Y%m%d}")) > 0.9
