import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import changedet
from tests.io.files import save
from tests.outputs import notes_of, rows_of

SHAPE = (160, 200)
FLOOD, LAKE = np.s_[20:70, 20:80], np.s_[100:150, 20:80]
CLEARING, HILLSIDE = np.s_[20:70, 120:180], np.s_[100:150, 120:180]
DRY, FLOODED, USUAL = range(3)


def inner(place):
    return tuple(slice(side.start + 4, side.stop - 4) for side in place)


def series(folder, before, after, bands=("VV", "VH")):
    """A flood, a windy lake that calms, a clearing, and a hillside that turns as dark as water."""
    random, paths = np.random.default_rng(0), []
    for date in range(before + after):
        levels = np.tile([[[-8.0]], [[-15.0]]], SHAPE)
        levels[:, *LAKE] = [[[-23 if date >= before else -12]], [[-27]]]
        if date >= before:
            levels[:, *FLOOD] = levels[:, *HILLSIDE] = [[[-21]], [[-27]]]
            levels[:, *CLEARING] -= 4
        power = 10 ** (levels / 10) * random.gamma(4.4, 1 / 4.4, levels.shape)
        day = np.datetime64("2024-01-01") + 12 * date
        for band, image in zip(("VV", "VH"), power.astype(np.float32), strict=True):
            image[:5] = np.nan
            if band in bands:
                paths.append(save(folder / f"S1_{day.item():%Y%m%d}_{band}.tif", image))
    return paths


def heights():
    dem = np.zeros(SHAPE, np.float32)
    dem[:, 100:] = np.clip(np.arange(160) - 85, 0, None)[:, None] * 3
    return dem


def shares(water, place):
    return np.bincount(water[inner(place)].ravel(), minlength=3) / water[inner(place)].size


@pytest.mark.parametrize("before", [1, 4])
def test_a_flood_is_told_from_a_lake_a_clearing_and_a_slope(tmp_path, before):
    paths = series(tmp_path, before, 1)
    options = {"kind": "flooded", "event": "2024-02-15" if before > 1 else None}
    found = changedet.detect(
        paths, tmp_path / "out", dem=save(tmp_path / "dem.tif", heights()), **options
    )
    for place, expected in ((FLOOD, FLOODED), (LAKE, USUAL), (CLEARING, DRY), (HILLSIDE, DRY)):
        assert shares(found.water, place)[expected] > 0.99
    assert_array_equal(
        found.kind, np.select([found.water == 255, found.water == FLOODED], [255, 2])
    )
    assert (found.water[:5] == 255).all()
    assert found.summary["water"]["band"] == "VH"
    assert found.summary["pixels"]["changed"] == pytest.approx(50 * 60, rel=0.03)

    flat = changedet.detect(paths, tile_size=48, **options)
    assert shares(flat.water, HILLSIDE)[FLOODED] > 0.99
    assert_array_equal(flat.water[:, :90], found.water[:, :90])


@pytest.mark.parametrize(("band", "taken"), [("VV", "VV or HH"), ("VH", "VH or HV")])
def test_a_polarisation_with_no_name_is_told_by_its_level(tmp_path, band, taken):
    paths = series(tmp_path, 1, 1, [band])
    for at, path in enumerate(paths):
        paths[at] = tmp_path.joinpath(path).rename(tmp_path / f"{at}.tif")
    found = changedet.detect(paths, kind="flooded")
    assert shares(found.water, FLOOD)[FLOODED] > 0.99
    assert shares(found.water, CLEARING)[DRY] > 0.99
    assert f"taken for {taken}" in notes_of(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "flooded"}, "not calibrated. Use --kind darker"),
        ({"kind": ["flooded", "brighter"]}, "no other kind"),
        ({"dem": heights()}, "add --kind flooded"),
        ({"only": "water"}, "needs --kind flooded"),
        ({"kind": "flooded", "evidence": "correlation"}, "cannot see --kind flooded"),
    ],
)
def test_what_cannot_show_a_flood_is_refused(options, message):
    pictures = np.random.default_rng(0).rayleigh(50, (2, *SHAPE)).clip(1, 255).astype(np.uint8)
    with pytest.raises(changedet.InputError, match=message):
        changedet.detect(pictures, **options)


def test_the_paddies_are_found(real_data):
    files = sorted((real_data / "series" / "paddies").glob("*.tif"))
    truth = real_data / "series" / "paddies_water.tif"
    found = changedet.detect([files[6], files[9]], kind="flooded", truth=truth)
    assert found.summary["evaluation"]["kappa"] > 0.93


def test_a_watch_alerts_on_new_water_alone(tmp_path):
    paths = series(tmp_path, 4, 3)
    options = {"kind": "flooded", "baseline": 4, "dem": save(tmp_path / "dem.tif", heights())}
    for dates, status in ((5, 1), (7, 2)):
        found = changedet.monitor(paths[: 2 * dates], tmp_path / "watch", **options)
        for place, expected in ((FLOOD, FLOODED), (LAKE, USUAL), (CLEARING, DRY), (HILLSIDE, DRY)):
            assert shares(found.water, place)[expected] > 0.99
            assert shares(found.status, place)[status * (expected == FLOODED)] > 0.99


def test_a_watch_of_an_area_inside_a_flood_has_the_alerts_of_the_whole_scene(tmp_path):
    paths, area = series(tmp_path, 3, 3, ["VH"]), np.zeros(SHAPE, bool)
    area[30:60, 30:70], area[55:60, 70:95] = True, True
    whole = changedet.monitor(paths, tmp_path / "whole", baseline=3)
    options = {"baseline": 3, "aoi": area, "report": True}
    changedet.monitor(paths[:4], tmp_path / "part", **{**options, "report": False})
    part = changedet.monitor(paths, tmp_path / "part", **options)
    expected = np.where(area, whole.status, 255)[30:60, 30:95]
    assert np.mean(expected == 2) > 0.5
    assert np.mean(part.status == expected) > 0.99
    assert_array_equal(part.status == 255, expected == 255)
    last = rows_of(tmp_path / "part" / "timeline.csv")[-1]
    assert int(last["valid_pixels"]) == area.sum()
    assert int(last["lasting_pixels"]) == np.sum(part.status == 2)

    os.utime(paths[1])
    again = changedet.monitor(paths, tmp_path / "part", **options)
    assert again.summary["new"]["dates"] == []
