"""The accuracy of a watch over years."""

from tests.scenes import series as scenes


def test_three_years_of_seasons_rain_and_wind_confirm_only_what_lasts(tmp_path):
    found = scenes.on_seasons(tmp_path, seed=1, fields=False, rows=64)
    assert found["rest confirmed"] < 0.005
    assert found["flood counted"] > 0.95
    assert found["flood confirmed"] < 0.01
    assert found["fall lasting"] > 0.85
