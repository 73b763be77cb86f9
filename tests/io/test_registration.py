import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from changedet.core.geometry import Box, tiles
from tests.io.files import counts, pixels, said, scene_of


def complex_pair(shape, coherence, shift=(0, 0), oversampling=1.0, doppler=0.0, seed=0):
    """Band-limited speckle, of which the second date is moved by an exact Fourier shift."""
    random = np.random.default_rng(seed)
    first, fresh = random.normal(size=(2, *shape)) + 1j * random.normal(size=(2, *shape))
    down, across = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True)
    down = (down - doppler + 0.5) % 1 - 0.5
    band = np.maximum(abs(down), abs(across)) <= 0.5 / oversampling
    second = coherence * first + (1 - coherence**2) ** 0.5 * fresh
    second = second * np.exp(-2j * np.pi * ((down + doppler) * shift[0] + across * shift[1]))
    return np.fft.ifft2(np.array([first, second]) * band, norm="ortho").astype(np.complex64)


def power_pair(*arguments, looks=1, seed=0, **options):
    pairs = [complex_pair(*arguments, seed=seed + 100 * n, **options) for n in range(looks)]
    return np.mean(np.abs(pairs) ** 2, axis=0)


def later(scene):
    return scene.describe()["images"][1]


def measured(scene):
    return later(scene)["shift"]["rows"], later(scene)["shift"]["columns"]


def correlation(dates):
    inner = dates[:, 16:-16, 16:-16].reshape(2, -1)
    return abs(np.corrcoef(inner)[0, 1])


@pytest.mark.parametrize("shape", [(128, 128), (530, 540)])
@pytest.mark.parametrize("shift", [(0, 1), (-17, 30)])
def test_shifted_content_is_measured(shape, shift):
    scene = scene_of(power_pair(shape, 0.55, shift))
    assert (measured(scene), later(scene)["local_shifts"]) == (shift, [])
    assert f"shifted by {shift[0]} rows and {shift[1]} columns" in said(scene, "warning")


@pytest.mark.parametrize("seed", range(4))
def test_coregister_removes_a_shift_of_power_and_keeps_the_speckle(seed):
    shift = np.random.default_rng(seed).uniform(-4, 4, 2)
    arguments = {"oversampling": 2, "looks": 4, "seed": seed}
    dates, aligned = (power_pair((160, 160), 0.9, by, **arguments) for by in (shift, (0, 0)))
    scene = scene_of(dates, coregister=True)
    assert measured(scene) == pytest.approx(shift, abs=0.1)
    assert ("Removed a shift" in said(scene), said(scene, "warning")) == (True, "")
    assert correlation(pixels(scene)) > correlation(aligned) - 0.03
    ours, true = pixels(scene)[1, 16:-16, 16:-16], aligned[1, 16:-16, 16:-16]
    assert ours.mean() == pytest.approx(true.mean(), rel=0.01)
    assert ours.std() == pytest.approx(true.std(), rel=0.07)


@pytest.mark.parametrize(("oversampling", "doppler"), [(1, 0), (1.2, 0), (1.3, 0.3)])
def test_coregister_restores_the_coherence_of_complex_dates(oversampling, doppler):
    dates = complex_pair((128, 128), 0.8, (1.35, -2.2), oversampling, doppler)
    scene = scene_of(dates, coregister=True)
    assert measured(scene) == pytest.approx((1.35, -2.2), abs=0.05)
    samples = scene.read_complex(Box(0, 0, 128, 128))[0]
    assert correlation(samples) > 0.77
    np.testing.assert_allclose(pixels(scene)[1], np.abs(samples[1]) ** 2, rtol=1e-5)


def burst_pair(shape, coherence, shift=(0, 0), oversampling=1.5, slant=0.0, seed=0):
    """As in Sentinel-1, the Doppler centroid rises by a cycle in 150 rows."""
    dates = complex_pair(shape, coherence, shift, oversampling, seed=seed)
    for date, (down, across) in zip(dates, [(0, 0), shift], strict=True):
        rows, columns = np.indices(shape)
        date *= np.exp(1j * np.pi / 150 * (rows - down + slant * (columns - across)) ** 2)
    return dates


@pytest.mark.parametrize("slant", [0, 0.4])
def test_coregister_follows_the_doppler_centroid_along_a_burst(slant):
    scene = scene_of(burst_pair((200, 100), 0.9, (1.4, -0.3), slant=slant), coregister=True)
    assert measured(scene) == pytest.approx((1.4, -0.3), abs=0.05)
    first, second = scene.read_complex(Box(10, 10, 190, 90))[0].reshape(2, 18, -1)
    coherences = [abs(np.corrcoef(*strip)[0, 1]) for strip in zip(first, second, strict=True)]
    assert min(coherences) > 0.85


@pytest.mark.parametrize("make", [power_pair, complex_pair, burst_pair])
def test_a_moved_date_is_the_same_in_any_tiles_and_its_gaps_do_not_spread(make):
    dates = make((70, 90), 0.9, (2.3, -0.4), 1.5)
    dates[1, 30:40, 30:50] = np.nan
    excluded = np.zeros((70, 90), bool)
    excluded[50:55, 60:70] = True
    scene = pickle.loads(pickle.dumps(scene_of(dates, coregister=True, exclude=excluded)))
    whole = scene.read(Box(0, 0, 70, 90), shared_gaps=False)
    for box in tiles((70, 90), (17, 40)):
        assert_array_equal(scene.read(box, shared_gaps=False), whole[box.index])
    gaps = np.zeros((70, 90), bool)
    gaps[28:38, 30:50] = gaps[48:55, 60:70] = gaps[-2:] = True
    assert_array_equal(np.isnan(whole[0, 1]), gaps)


def test_counts_are_moved_by_whole_pixels_and_aligned_dates_not_at_all():
    dates = np.random.default_rng(0).poisson(9 * power_pair((128, 128), 0.9, (3.3, 0), 2))
    scene = scene_of(dates, coregister=True, units="counts")
    assert_array_equal(pixels(scene)[1, :-3], dates[1, 3:])
    aligned = power_pair((128, 128), 0.7)
    assert_array_equal(pixels(scene_of(aligned, coregister=True)), aligned)
    assert "was not moved" in said(scene_of(power_pair((64, 64), 0), coregister=True), "warning")


@pytest.mark.parametrize(("shape", "rows"), [((128, 128), (48, 80)), ((1500, 260), (600, 760))])
@pytest.mark.parametrize("everywhere", [0, 5])
def test_one_shifted_burst_is_reported_with_its_place(shape, rows, everywhere):
    dates = power_pair(shape, 0.8, (0, everywhere))
    dates[1, slice(*rows)] = np.roll(dates[1], 2, axis=0)[slice(*rows)]
    scene = scene_of(dates, coregister=True)
    (local,) = later(scene)["local_shifts"]
    assert (local["rows"], local["columns"]) == pytest.approx((2, everywhere), abs=0.2)
    assert rows[0] - 64 < local["box"]["top"] < local["box"]["bottom"] < rows[1] + 64
    assert f"in rows {local['box']['top']} to" in said(scene, "warning")


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("width", [4, 12, 30])
def test_a_narrow_strip_of_data_is_not_taken_for_a_shift(width, fill):
    for seed in range(5):
        dates = counts(200, seed=seed).astype(np.float32)
        dates[:, :, width:] = fill
        assert "shifted" not in said(scene_of(dates))


@pytest.mark.parametrize("seed", range(8))
def test_the_corners_of_a_winding_area_are_not_taken_for_shifts(seed):
    rows, columns = np.indices((200, 250))
    river = np.abs(rows - 100 - 60 * np.sin(columns / 30 + seed)) < 12
    dates = power_pair(river.shape, 0.5 * (seed % 2), looks=2, seed=seed)
    assert "shifted" not in said(scene_of(dates, aoi=river))


@pytest.mark.parametrize("seed", range(12))
def test_change_and_low_correlation_are_not_taken_for_a_shift(seed):
    dates = power_pair((150, 170), [0, 0.14, 0.55][seed % 3], seed=seed)
    dates[0, 20:60, 30:80] *= 5
    dates[1, 25:65, 45 + seed : 95 + seed] *= 5  # Something large has moved.
    dates[0, 100, 100] = dates[1, 104, 90] = 1e6  # And so has a ship.
    assert "shifted" not in said(scene_of(dates))
