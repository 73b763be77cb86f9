"""Harder versions of labelled scenes."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from changedet.evaluation.confusion import Confusion
from tests.scenes.pairs import Labelled


def swapped(scene):
    return replace(scene, images=scene.images[::-1])


def amplified(scene):
    return replace(scene, images=np.concatenate([scene.images[:1], 4 * scene.images[1:]]))


def cropped(scene):
    """The window of half the height and width that is nearest to 25% changed."""
    height, width = (size // 2 for size in scene.truth.shape)
    corners = itertools.product(range(0, height, 8), range(0, width, 8))
    windows = [np.s_[..., top : top + height, left : left + width] for top, left in corners]
    best = min(windows, key=lambda window: abs(np.mean(scene.truth[window] == 1) - 0.25))
    return replace(scene, images=scene.images[best], truth=scene.truth[best])


def speckled(scene):
    """A further, independent speckle of one look on every date."""
    noise = np.random.default_rng(0).exponential(size=scene.images.shape)
    return replace(scene, images=scene.images * noise, looks=1 / (1 + 2 / scene.looks))


def halved(scene):
    def shrink(array):
        rows, columns = (size // 2 for size in array.shape[-2:])
        blocks = array[..., : 2 * rows, : 2 * columns].reshape(-1, rows, 2, columns, 2)
        return blocks.mean(axis=(2, 4))

    truth = shrink(scene.truth == 1)[0] >= 0.5
    return replace(scene, images=shrink(scene.images), truth=truth, looks=2 * scene.looks)


def faded(scene):
    """The changes lose a third of their contrast in dB, by dimming the brighter date."""
    before, after = scene.images[0], scene.images[-1]
    means = [ndimage.gaussian_filter(image, 1.5) + 0.01 * image.mean() for image in (before, after)]
    ratio = means[1] / means[0]
    gain = (ratio / np.median(ratio)) ** (
        ndimage.gaussian_filter(1.0 * (scene.truth == 1), 0.7) / 3
    )
    images = np.stack([before * np.minimum(gain, 1), after / np.maximum(gain, 1)])
    return replace(scene, images=images)


VARIANTS = {
    "dates swapped": swapped,
    "later date 6 dB brighter": amplified,
    "the quarter nearest to 25% changed": cropped,
    "one-look speckle added": speckled,
    "half the resolution": halved,
    "a third less contrast": faded,
}


def side_by_side(scenes):
    """The scenes in one frame, each scaled to one mean amplitude, with nodata under the lower."""
    rows = max(len(scene.truth) for scene in scenes)

    def padded(array, fill):
        margins = [(0, 0)] * (array.ndim - 2) + [(0, rows - array.shape[-2]), (0, 0)]
        return np.pad(array, margins, constant_values=fill)

    images = [padded(each.images / np.sqrt(each.images).mean() ** 2, np.nan) for each in scenes]
    truth = np.hstack([padded(each.truth, -1) for each in scenes])
    return Labelled(np.concatenate(images, axis=-1), truth, looks="auto")


def kappa_of_quarters(scene):
    """Of the mask that is put together from four runs, each on a quarter of the scene."""
    halves = [(slice(size // 2), slice(size // 2, None)) for size in scene.truth.shape]
    total = Confusion()
    for rows, columns in itertools.product(*halves):
        part = replace(
            scene, images=scene.images[:, rows, columns], truth=scene.truth[rows, columns]
        )
        total += Confusion.of(part.detect().change, part.truth)
    return total.kappa
