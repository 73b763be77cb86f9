"""The local frequency of an interferogram's fringes.

It is the peak k of the Fourier transform X of a patch, moved between the bins along each axis to

    k + Re((X[k-1] - X[k+1]) / (2 X[k] - X[k-1] - X[k+1]))

(Jacobsen and Kootsookos, IEEE Signal Processing Magazine 24(3), 2007).

Only the phase is transformed, so that a bright target counts as one pixel. A peak that noise could
have made is ignored: following it would raise the coherence of incoherent ground.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from changedet.core.arrays import Complex64, Float32, Float64
from changedet.core.jit.decorators import inlined, kernel
from changedet.estimators.method import FRINGE_CELL, FRINGE_PATCH

MARGIN = (FRINGE_PATCH - FRINGE_CELL) // 2

FALSE_PEAKS = 0.01
"""The share of patches of white noise in which fringes are found."""

# In white noise the power of each bin is exponential.
_LEAST_PEAK = math.log(FRINGE_PATCH**2 / FALSE_PEAKS)


def fringe_frequency(interferogram: Float32) -> Float64:
    """Cycles per pixel down and across, (cells, 2), for one row of cells.

    ``interferogram`` is (2, rows, columns): the real and imaginary parts of those cells and of
    ``MARGIN`` pixels around them, with 0 where invalid.
    """
    phasors = np.empty(interferogram.shape[1:], np.complex64)
    _normalise(interferogram, phasors.view(np.float32))
    # Patches overlap, and share the transforms of their columns.
    columns = np.fft.fft(phasors, axis=0, norm="ortho")
    patches = sliding_window_view(columns, FRINGE_PATCH, axis=1)[:, ::FRINGE_CELL]
    spectra = np.fft.fft(patches.transpose(1, 0, 2), norm="ortho")
    frequency = np.zeros((len(spectra), 2))
    _find_peaks(np.ascontiguousarray(spectra, np.complex64), frequency)
    return frequency


@kernel
def _normalise(interferogram: Float32, phasors: Float32) -> None:
    for row in range(len(phasors)):
        real, imaginary, out = interferogram[0, row], interferogram[1, row], phasors[row]
        for column in range(len(real)):
            x, y = np.float64(real[column]), np.float64(imaginary[column])
            scale = 1.0 / math.sqrt(x * x + y * y + 1e-300)
            out[2 * column], out[2 * column + 1] = x * scale, y * scale


@kernel
def _find_peaks(spectra: Complex64, frequency: Float64) -> None:
    for cell in range(len(spectra)):
        spectrum = spectra[cell]
        total = peak = np.float32(0)
        down = across = 0
        for row in range(FRINGE_PATCH):
            for column in range(FRINGE_PATCH):
                value = spectrum[row, column]
                power = value.real * value.real + value.imag * value.imag
                total += power
                if power > peak:
                    peak, down, across = power, row, column
        if peak > _LEAST_PEAK * total / FRINGE_PATCH**2:
            frequency[cell, 0] = _between_bins(spectrum[:, across], down)
            frequency[cell, 1] = _between_bins(spectrum[down], across)


@inlined
def _between_bins(line: Complex64, peak: int) -> float:
    before, after = line[peak - 1], line[(peak + 1) % len(line)]
    bend = 2 * line[peak] - before - after
    shift = ((before - after) * bend.conjugate()).real / (abs(bend) ** 2 + 1e-30)
    return float((peak + min(max(shift, -0.5), 0.5)) / len(line))
