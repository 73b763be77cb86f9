"""A date that is unlike the past is named, and confirms nothing false."""

from datetime import timedelta

import numpy as np
import pytest

from tests.outputs import rows_of, warnings_of
from tests.scenes import series as scenes
from tests.workflows.monitor.series import watch

SHAPE = (96, 128)
CLEARING = scenes.disc(SHAPE, 48, 100, 12)


@pytest.fixture(scope="module")
def series():
    """Ground with a sharp pattern, of which a disc is cleared before the last two dates."""
    random = np.random.default_rng(0)
    ground = 10 ** (scenes.smooth_field(random, SHAPE, 1.5) / 4 - 1.2)[None]
    times = [scenes.START + timedelta(12 * number) for number in range(6)]
    steady = [(time, ground * scenes.speckle(random, ground.shape)) for time in times]
    return list(scenes.planted(steady, [(CLEARING, range(4, 6), -10)]))


def spoilt(series, folder, spoil, **options):
    dates = series[:4] + [(time, spoil(power)) for time, power in series[4:]]
    files = scenes.write_series(folder / "in", dates)
    return watch(files, folder / "out", **options), files


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (np.sqrt, "seems to hold amplitude"),
        (lambda power: 10 * np.log10(power), "seems to hold db"),
        (lambda power: 1000 * power, "30 dB brighter"),
        (lambda power: np.roll(power, 3, axis=2), "shifted by 0 rows and 3 columns"),
    ],
    ids=["amplitude", "decibels", "calibration", "shift"],
)
def test_what_can_be_put_right_is_and_the_change_is_still_found(series, tmp_path, spoil, said):
    alerts, files = spoilt(series, tmp_path, spoil)
    (warning,) = [text for text in warnings_of(alerts) if said in text]
    assert warning.startswith("2021-02-22")
    assert warning.endswith("holds for 2021-03-06.")
    assert np.mean(alerts.first_onset[CLEARING] > 0) > 0.8
    assert np.mean(alerts.first_onset[~CLEARING] > 0) < 0.02
    files[4][0].touch()
    assert watch(files, tmp_path / "out").summary["new"]["redone_dates"] == 0


def test_coregister_says_what_it_moved(series, tmp_path):
    alerts, _ = spoilt(series, tmp_path, lambda power: np.roll(power, -2, axis=1), coregister=True)
    assert not [text for text in warnings_of(alerts) if "shift" in text]
    notes = [note["text"] for note in alerts.summary["notes"]]
    assert any("shift of -2 rows and 0 columns from 2021-03-06" in text for text in notes)


def test_a_date_against_the_stated_units_is_skipped_until_it_is_replaced(series, tmp_path):
    alerts, files = spoilt(series, tmp_path, np.sqrt, units="power")
    assert sum("skipped" in text for text in warnings_of(alerts)) == 2
    assert not alerts.first_onset.any()
    assert [row["role"] for row in rows_of(tmp_path / "out/timeline.csv")][4:] == ["skipped"] * 2
    scenes.write_series(tmp_path / "in", series[4:])
    assert np.mean(watch(files, tmp_path / "out", units="power").status[CLEARING] == 2) > 0.8


def test_a_flood_over_most_of_the_scene_is_not_taken_for_other_units(series, tmp_path):
    random = np.random.default_rng(1)
    flooded = np.arange(SHAPE[1]) < 90

    def flood(power):
        return np.where(flooded, 0.004 * scenes.speckle(random, power.shape), power)

    amplitudes = [(time, np.sqrt(power)) for time, power in series]
    alerts, _ = spoilt(amplitudes, tmp_path, lambda values: np.sqrt(flood(values**2)))
    faults = ("seems to hold", "calibration", "skipped")
    assert not [text for text in warnings_of(alerts) if any(fault in text for fault in faults)]


def test_stable_ground_tells_an_even_flood_from_a_calibration(series, tmp_path):
    dry = np.broadcast_to(np.arange(SHAPE[1]) < 10, SHAPE)
    alerts, _ = spoilt(series, tmp_path, lambda power: power * np.where(dry, 1, 0.05), stable=dry)
    assert np.mean(alerts.status[~dry] == 2) > 0.9
    assert np.mean(alerts.status[dry] == 2) < 0.1
    assert not [text for text in warnings_of(alerts) if "scaled back" in text]


def test_a_change_from_sigma0_to_gamma0_is_named(series, tmp_path):
    files = scenes.write_series(tmp_path, series[:2])
    named = [
        [file.rename(file.with_name(f"{kind}_{file.name}"))]
        for (file,), kind in zip(files, ("Sigma0", "Gamma0"), strict=True)
    ]
    (said,) = warnings_of(watch(named, tmp_path / "out"))
    assert "Gamma0_20210117_VV.tif is gamma0" in said


def test_the_seam_of_a_mosaic_is_named_when_it_appears(series, tmp_path):
    other_pass = np.arange(SHAPE[1]) < 50
    alerts, _ = spoilt(series, tmp_path, lambda power: power * np.where(other_pass, 1.8, 1))
    (said,) = [text for text in warnings_of(alerts) if "mosaic" in text]
    assert said.startswith("2021-02-22")


def test_a_date_with_interference_confirms_nothing(series, tmp_path):
    stripes = np.isin(np.arange(SHAPE[0]) % 30, (10, 11))[:, None]
    alerts, _ = spoilt(series, tmp_path, lambda power: power * np.where(stripes, 10, 1))
    assert sum("stripes" in text for text in warnings_of(alerts)) == 2
    assert not alerts.first_onset.any()


def test_a_dark_season_is_named_once_with_its_dates(series, tmp_path):
    gains = iter([0.45, 0.35])
    alerts, _ = spoilt(series, tmp_path, lambda power: next(gains) * power)
    (said,) = warnings_of(alerts)
    assert said.startswith("On 2021-02-22, most of the scene")
    assert said.endswith("holds for 2021-03-06.")
