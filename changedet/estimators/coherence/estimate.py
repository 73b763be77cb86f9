"""The sample coherence of every window of an array.

    gamma = |sum a conj(b) exp(-2 pi i f.x)| / sqrt(sum |a|^2  sum |b|^2)

The sums run over the window's valid pixels x, a is the first date and b a later one, and f is the
local fringe frequency. With several later dates, their coherences with the first are averaged.

For Gaussian speckle the correlation of the intensities is r = gamma^2. The estimate is biased
upward: N independent pixels of incoherent ground give about sqrt(pi / 4N). See Touzi, Lopes,
Bruniquel and Vachon, Coherence estimation for SAR imagery, IEEE TGRS 37, 135-149, 1999.
"""

import cmath
import math

import numpy as np

from changedet.core.arrays import Complex64, Float32, Float64
from changedet.core.jit.decorators import inlined, kernel
from changedet.estimators.coherence.fringes import MARGIN, fringe_frequency
from changedet.estimators.method import FRINGE_CELL, MIN_PIXELS
from changedet.estimators.smoothing import weighted_sums


def coherence(images: Complex64, window: int, origin: tuple[int, int] = (0, 0)) -> Float32:
    """The coherence of the first date with the later ones, in the window of each pixel.

    Args:
        images: ``(dates, rows, cols)`` complex samples, with NaN where invalid.
        window: The window's side in pixels, an odd number.
        origin: The row and column of the first pixel in the scene. With it, a pixel that lies
            ``Method.halo`` inside a tile has the same value as in the whole scene.

    Returns:
        ``(rows, cols)`` from 0 to 1, with NaN where the pixel is invalid or its window has fewer
        than 4 valid pixels.

    >>> fringes = np.exp(2j * np.pi * 0.2 * np.arange(40)) * np.ones((40, 1))
    >>> print(coherence(np.array([fringes, fringes**2], np.complex64), 5)[20, 20].round(4))
    1.0
    """
    total, pairs = np.zeros((2, *images.shape[1:]), np.float32)
    for later in images[1:]:
        gamma = _pair_coherence(images[0], later, window, origin)
        pairs += gamma >= 0
        total += np.fmax(gamma, 0)
    with np.errstate(invalid="ignore"):
        return np.asarray(total / pairs)


def _pair_coherence(a: Complex64, b: Complex64, window: int, origin: tuple[int, int]) -> Float32:
    # Whole cells of the scene's own lattice, and a margin for the patches and the windows.
    top, left = origin[0] % FRINGE_CELL, origin[1] % FRINGE_CELL
    rows = math.ceil((top + a.shape[0]) / FRINGE_CELL) * FRINGE_CELL
    columns = math.ceil((left + a.shape[1]) / FRINGE_CELL) * FRINGE_CELL
    margin = max(MARGIN, window // 2)
    product = np.zeros((2, rows + 2 * margin, columns + 2 * margin), np.float32)
    powers = np.empty((2, *a.shape), np.float32)
    a, b = np.ascontiguousarray(a), np.ascontiguousarray(b)
    _interfere(a, b, product, top + margin, left + margin, powers)

    sums = np.zeros((2, rows, columns), np.float32)
    taps = np.empty((2, window, 2, columns), np.float32)
    lines = np.empty((2, FRINGE_CELL + window - 1, columns), np.float32)
    across = slice(margin - MARGIN, margin + columns + MARGIN)
    for row in range(0, rows, FRINGE_CELL):
        down = slice(row + margin - MARGIN, row + margin + FRINGE_CELL + MARGIN)
        patches = product[:, down, across]
        _sum_cells(product, row, fringe_frequency(patches), taps, lines, sums)

    box = np.ones(window, np.float32)
    (first, size), (second, _) = (weighted_sums(power, box) for power in powers)
    real, imaginary = sums[:, top : top + a.shape[0], left : left + a.shape[1]]
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(first) * np.sqrt(second)
        gamma = np.minimum(np.sqrt((real / scale) ** 2 + (imaginary / scale) ** 2), 1)
    return np.where(size >= MIN_PIXELS, gamma, np.float32(np.nan))


@kernel
def _interfere(
    a: Complex64, b: Complex64, product: Float32, top: int, left: int, powers: Float32
) -> None:
    """Put a conj(b) into ``product`` from (top, left). Where invalid: 0, and powers of NaN."""
    for row in range(len(a)):
        real, imaginary = product[0, top + row, left:], product[1, top + row, left:]
        for column in range(a.shape[1]):
            x, y = a[row, column], b[row, column]
            first, second = x.real * x.real + x.imag * x.imag, y.real * y.real + y.imag * y.imag
            valid = math.isfinite(first + second)
            real[column] = x.real * y.real + x.imag * y.imag if valid else np.float32(0)
            imaginary[column] = x.imag * y.real - x.real * y.imag if valid else np.float32(0)
            powers[0, row, column] = first if valid else np.float32(math.nan)
            powers[1, row, column] = second if valid else np.float32(math.nan)


@kernel
def _sum_cells(
    product: Float32, top: int, frequency: Float64, taps: Float32, lines: Float32, sums: Float32
) -> None:
    """The window sums of one row of cells: along the rows into ``lines``, then down the columns.

    Each pixel's taps turn the phase back at the frequency of its own cell.
    """
    window = taps.shape[1]
    corner = (product.shape[2] - sums.shape[2]) // 2 - window // 2
    for cell in range(len(frequency)):
        for axis in range(2):
            step, tap = cmath.exp(-2j * math.pi * frequency[cell, axis]), 1 + 0j
            for lag in range(window):
                for column in range(cell * FRINGE_CELL, (cell + 1) * FRINGE_CELL):
                    taps[axis, lag, 0, column], taps[axis, lag, 1, column] = tap.real, tap.imag
                tap *= step
    for line in range(lines.shape[1]):
        row = top + corner + line
        for column in range(lines.shape[2]):
            lines[0, line, column] = lines[1, line, column] = 0
        for lag in range(window):
            _add_product(product, row, corner + lag, taps[1, lag], lines, line)
    for row in range(FRINGE_CELL):
        for lag in range(window):
            _add_product(lines, row + lag, 0, taps[0, lag], sums, top + row)


@inlined
def _add_product(
    values: Float32, row: int, left: int, taps: Float32, total: Float32, into: int
) -> None:
    """Complex numbers are split along the first axis, so that the loop vectorises."""
    x, y = values[0, row, left:], values[1, row, left:]
    cosine, sine, real, imaginary = taps[0], taps[1], total[0, into], total[1, into]
    for column in range(len(real)):
        real[column] += x[column] * cosine[column] - y[column] * sine[column]
        imaginary[column] += x[column] * sine[column] + y[column] * cosine[column]
