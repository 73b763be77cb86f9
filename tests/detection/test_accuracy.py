"""The accuracy that the documentation promises. The benchmarks run more cases and seeds."""

import numpy as np
import pytest

from changedet import detect
from changedet.detection import classes
from tests.scenes import pairs
from tests.scenes.pairs import (
    disc_and_bar,
    displaced,
    files_of,
    incoherent_disc,
    one_square,
    read_labelled,
    simulated,
)

SCENES = ("ottawa", "bern", "san_francisco", "farmland", "coastline", "chao_lake")


def test_labelled_scenes_with_no_options(real_data):
    kappas = {}
    for name in SCENES:
        images, truth = files_of(real_data / "labelled" / name)
        kappas[name] = detect(images, truth=truth).summary["evaluation"]["kappa"]
    assert np.mean(list(kappas.values())) >= 0.88
    assert min(kappas.values()) >= 0.80


@pytest.mark.parametrize("name", pairs.PATCHES)
def test_real_fringes_are_no_change_and_displaced_patches_are(real_data, name):
    flagged, kappas = pairs.complex_scores(real_data, name)
    assert flagged < 0.005
    assert np.median(kappas) > 0.8
    assert min(kappas) > 0.5


def test_bright_specks_do_not_hide_a_loss_of_coherence():
    scene = incoherent_disc(0.6)
    for row, column in ((30, 30), (40, 200), (200, 60), (210, 190)):
        scene.images[1, row : row + 16, column : column + 16] *= 5
    assert np.mean(scene.detect().change[scene.truth]) > 0.9


def sentinel_kinds(real_data, place, first):
    files = sorted((real_data / "sentinel1" / place).glob("*_VV.tif"))[first : first + 2]
    return read_labelled([str(path) for path in files]).detect().kind


@pytest.mark.parametrize("first", [0, 1, 2])
def test_a_town_twelve_days_apart_is_nearly_empty(real_data, first):
    assert np.mean(sentinel_kinds(real_data, "urban", first) > 0) < 0.01


def test_a_real_darkening_is_found_beside_a_calibration_offset(real_data):
    kind = sentinel_kinds(real_data, "darkening", 3)
    assert np.mean(kind[:25, 40:85] == classes.DARKER) > 0.9
    assert np.mean(kind[60:] > 0) < 0.01


def test_displaced_patches_of_a_real_complex_pair(real_data):
    pair = read_labelled(sorted(map(str, (real_data / "sentinel1" / "slc").glob("*.tif"))))
    scene = displaced(pair, pairs.DISPLACED["two patches, 28 x 60"])
    assert scene.kappa(scene.detect()) >= 0.85


@pytest.mark.parametrize("settings", [{}, {"dates": 2}, {"flux": 4}], ids=str)
def test_a_change_of_correlation_alone(settings):
    scene = disc_and_bar(**settings)
    found = scene.detect()
    assert scene.kappa(found) >= 0.90
    assert np.mean(found.kind[found.change == 1] == classes.DECORRELATED) > 0.95
    assert np.mean(scene.detect(evidence="brightness").change) < 0.001


@pytest.mark.parametrize("share", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("change", ["brightness", "correlation", "both"])
def test_little_change_is_found_as_well_as_much(change, share):
    scene = one_square(change=change, share=share)
    assert scene.kappa(scene.detect()) >= 0.90


@pytest.mark.parametrize("name", pairs.UNCHANGED)
def test_nothing_is_found_where_nothing_changed(name):
    scene = simulated(change="none", **pairs.UNCHANGED[name])
    assert scene.false_alarms(scene.detect()) < 0.001


def test_false_alarm_rates_hold_beyond_the_sample():
    scene = simulated(size=(1000, 1000), change="none", units="power", speckle_correlation=0.4)
    for pfa, factor in [(1e-2, 1.5), (1e-3, 2)]:
        assert pfa / factor <= scene.false_alarms(scene.detect(pfa=pfa)) <= pfa * factor
