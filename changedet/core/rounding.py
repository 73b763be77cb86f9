"""Round away the bits of a float map that hold only noise, which halves its file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32

CORRELATION_STEP = 2.0**-12
DECIBEL_STEP = 2.0**-7
SCORE_STEP = 2.0**-7


def rounded(values: NDArray[Any], step: float) -> Float32:
    """The nearest multiples of ``step``, a power of two, so that their low bits are zero.

    >>> rounded(np.array([0.3, -0.01, np.nan]), 0.25)
    array([0.25, 0.  ,  nan], dtype=float32)
    """
    multiples: Float32 = np.multiply(values, 1 / step, dtype=np.float32)
    np.rint(multiples, out=multiples)
    multiples *= np.float32(step)
    multiples += np.float32(0)  # Turns -0 into 0.
    return multiples
