"""What goes wrong over the years: names, withdrawn and corrected dates, the grid, the state."""

import os
import re
import shutil
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pytest
import shapely
import xarray
from affine import Affine

import changedet
from changedet.cli.main import run
from changedet.core.errors import DamagedError
from changedet.core.geometry import Box
from changedet.detection.alerts.entries import ENTRY
from changedet.workflows.monitor.logbook import Logbook
from tests.io.vectors import save_vector
from tests.outputs import contents, summary_in, warnings_of
from tests.scenes import series as scenes
from tests.workflows.monitor.series import OPTIONS, SHAPE, dates, delete, results, watch


def test_names_that_lose_their_polarisation_continue_the_track(files, tmp_path):
    watch([date[:1] for date in files[:5]], tmp_path / "out")
    bare = [[date[0].rename(str(date[0]).replace("_VV", ""))] for date in files[4:7]]
    alerts = watch(bare, tmp_path / "out")
    assert [track["dates"] for track in alerts.summary["tracks"]] == [7]
    assert alerts.summary["new"]["redone_dates"] == 0


def test_names_that_gain_and_lose_the_time_of_day_continue_the_track(files, after_six, whole):
    delete(files[:6])
    timed = [file.rename(str(file).replace("0318_", "0318T051012_")) for file in files[6]]
    watch([timed], after_six)
    alerts = watch(files[7:], after_six)
    assert [track["dates"] for track in alerts.summary["tracks"]] == [8]
    assert np.array_equal(alerts.confirmed, whole[2].confirmed)


def test_tracks_that_only_later_days_tell_apart_are_begun_again(tmp_path):
    days = [scenes.START + timedelta(day) for day in (0, 5, 12, 17, 24, 29, 36)]
    powers = (power for _, power in scenes.steady((24, 24), len(days)))
    files = scenes.write_series(tmp_path / "in", zip(days, powers, strict=True))
    watch(files[:3], tmp_path / "out")
    assert [track["dates"] for track in watch(files, tmp_path / "out").summary["tracks"]] == [4, 3]


def test_a_new_track_says_once_that_it_is_not_judged(after_six, tmp_path):
    for count, (time, power) in zip((1, 0), dates()[6:], strict=True):
        evening = scenes.write_date(tmp_path / "in", time + timedelta(2, hours=17), power)
        said = warnings_of(watch([evening], after_six))
        assert sum("not judged yet" in text for text in said) == count


def test_a_mistyped_date_is_withdrawn_and_stays_out(files, after_six, expected, tmp_path):
    folder = tmp_path / "in"
    delete(files[:6])
    wrong = [file.rename(folder / file.name.replace("2021", "2091")) for file in files[7]]
    assert any("2091-03-30" in text for text in warnings_of(watch([[folder]], after_six)))
    assert watch([[folder]], after_six, forget="2091-03-30").summary["scene"]["dates"] == 7
    for file, right in zip(wrong, files[7], strict=True):
        shutil.copy(file, right)
        file.touch()
    assert watch([[folder]], after_six).summary["withdrawn"] == ["2091-03-30"]
    assert results(after_six) == expected
    watch([[folder]], after_six, forget=["2091-03-30", "1999-01-01"])
    assert results(after_six) == expected


def test_an_old_date_is_withdrawn_if_the_files_are_there_and_can_be_taken_back(whole, tmp_path):
    out, files = tmp_path / "out", whole[0][:4]
    before = watch(files, out) and results(out)
    watch(files[:1] + files[2:], tmp_path / "without")
    watch(files, out, forget="20210117")
    assert results(out) == results(tmp_path / "without")
    watch(files, out, dates="2021-01-17")
    assert results(out) == before


def test_a_date_cannot_be_withdrawn_without_the_files_of_the_others(files, tmp_path):
    watch(files[:3], tmp_path / "out")
    delete(files[:1])
    with pytest.raises(changedet.ChangedetError, match=r"withdrawn.*needs the files of 2021-01-05"):
        watch(files[1:3], tmp_path / "out", forget="2021-01-17")
    assert summary_in(tmp_path / "out")["scene"]["dates"] == 3


def test_one_corrected_pixel_of_a_cube_is_noticed(tmp_path):
    times, values = zip(*scenes.steady((40, 400), 4), strict=True)
    cube = xarray.DataArray(np.concatenate(values), {"time": list(times)}, ("time", "y", "x"))
    changedet.monitor(cube, tmp_path, **OPTIONS)
    assert changedet.monitor(cube, tmp_path, **OPTIONS).summary["new"]["redone_dates"] == 0
    cube[1, 2, 390] *= 2
    assert changedet.monitor(cube, tmp_path, **OPTIONS).summary["new"]["redone_dates"] == 4


@pytest.mark.parametrize("option", ["aoi", "bounds"])
def test_the_area_sets_the_grid(tmp_path, option):
    bounds = (500_000 + 30 * 4, 5_000_000 - 30 * 40, 500_000 + 30 * 70, 5_000_000)
    aoi = save_vector(tmp_path / "area.gpkg", shapely.box(*bounds), "EPSG:32633")
    area = {option: aoi if option == "aoi" else bounds}
    (time, power), *others = dates(2)
    east = Affine(30, 0, 500_000 + 30 * 50, 0, -30, 5_000_000)
    first = scenes.write_date(tmp_path / "in", time, power[..., 50:], transform=east)
    assert np.mean(watch([first], tmp_path / "out", **area).status == 255) == pytest.approx(46 / 66)
    alerts = watch(scenes.write_series(tmp_path / "in", others), tmp_path / "out", **area)
    assert alerts.transform == Affine(30, 0, bounds[0], 0, -30, bounds[3])
    assert np.array_equal(alerts.status, np.zeros((40, 66)))


def test_a_frame_outside_the_area_is_named_once_and_fails_nothing(tmp_path):
    bounds = (500_000, 5_000_000 - 30 * 48, 500_000 + 30 * 72, 5_000_000)
    beside, series = Affine(30, 0, 510_000, 0, -30, 5_000_000), dates(3)
    scenes.write_date(tmp_path / "in", *series[2])
    for time, power in series[:2]:
        scenes.write_date(tmp_path / "in", time, power, transform=beside)
        alerts = watch([[tmp_path / "in"]], tmp_path / "out", bounds=bounds)
        (said,) = warnings_of(alerts)
        assert re.search(f"^Leaving out [^ ]*{time:%Y%m%d}_VV.*outside the area", said)
        assert alerts.summary["scene"]["dates"] == 1


def test_an_area_far_larger_than_the_images_only_crops_them(whole, tmp_path):
    assert watch(whole[0][:1], tmp_path, bounds=(0, 30, 30, 60)).status.shape == SHAPE


def lose_state(state):
    shutil.rmtree(state)


def cut_index(state):
    (state / "state.json").write_bytes((state / "state.json").read_bytes()[:-9])


def lose_arrays(state):
    for file in largest_files(state):
        file.unlink()


def zero_bytes(state):
    for file in largest_files(state):
        content = bytearray(file.read_bytes())
        content[len(content) // 2 : len(content) // 2 + 500] = bytes(500)
        file.write_bytes(content)


def largest_files(state):
    files = [f for f in state.rglob("*") if f.is_file() and "checkpoint" not in f.parts]
    return sorted((f for f in files if f.suffix != ".json"), key=lambda f: f.stat().st_size)[-1:]


@pytest.mark.parametrize("damage", [lose_state, cut_index, lose_arrays, zero_bytes])
def test_a_damaged_state_is_rebuilt_or_else_left_alone(files, tmp_path, damage):
    out = tmp_path / "out"
    expected = watch(files[:3], out) and results(out)
    damage(out / "state")
    before = contents(out)
    files[0][1].rename(tmp_path / "aside")
    with pytest.raises(changedet.InputError, match=r"missing.*needs the files of 2021-01-05"):
        watch([[tmp_path / "in" / "20210105_VV.tif"], *files[1:4]], out)
    assert contents(out) == before
    (tmp_path / "aside").rename(files[0][1])
    assert any("done again" in text for text in warnings_of(watch(files[:3], out)))
    assert results(out) == expected


def test_every_flipped_bit_of_the_alert_log_is_noticed_or_harmless(tmp_path):
    """Adler-32 misses one flip of this table."""
    random = np.random.default_rng(9)
    rows, columns = np.nonzero(random.random((8, 8)) < 0.5)
    entries = np.zeros(rows.size, ENTRY)
    entries["row"], entries["column"] = rows, columns
    entries["kind"] = random.integers(1, 4, rows.size)
    log, block = Logbook(tmp_path, (8, 8)), Box.whole((8, 8))
    log.write(block, entries)
    (file,) = tmp_path.iterdir()
    sound = np.unpackbits(np.frombuffer(file.read_bytes(), np.uint8))
    for bit in range(sound.size):
        file.write_bytes(np.packbits(sound ^ (np.arange(sound.size) == bit)).tobytes())
        with suppress(DamagedError):
            assert log.read(block).tobytes() == entries.tobytes()


@pytest.mark.parametrize("name", ["state.json", "water/0_0"])
def test_a_flipped_bit_elsewhere_in_the_state_is_noticed(whole, tmp_path, name):
    """The flip turns a count of 3456 pixels into 2456, or spoils the map of water."""
    watch(whole[0][:4], tmp_path, kind="flooded")
    content = bytearray((tmp_path / "state" / name).read_bytes())
    content[content.index(b"3456") if name == "state.json" else -1] ^= 1
    (tmp_path / "state" / name).write_bytes(content)
    said = warnings_of(watch(whole[0][:5], tmp_path, kind="flooded"))
    assert any(f"{name} in the state is missing or damaged" in text for text in said)


def test_a_state_of_a_later_version_is_left_alone(whole, after_six):
    index = after_six / "state" / "state.json"
    index.write_bytes(re.sub(rb'"format":\d+', b'"format":99', index.read_bytes()))
    before = contents(after_six)
    with pytest.raises(changedet.InputError, match="format 99"):
        watch(whole[0], after_six)
    assert contents(after_six) == before


def test_no_other_command_writes_into_a_watch(whole, after_six, capsys):
    before = contents(after_six)
    assert run(["detect", str(whole[0][0][0]), str(whole[0][1][0]), "-o", str(after_six)]) != 0
    assert "holds the results of monitor" in capsys.readouterr().err
    assert contents(after_six) == before


def test_only_new_files_are_opened(files, tmp_path):
    """The old ones are spoilt in a way that neither their sizes nor their times show."""
    folder, out = tmp_path / "in", tmp_path / "out"
    delete(files[2:])
    shutil.copy(files[0][0], folder / "20210105_local_incidence_angle.tif")
    watch([[folder]], out)
    for file in folder.iterdir():
        status = file.stat()
        file.write_bytes(bytes(status.st_size))
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert not watch([[folder]], out).summary["new"]["dates"]
    scenes.write_date(folder, *dates()[2])
    assert watch([[folder]], out).summary["new"]["dates"] == ["2021-01-29"]
