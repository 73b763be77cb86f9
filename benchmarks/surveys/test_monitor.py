"""The accuracy of a watch over years, and on real scenes."""

from tests.scenes import series as scenes


def test_three_years_of_seasons_rain_and_wind_confirm_only_what_lasts(tmp_path):
    found = scenes.on_seasons(tmp_path, seed=1, fields=False, rows=64)
    assert found["rest confirmed"] < 0.005
    assert found["flood counted"] > 0.95
    assert found["flood confirmed"] < 0.01
    assert found["fall lasting"] > 0.85


def test_changes_planted_in_real_chips_are_confirmed_and_dated(real_data, tmp_path):
    found = scenes.on_chips(tmp_path, real_data / "stacks", (11, 13, 15), -4)
    assert found["kappa"] >= 0.93
    assert found["right onset"] >= 0.88
    assert found["rest confirmed"] <= 0.005
