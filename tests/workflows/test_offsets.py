"""A scene that moved as a whole is warned of in the same way by every command."""

import pytest

import changedet
from tests.outputs import warnings_of
from tests.scenes import series as scenes


@pytest.mark.parametrize(("decibels", "is_named"), [(2.2, False), (2.9, True), (-2.9, True)])
def test_a_pair_an_event_and_a_watch_warn_at_one_size(tmp_path, decibels, is_named):
    (_, power), *_ = dates = list(scenes.steady((96, 96), 5))
    dates = [(time, power * 10 ** (decibels / 10 * (time == dates[-1][0]))) for time, _ in dates]
    files = [file for (file,) in scenes.write_series(tmp_path / "in", dates)]
    for found in (
        changedet.detect(files[-2:], evidence="brightness"),
        changedet.detect(files, event=dates[-1][0], evidence="brightness"),
        changedet.monitor(files, tmp_path / "watch", baseline=4),
    ):
        said = [text for text in warnings_of(found) if "--stable" in text]
        assert len(said) == is_named
        for text in said:
            direction = "brighter" if decibels > 0 else "darker"
            assert text.startswith(f"On 2021-02-22, most of the scene is 2.9 dB {direction}")
            assert "That is put down to weather" in text
