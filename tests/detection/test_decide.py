import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy_scenes import Labelled, judge, simulated
from changedet.core.errors import InputError
from changedet.core.geometry import tiles
from changedet.detection import classes
from changedet.detection.calibrate import calibrate
from changedet.detection.decide import decide
from changedet.detection.features import correlation_of
from changedet.detection.rule import Rule
from changedet.detection.sample import draw_sample

RULES = [
    Rule(),
    Rule("correlation"),
    Rule("brightness", smooth=2.0),
    Rule(smooth=0),
    Rule(pfa=0.01),
    Rule("correlation", pfa=0.01),
    Rule(threshold=0.4),
]


def speckle(shape, looks=4, seed=0):
    return np.random.default_rng(seed).gamma(looks, 1 / looks, shape).astype(np.float32)


def pair_with(gain_db, looks=4):
    """Two dates of independent speckle, the second times a map of gains."""
    images = speckle((2, *gain_db.shape), looks)
    images[1] *= 10 ** (gain_db / 10)
    return Labelled(images, gain_db != 0, looks=looks)


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("window", [5, 15])
def test_tiles_leave_no_seams(rule, window):
    scene = simulated(size=(230, 250), change="mixed", contrast=4, invalid_share=0.1)
    planes, acquisition = scene.features(window)
    whole, calibration = judge(planes, acquisition, rule)
    assert set(np.unique(whole.change)) == {0, 1, 255}
    for box in tiles((230, 250), (59, 47)):
        outer = box.grown(calibration.halo, (230, 250))
        part = decide(planes[outer.index].copy(), calibration)
        for name in ("score", "change", "kind"):
            ours = getattr(part, name)[box.within(outer).index]
            np.testing.assert_array_equal(ours, getattr(whole, name)[box.index])


def test_a_threshold_is_the_papers_rule_and_nothing_else():
    planes, acquisition = simulated(invalid_share=0.1).features()
    verdict, _ = judge(planes, acquisition, Rule(threshold=0.45))
    r = correlation_of(planes)
    np.testing.assert_array_equal(verdict.change, np.where(np.isnan(r), 255, r < np.float32(0.45)))
    np.testing.assert_array_equal(verdict.kind == 0, verdict.change == 0)


@pytest.mark.parametrize("rule", [Rule(smooth=0), Rule(pfa=1e-3)], ids=str)
def test_without_smoothing_the_mask_is_a_threshold_of_the_score(rule):
    verdict, calibration = judge(*simulated().features(), rule)
    threshold = np.float32(calibration.describe()["threshold"])
    np.testing.assert_array_equal(verdict.change, verdict.score > threshold)


def test_three_kinds_of_change_in_one_scene():
    scene = simulated(change="none", units="power", flux=1, correlation=0.66, texture=0)
    images = scene.images.copy()
    patches = {
        classes.BRIGHTER: np.s_[30:90, 30:90],
        classes.DARKER: np.s_[30:90, 180:240],
        classes.DECORRELATED: np.s_[190:240, 100:150],
    }
    images[1:, *patches[classes.BRIGHTER]] *= 4
    images[1:, *patches[classes.DARKER]] /= 4
    images[1:, *patches[classes.DECORRELATED]] = speckle((2, 50, 50), looks=1)
    kind = replace(scene, images=images).verdict().kind
    for expected, patch in patches.items():
        assert np.mean(kind[patch] == expected) > 0.9
        kind[patch] = 0
    assert np.mean(kind > 0) < 0.01


def test_a_strong_change_does_not_hide_a_faint_one():
    gain = np.zeros((200, 200))
    gain[20:80, 20:80], gain[120:180, 100:180] = -18, -4
    change = pair_with(gain).verdict().change
    assert change[120:180, 100:180].mean() > 0.9
    assert change[gain == 0].mean() < 0.03


def test_a_thin_line_survives_beside_a_broad_change():
    gain = np.zeros((200, 200))
    gain[20:90, 20:90] = gain[150:152, 10:190] = 12
    assert pair_with(gain).verdict().change[150:152, 10:190].mean() > 0.9


def test_a_stronger_prior_gives_shorter_borders():
    scene = simulated(change="brightness", units="power", correlation=0.1, contrast=5)
    masks = [scene.verdict(smooth=beta).change.astype(int) for beta in (0, 0.1, 3)]
    borders = [np.count_nonzero(np.diff(mask)) for mask in masks]
    assert borders[0] > borders[1] > borders[2]


def test_an_offset_is_reported_and_is_not_change():
    gain = np.full((200, 200), 3.0)
    gain[:100, :100] -= 8
    verdict, calibration = judge(*pair_with(gain).features(), Rule())
    assert calibration.describe()["offset_db"] == pytest.approx(3, abs=0.1)
    assert "3.0 dB brighter" in calibration.notes[0].text
    assert np.mean(verdict.change != (gain < 0)) < 0.01


def test_correlation_falls_silent_where_unchanged_ground_has_none():
    gain = np.zeros((200, 200))
    gain[50:100, 50:100] = 6
    features = pair_with(gain).features()
    both, calibration = judge(*features, Rule())
    assert calibration.describe()["correlation"]["weight"] == 0
    np.testing.assert_array_equal(both.score, judge(*features, Rule("brightness"))[0].score)
    assert "can hardly be seen" in judge(*features, Rule("correlation"))[1].notes[0].text


def test_featureless_ground_among_textured_is_not_change():
    texture = speckle((200, 200), looks=2, seed=1)
    texture[60:130, 60:130] = 1
    scene = Labelled(texture * speckle((2, 200, 200), looks=8), texture == 1, looks=8)
    assert scene.kappa(scene.verdict(evidence="correlation")) > 0.8
    assert not scene.verdict().change.any()


@pytest.mark.parametrize("gains", [(2, 2), (4, -4), (0, 4)], ids=str)
def test_bands_add_their_evidence_and_do_not_cancel(gains):
    truth = np.zeros((200, 200), bool)
    truth[40:120, 60:140] = True
    images = speckle((2, 2, 200, 200), looks=2)
    for band, gain in enumerate(gains):
        images[band, 1, truth] *= 10 ** (gain / 10)
    both, first = Labelled(images, truth, looks=2), Labelled(images[0], truth, looks=2)
    assert both.kappa(both.verdict()) > 0.9
    detected = [scene.verdict(pfa=0.01).change[truth].mean() for scene in (both, first)]
    assert detected[0] > detected[1]


@pytest.mark.parametrize("side", [200, 900])
def test_stable_ground_settles_a_scene_that_mostly_changed(side):
    gain = np.full((side, side), -7.0)
    gain[:, :30] = 0
    stable = np.zeros(gain.shape, np.int8)
    stable[20:190, :25] = 1
    planes, acquisition = pair_with(gain).features()
    sample = draw_sample(gain.shape, lambda box: planes[box.index], lambda box: stable[box.index])
    kind = decide(planes, calibrate(sample, acquisition, Rule())).kind
    assert np.mean(kind[:, 32:] == classes.DARKER) > 0.99
    assert np.mean(kind[:, :28] > 0) < 0.01


def test_an_empty_stable_mask_is_refused():
    planes, acquisition = simulated().features()
    sample = draw_sample((300, 300), lambda box: planes, lambda box: np.zeros(box.shape, np.int8))
    with pytest.raises(InputError, match="--stable marks 0 valid pixels"):
        calibrate(sample, acquisition, Rule())


def test_the_sample_finds_a_sliver_of_valid_ground():
    planes = np.full((3, 3000, 1000), np.nan, np.float32)
    planes[:, 2900:, :100] = 1
    mosaic, _ = draw_sample((3000, 1000), lambda box: planes[box.index]).mosaic()
    assert np.isfinite(mosaic[0]).sum() == 100 * 100


def test_windows_of_zeros_are_decided_on_brightness():
    images = speckle((2, 150, 150))
    images[:, :30] = 0
    images[1, 80:120, 50:100] = 0
    verdict = Labelled(images, np.zeros((150, 150)), looks=4).verdict()
    assert not verdict.change[:28].any()
    assert (verdict.kind[82:118, 52:98] == classes.DARKER).all()


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_units_of_power_do_not_matter(scale):
    scene = simulated(units="power", change="mixed")
    scaled = replace(scene, images=scene.images * scale)
    assert np.mean(scaled.verdict().change != scene.verdict().change) < 0.001


def test_one_blinding_pixel_affects_only_its_neighbours():
    scene = simulated(units="power", change="brightness")
    images = scene.images.copy()
    images[1, 150, 150] = 1e30
    differs = replace(scene, images=images).verdict().change != scene.verdict().change
    differs[135:165, 135:165] = False
    assert differs.mean() < 0.001


def nearly_all_invalid():
    images = np.full((2, 60, 60), np.nan, np.float32)
    images[:, 7, 7:10] = 1
    return images


DEGENERATE = {
    "one pixel": speckle((2, 1, 1)),
    "one row": speckle((2, 1, 40)),
    "two columns": speckle((3, 40, 2)),
    "tiny": speckle((2, 6, 6)),
    "constant": np.ones((2, 50, 50)),
    "zero": np.zeros((2, 50, 50)),
    "identical": speckle((1, 80, 80)).repeat(3, axis=0),
    "a gain alone": speckle((1, 80, 80)) * np.array([1, 3])[:, None, None],
    "nearly all invalid": nearly_all_invalid(),
    "all invalid": np.full((2, 20, 20), np.nan),
}


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_degenerate_scenes_give_a_usable_result(name, rule):
    images = DEGENERATE[name]
    verdict, calibration = judge(*Labelled(images, images[0] < 0).features(), rule)
    json.dumps(pickle.loads(pickle.dumps(calibration)).describe(), allow_nan=False)
    np.testing.assert_array_equal(verdict.change == classes.NODATA, np.isnan(verdict.score))
    assert (verdict.change[np.isnan(images[0])] == classes.NODATA).all()
    if not rule.pixelwise or name in ("constant", "zero", "identical", "a gain alone"):
        assert not (verdict.change == classes.CHANGED).any()
