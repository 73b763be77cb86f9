import numpy as np
import pytest
from scipy import ndimage, stats

from changedet.core.errors import InputError
from changedet.core.geometry import tiles
from changedet.models import pairs
from changedet.models.simulator.scenes import render
from changedet.models.simulator.settings import Simulation

FLAT = {"size": (500, 500), "texture": 0, "units": "power"}


@pytest.mark.parametrize(
    "options",
    [{}, {"layout": "lava", "invalid_share": 0.2}, {"speckle_correlation": 0.4, "looks": 1.2}],
)
def test_tiling_changes_no_pixel(options):
    simulation = Simulation(size=(270, 400), **options)
    images, truth = render(simulation)
    for box in tiles(simulation.size, (161, 187)):
        part = render(simulation, box)
        np.testing.assert_array_equal(part.images, images[box.index])
        np.testing.assert_array_equal(part.truth, truth[box.index])


def test_seed_changes_ground_and_speckle():
    one, other = (render(Simulation(size=(90, 90), seed=seed)) for seed in (1, 2))
    assert (one.truth != other.truth).mean() > 0.05
    assert (one.images != other.images).mean() > 0.9


@pytest.mark.parametrize("speckle", [0, 0.02])
def test_counts_follow_the_mass(speckle):
    options = FLAT | {"units": "counts", "speckle_correlation": speckle}
    images, _ = render(Simulation(**options, flux=3, looks=1.7, correlation=0.6, change="none"))
    seen = np.histogram2d(images[0].ravel(), images[2].ravel(), np.arange(26) - 0.5)[0]
    log_mass = pairs.log_mass(*np.ogrid[:25, :25], 3 / 1.7, 3 / 1.7, 0.6, 1.7)
    expected = images[0].size * np.exp(log_mass)
    common = expected > 10
    chi_square = ((seen - expected)[common] ** 2 / expected[common]).sum()
    assert stats.chi2.sf(chi_square, common.sum()) > 1e-3


@pytest.mark.parametrize(("looks", "speckle"), [(1, 0), (0.7, 0), (1, 0.3), (4.4, 0.3)])
def test_each_class_has_its_correlations_and_looks(looks, speckle):
    options = {"looks": looks, "speckle_correlation": speckle, "changed_share": 0.5}
    options |= {"correlation": 0.66, "changed_correlation": 0.33, "later_correlation": 0.5}
    images, truth = render(Simulation(**FLAT, **options, change="correlation", dates=4))
    for label, r in enumerate([0.66, 0.33]):
        sample = images[:, truth == label]
        matrix = np.corrcoef(sample)
        assert matrix[0, 1:] == pytest.approx(r, abs=0.02)
        assert matrix[1, 2:] == pytest.approx(0.5, abs=0.02)
        assert sample.mean(axis=1) == pytest.approx(20, rel=0.02)
        assert 20**2 / sample.var(axis=1) == pytest.approx(looks, rel=0.05)


@pytest.mark.parametrize(("looks", "wanted"), [(1, 0), (1, 0.05), (1.3, 0.4), (2, 0.9)])
def test_neighbours_correlate_as_asked_even_across_blocks(looks, wanted):
    images, _ = render(Simulation(**FLAT, looks=looks, speckle_correlation=wanted, change="none"))

    def correlation(one, other):
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    assert correlation(images[:, 1:], images[:, :-1]) == pytest.approx(wanted, abs=0.015)
    assert correlation(images[..., 1:], images[..., :-1]) == pytest.approx(wanted, abs=0.015)
    assert correlation(images[:, 255], images[:, 256]) == pytest.approx(wanted, abs=0.15)


def test_brightness_change_keeps_the_correlation():
    images, truth = render(Simulation(**FLAT, change="brightness", layout="lava", contrast=-3))
    changed = images[:, truth == 1]
    assert 10 * np.log10(changed[1:].mean() / changed[0].mean()) == pytest.approx(-3, abs=0.1)
    assert np.corrcoef(changed)[0, 1] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("size", [(200, 100), (90, 700)])
@pytest.mark.parametrize(
    ("layout", "share"), [("shapes", 0), ("shapes", 0.02), ("shapes", 1), ("lava", 0.5)]
)
def test_changed_share_is_met(size, layout, share):
    truth = render(Simulation(size=size, layout=layout, changed_share=share)).truth
    assert truth.mean() == pytest.approx(share, abs=0.003)


def test_lava_is_one_flow():
    truth = render(Simulation(size=(200, 100), layout="lava")).truth
    assert ndimage.label(truth, np.ones((3, 3)))[1] == 1


@pytest.mark.parametrize("size", [(600, 300), (300, 600)])
def test_ash_lies_apart_from_the_lava_and_changes_only_the_correlation(size):
    options = FLAT | {"size": size, "changed_share": 0.25}
    images, truth = render(Simulation(**options, layout="eruption"))
    ash = images[:, truth > render(Simulation(**options, layout="lava")).truth]
    assert ndimage.label(truth, np.ones((3, 3)))[1] == 2
    assert ash.mean(axis=1) == pytest.approx(20, rel=0.04)
    assert np.corrcoef(ash)[0, 1:] == pytest.approx(0.1, abs=0.04)


def test_texture_has_its_spread_and_keeps_the_flux():
    images, _ = render(Simulation(size=(900, 900), units="power", looks=1000, texture=3, dates=2))
    assert (10 * np.log10(images[0])).std() == pytest.approx(3, rel=0.1)
    assert images[0].mean() == pytest.approx(20, rel=0.1)


def test_invalid_pixels_are_invalid_everywhere():
    images, truth = render(Simulation(size=(100, 100), invalid_share=0.7))
    assert (truth == -1).mean() == pytest.approx(0.7, abs=0.01)
    assert (np.isnan(images) == (truth == -1)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": (0, 5)}, "--size"),
        ({"size": (400_000, 400_000)}, "--size"),
        ({"seed": -1}, "--seed"),
        ({"dates": 2.5}, "--dates"),
        ({"looks": float("nan")}, "--looks"),
        ({"correlation": "high"}, "--correlation"),
        ({"units": "db"}, "--units"),
        ({"correlation": 0.9, "later_correlation": 0.5}, "at least 0.81"),
        ({"looks": 0.3, "speckle_correlation": 0.2}, "--speckle-correlation"),
        ({"layout": "lava", "changed_share": 0.8}, "lava"),
        ({"flux": 30_000}, "--units power"),
    ],
)
def test_impossible_scenes_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        render(Simulation(**options))
