"""A scene reduced to the size of a picture, gathered while its tiles pass.

Each square of ``step`` pixels becomes one. Maps and masks give the pixel at its centre, so their
values and histograms stay true. Dates give the mean of a few pixels, which calms the speckle.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32, Int8, UInt8
from changedet.core.geometry import Box, Shape
from changedet.core.lattice import Lattice
from changedet.detection.alerts.record import Records

PICTURE_SIDE = 1000
PICTURED_DATES = 3
_SAMPLES_A_SIDE = 3

PreviewTile = dict[str, tuple[Box, NDArray[Any]]]
"""Reduced layers by name, each with its place in the preview."""


@dataclass(frozen=True, eq=False)
class Preview:
    """Reduced ``(rows, cols)`` maps, with the values and nodata of the full ones.

    Attributes:
        shape: Rows and columns of the full scene.
        amplitude: ``(dates, rows, cols)``: the root of the power or counts of the first dates.
        is_coherence: Whether ``amplitude`` holds two maps of coherence instead.
    """

    shape: Shape
    amplitude: Float32
    correlation: Float32 | None = None
    score: Float32 | None = None
    change: UInt8 | None = None
    kind: UInt8 | None = None
    truth: Int8 | None = None
    ratio: Float32 | None = None
    coherence: Float32 | None = None
    polarimetry: Float32 | None = None
    is_coherence: bool = False


def reduce_tile(shape: Shape, box: Box, **layers: NDArray[Any] | None) -> PreviewTile:
    """Reduce some layers of one tile, with no halo, of a scene of ``shape``.

    ``images`` is ``(dates, rows, cols)`` in power or counts. The others are ``(rows, cols)`` and
    are named as in `Preview`. Different passes over the scene may give different layers.
    """
    pieces = {}
    for name, layer in layers.items():
        if layer is None:
            continue
        if name == "images":
            pieces[name] = _sums(shape, box, layer)
        else:
            pieces[name] = Lattice(shape, step_for(shape)).pick(box, layer)
    return pieces


class PreviewBuilder:
    """Puts the pieces together. The result does not depend on the tiling.

    >>> shape, box = (2000, 10), Box(0, 0, 2000, 10)
    >>> builder = PreviewBuilder(shape)
    >>> builder.add(reduce_tile(shape, box, images=np.full((2, *shape), 9, np.float32)))
    >>> builder.add(reduce_tile(shape, box, correlation=np.ones(shape, np.float32)))
    >>> preview = builder.finish()
    >>> preview.amplitude.shape, float(preview.amplitude.mean())
    ((2, 1000, 5), 3.0)
    """

    def __init__(self, shape: Shape, is_coherence: bool = False) -> None:
        self._shape, self._is_coherence = shape, is_coherence
        self._layers: dict[str, NDArray[Any]] = {}

    def add(self, pieces: PreviewTile) -> None:
        """Add the result of `reduce_tile`, once for each layer of each tile."""
        reduced = Lattice(self._shape, step_for(self._shape)).shape
        for name, (place, piece) in pieces.items():
            if name not in self._layers:
                self._layers[name] = np.zeros(piece.shape[:-2] + reduced, piece.dtype)
            self._layers[name][place.index] += piece

    def finish(self) -> Preview:
        maps: dict[str, Any] = {**self._layers, "is_coherence": self._is_coherence}
        sums = maps.pop("images")
        amplitude = sums[:-1] / np.where(sums[-1] > 0, sums[-1], np.nan)
        return Preview(self._shape, amplitude.astype(np.float32), **maps)


def step_for(shape: Shape) -> int:
    """How many pixels of a scene lie along the side of one pixel of its preview."""
    return math.ceil(max(shape) / PICTURE_SIDE)


def _sums(shape: Shape, box: Box, images: Float32) -> tuple[Box, NDArray[Any]]:
    """Sums of sampled amplitudes for each date, and then the number of samples."""
    step = step_for(shape)
    offsets = range(0, step, math.ceil(step / _SAMPLES_A_SIDE))
    place = Box(box.top // step, box.left // step, -(-box.bottom // step), -(-box.right // step))
    dates = images[:PICTURED_DATES]
    # So few float32 values add up exactly in float64, and so in any order.
    sums = np.zeros((len(dates) + 1, *place.shape))
    for down, across in itertools.product(offsets, repeat=2):
        samples = dates[:, (down - box.top) % step :: step, (across - box.left) % step :: step]
        top, left = int(down < box.top % step), int(across < box.left % step)
        part = sums[:, top : top + samples.shape[1], left : left + samples.shape[2]]
        samples = np.sqrt(samples)
        valid = samples >= 0
        np.add(part[:-1], samples, out=part[:-1], where=valid)
        part[-1] += valid[0]
    return place, sums


@dataclass(frozen=True, eq=False)
class AlertPreview:
    """Reduced ``(rows, cols)`` maps of a watch.

    Attributes:
        shape: Rows and columns of the full scene.
        usual_db: The usual level of the backscatter.
        records: The alerts of each pixel, whose dates are numbers from 1.
        times: The time of each of those dates.
    """

    shape: Shape
    usual_db: Float32
    records: Records
    times: Sequence[datetime]
