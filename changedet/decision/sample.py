"""The part of a scene that the decision is calibrated on."""

from collections.abc import Sequence
from dataclasses import dataclass

from changedet.arrays import Float32, Int8


@dataclass(frozen=True)
class Sample:
    """Feature planes, read at places that depend on the scene's shape alone.

    Attributes:
        pixels: ``(planes, n)``, a regular lattice over the whole scene. May hold NaN.
        stable: ``(n,)`` labels, 1 where the ground is known to be unchanged, or None.
        patches: Contiguous ``(planes, rows, cols)`` blocks, for spatial statistics.
    """

    pixels: Float32
    stable: Int8 | None
    patches: Sequence[Float32]
