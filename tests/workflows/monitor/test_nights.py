"""Runs that follow one another: new, late, reprocessed and broken files, and other settings."""

import os
import shutil

import numpy as np
import pytest
import shapely

import changedet
from changedet.cli.main import run
from changedet.io.publish.folder import publish_folder
from tests.io.vectors import save_vector
from tests.outputs import contents, summary_in, warnings_of
from tests.scenes import series as scenes
from tests.workflows.monitor.series import dates, delete, results, watch


def test_a_night_tells_only_what_it_added(whole, after_six, expected):
    new = watch(whole[0], after_six, polygons=True).summary["new"]
    assert (new["dates"], new["redone_dates"]) == (["2021-03-18", "2021-03-30"], 0)
    assert new["confirmed_pixels"] == np.sum(whole[2].confirmed >= 20210318)
    assert (new["alerts"][0]["kind"], new["alerts"][0]["onset"]) == ("darker", "2021-03-06")
    assert results(after_six) == expected


def test_files_that_other_programs_leave_in_the_state_are_no_damage(whole, after_six, expected):
    for last in (7, 8):
        for folder in list(after_six.glob("state/**/")):
            for name in (".DS_Store", "Thumbs.db", "._0_0"):
                (folder / name).write_bytes(bytes(last))
        found = watch(whole[0][last - 1 : last], after_six)
        assert not warnings_of(found)
    assert results(after_six) == expected


def test_with_nothing_new_only_the_news_are_cleared(whole, after_six):
    def stamps():
        return {f.name: f.stat().st_mtime_ns for f in after_six.rglob("*") if f.is_file()}

    before = stamps()
    assert not any(watch(whole[0][:6], after_six).summary["new"].values())
    assert not any(summary_in(after_six)["new"].values())
    assert {name for name, _ in stamps().items() ^ before.items()} == {"summary.json"}
    before = stamps()
    watch(whole[0][4:6], after_six)
    assert stamps() == before


@pytest.mark.parametrize("pattern", ["", "*.tif"])
def test_an_emptied_download_folder_is_nothing_new(after_six, tmp_path, pattern):
    (tmp_path / "downloads").mkdir()
    assert not watch([[tmp_path / "downloads" / pattern]], after_six).summary["new"]["dates"]
    with pytest.raises(changedet.ChangedetError, match="misspelt"):
        watch([[tmp_path / "misspelt" / pattern]], after_six)


def test_an_area_is_known_by_its_polygons(files, tmp_path):
    def night(date, name, columns):
        area = shapely.box(500_000, 4_999_000, 500_000 + 30 * columns, 5_000_000)
        aoi = save_vector(tmp_path / name, area, "EPSG:32633", layer="forest")
        found = watch([files[date]], tmp_path / "out", aoi=f"{aoi}:forest")
        delete([files[date]])
        return found.summary["new"]

    night(0, "area.gpkg", 40)
    assert night(1, "saved again.gpkg", 40)["redone_dates"] == 0
    with pytest.raises(changedet.InputError, match="--aoi is another area"):
        night(2, "edited.gpkg", 41)


def test_a_reprocessed_copy_beside_the_old_file_takes_its_place(whole, tmp_path):
    def download(date, processed, source):
        name = f"OPERA_L2_RTC-S1_T071-151226-IW2_{date}T050000Z_{processed}T000000Z_S1A_30_v1.0"
        shutil.copy(whole[0][source][0], tmp_path / f"{name}_VV.tif")
        return watch([tmp_path.glob("*.tif")], tmp_path / "out", baseline=2)

    download("20210105", "20210106", 0)
    download("20210117", "20210118", 1)
    assert download("20210129", "20210130", 7).count.any()
    assert not download("20210129", "20220101", 2).count.any()


def test_files_that_were_only_moved_are_not_done_again(files, after_six):
    assert watch(files[:6], after_six).summary["new"]["redone_dates"] == 0


def test_a_late_date_is_taken_from_where_the_files_were(files, tmp_path, expected):
    out = tmp_path / "out"
    confirmed = watch(files[:5] + files[6:], out).summary["new"]["confirmed_pixels"]
    new = watch([files[5]], out).summary["new"]
    assert (new["dates"], new["redone_dates"]) == (["2021-03-06"], 7)
    assert new["confirmed_pixels"] < confirmed / 10  # No notice goes out twice.
    assert results(out) == expected


def test_a_reprocessed_date_is_redone_or_what_it_needs_is_named(files, tmp_path, expected):
    out, (time, power) = tmp_path / "out", dates()[1]
    power[1, 40, 3] *= 2
    scenes.write_date(tmp_path / "in", time, power)
    watch(files[:3], out)
    scenes.write_date(tmp_path / "in", *dates()[1])
    files[0][0].rename(tmp_path / "aside")
    with pytest.raises(
        changedet.ChangedetError, match=r"20210117_VV.*changed.*files of 2021-01-05"
    ):
        watch(files[1:4], out)
    assert summary_in(out)["new"]["dates"] == ["2021-02-10"]
    (tmp_path / "aside").rename(files[0][0])
    watch(files[1:], out)
    assert results(out) == expected


def test_other_settings_redo_everything_or_are_refused(files, tmp_path, expected, caplog):
    out = tmp_path / "out"
    watch(files[:2], out, confirm=5)
    files[0][0].rename(tmp_path / "aside")
    before = contents(out)
    with pytest.raises(changedet.InputError, match=r"--confirm was 5.*files of 2021-01-05"):
        watch(files[1:], out)
    assert contents(out) == before
    (tmp_path / "aside").rename(files[0][0])
    watch(files, out)
    assert "--confirm was 5" in caplog.text
    assert results(out) == expected


@pytest.mark.parametrize("kept", [100, 9000])
def test_a_half_downloaded_file_fails_and_is_tried_again(files, after_six, expected, capsys, kept):
    broken = files[6][1]
    whole_file = broken.read_bytes()
    os.truncate(broken, kept)
    delete(files[:6])
    call = [
        "monitor",
        str(broken.parent),
        "--baseline",
        "3",
        "--confirm",
        "2",
        "-o",
        str(after_six),
    ]
    for new in (["2021-03-30"], []):
        assert run(call) == 1
        assert broken.name in capsys.readouterr().err
        assert summary_in(after_six)["new"]["dates"] == new
    broken.write_bytes(whole_file)
    assert run(call) == 0
    assert summary_in(after_six)["new"]["redone_dates"] == 1
    assert results(after_six) == expected


def test_a_polarisation_may_come_a_night_after_the_other(files, after_six, expected):
    watch([files[6], files[7][:1]], after_six)
    assert watch([files[7][1:]], after_six).summary["new"]["redone_dates"] == 1
    assert results(after_six) == expected


def test_the_last_two_dates_may_come_in_either_order(files, after_six, expected):
    delete(files[:6])
    watch([files[7]], after_six)
    assert watch([files[6]], after_six).summary["new"]["redone_dates"] == 1
    assert results(after_six) == expected


def test_a_second_run_on_the_folder_stops(whole, after_six):
    with (
        publish_folder(after_six, is_watch=True),
        pytest.raises(changedet.ChangedetError, match="Another run"),
    ):
        watch(whole[0], after_six)


def test_lost_outputs_are_made_again_from_the_state(whole, tmp_path, expected):
    shutil.copytree(whole[3] / "state", tmp_path / "state")
    assert not any(watch(whole[0][-1:], tmp_path).summary["new"].values())
    assert results(tmp_path) == expected
