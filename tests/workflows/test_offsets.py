"""A scene that moved as a whole is warned of in the same way by every command."""

import pytest

import changedet
from tests.outputs import warnings_of
from tests.scenes import series as scenes


@pytest.mark.parametrize(
    ("decibels", "named_by"),
    [(1.5, ""), (2.5, "pair"), (-3.5, "pair watch"), (5.5, "pair watch event")],
)
def test_the_more_dates_a_run_compares_the_more_weather_it_expects(tmp_path, decibels, named_by):
    (_, power), *_ = dates = list(scenes.steady((96, 96), 5))
    dates = [(time, power * 10 ** (decibels / 10 * (time == dates[-1][0]))) for time, _ in dates]
    files = [file for (file,) in scenes.write_series(tmp_path / "in", dates)]
    runs = {
        "pair": changedet.detect(files[-2:], evidence="brightness"),
        "event": changedet.detect(files, event=dates[-1][0], evidence="brightness"),
        "watch": changedet.monitor(files, tmp_path / "watch", baseline=4),
    }
    size = f"{abs(decibels)} dB {'brighter' if decibels > 0 else 'darker'}"
    for name, found in runs.items():
        said = [text for text in warnings_of(found) if "--stable" in text]
        assert len(said) == (name in named_by)
        for text in said:
            assert text.startswith(f"On 2021-02-22, most of the scene is {size}")
            assert "That is put down to weather" in text
