"""What the first pass keeps of each pixel for the decision."""

from dataclasses import dataclass

import numpy as np

from changedet.arrays import Float32, Model


@dataclass(frozen=True)
class Acquisition:
    """What is known of the images before any pixel is compared."""

    model: Model
    looks: float
    date_looks: tuple[float, ...]
    window: int


@dataclass(frozen=True)
class Features:
    """``planes`` is ``(F, rows, cols)``; ``ratio`` is ``(bands, rows, cols)`` in dB."""

    planes: Float32
    ratio: Float32


def feature_halo(acquisition: Acquisition) -> int:
    """The margin that ``extract_features`` needs around a tile."""
    return acquisition.window // 2


def extract_features(stack: Float32, correlation: Float32, acquisition: Acquisition) -> Features:
    """Reduce a stack ``(bands, dates, rows, cols)`` to the planes that ``decide`` reads."""
    from scipy.ndimage import correlate

    box = np.ones((1, acquisition.window, acquisition.window))
    before = correlate(np.nan_to_num(stack[:, 0]), box, mode="constant")
    after = correlate(np.nan_to_num(stack[:, 1:].mean(axis=1)), box, mode="constant")
    ratio = (10 * (np.log10(after + 1e-20) - np.log10(before + 1e-20))).astype(np.float32)
    ratio[np.isnan(stack[:, 0])] = np.nan
    return Features(np.concatenate([ratio, correlation]), ratio)
