"""Nothing that was confirmed is erased, and one event is one alert with one id."""

import json
import shutil

import numpy as np
import pytest
import shapely

from changedet.cli.main import run
from tests.io.vectors import save_vector
from tests.outputs import rows_of, summary_in
from tests.scenes import series as scenes
from tests.workflows.monitor.series import LASTING, PASSING, SHAPE, watch

TIMES = [time for time, _ in scenes.steady((2, 2), 19)]
PIXEL = 900


def polygons(folder):
    features = json.loads((folder / "alerts.geojson").read_text())["features"]
    return {feature["properties"]["id"]: feature["properties"] for feature in features}


def large(alerts):
    return {id_: alert for id_, alert in alerts.items() if alert["pixels"] > 100}


@pytest.fixture(scope="module")
def floods(tmp_path_factory):
    """One place is flooded three times, and on the last date again. Another is cleared between."""
    folder = tmp_path_factory.mktemp("floods")
    events = [(PASSING, [3, 4, 8, 9, 13, 14, 18], -12), (LASTING, range(6, 99), -10)]
    files = scenes.write_series(folder / "in", scenes.planted(scenes.steady(SHAPE, 19), events))
    west = shapely.box(500_000, 4_998_000, 500_000 + 30 * 54.5, 5_000_000)
    zones = save_vector(folder / "zones.gpkg", west, "EPSG:32633")
    nights = []
    for end in (7, 12, 19):
        alerts = watch(files[:end], folder / "out", polygons=True, zones=zones)
        nights.append((alerts.summary, alerts.first_onset, polygons(folder / "out")))
    return files, folder / "out", nights


def test_every_confirmed_alert_is_listed_under_the_id_that_it_first_had(floods):
    nights = [large(alerts) for _, _, alerts in floods[2]]
    last = sorted(nights[-1].values(), key=lambda alert: alert["onset"])
    assert [(alert["status"], alert["onset"]) for alert in last] == [
        (status, f"{TIMES[at]:%Y-%m-%d}")
        for status, at in zip(
            ("over", "confirmed", "over", "over", "provisional"), (3, 6, 8, 13, 18), strict=True
        )
    ]
    assert [len(night) for night in nights] == [2, 3, 5]
    for night in nights:
        assert all(nights[-1][id_]["onset"] == alert["onset"] for id_, alert in night.items())
    announced = [a["id"] for s, _, _ in floods[2] for a in s["new"]["alerts"] if a["pixels"] > 100]
    assert sorted(announced) == sorted(alert["id"] for alert in last[:4])


def test_the_first_onset_and_the_headline_outlast_later_alerts(floods):
    (_, early, _), _, (summary, late, _) = floods[2]
    assert np.array_equal(late[early > 0], early[early > 0])
    assert np.mean(late[PASSING] == scenes.day_number(TIMES[3])) > 0.9
    assert summary["status"]["ever_confirmed_area_m2"] == PIXEL * np.count_nonzero(late)
    assert summary["status"]["provisional_pixels"] > 0.8 * PASSING.sum()


def test_the_months_add_up_to_the_polygons_and_are_split_by_zone(floods):
    months = {row["month"]: row for row in rows_of(floods[1] / "monthly.csv")}
    in_zone = {row["month"]: row for row in rows_of(floods[1] / "zones_monthly.csv")}
    for at, where, share in ((3, PASSING, 0.5), (6, LASTING, 1), (8, PASSING, 0.5)):
        month = f"{TIMES[at]:%Y-%m}"
        area = float(months[month]["area_m2"])
        assert area == pytest.approx(PIXEL * where.sum(), rel=0.2)
        assert float(months[month]["area_ha"]) == pytest.approx(area / 10_000)
        assert float(in_zone[month]["area_m2"]) == pytest.approx(share * area, rel=0.08)
    confirmed = [alert for alert in floods[2][-1][2].values() if alert["confirmed"]]
    total = sum(float(row["area_m2"]) for row in months.values())
    assert total == sum(alert["area_m2"] for alert in confirmed)


def test_the_first_columns_of_the_months_count_each_pixel_once(floods):
    summary, first_onset, _ = floods[2][-1]
    part_in_zone = np.clip(54.5 - np.arange(SHAPE[1]), 0, 1)
    for table, weights in (("monthly.csv", 1), ("zones_monthly.csv", part_in_zone)):
        rows = rows_of(floods[1] / table)
        for row in rows:
            pixels = np.sum(weights * (first_onset // 100 == int(row["month"].replace("-", ""))))
            assert float(row["first_pixels"]) == pytest.approx(pixels, abs=0.01)
            assert float(row["first_area_ha"]) == pytest.approx(PIXEL * pixels / 1e4, abs=1e-3)
        assert float(rows[-1]["first_pixels"]) < 0.2 * float(rows[-1]["pixels"])
    total = sum(month["first_area_m2"] for month in summary["monthly"])
    assert total == summary["status"]["ever_confirmed_area_m2"]


def test_a_rebuilt_watch_keeps_its_ids_and_repeats_no_notice(floods, tmp_path):
    out = shutil.copytree(floods[1], tmp_path / "out", ignore=shutil.ignore_patterns("state"))
    new = watch(floods[0], out, polygons=True).summary["new"]
    assert (new["dates"], new["redone_dates"], new["confirmed_pixels"]) == ([], 19, 0)
    assert polygons(out) == floods[2][-1][2]
    assert (out / "notices.txt").read_text() == (floods[1] / "notices.txt").read_text()


def test_no_alert_is_under_the_smallest_size_in_any_output(tmp_path):
    """Two wide changes, a date apart, share a small patch. Only that is detected twice."""
    left, right = np.zeros((2, *SHAPE), bool)
    left[2:14, 2:20], right[11:23, 17:35], right[30:44, 40:70] = True, True, True
    left[30:44, 40:70] = True
    events = [(left, [3], -12), (right, [4], -12)]
    files = scenes.write_series(tmp_path / "in", scenes.planted(scenes.steady(SHAPE, 5), events))
    alerts = watch(files, tmp_path / "out", min_size=60, polygons=True)
    listed = polygons(tmp_path / "out").values()
    assert min(alert["pixels"] for alert in listed) >= 60
    confirmed = sum(alert["pixels"] for alert in listed if alert["confirmed"])
    assert confirmed == np.count_nonzero(alerts.first_onset) == np.sum(alerts.status > 1) > 300


def test_the_truth_scores_all_that_was_ever_confirmed(whole, tmp_path, capsys):
    out, truth = shutil.copytree(whole[3], tmp_path / "out"), LASTING | PASSING
    (file,) = scenes.write_date(tmp_path / "truth", TIMES[0], truth[None])
    options = ["--baseline", "3", "--confirm", "2", "--truth", str(file), "-o", str(out)]
    assert run(["monitor", str(whole[0][0][0].parent), *options]) == 0
    matrix = summary_in(out)["evaluation"]["confusion"]
    assert matrix["true_positives"] == np.sum(truth & (whole[2].first_onset > 0))
    assert matrix["true_positives"] > 0.85 * truth.sum()
    said = capsys.readouterr().out
    assert "ha confirmed up to 2021-03-30, none of it new" in said
    assert "ha back to normal" in said
    assert "Against the truth: kappa" in said
    assert watch(whole[0], out, truth=~truth).summary["evaluation"]["kappa"] < 0


def test_the_timeline_leaves_small_alerts_out_as_if_they_had_not_happened(tmp_path):
    """There are two passes a day, and the small patch is flooded and then cleared."""
    small = scenes.disc(SHAPE, 24, 54, 5)
    events = [(LASTING, range(6, 99), -12), (small, [7, 8, 9, *range(15, 99)], -12)]
    files = []
    for at, (_, power) in enumerate(scenes.planted(scenes.steady(SHAPE, 18), events)):
        time = TIMES[at // 2].replace(hour=5 + 12 * (at % 2))
        files.append(scenes.write_date(tmp_path / "in", time, power))
    watch(files, tmp_path / "out")
    everything = rows_of(tmp_path / "out/timeline.csv")
    alerts = watch(files, tmp_path / "out", min_size=200)
    rows = rows_of(tmp_path / "out/timeline.csv")

    def column(table, name):
        return [float(row[name]) for row in table]

    assert sum(column(everything, "ended_pixels")) > 0.8 * small.sum()
    assert not any(column(rows, "ended_pixels") + column(rows, "ended_area_m2"))
    newly = column(rows, "newly_confirmed_pixels")
    assert sum(newly) == np.count_nonzero(alerts.first_onset) > 0.9 * LASTING.sum()
    assert newly[7] > 0.9 * sum(newly)
    assert alerts.summary["new"]["redone_dates"] == 0
    assert column(rows, "lasting_pixels") == np.cumsum(newly).tolist()
    assert column(rows, "lasting_area_m2") == (PIXEL * np.cumsum(newly)).tolist()
    assert column(rows, "flagged_pixels") == column(everything, "flagged_pixels")
