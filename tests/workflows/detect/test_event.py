from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import ndimage

from changedet import InputError, correlate, detect
from changedet.cli.main import run
from tests.io.files import save
from tests.outputs import overlap, read_band, warnings_of
from tests.scenes.coast import write_series

SHAPE = (96, 128)
PATCH = np.zeros(SHAPE, bool)
PATCH[30:60, 20:50] = True
TIMES = [datetime(2024, 1, 1) + timedelta(12 * n) for n in range(12)]


def speckle(dates, bands=1, shape=SHAPE, seed=0):
    return np.random.default_rng(seed).gamma(5, 0.02, (bands, dates, *shape)).astype(np.float32)


def complex_files(folder, coherences, times=TIMES):
    """Each date has the next of ``coherences`` with the one before it."""
    rng, date, files = np.random.default_rng(0), 0, []
    for gamma, time in zip([0 * coherences[0], *coherences], times, strict=False):
        noise = rng.normal(size=gamma.shape) + 1j * rng.normal(size=gamma.shape)
        date = gamma * date + np.sqrt(1 - gamma**2) * noise
        files.append(save(folder / f"{time:%Y%m%d}.tif", date.astype(np.complex64)))
    return files


@pytest.fixture(scope="module")
def flood(tmp_path_factory):
    """Ten dates in VV and VH. The seventh has a flood, and the third had one on the same ground."""
    power = speckle(10, bands=2)
    power[:, 2, PATCH] *= 0.3
    power[:, 6, PATCH] *= 0.15
    return write_series(tmp_path_factory.mktemp("flood"), power, TIMES)


def test_a_passing_flood_is_found_drawn_and_plotted(flood, tmp_path, capsys):
    arguments = [*map(str, flood[::-1]), "--event", "20240310", "--report", "-o", str(tmp_path)]
    assert run(["detect", *arguments]) == 0
    assert "4 dates (2024-03-13 to 2024-04-18) against 6 dates" in capsys.readouterr().out
    found = detect(flood, tmp_path, event="2024-03-13", report=True)
    assert overlap(found.kind == 2, PATCH) > 0.9
    assert not warnings_of(found)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("2024-03-01", "Date 7, VH", "Backscatter (dB) by date"))
    assert found.summary["shown_dates"] == [6, 7, 8]
    for line in found.summary["history"]["series"][0]["lines"]:
        values, low, high = (np.array(line[name]) for name in ("values", "low", "high"))
        assert np.flatnonzero((values < low) | (values > high)).tolist() == [2, 6]
        assert values[6] - values[5] == pytest.approx(10 * np.log10(0.15), abs=0.6)


def test_the_likelihood_takes_the_last_date_before_and_those_after(flood):
    found = detect(flood, event=TIMES[8], looks=5, only="correlation")
    wanted = correlate([*flood[7:10], *flood[17:]], looks=5)
    np.testing.assert_array_equal(found.correlation, wanted)


def test_a_date_that_a_blend_would_hide_is_named(flood):
    (text,) = warnings_of(detect(flood, only="ratio"))
    assert text.startswith("2024-03-13 stands out")
    assert all(words in text for words in ("8 dB darker", "--event 2024-03-13", "monitor"))


@pytest.mark.parametrize("changed", [slice(0), slice(1, None), slice(4, None)])
def test_no_date_stands_out_of_a_quiet_series_or_a_lasting_change(changed):
    power = speckle(8)[0]
    power[changed, PATCH] *= 0.1
    assert not warnings_of(detect(power, only="ratio"))


def test_what_begins_at_the_event_gets_no_warning(tmp_path):
    power = speckle(12)
    power[:, 9:, PATCH] *= 0.1
    files = write_series(tmp_path, power, TIMES)
    assert not warnings_of(detect(files, event=TIMES[9], only="ratio"))
    assert warnings_of(detect(files, only="ratio"))[0].startswith(f"{TIMES[9]:%F} stands out")


def test_one_earlier_date_is_enough_even_if_the_wind_rises_at_sea(tmp_path):
    power = speckle(2, bands=2, shape=(96, 256))
    power[..., 128:] *= 0.05
    power[0, 1, :, 128:] *= 10
    power[:, 1, :, :128][:, PATCH] *= 0.4
    found = detect(write_series(tmp_path, power, TIMES), event=TIMES[1])
    assert overlap(found.change == 1, np.hstack([PATCH, PATCH & False])) > 0.85


def test_each_track_is_compared_only_with_itself(tmp_path):
    """Slopes face one track and turn from the other. Each track sees a part of the change."""
    slopes = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), 5)
    power, files = speckle(9)[0], []
    power[6:, PATCH] *= 0.3
    power[::2, :40], power[1::2, 50:] = np.nan, np.nan
    for image, time, track in zip(power, TIMES, [*[71, 137] * 4, 20], strict=False):
        image *= np.exp(slopes / slopes.std() * (1 if track == 71 else -1))
        files.append(save(tmp_path / f"{time:%Y%m%d}.tif", image, tags={"TRACK_NUMBER": track}))
    found = detect(files, event=TIMES[6])
    assert overlap(found.change == 1, PATCH) > 0.9
    assert (found.change != 255).all()
    assert [len(track["before"]) for track in found.summary["history"]["tracks"]] == [3, 3]
    assert any("20 has no date before" in text for text in warnings_of(found))
    with pytest.raises(InputError, match="each track is compared only with itself"):
        detect(files, event=TIMES[8])


def test_a_new_calibration_is_suspected_and_stable_ground_removes_it(tmp_path):
    power = speckle(5, bands=2)
    power[:, 4] *= np.where(PATCH, 0.3, 1) * [[[10]], [[6]]]
    files = write_series(tmp_path, power, TIMES)
    assert any(
        "dB brighter than its history" in w for w in warnings_of(detect(files, event=TIMES[4]))
    )
    found = detect(files, event=TIMES[4], stable=np.uint8(PATCH[:, ::-1]))
    assert overlap(found.change == 1, PATCH) > 0.9
    assert (found.kind != 1).all()


def test_gaps_in_the_series_cost_only_the_ground_that_has_no_past(tmp_path):
    power = speckle(7, bands=2)
    power[:, 6, PATCH] *= 0.3
    power[:, 5, :, :40], power[:, :6, 80:] = np.nan, np.nan
    files = write_series(tmp_path, power, TIMES)
    found = detect(files[:10] + files[11:], event=TIMES[6])
    assert overlap(found.change == 1, PATCH) > 0.9
    np.testing.assert_array_equal(found.change == 255, np.indices(SHAPE)[0] >= 80)


@pytest.mark.parametrize("units", ["complex", "power"])
def test_earlier_pairs_tell_damage_from_ground_that_is_never_coherent(tmp_path, units):
    usual = np.where(PATCH[:, ::-1], 0, 0.85)
    files = complex_files(tmp_path, [usual] * 4 + [usual * ~PATCH])
    if units == "power":
        power = abs(np.array([read_band(file) for file in files])) ** 2
        files = write_series(tmp_path, power[None], TIMES)
    found = detect(files, tmp_path / "out", event=TIMES[5], report=True)
    assert overlap(found.kind == 3, PATCH) > 0.8
    series = found.summary["history"]["series"][0]
    assert series["quantity"] == {"complex": "coherence", "power": "correlation"}[units]
    *earlier, last = series["lines"][0]["values"]
    assert last < 0.3 < 0.6 < min(earlier)


def test_a_missed_pass_is_judged_against_pairs_as_long(tmp_path):
    files = complex_files(tmp_path, [np.full(SHAPE, 0.8)] * 6)
    found = detect(files[:5] + files[6:], event=TIMES[6])
    pairs = found.summary["history"]["tracks"][0]["earlier_pairs"]
    assert pairs == [[f"{TIMES[n]:%F}", f"{TIMES[n + 2]:%F}"] for n in range(3)]
    assert not (found.kind == 3).any()


def test_tiles_and_jobs_change_nothing(tmp_path):
    usual = np.full((40, 400), 0.8)
    files = complex_files(tmp_path, [usual, usual, usual * (np.arange(400) // 60 != 3), usual])
    whole, tiled = (detect(files, event=TIMES[3], **o) for o in ({}, {"tile_size": 112, "jobs": 2}))
    assert (whole.change == 1).any()
    np.testing.assert_array_equal(tiled.score, whole.score)
    np.testing.assert_array_equal(tiled.kind, whole.kind)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"event": "2024-01-01"}, "no date before it: the series runs from 2024-01-01 to 2024-04"),
        ({"event": "2024-04-19"}, "no date on or after it"),
        ({"event": "spring"}, "2024-09-20 or 20240920"),
        ({"event": "2024-04-18", "pairs": "all"}, "two dates of one track on or after"),
        ({"event": "2024-03-13", "estimator": "coherence"}, "complex"),
    ],
)
def test_what_cannot_be_done_is_refused(flood, options, words):
    with pytest.raises(InputError, match=words):
        detect(flood, **options)


def test_an_event_needs_dated_files(tmp_path):
    files = [save(tmp_path / f"{name}.tif", speckle(1)[0, 0]) for name in "IJ"]
    with pytest.raises(InputError, match=r"date of .*I\.tif"):
        detect(files, event="2024-01-01")


def test_a_loss_of_coherence_is_dated_by_the_track_that_saw_it(tmp_path):
    """Another track, which covers less ground, passes first after the event."""
    rng, files = np.random.default_rng(0), []
    grounds = {track: rng.normal(size=(*SHAPE, 2)) @ [1, 1j] for track in (71, 137)}
    for number, track in enumerate([71, 137, 71, 137]):
        image = grounds[track] + 0.3 * rng.normal(size=(*SHAPE, 2)) @ [1, 1j]
        if number == 3:
            image[PATCH] = rng.permutation(image[PATCH])
        if track == 71:
            image[:, :80] = np.nan
        path = tmp_path / f"{TIMES[number]:%Y%m%d}.tif"
        files.append(save(path, image.astype(np.complex64), tags={"TRACK_NUMBER": track}))
    found = detect(files, event=TIMES[2])
    assert np.mean(found.kind[PATCH] == 3) > 0.5
    assert set(found.onset[found.kind == 3]) == {int(f"{TIMES[3]:%Y%m%d}")}


@pytest.mark.parametrize("options", [{}, {"pfa": 0.001}])
def test_a_long_event_gives_the_mean_of_its_run_or_with_pfa_of_all_later_dates(tmp_path, options):
    """Nine later dates take two passes. The patch is 9 dB darker on the first three only."""
    power = speckle(12)
    power[:, 3:6, PATCH] *= 10**-0.9
    found = detect(write_series(tmp_path, power, TIMES), event=f"{TIMES[3]:%F}", **options)
    core = ndimage.binary_erosion(PATCH, iterations=4)
    assert found.change[core].mean() > 0.95
    expected = -9 * 3 / 9 if options else -9
    assert np.median(found.magnitude[core]) == pytest.approx(expected, abs=0.5)
