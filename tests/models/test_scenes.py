import numpy as np
import pytest
from scipy import ndimage, stats

from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.models import pairs
from changedet.models.simulator.landscape import changes
from changedet.models.simulator.scenes import render
from changedet.models.simulator.settings import Simulation

FLAT = {"size": (500, 500), "texture": 0, "units": "power"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"layout": "lava", "invalid_share": 0.2},
        {"speckle_correlation": 0.4, "looks": 1.2},
        {"units": "complex", "fringes": 0.1, "season": 2, "onset_spread": 1},
    ],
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
        ({"units": "complex", "looks": 4}, "--looks must be 1"),
        ({"fringes": 0.1}, "--units complex"),
        ({"units": "c3", "looks": 4.4}, "a whole number"),
        ({"units": "coherence", "looks": 1}, "at least 2"),
        ({"change": "phase"}, "c2, c3 or t3"),
        ({"onset": 3}, "--onset must"),
        ({"dates": 6, "onset": 3, "onset_spread": 3}, "at most 2"),
        ({"start": "soon"}, "--start"),
        ({"start": "9999-12-30"}, "--start"),
        ({"flux": 30_000}, "--units power"),
    ],
)
def test_impossible_scenes_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        render(Simulation(**options))


@pytest.mark.parametrize("speckle", [0, 0.3])
def test_complex_dates_have_the_square_root_of_the_correlation_as_coherence(speckle):
    options = FLAT | {"units": "complex", "correlation": 0.49, "changed_correlation": 0.04}
    images, truth = render(Simulation(**options, speckle_correlation=speckle, change="correlation"))
    assert images.dtype == np.complex64
    for label, gamma in enumerate([0.7, 0.2]):
        sample = images[:, truth == label]
        assert np.corrcoef(sample)[0, 1:] == pytest.approx(gamma, abs=0.02)
        assert np.corrcoef(abs(sample) ** 2)[0, 1:] == pytest.approx(gamma**2, abs=0.03)
        assert np.mean(abs(sample) ** 2, axis=1) == pytest.approx(20, rel=0.03)


def test_fringes_vary_and_reach_nearly_their_limit():
    options = {"units": "complex", "correlation": 1, "change": "none", "fringes": 0.1}
    a, b = render(Simulation(size=(600, 600), dates=2, **options)).images
    product = (a * b.conj())[:-1, :-1].conj()
    down, across = (a * b.conj())[1:, :-1] * product, (a * b.conj())[:-1, 1:] * product
    frequency = np.hypot(np.angle(down), np.angle(across)) / (2 * np.pi)
    assert frequency.min() < 0.05 < 0.095 < frequency.max() <= 0.1


@pytest.mark.parametrize("options", [{}, {"speckle_correlation": 0.2}])
def test_a_series_changes_from_each_onset_to_each_end(options):
    series = {"dates": 9, "onset": 3, "onset_spread": 2, "passing_share": 0.5, "duration": 2}
    simulation = Simulation(**FLAT, **series, **options, changed_share=0.5, change="correlation")
    images, truth = render(simulation)
    found = changes(simulation, Box.whole(truth.shape))
    periods = {(3, 5), (4, 6), (5, 7), (3, 9), (4, 9), (5, 9)}
    assert set(found[["onset", "end"]][truth == 1].tolist()) == periods
    for onset, end in periods:
        sample = images[:, (found["onset"] == onset) & (found["end"] == end)]
        changed = np.isin(range(9), range(onset, end))
        expected = np.where(changed[:, None] == changed, 0.8, 0.1) + 0.2 * np.eye(9)
        np.testing.assert_allclose(np.corrcoef(sample), expected, atol=0.06)


def test_lava_advances_and_brightens_the_ground_from_its_onset():
    options = {"dates": 6, "onset": 2, "onset_spread": 2, "looks": 1000, "layout": "lava"}
    simulation = Simulation(**FLAT | {"size": (90, 40)}, **options)
    images, truth = render(simulation)
    onset = (2 + np.arange(90)[:, None] // 30) * truth
    np.testing.assert_array_equal((images > 40).argmax(axis=0), onset)
    np.testing.assert_array_equal(changes(simulation, Box.whole(truth.shape))["onset"], onset)


def test_seasons_swing_within_their_limit_and_return_in_a_year():
    options = {"dates": 5, "interval": 91, "correlation": 1, "change": "none", "season": 3}
    images, _ = render(Simulation(**FLAT, **options))
    _, summer, _, winter, again = 10 * np.log10(images / images[0])
    assert 0 < summer.min() < 1 < 2.5 < summer.max() < 3
    np.testing.assert_allclose(winter, -summer, atol=0.01)
    assert abs(again).max() < 0.1


@pytest.mark.parametrize(
    ("options", "pixels"),
    [
        ({"units": "power"}, [33307.037, 30037.658, 29805.142]),
        ({"looks": 1.2, "speckle_correlation": 0.3}, [34774.0, 30278.0, 29240.0]),
    ],
)
def test_a_seed_gives_what_it_gave_in_the_first_release(options, pixels):
    images, _ = render(Simulation(size=(40, 40), seed=7, **options))
    assert images.sum(axis=(1, 2), dtype=float) == pytest.approx(pixels, abs=0.01)


def test_matrices_have_their_looks_and_a_change_of_phase_leaves_the_powers():
    options = {"size": (120, 120), "texture": 0, "changed_share": 0.5, "dates": 2, "looks": 4}
    images, truth = render(Simulation(**options, units="c3", change="phase", correlation=0))
    c11, c13, c33 = images[:, 0], images[:, 3] + 1j * images[:, 4], images[:, 8]
    assert c11.mean() ** 2 / c11.var() == pytest.approx(4, rel=0.05)
    assert c33[1, truth == 1].mean() == pytest.approx(c33[0].mean(), rel=0.03)
    turns = [np.angle(c13[1, truth == label].mean() / c13[0].mean(), deg=True) for label in (0, 1)]
    assert np.abs(turns) == pytest.approx([0, 90], abs=2)


def test_a_coherency_matrix_shows_the_same_ground_as_a_covariance_matrix():
    c3, t3 = (render(Simulation(size=20, units=u, looks=2)).images for u in ("c3", "t3"))
    np.testing.assert_allclose(t3[:, 0], (c3[:, 0] + c3[:, 8]) / 2 + c3[:, 3], rtol=1e-3)
    np.testing.assert_allclose(t3[:, 8], c3[:, 5], rtol=1e-5)


def test_the_last_map_of_coherence_spans_the_change():
    options = {"correlation": 0.64, "changed_correlation": 0.25, "changed_share": 0.5}
    maps, truth = render(Simulation(size=64, units="coherence", dates=4, **options))
    assert maps[:, truth == 0].mean(axis=1) == pytest.approx([0.8] * 3, abs=0.01)
    # Twenty looks overstate a coherence of 0.5 by 0.015.
    assert maps[:, truth == 1].mean(axis=1) == pytest.approx([0.8, 0.8, 0.515], abs=0.01)
