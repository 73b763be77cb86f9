"""Polarimetric matrices and ready-made maps of coherence, from files to masks."""

import numpy as np
import pytest
import rasterio

import changedet
from tests.outputs import notes_of, reported_kappa

MATRICES = {"size": 128, "dates": 2, "looks": 4, "correlation": 0, "changed_correlation": 0}
MAPS = {"size": 128, "units": "coherence", "looks": 10, "start": "2024-01-05"}
DECORRELATED = 3


def simulated(folder, **options):
    return [folder / name for name in changedet.simulate(folder, **options)["images"]]


def edit(path, change):
    with rasterio.open(path, "r+") as dataset:
        dataset.write(change(dataset.read()))


def test_a_change_of_phase_gives_one_mask_in_either_basis_and_any_tiles(tmp_path):
    c3, t3 = (simulated(tmp_path / u, units=u, change="phase", **MATRICES) for u in ("c3", "t3"))
    found = changedet.detect(c3, truth=tmp_path / "c3/truth.tif")
    assert reported_kappa(found) > 0.9
    assert set(np.unique(found.kind)) == {0, DECORRELATED}
    assert found.summary["decision"]["decided_by"]["polarimetry"] == found.change.sum()
    np.testing.assert_array_equal(changedet.detect(t3).change, found.change)
    whole, tiled = (changedet.detect(c3, window=13, tile_size=side) for side in (None, 48))
    np.testing.assert_array_equal(tiled.polarimetry, whole.polarimetry)
    assert not changedet.detect(c3, evidence="brightness").change.any()


def test_the_false_alarm_rate_holds_on_another_scene_with_correlated_neighbours(tmp_path):
    options = MATRICES | {"units": "c2", "size": 300, "change": "none", "speckle_correlation": 0.5}
    first, second = (
        changedet.detect(simulated(tmp_path / str(seed), seed=seed, **options), pfa=0.01)
        for seed in (1, 2)
    )
    assert 0.0067 < first.change.mean() < 0.015
    assert 0.0067 < np.mean(second.score > first.summary["decision"]["threshold"]) < 0.015


def test_earlier_matrices_tell_the_usual_similarity_at_an_event(tmp_path):
    series = MATRICES | {"dates": 5, "onset": 3, "start": "2024-01-05"}
    files = simulated(tmp_path, units="c2", change="phase", **series)
    found = changedet.detect(files, event="2024-02-01", truth=tmp_path / "truth.tif")
    assert reported_kappa(found) > 0.9
    assert found.summary["decision"]["polarimetry"]["reference"] == "history"
    assert set(np.unique(found.onset)) == {0, 20240210}


def test_the_powers_still_decide_where_the_matrices_are_not_positive_definite(tmp_path):
    files = simulated(tmp_path, units="c2", change="brightness", **MATRICES)
    edit(files[1], lambda planes: planes * np.float32([1, 30, 30, 1])[:, None, None])
    found = changedet.detect(files, truth=tmp_path / "truth.tif")
    assert "not positive definite" in notes_of(found)
    assert reported_kappa(found) > 0.9
    assert found.summary["pixels"]["nodata"] == 0


def test_too_few_looks_are_named_and_a_larger_window_mends_them(tmp_path):
    options = MATRICES | {"looks": 1, "speckle_correlation": 0.5}
    files = simulated(tmp_path, units="c3", change="none", **options)
    found = changedet.detect(files, window=3)
    assert "too few looks" in notes_of(found)
    assert not found.change.any()
    assert "too few looks" not in notes_of(changedet.detect(files, window=9))


def test_ground_that_was_never_coherent_and_a_loss_everywhere_are_no_change(tmp_path):
    files = simulated(tmp_path, dates=4, **MAPS)
    rng = np.random.default_rng(0)

    def with_forest(maps):
        maps[..., :40] = rng.rayleigh(0.2, maps[..., :40].shape).clip(0, 1)
        return maps

    for file in files:
        edit(file, with_forest)
    edit(files[-1], lambda maps: 0.85 * maps)
    truth = changedet.simulate(dates=4, **MAPS).truth
    truth[:, :40] = 0
    found = changedet.detect(files, tmp_path / "out", truth=truth, report=True, polygons=True)
    assert reported_kappa(found) > 0.9
    assert set(np.unique(found.kind)) == {0, DECORRELATED}
    assert "between 29 January 2024 and 10 February 2024" in (
        tmp_path / "out/report.html"
    ).read_text("utf-8")


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    """Five maps, of which the third, from 2024-01-29 to 2024-02-10, spans the change."""
    return simulated(tmp_path_factory.mktemp("maps"), dates=6, onset=3, **MAPS)


@pytest.mark.parametrize(("first", "usual"), [(0, "2 earlier maps"), (2, "2 later maps")])
def test_the_event_chooses_the_map_that_is_judged(maps, first, usual):
    truth = maps[0].with_name("truth.tif")
    found = changedet.detect(maps[first:][::-1], event="2024-02-01", truth=truth)
    assert reported_kappa(found) > 0.9
    assert f"2024-01-29 to 2024-02-10 against {usual}" in notes_of(found)


def test_a_threshold_applies_to_the_judged_map_itself(maps):
    found = changedet.detect(maps[:3], threshold=0.5)
    np.testing.assert_array_equal(found.change, found.coherence < 0.5)


def test_arrays_are_coherence_when_the_units_say_so():
    images, truth = changedet.simulate(**MAPS)
    assert reported_kappa(changedet.detect(images, units="coherence", truth=truth)) > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": "2025-01-01"}, "no map of coherence spans --event 2025-01-01"),
        ({"kind": "darker"}, "--kind darker needs the images"),
        ({"uncertainty": True}, "--uncertainty needs the images"),
        ({"only": "ratio"}, "--only ratio needs images"),
    ],
)
def test_what_maps_of_coherence_cannot_tell_is_refused(maps, options, message):
    with pytest.raises(changedet.InputError, match=message):
        changedet.detect(maps, **options)


def test_no_correlation_is_estimated_from_maps_of_coherence(maps):
    with pytest.raises(changedet.InputError, match="give the maps to detect"):
        changedet.correlate(maps)
