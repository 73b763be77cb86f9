import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from changedet.core.geometry import Box
from changedet.estimators.coherence.estimate import coherence
from changedet.estimators.method import Method


def complex_pair(shape, gamma, frequency=(0, 0), seed=0):
    first, new = np.random.default_rng(seed).normal(size=(2, *shape, 2)) @ [1, 1j]
    second = gamma * first + np.sqrt(1 - gamma**2) * new
    return np.array([first, second * ramp(shape, frequency)], np.complex64)


def ramp(shape, frequency):
    return np.exp(2j * np.pi * np.tensordot(frequency, np.indices(shape), 1))


def slow_coherence(images, window):
    """By the definition, with no fringes removed."""
    found = np.full(images.shape[1:], np.nan)
    for row, column in np.argwhere(np.isfinite(images[0])):
        box = Box(row, column, row + 1, column + 1).grown(window // 2, found.shape)
        a, b = images[box.index].reshape(2, -1).astype(complex)
        a, b = a[np.isfinite(a)], b[np.isfinite(a)]
        if len(a) >= 4:
            found[row, column] = abs(np.vdot(b, a)) / np.linalg.norm(a) / np.linalg.norm(b)
    return found


def expected_estimate(gamma, size):
    """The mean of the sample coherence, from its density for Gaussian speckle."""
    d = np.linspace(0, 1, 2001)
    density = d * (1 - d**2) ** (size - 2) * special.hyp2f1(size, size, 1, (gamma * d) ** 2)
    return np.average(d, weights=density)


@pytest.mark.parametrize("window", [3, 5, 31])
def test_without_fringes_to_find_it_is_the_definition(window):
    images = complex_pair((37, 45), 0.0)
    images[:, np.random.default_rng(1).random((37, 45)) < 0.3] = np.nan
    images[:, 20, 20] = 1000
    np.testing.assert_allclose(coherence(images, window), slow_coherence(images, window), atol=1e-5)


@pytest.mark.parametrize("frequency", [(0, 0), (0.12, -0.05), (-0.3, 0.484)])
def test_fringes_are_removed(frequency):
    flat, fringed = (complex_pair((40, 70), 0.7, each) for each in ((0, 0), frequency))
    error = abs(coherence(fringed, 5) - slow_coherence(flat, 5))
    assert error.mean() < 0.005
    assert error.max() < 0.05


@pytest.mark.parametrize("window", [3, 5, 9])
@pytest.mark.parametrize("gamma", [0, 0.35, 0.5, 0.8])
def test_the_bias_is_that_of_sample_coherence(gamma, window):
    found = coherence(complex_pair((300, 300), gamma, (0.11, 0.047)), window)[4:-4, 4:-4]
    assert found.mean() == pytest.approx(expected_estimate(gamma, window**2), abs=0.006)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 80), st.integers(0, 80), st.integers(1, 40), st.sampled_from([3, 5, 31]))
def test_a_pixel_is_the_same_in_any_tile(top, left, side, window):
    images = complex_pair((121, 130), 0.4, (0.1, 0.2))
    tile = Box(top, left, top + side, left + side)
    read = tile.grown(Method("coherence", window).halo, images.shape[1:])
    found = coherence(images[read.index], window, (read.top, read.left))
    np.testing.assert_array_equal(
        found[tile.within(read).index], coherence(images, window)[tile.index]
    )


@pytest.mark.parametrize("gain", [1e-12, 1e12])
def test_the_units_drop_out(gain):
    images = complex_pair((40, 40), 0.6, (0.1, 0))
    np.testing.assert_allclose(coherence(images * gain, 5), coherence(images, 5), atol=1e-5)


def test_later_dates_are_averaged_and_one_of_zeros_is_left_out():
    (a, b), c = complex_pair((40, 40), 0.8), complex_pair((40, 40), 0.4, (0.1, 0))[1]
    mean = (coherence(np.array([a, b]), 5) + coherence(np.array([a, c]), 5)) / 2
    np.testing.assert_allclose(coherence(np.array([a, b, 0 * a, c]), 5), mean, atol=1e-6)
    assert np.isnan(coherence(np.array([0 * a, b]), 5)).all()


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("folder", ["fringes", "sentinel1/slc"])
def test_real_pairs_keep_their_coherence_under_fringes_and_lose_it_if_displaced(real_data, folder):
    images = []
    for path in sorted((real_data / folder).glob("*.tif")):
        with rasterio.open(path) as dataset:
            images.append(dataset.read(1).astype(np.complex64))
    a, b = images
    plain = coherence(np.array([a, b]), 5)
    fringed = coherence(np.array([a, b * ramp(b.shape, (0.07, 0.1))], np.complex64), 5)
    assert fringed.mean() == pytest.approx(plain.mean(), abs=0.01)
    displaced = coherence(np.array([a, np.roll(b, 9, axis=1)]), 5)
    # Oversampled pixels are not independent, so incoherent ground reads well above 0.
    floor = slow_coherence(np.array([a, np.roll(b, 9, axis=1)])[:, :80, :120], 5)
    assert displaced[:80, :120].mean() == pytest.approx(floor.mean(), abs=0.01)
    assert displaced.mean() < plain.mean() - 0.1
