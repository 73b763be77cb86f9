import numpy as np
import pytest
from scipy import ndimage, stats

from changedet.core.geometry import Box
from changedet.evaluation.auc_interval import BlockTally
from changedet.evaluation.roc import RocTally

SHAPE = (120, 100)


def disc(radius):
    rows, columns = np.indices(SHAPE)
    return (np.hypot(rows - 55, columns - 48) < radius).astype(np.int8)


def interval_of(r, labels, window):
    auc = RocTally.of(r, labels, low_means_change=True).auc
    return BlockTally.of(r, labels, Box.whole(SHAPE), window).interval(auc)


@pytest.mark.parametrize(("window", "radius"), [(3, 35), (7, 35), (5, 8)])
def test_intervals_of_overlapping_windows_cover_the_true_auc(window, radius):
    """Means of Gaussian noise in windows, whose classes lie 1.5 standard deviations apart."""
    rng, labels = np.random.default_rng(window), disc(radius)
    intervals = []
    for _ in range(200):
        noise = window * ndimage.uniform_filter(rng.normal(size=SHAPE), window, mode="wrap")
        r = np.tanh(0.2 * (noise - 1.5 * labels) + 0.5).astype(np.float32)
        intervals.append(interval_of(r, labels, window))
    low, high = np.transpose(intervals)
    true = stats.norm.cdf(1.5 / np.sqrt(2))
    covered = np.mean((low <= true) & (true <= high))
    assert covered >= 0.92
    if radius > 8:  # With only a few blocks the interval is meant to be cautious.
        assert covered <= 0.99


def test_a_perfect_map_is_not_certain():
    labels = disc(20)
    low, high = interval_of(np.float32(0.8 - 0.7 * labels), labels, 5)
    assert 0.9 < low < 0.99
    assert high == pytest.approx(1)
