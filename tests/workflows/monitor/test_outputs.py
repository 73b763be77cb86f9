"""What one run writes."""

import json
from datetime import timedelta

import numpy as np
import pytest
import rasterio
from affine import Affine

import changedet
from changedet.cli.main import run
from tests.outputs import rows_of
from tests.scenes import series as scenes
from tests.workflows.monitor.series import LASTING, PASSING, SHAPE, dates, watch

DAYS = [scenes.day_number(time) for time, _ in dates()]


def test_the_maps_date_each_change(whole):
    alerts, folder = whole[2:]
    for where, status, onset, size, count in ((LASTING, 2, 5, -7, 3), (PASSING, 3, 3, 8, 2)):
        right = (alerts.status == status) & (alerts.onset == DAYS[onset]) & (alerts.count == count)
        assert np.mean((right & (alerts.confirmed == DAYS[onset + 1]))[where]) > 0.85
        assert np.median(alerts.magnitude[where]) == pytest.approx(size, abs=0.5)
    assert np.mean(alerts.status[~LASTING & ~PASSING] > 0) < 0.02
    assert not alerts.onset[alerts.status == 0].any()
    types = {"status": "uint8", "onset": "uint32", "confirmed": "uint32", "count": "uint16"}
    for name, dtype in (types | {"magnitude": "float32"}).items():
        with rasterio.open(folder / f"{name}.tif") as file:
            assert (file.dtypes[0], file.crs.to_epsg()) == (dtype, 32633)
            assert name != "status" or (file.nodata == 255 and file.colormap(1)[2][3] == 255)


def test_the_timeline_and_the_summary_agree_with_the_maps(whole):
    alerts, rows = whole[2], rows_of(whole[3] / "timeline.csv")
    assert [row["role"] for row in rows] == ["baseline"] * 3 + ["judged"] * 5
    assert sum(int(row["flagged_pixels"]) for row in rows) == alerts.count.sum()
    newly = [int(row["newly_confirmed_pixels"]) for row in rows]
    assert newly == [np.sum(alerts.confirmed == day) for day in DAYS]
    assert sum(int(row["ended_pixels"]) for row in rows) == np.sum(alerts.status == 3)
    assert float(rows[0]["valid_area_m2"]) == pytest.approx(900 * 48 * 72, rel=0.002)
    assert alerts.summary["status"]["confirmed_pixels"] == np.sum(alerts.status == 2)
    assert alerts.summary["new"]["confirmed_pixels"] == np.sum(alerts.status > 1)


def test_polygons_and_zones_are_added_without_a_new_date(whole, after_six):
    watch(whole[0][:6], after_six, polygons=True)
    features = json.loads((after_six / "alerts.geojson").read_text())["features"]
    found = sorted((feature["properties"] for feature in features), key=lambda p: -p["pixels"])[:2]
    assert [(p["status"], p["kind"], p["onset"], p["confirmed"]) for p in found] == [
        ("provisional", "darker", "2021-03-06", None),
        ("confirmed", "brighter", "2021-02-10", "2021-02-22"),
    ]
    zones = (after_six / "alerts.geojson").rename(after_six.parent / "zones.geojson")
    watch(whole[0][:6], after_six, zones=zones)
    rows = {int(row["pixels"]): row for row in rows_of(after_six / "zones.csv")}
    waiting, confirmed = (rows[p["pixels"]] for p in found)
    assert (waiting["changed_pixels"], waiting["provisional_pixels"]) == ("0", waiting["pixels"])
    assert (float(confirmed["changed_share"]), confirmed["darker_pixels"]) == (1, "0")


def test_too_few_dates_are_stored_and_counted(whole, tmp_path, capsys):
    assert run(["monitor", *map(str, whole[0][0] + whole[0][1]), "-o", str(tmp_path)]) == 0
    assert "has 2 dates and needs 6 more" in capsys.readouterr().out


def test_kinds_areas_and_sizes_limit_what_is_sought(whole, tmp_path):
    left_out = np.arange(SHAPE[0])[:, None] < np.full(SHAPE, 4)
    alerts = watch(whole[0][:6], tmp_path / "darker", kind="darker", exclude=left_out)
    assert (alerts.status[PASSING] == 0).all()
    assert np.mean(alerts.status[LASTING] == 1) > 0.9
    assert np.array_equal(alerts.status == 255, left_out)
    assert not watch(whole[0][:4], tmp_path / "large", min_size=500).status.any()


def test_tracks_have_their_own_baselines_and_share_their_alerts(tmp_path):
    evening = scenes.planted(scenes.steady(SHAPE, 5, seed=1), [(LASTING, range(3, 9), -7)])
    morning = scenes.planted(scenes.steady(SHAPE, 5, seed=2), [(LASTING, range(4, 9), -7)])
    for series, later in ((morning, timedelta(hours=5)), (evening, timedelta(3, hours=17))):
        scenes.write_series(tmp_path / "in", ((time + later, power) for time, power in series))
    alerts = watch([[tmp_path / "in"]], tmp_path / "out")
    assert [track["dates"] for track in alerts.summary["tracks"]] == [5, 5]
    assert np.mean(((alerts.onset == 20210213) & (alerts.confirmed == 20210222))[LASTING]) > 0.85
    assert np.mean(alerts.count[~LASTING] > 0) < 0.02


def test_a_polarisation_that_the_first_dates_lack_is_used(tmp_path):
    series = list(scenes.steady(SHAPE, 6, bands=2))
    series[5][1][1, LASTING] /= 10
    files = scenes.write_series(tmp_path / "in", series)
    alerts = watch([files[0][:1], *files[1:]], tmp_path / "out")
    assert alerts.summary["tracks"][0]["bands"] == ["VV", "VH"]
    assert alerts.count[LASTING].mean() > 0.9


def test_an_empty_date_changes_nothing(whole, files, after_six):
    time, power = dates()[5]
    empty = scenes.write_date(files[0][0].parent, time + timedelta(6), power * np.nan)
    alerts = watch([empty, *files[6:]], after_six)
    assert np.array_equal(alerts.confirmed, whole[2].confirmed)
    assert rows_of(after_six / "timeline.csv")[6]["valid_pixels"] == "0"


@pytest.mark.parametrize("kind", [(), "darker"])
def test_a_second_event_and_a_return_are_seen_after_the_new_normal(tmp_path, kind):
    events = [
        (LASTING, range(3, 99), -6),
        (LASTING, range(12, 99), -6),
        (PASSING, range(3, 12), -6),
    ]
    series = scenes.planted(scenes.steady(SHAPE, 17), events)
    series = [(scenes.START + timedelta(30 * at), power) for at, (_, power) in enumerate(series)]
    alerts = watch(scenes.write_series(tmp_path / "in", series), tmp_path / "out", kind=kind)
    for where, status, onset in ((LASTING, 2, 12), (PASSING, 3, 3)):
        right = (alerts.status == status) & (alerts.onset == scenes.day_number(series[onset][0]))
        assert np.mean(right[where]) > 0.8
    assert np.median(alerts.magnitude[LASTING]) == pytest.approx(-6, abs=0.6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confirm": 256}, "at most 255"),
        ({"dates": "2030-01-01/"}, "no dated image"),
        ({"aoi": "absent.gpkg"}, "absent.gpkg"),
    ],
)
def test_a_wrong_call_leaves_nothing(whole, tmp_path, options, message):
    with pytest.raises(changedet.InputError, match=message):
        watch(whole[0], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_ground_beyond_the_first_date_is_not_dropped_in_silence(files, after_six, caplog):
    east = Affine(30, 0, 500_000 + 30 * 20, 0, -30, 5_000_000)
    watch([scenes.write_date(files[0][0].parent, *dates()[6], transform=east)], after_six)
    assert "beyond the first" in caplog.text
