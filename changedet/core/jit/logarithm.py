"""A logarithm for kernels. numba's own calls the C library, which stops a loop from vectorising."""

import math

import numpy as np

from changedet.core.jit.decorators import inlined

_ROOT_OF_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_MANTISSA_BITS = 23


@inlined
def log(value: np.float32) -> np.float32:
    """The natural logarithm of a positive float32, to its last bit or two. NaN stays NaN.

    With ``value = 2**n * m`` and ``m`` near 1, it is ``n log 2 + 2 artanh((m - 1) / (m + 1))``.
    Zero reads as about -88, and infinity as NaN.
    """
    bits = np.float32(value).view(np.int32)
    n = np.int32(np.int32(bits - _ROOT_OF_HALF) >> _MANTISSA_BITS)
    m = np.int32(bits - (n << _MANTISSA_BITS)).view(np.float32)
    x = (m - np.float32(1)) / (m + np.float32(1))
    square = x * x
    series = np.float32(2 / 3) + square * (np.float32(2 / 5) + square * np.float32(2 / 7))
    result = np.float32(n) * np.float32(math.log(2)) + x * (np.float32(2) + square * series)
    return np.float32(result + (value - value))
