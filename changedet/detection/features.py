"""What the first pass keeps of each pixel for the decision."""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32, Model
from changedet.estimators.ratio import AMPLITUDE_SIGMA, local_amplitude, window_ratio
from changedet.estimators.smoothing import reach


@dataclass(frozen=True)
class Imaging:
    """What is known of the images before any pixel is compared."""

    model: Model
    looks: float
    date_looks: tuple[float, ...]
    window: int

    @property
    def several_later(self) -> bool:
        """Whether the last date is known to be one of several after the reference."""
        return len(self.date_looks) > 2


@dataclass(frozen=True)
class Features:
    """The evidence in a tile, before anything is known of the scene as a whole.

    Attributes:
        planes: ``(1 + 2 * bands, rows, cols)``: the mean correlation over the bands, then the
            amplitude before and after the event for each band. With several later dates, each
            band's amplitude on the last one follows; ``compared`` picks from these.
        ratio: ``(bands, rows, cols)``, the later dates over the reference in dB.
    """

    planes: Float32
    ratio: Float32


def feature_halo(acquisition: Imaging) -> int:
    """The margin that ``extract_features`` needs around a tile."""
    return max(acquisition.window // 2, reach(AMPLITUDE_SIGMA))


def extract_features(stack: Float32, correlation: Float32, acquisition: Imaging) -> Features:
    """Reduce a stack ``(bands, dates, rows, cols)`` and its ``(bands, rows, cols)`` correlation."""
    bands, dates, *shape = stack.shape
    looks = acquisition.date_looks or (acquisition.looks,) * dates
    planes = np.empty((1 + (2 + acquisition.several_later) * bands, *shape), np.float32)
    ratio = np.empty((bands, *shape), np.float32)
    np.mean(correlation, axis=0, out=planes[0])
    for band, images in enumerate(stack):
        planes[1 + 2 * band] = local_amplitude(images[:1], looks[:1], acquisition.model)
        planes[2 + 2 * band] = local_amplitude(images[1:], looks[1:], acquisition.model)
        if acquisition.several_later:
            last = local_amplitude(images[-1:], looks[-1:], acquisition.model)
            planes[1 + 2 * bands + band] = last
        ratio[band] = window_ratio(images, looks, acquisition.window)
    return Features(planes, ratio)


def compared(planes: Float32, acquisition: Imaging, last_alone: bool) -> Float32:
    """The ``1 + 2 * bands`` planes to decide on, with all later dates or the last as "after"."""
    if not acquisition.several_later:
        return planes
    count = len(planes) - len(planes) // 3
    if not last_alone:
        return planes[:count]
    chosen = planes[:count].copy()
    chosen[2::2] = planes[count:]
    return chosen


def correlation_of(planes: Float32) -> Float32:
    """The mean correlation over the bands, ``(rows, cols)``."""
    correlation: Float32 = planes[0]
    return correlation


def reference_of(planes: Float32) -> Float32:
    """The first band's amplitude before the event, ``(rows, cols)``."""
    reference: Float32 = planes[1]
    return reference


def amplitudes_of(planes: Float32) -> list[tuple[Float32, Float32]]:
    """The amplitudes before and after, for each band."""
    return list(zip(planes[1::2], planes[2::2], strict=True))
