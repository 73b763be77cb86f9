"""What holds for all the ground around each cell on one date: its weather, floor and speckle.

``survey`` reduces a date and its usual level to cells. Their ``offset_histograms`` add up over the
scene to give each band's offset, and ``conditions_of`` then maps what is local.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64
from changedet.core.geometry import Box
from changedet.detection import common_mode
from changedet.detection.cells import CELL, Maps, broad_mean, cell_means, nearby_mean, summarise
from changedet.detection.common_mode import Offset
from changedet.detection.parameters import TRACKING_SMOOTHING, Parameters
from changedet.estimators.ratio import mean_of_valid
from changedet.estimators.smoothing import local_mean


class Conditions(NamedTuple):
    """Of one date, in a box of cells.

    Attributes:
        gain: ``(bands, 1, 1)``, the dB that calibration has added.
        weather: ``(bands, cell rows, cell cols)``, the rest of the common mode.
        floor: ``(bands, cell rows, cell cols)``, the noise floor in the level's dB.
        variance: ``(cell rows, cell cols)``, that of the speckle in the smoothed brightness.
        calibrated: Whether the values are backscatter, so that water can be told by its level.
    """

    gain: Float32
    weather: Float32
    floor: Float32
    variance: Float32
    calibrated: bool

    def cropped(self, cells: Box) -> "Conditions":
        """The part in a box, which is counted within these cells."""
        part = cells.index
        return self._replace(
            weather=self.weather[part], floor=self.floor[part], variance=self.variance[part]
        )


def gains_of(offsets: Sequence[Offset]) -> Float32:
    """``(bands, 1, 1)`` dB."""
    return np.array([offset.gain for offset in offsets], np.float32)[:, None, None]


def survey(decibels: Float32, level: Float32) -> dict[str, Float32]:
    """Reduce a date and its usual level, both ``(bands, rows, cols)`` dB, to maps by cell.

    Returns:
        For each band the mean ``level``, the mean ``residual`` of the date from it, and the
        smoothed residual at the cell's ``corner``. For their mean, the ``variance`` of the smoothed
        residual within the cell, and the share of pixels that are ``valid``.
    """
    residual = decibels - level
    smoothed = [local_mean(band, TRACKING_SMOOTHING) for band in residual]
    brightness = summarise(mean_of_valid(smoothed))
    return {
        "level": cell_means(level),
        "residual": cell_means(residual),
        "corner": np.stack([band[::CELL, ::CELL] for band in smoothed]),
        "variance": np.maximum(brightness.power - brightness.mean**2, 0),
        "valid": brightness.valid,
    }


def offset_histograms(
    cells: Maps, inner: Box, calibrated: bool, parameters: Parameters
) -> dict[str, Float64]:
    """``(bands, bins)`` histograms of the residuals, ``by_cell`` and ``by_pixel``.

    Args:
        cells: The maps of ``survey``. With the share of ``stable`` ground, only that counts, and
            its area in cells is given under that name.
        inner: The cells to count. The others are their margin.
        calibrated: Whether the values are backscatter.
        parameters: The engine's constants.
    """
    usable = np.minimum(cells["valid"], cells.get("stable", 1))
    by_cell, by_pixel = [], []
    for band, (level, residual) in enumerate(zip(cells["level"], cells["residual"], strict=True)):
        has_signal = _has_signal(level, calibrated, parameters)
        has_signal |= _has_signal(level + residual, calibrated, parameters)
        weights = (usable * has_signal)[inner.index]
        smoothed = broad_mean(np.where(has_signal, residual, np.nan))
        by_cell.append(common_mode.histogram(smoothed[inner.index], weights))
        by_pixel.append(common_mode.histogram(cells["corner"][band][inner.index], weights))
    counts = {"by_cell": np.stack(by_cell), "by_pixel": np.stack(by_pixel)}
    if "stable" in cells:
        counts["stable"] = usable[inner.index].sum(dtype=np.float64)[None]
    return counts


def conditions_of(
    cells: Maps, offsets: Sequence[Offset], calibrated: bool, parameters: Parameters
) -> Conditions:
    """From the maps of ``survey``, the baseline's ``season``, and each band's offset.

    Where ``stable`` ground has set the offsets, there is no local weather.
    """
    gains = gains_of(offsets)
    residuals = cells["residual"] - gains
    brighter = cells["level"] + np.fmax(residuals, 0)
    floor = np.stack([common_mode.noise_floor(band, calibrated, parameters) for band in brighter])
    weights = cells["valid"] * (brighter > floor + parameters.least_signal_db)

    weather = np.zeros_like(floor)
    if "stable" not in cells:
        darkest = np.fmin.reduce(cells["level"])
        for band, offset in enumerate(offsets):
            weather[band] = common_mode.local_weather(
                residuals[band], weights[band], darkest, cells["season"][band], offset, parameters
            )

    # A geometric mean, since the edge of a change gives a cell a large variance. A cell's own mean
    # takes a share of the variance with it.
    logarithm = np.log(cells["variance"] + np.float32(1e-3))
    typical = np.exp(nearby_mean(logarithm, weights.max(axis=0), parameters.change_radius))
    return Conditions(gains, weather, floor, 2 * typical, calibrated)


def _has_signal(decibels: Float32, calibrated: bool, parameters: Parameters) -> Bool:
    floor = common_mode.noise_floor(decibels, calibrated, parameters)
    return np.asarray(decibels > floor + parameters.least_signal_db)
