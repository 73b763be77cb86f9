"""Scenes near the limits of the default mask, where it could find nothing or far too much."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from changedet.detection import classes
from changedet.detection.cells import CELL
from tests.outputs import notes_of
from tests.scenes.pairs import (
    DISPLACED,
    FAINT,
    beside_an_event,
    disc_and_bar,
    displaced,
    faint,
    files_of,
    incoherent_disc,
    mostly_flooded,
    plain,
    read_labelled,
    simulated,
    town_and_forest,
    tracks,
    vehicles,
)
from tests.scenes.variants import faded


@pytest.mark.parametrize("name", list(FAINT)[:-2])  # The last two are documented misses.
def test_faint_and_thin_changes_are_found(name):
    scene = faint(**FAINT[name])
    assert scene.kappa(scene.detect()) > 0.7


def test_a_fall_of_correlation_is_found_at_one_count_a_pixel():
    scene = disc_and_bar(flux=1)
    assert scene.kappa(scene.detect()) > 0.6


@pytest.mark.parametrize("seed", range(5))
def test_faint_counts_of_textured_ground_are_not_change(seed):
    scene = simulated(change="none", flux=1, texture=4, seed=seed)
    assert scene.detect().change.mean() < 0.001


def test_ground_that_noise_decorrelates_is_not_change():
    ground = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(300, 300)), 12)
    signal = 10 ** (0.5 * ground / ground.std())
    scene = plain(r=0.8 * (signal / (signal + 0.1)) ** 2)
    assert replace(scene, images=scene.images * (signal + 0.1)).detect().change.mean() < 0.001


def test_dark_ground_that_is_coherent_can_lose_its_correlation():
    scene = faint(0.05, r=(0.8, 0.0))
    scene.images[..., :120] /= 100
    assert scene.kappa(scene.detect()) > 0.9


@pytest.mark.parametrize("dark_band", [0, 1])
def test_a_windy_lake_that_is_dark_in_either_polarisation_is_not_change(dark_band):
    scenes = [faint(0.1, r=(0.7, 0.0), seed=seed) for seed in (0, 1)]
    power = np.stack([scene.images[:2] for scene in scenes])
    lake = scenes[0].truth == 1
    offshore = ndimage.distance_transform_edt(lake) > CELL  # Cells on the shore hold land too.

    def flagged():
        return (replace(scenes[0], images=power).detect().change[offshore] == 1).mean()

    assert flagged() > 0.9  # While it is as bright as the land.
    power[dark_band][:, lake] /= 30
    assert flagged() == 0


def test_a_change_on_the_last_date_alone_is_found_and_named():
    scene = faint(0.2, gain_db=-2.5, looks=4)
    earlier = np.random.default_rng(1).gamma(4, 1 / 4, (3, 300, 300))
    found = replace(scene, images=np.concatenate([earlier, scene.images])).detect()
    assert scene.kappa(found) > 0.9
    assert "only on the last date" in notes_of(found)


@pytest.mark.parametrize(("patch_db", "event_db"), [(4, 15), (-4, -15), (-6, 12)])
def test_a_distant_event_hides_no_lesser_one(patch_db, event_db):
    scene = beside_an_event(patch_db, event_db)
    change = scene.detect(evidence="brightness").change
    assert change[scene.truth == 1].mean() > 0.9
    assert change[scene.truth == 0].mean() < 0.01


@pytest.mark.parametrize("share", [0.6, 0.8])
def test_a_scene_that_is_mostly_flooded(share):
    scene = mostly_flooded(share)
    found = scene.detect()
    assert scene.kappa(found) > 0.95
    assert "ambiguous which ground changed" in notes_of(found)


@pytest.mark.parametrize("forest", [0.2, 0.5, 0.7])
def test_ground_that_is_never_correlated_is_not_change_in_a_triplet(forest):
    scene = town_and_forest(forest)
    found = scene.detect()
    assert scene.kappa(found) > 0.9
    assert found.summary["decision"]["correlation"]["reference"] == "later dates"


def test_vehicles_are_found():
    scene = vehicles(side=3, gain_db=12, looks=4)
    targets, count = ndimage.label(scene.truth)
    assert np.unique(targets[scene.detect().change == 1]).size - 1 == count == 25


@pytest.mark.parametrize(("ground", "fringes"), [(0.45, 0), (0.5, 0.12)])
def test_coherence_finds_what_amplitudes_hardly_show(ground, fringes):
    scene = incoherent_disc(ground, fringes)
    found = scene.detect()
    assert scene.kappa(found) > 0.9
    decided_by = found.summary["decision"]["decided_by"]
    assert decided_by["coherence"] > 0.95 * sum(decided_by.values())


def test_coherence_finds_tracks_four_pixels_wide():
    scene = tracks()
    assert scene.kappa(scene.detect()) > 0.75


def sentinel_kinds(real_data, place, band, dates):
    files = sorted((real_data / "sentinel1" / place).glob(f"*_{band}.tif"))
    return read_labelled([str(files[date]) for date in dates]).detect().kind


@pytest.mark.parametrize("band", ["VV", "VH"])
@pytest.mark.parametrize("dates", [(1, 4), (2, 4), (2, 3, 4), (0, 1, 2, 3, 4)], ids=str)
def test_a_real_darkening_is_found_from_any_reference(real_data, band, dates):
    kind = sentinel_kinds(real_data, "darkening", band, dates)
    assert np.mean(kind[:25, 40:85] == classes.DARKER) > 0.8
    assert np.mean(kind[60:] > 0) < 0.05


@pytest.mark.parametrize("band", ["VV", "VH"])
@pytest.mark.parametrize("dates", [(0, 1, 2), (1, 2, 3)], ids=str)
def test_three_dates_of_a_town_are_nearly_empty(real_data, band, dates):
    """Open ground in the top 25 rows is some 3 dB brighter on the fourth date, and may be found."""
    kind = sentinel_kinds(real_data, "urban", band, dates)
    if 3 in dates:
        kind[:25][kind[:25] == classes.BRIGHTER] = classes.UNCHANGED
    assert np.mean(kind > 0) < 0.01


def test_fields_with_under_half_their_contrast_are_found(real_data):
    scene = faded(faded(read_labelled(*files_of(real_data / "labelled" / "farmland"))))
    changed = scene.detect().change == 1
    assert changed[scene.truth == 1].mean() > 0.5
    assert changed[scene.truth == 1].mean() > 10 * changed[scene.truth == 0].mean()


def test_a_small_displaced_patch_of_a_real_complex_pair(real_data):
    pair = read_labelled(sorted(map(str, (real_data / "sentinel1" / "slc").glob("*.tif"))))
    scene = displaced(pair, DISPLACED["one patch, 25 x 25"])
    assert scene.kappa(scene.detect()) > 0.75
