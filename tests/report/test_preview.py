import numpy as np
import pytest

from changedet.core.geometry import tiles
from changedet.report.preview import PreviewBuilder, reduce_tile


def gather(images, tile):
    shape = images.shape[1:]
    builder = PreviewBuilder(shape)
    for box in tiles(shape, tile):
        part = images[box.index]
        builder.add(reduce_tile(shape, box, images=part, correlation=part[0], truth=None))
    return builder.finish()


@pytest.mark.parametrize("shape", [(30, 20), (2001, 7), (3, 7500)])
@pytest.mark.parametrize("tile", [(64, 64), (2, 601), (701, 5)])
def test_tiling_changes_nothing(shape, tile):
    images = np.random.default_rng(0).exponential(size=(4, *shape)).astype(np.float32)
    images[:, :2, :15] = np.nan
    whole, tiled = gather(images, shape), gather(images, tile)
    assert max(whole.correlation.shape) <= 1000
    np.testing.assert_array_equal(tiled.amplitude, whole.amplitude)
    np.testing.assert_array_equal(tiled.correlation, whole.correlation)


def test_dates_are_averaged_over_valid_pixels_and_maps_are_sampled():
    images = np.random.default_rng(1).exponential(size=(2, 3000, 6)).astype(np.float32)
    images[:, :4, :3] = np.nan
    preview = gather(images, (256, 256))
    squares = np.ma.masked_invalid(np.sqrt(images)).reshape(2, 1000, 3, 2, 3)
    np.testing.assert_allclose(preview.amplitude, squares.mean((2, 4)).filled(np.nan), rtol=1e-6)
    np.testing.assert_array_equal(preview.correlation, images[0, 1::3, 1::3])
