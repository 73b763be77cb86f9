"""The accuracy of ``detect`` on altered real scenes, and its false-alarm rates in many cases."""

import pytest

from tests.detection.test_accuracy import SCENES
from tests.scenes import pairs, variants
from tests.scenes.pairs import files_of, read_labelled


@pytest.mark.parametrize("name", ["bern", "farmland"])
@pytest.mark.parametrize("variant", ["swapped", "amplified", "cropped", "halved"])
def test_labelled_scenes_when_altered(real_data, name, variant):
    scene = read_labelled(*files_of(real_data / "labelled" / name))
    altered = getattr(variants, variant)(scene)
    assert altered.kappa(altered.detect()) >= 0.80


def test_labelled_scenes_side_by_side(real_data):
    scenes = [read_labelled(*files_of(real_data / "labelled" / name)) for name in sorted(SCENES)]
    frame = variants.side_by_side(scenes)
    assert frame.kappa(frame.detect()) >= 0.88


@pytest.mark.parametrize("neighbours", [0, 0.5])
@pytest.mark.parametrize("units", ["counts", "power"])
@pytest.mark.parametrize("evidence", ["both", "correlation", "brightness"])
def test_false_alarm_rates_with_a_fifth_changed(evidence, units, neighbours):
    scene = pairs.false_alarm_scene(evidence, units, neighbours, changed=True)
    for pfa, factor in [(1e-2, 1.5), (1e-3, 2)]:
        measured = scene.false_alarms(scene.detect(evidence=evidence, pfa=pfa))
        assert pfa / factor <= measured <= pfa * factor
