import numpy as np
import pytest
from scipy import ndimage

from changedet.core.geometry import tiles
from changedet.detection.regions.pieces import Pieces, link, patch_of


@pytest.mark.parametrize("share", [0, 0.2, 0.42, 1])
@pytest.mark.parametrize("tile", [(1, 47), (40, 1), (3, 4), (16, 16), (99, 99)])
def test_small_regions_are_those_of_the_whole_mask(share, tile):
    rng = np.random.default_rng(0)
    kind = (rng.integers(1, 4, (40, 47)) * (rng.random((40, 47)) < share)).astype(np.uint8)
    kind[rng.random(kind.shape) < 0.02] = 255
    labels, _ = ndimage.label((kind > 0) & (kind < 255), np.ones((3, 3)))
    sizes = np.bincount(labels.ravel())[labels]

    pieces = [Pieces(box, kind[patch_of(box).index]) for box in tiles(kind.shape, tile)]
    links = link(piece.border() for piece in pieces)
    for min_size in (2, 7, sizes.max(), 10**30):
        dropped = np.zeros(kind.shape, bool)
        for piece in pieces:
            dropped[piece.tile.index] = piece.dropped(links[piece.tile], min_size)
        np.testing.assert_array_equal(dropped, (labels > 0) & (sizes < min_size))
