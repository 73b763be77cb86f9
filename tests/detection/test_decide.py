import json
from dataclasses import replace

import numpy as np
import pytest

from changedet.core.errors import InputError
from changedet.detection import classes
from tests.outputs import warnings_of
from tests.scenes.pairs import Labelled, plain, simulated

RULES = [
    {},
    {"evidence": "correlation"},
    {"evidence": "brightness", "smooth": 2.0},
    {"smooth": 0},
    {"pfa": 0.01},
    {"threshold": 0.4},
]


def speckle(shape, looks=4, seed=0):
    return np.random.default_rng(seed).gamma(looks, 1 / looks, shape).astype(np.float32)


def pair_with(gain_db, looks=4):
    """Two dates of independent speckle, the second times a map of gains."""
    images = speckle((2, *gain_db.shape), looks)
    images[1] *= 10 ** (gain_db / 10)
    return Labelled(images, gain_db != 0, looks=looks)


@pytest.mark.parametrize("rule", [{}, {"window": 9}, {"pfa": 0.01}, {"smooth": 0}], ids=str)
def test_tiles_leave_no_seams(rule):
    scene = simulated(size=(150, 170), change="mixed", contrast=4, invalid_share=0.1)
    whole, tiled = scene.detect(**rule), scene.detect(tile_size=59, **rule)
    assert set(np.unique(whole.change)) == {0, 1, 255}
    np.testing.assert_array_equal(tiled.score, whole.score)
    np.testing.assert_array_equal(tiled.kind, whole.kind)
    assert tiled.summary["decision"] == whole.summary["decision"]


def test_a_threshold_is_the_papers_rule_and_nothing_else():
    found = simulated(invalid_share=0.1).detect(threshold=0.45, only=[])
    r = found.correlation
    np.testing.assert_array_equal(found.change, np.where(np.isnan(r), 255, r < np.float32(0.45)))
    np.testing.assert_array_equal(found.kind == 0, found.change == 0)


@pytest.mark.parametrize("rule", [{"smooth": 0}, {"pfa": 1e-3}], ids=str)
def test_without_smoothing_the_mask_is_a_threshold_of_the_score(rule):
    found = simulated().detect(**rule)
    threshold = np.float32(found.summary["decision"]["threshold"])
    np.testing.assert_array_equal(found.change, found.score > threshold)


@pytest.mark.parametrize("halves", [{"looks": (1, 8)}, {"r": (0, 0.7)}], ids=str)
def test_a_false_alarm_rate_holds_on_rough_and_on_calm_ground(halves):
    ((name, values),) = halves.items()
    parts = [plain(np.zeros((400, 256)), **{name: value}).images for value in values]
    change = Labelled(np.concatenate(parts, axis=-1), None).detect(pfa=0.01).change
    for half in np.hsplit(change, 2):
        assert 0.01 / 1.5 < half.mean() < 0.01 * 1.5


@pytest.mark.parametrize("dates", [2, 3])
@pytest.mark.parametrize(
    "kinds", [[], ["darker"], ["decorrelated"], ["brighter", "decorrelated"]], ids=str
)
def test_three_kinds_of_change_in_one_scene(dates, kinds):
    ground = {"change": "none", "units": "power", "correlation": 0.66, "texture": 0, "dates": dates}
    scene, other = (simulated(size=(200, 200), seed=seed, **ground) for seed in (0, 1))
    patches = {
        classes.BRIGHTER: np.s_[20:70, 20:70],
        classes.DARKER: np.s_[20:70, 120:170],
        classes.DECORRELATED: np.s_[120:170, 70:120],
    }
    scene.images[1:, *patches[classes.BRIGHTER]] *= 4
    scene.images[1:, *patches[classes.DARKER]] /= 4
    scene.images[1:, *patches[classes.DECORRELATED]] = other.images[1:, :50, :50]
    kind = scene.detect(kind=kinds).kind
    for expected, patch in patches.items():
        if not kinds or classes.KIND_NAMES[expected] in kinds:
            assert np.mean(kind[patch] == expected) > 0.9
            kind[patch] = 0
    assert np.mean(kind > 0) < 0.01


def test_a_strong_change_does_not_hide_a_faint_one():
    gain = np.zeros((200, 200))
    gain[20:80, 20:80], gain[120:180, 100:180] = -18, -4
    change = pair_with(gain).detect().change
    assert change[120:180, 100:180].mean() > 0.9
    assert change[gain == 0].mean() < 0.03


def test_a_thin_line_survives_beside_a_broad_change():
    gain = np.zeros((200, 200))
    gain[20:90, 20:90] = gain[150:152, 10:190] = 12
    assert pair_with(gain).detect().change[150:152, 10:190].mean() > 0.9


def test_a_stronger_prior_gives_shorter_borders():
    scene = simulated(change="brightness", units="power", correlation=0.1, contrast=5)
    masks = [scene.detect(smooth=beta).change.astype(int) for beta in (0, 0.1, 3)]
    borders = [np.count_nonzero(np.diff(mask)) for mask in masks]
    assert borders[0] > borders[1] > borders[2]


def test_an_offset_is_reported_and_is_not_change():
    gain = np.full((200, 200), 3.0)
    gain[:100, :100] -= 8
    found = pair_with(gain).detect()
    assert found.summary["decision"]["offset_db"] == pytest.approx(3, abs=0.1)
    assert any("3.0 dB brighter" in text for text in warnings_of(found))
    assert np.mean(found.change != (gain < 0)) < 0.01


def test_correlation_falls_silent_where_unchanged_ground_has_none():
    gain = np.zeros((200, 200))
    gain[50:100, 50:100] = 6
    scene = pair_with(gain)
    both = scene.detect()
    assert "already low" in both.summary["decision"]["correlation"]["silent_because"]
    assert both.summary["decision"]["decided_by"]["brightness"] == both.change.sum()
    np.testing.assert_array_equal(both.score, scene.detect(evidence="brightness").score)
    assert any(
        "can hardly be seen" in text for text in warnings_of(scene.detect(evidence="correlation"))
    )


def test_featureless_ground_among_textured_is_not_change():
    texture = speckle((200, 200), looks=2, seed=1)
    texture[60:130, 60:130] = 1
    scene = Labelled(texture * speckle((2, 200, 200), looks=8), texture == 1, looks=8)
    assert scene.kappa(scene.detect(evidence="correlation")) > 0.8
    assert not scene.detect().change.any()


@pytest.mark.parametrize("gains", [(2, 2), (4, -4), (0, 4)], ids=str)
def test_bands_add_their_evidence_and_do_not_cancel(gains):
    truth = np.zeros((200, 200), bool)
    truth[40:120, 60:140] = True
    images = speckle((2, 2, 200, 200), looks=2)
    for band, gain in enumerate(gains):
        images[band, 1, truth] *= 10 ** (gain / 10)
    both, first = Labelled(images, truth, looks=2), Labelled(images[0], truth, looks=2)
    assert both.kappa(both.detect()) > 0.9
    detected = [scene.detect(pfa=0.01).change[truth].mean() for scene in (both, first)]
    assert detected[0] > detected[1]


@pytest.mark.parametrize("side", [200, 600])
def test_stable_ground_settles_a_scene_that_mostly_changed(side):
    gain = np.zeros((side, side))
    gain[:, :30] = 7
    stable = np.zeros(gain.shape, np.int8)
    stable[20:190, :25] = 1
    kind = pair_with(gain).detect(stable=stable, evidence="brightness").kind
    assert np.mean(kind[:, 32:] == classes.DARKER) > 0.99
    assert np.mean(kind[:, :28] > 0) < 0.01


def test_too_small_a_stable_mask_is_refused():
    stable = np.zeros((300, 300), np.int8)
    stable[:4, :5] = 1
    with pytest.raises(InputError, match="--stable marks 20 valid pixels"):
        simulated().detect(stable=stable, evidence="brightness")


def test_a_partial_later_date_costs_only_its_own_evidence():
    scene = simulated(size=(200, 200), change="brightness", units="power", looks=4)
    scene.images[1] *= 2
    scene.images[1, :, 40:] = np.nan
    found = scene.detect()
    assert not (found.change == classes.NODATA).any()
    assert scene.kappa(found) > 0.95


def test_windows_of_zeros_are_decided_on_brightness():
    images = speckle((2, 150, 150))
    images[:, :30] = 0
    images[1, 80:120, 50:100] = 0
    found = Labelled(images, np.zeros((150, 150)), looks=4).detect()
    assert not found.change[:28].any()
    assert (found.kind[82:118, 52:98] == classes.DARKER).all()


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_units_of_power_do_not_matter(scale):
    scene = simulated(units="power", change="mixed")
    scaled = replace(scene, images=scene.images * scale)
    assert np.mean(scaled.detect().change != scene.detect().change) < 0.001


def test_one_blinding_pixel_affects_only_its_neighbours():
    scene = simulated(units="power", change="brightness")
    images = scene.images.copy()
    images[1, 150, 150] = 1e30
    differs = replace(scene, images=images).detect().change != scene.detect().change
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
}


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_degenerate_scenes_give_a_usable_result(name, rule):
    images = DEGENERATE[name]
    found = Labelled(images, None).detect(**rule)
    json.dumps(found.summary, allow_nan=False)
    np.testing.assert_array_equal(found.change == classes.NODATA, np.isnan(found.score))
    assert (found.change[np.isnan(images[0])] == classes.NODATA).all()
    outlined = rule.keys().isdisjoint({"pfa", "threshold"}) and rule.get("smooth") != 0
    if outlined or name in ("constant", "zero", "identical", "a gain alone"):
        assert not (found.change == classes.CHANGED).any()
