"""``--coregister``: line a date up with its track's usual level, since no old file need exist."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Complex64, Float32
from changedet.core.geometry import Box, Shape
from changedet.core.stack import Stack
from changedet.estimators.registration.check import check_registration
from changedet.workflows.monitor.pixels import Pixels
from changedet.workflows.monitor.state import State, Track


def coregistered(stack: Stack, state: State, track: Track) -> Stack:
    """A stack of one date, less its shift."""
    band = next(track.bands.index(name) for name in stack.bands if name in track.bands)
    pixels = Pixels(state.folder, stack.grid.shape)
    usual = _UsualLayer(pixels, state.tracks.index(track), len(track.bands), band)
    layers = tuple((usual, layer) for (layer,) in stack.layers)
    pair = replace(stack, layers=layers, acquisitions=stack.acquisitions * 2)
    return check_registration(pair, coregister=True).select([1])


@dataclass(frozen=True)
class _UsualLayer:
    pixels: Pixels
    track: int
    bands: int
    band: int
    units: str = "power"
    is_complex: bool = False
    files: tuple[Path, ...] = ()
    block_shape: Shape = (1, 1)

    def read_power(self, box: Box, out: Float32) -> bool:
        out[...] = 10 ** (self.pixels.usual(self.track, self.bands, box)[self.band] / 10)
        return bool(np.isnan(out).any())

    def read_complex(self, box: Box) -> Complex64:
        raise TypeError("a baseline has no phase")

    def describe(self) -> dict[str, Any]:
        return {"file": "the baseline", "band": 1}
