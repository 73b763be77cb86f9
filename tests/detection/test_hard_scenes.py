"""Scenes near the limits of the default mask, where it could find nothing or far too much."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.accuracy_scenes import (
    disc_and_bar,
    displaced,
    faint,
    files_of,
    judge,
    plain,
    read_labelled,
)
from benchmarks.accuracy_simulated import DISPLACED, FAINT
from benchmarks.accuracy_variants import faded
from changedet.core.geometry import tiles
from changedet.detection import classes
from changedet.detection.decide import decide
from changedet.detection.rule import Rule


@pytest.mark.parametrize("name", list(FAINT)[:-2])  # The last two are documented misses.
def test_faint_and_thin_changes_are_found(name):
    scene = faint(**FAINT[name])
    assert scene.kappa(scene.verdict()) > 0.7


def test_a_fall_of_correlation_is_found_at_one_count_a_pixel():
    scene = disc_and_bar(flux=1)
    assert scene.kappa(scene.verdict()) > 0.6


def test_ground_that_noise_decorrelates_is_not_change():
    ground = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(300, 300)), 12)
    signal = 10 ** (0.5 * ground / ground.std())
    scene = plain(r=0.8 * (signal / (signal + 0.1)) ** 2)
    assert replace(scene, images=scene.images * (signal + 0.1)).verdict().change.mean() < 0.001


def test_dark_ground_that_is_coherent_can_lose_its_correlation():
    scene = faint(0.05, r=(0.8, 0.0))
    scene.images[..., :120] /= 100
    assert scene.kappa(scene.verdict()) > 0.9


@pytest.mark.parametrize("overlap", [4, 8, 12])
def test_a_fall_that_the_sample_only_grazes_is_found(overlap):
    r = np.full((300, 400), 0.9)
    r[100:160, 300 - overlap : 380] = 0.6
    scene = plain(r=r)
    planes, acquisition = scene.features()
    _, calibration = judge(planes[..., :300], acquisition, Rule())
    assert scene.kappa(decide(planes, calibration)) > 0.8


def test_a_change_on_the_last_date_alone_is_found_and_named():
    scene = faint(0.2, gain_db=-2.5, looks=4)
    earlier = np.random.default_rng(1).gamma(4, 1 / 4, (3, 300, 300))
    planes, acquisition = replace(scene, images=np.concatenate([earlier, scene.images])).features()
    verdict, calibration = judge(planes, acquisition, Rule())
    assert scene.kappa(verdict) > 0.9
    assert "only on the last date" in calibration.notes[0].text
    for box in tiles((300, 300), (110, 70)):
        outer = box.grown(calibration.halo, (300, 300))
        part = decide(planes[outer.index].copy(), calibration)
        np.testing.assert_array_equal(part.kind[box.within(outer).index], verdict.kind[box.index])


def sentinel_kinds(real_data, place, band, dates):
    files = sorted((real_data / "sentinel1" / place).glob(f"*_{band}.tif"))
    return read_labelled([str(files[date]) for date in dates]).verdict().kind


@pytest.mark.parametrize("band", ["VV", "VH"])
@pytest.mark.parametrize("dates", [(1, 4), (2, 4), (2, 3, 4), (0, 1, 2, 3, 4)], ids=str)
def test_a_real_darkening_is_found_from_any_reference(real_data, band, dates):
    kind = sentinel_kinds(real_data, "darkening", band, dates)
    assert np.mean(kind[:25, 40:85] == classes.DARKER) > 0.8
    assert np.mean(kind[60:] > 0) < 0.05


@pytest.mark.parametrize("band", ["VV", "VH"])
@pytest.mark.parametrize("dates", [(0, 1, 2), (1, 2, 3)], ids=str)
def test_three_dates_of_a_town_are_nearly_empty(real_data, band, dates):
    assert np.mean(sentinel_kinds(real_data, "urban", band, dates) > 0) < 0.01


def test_fields_with_under_half_their_contrast_are_found(real_data):
    scene = faded(faded(read_labelled(*files_of(real_data / "labelled" / "farmland"))))
    assert scene.kappa(scene.verdict()) > 0.75


def test_a_small_displaced_patch_of_a_real_complex_pair(real_data):
    pair = read_labelled(sorted(map(str, (real_data / "sentinel1" / "slc").glob("*.tif"))))
    scene = displaced(pair, DISPLACED["one patch, 25 x 25"])
    assert scene.kappa(scene.verdict()) > 0.75
