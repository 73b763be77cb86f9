"""Fit the detector of correlation, and discount the falls of r that brightness explains."""

import math
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.detector import View
from changedet.detection.detector_fit import Ground, Quantity, fit_detector
from changedet.detection.scales import SCARCE, best_of, fit_broad
from changedet.detection.steps import STRICT
from changedet.detection.tuning import Tuning
from changedet.detection.unchanged import away_from, bulk, is_uneven
from changedet.estimators.smoothing import dilate

BROAD_DRIFT, DRIFT, DOUBTFUL_DRIFT = 0.25, 0.4, 0.85
"""Shares of its usual value that r may lose on unchanged ground."""

LEAST_SHARE = 0.002
"""Beside a larger change in brightness, fewer decorrelated pixels than this are taken for noise."""


@dataclass(frozen=True)
class Falls:
    """The search of a sample for falls of the correlation.

    Attributes:
        r: The correlation, ``(rows, cols)``.
        grain: The roughness of the log-ratio, which a true fall raises above ``least_grain``.
    """

    r: Float32
    grain: Float32
    least_grain: float
    ground: Ground
    window: int
    tuning: Tuning

    @property
    def rim(self) -> int:
        """A window that straddles the edge of a change in brightness loses its correlation too."""
        return self.window // 2 + 1

    def fit(self) -> View:
        """Fit with no regard to brightness."""
        return fit_detector(self.r, self._fall(self.r, DRIFT), self.ground, self.tuning)

    def widened(self, view: View, checked: bool) -> View:
        """Look for a faint, broad fall as well. If ``checked``, the grain must bear it out."""
        quiet = away_from(view.all_cores(), 8, self.ground.candidates)
        if view.detector.share >= SCARCE and is_uneven(self.r, quiet, self._footprint):
            return view
        broad = fit_broad(self.r, self._fall(self.r, DRIFT), self.ground, self.tuning)
        if broad is None or (checked and not self._roughened(self.decorrelated(broad))):
            return view
        return best_of(self.r, view, broad)

    def decorrelated(self, view: View) -> Bool:
        """The cores that the ground does not bar."""
        barred = self.ground.barred
        return view.all_cores() if barred is None else view.all_cores() & ~barred

    def reconcile(self, view: View, shifted: Bool) -> tuple[View, int]:
        """Revise a first fit, given the pixels that have ``shifted`` in brightness.

        Also returns how far from such pixels a fall is to be put down to them.
        """
        rim = 0 if _dominates(view, shifted) else self.rim
        unexplained = self.decorrelated(view) & ~dilate(shifted, rim)
        if not self._roughened(unexplained):
            return _silenced(view), rim
        if rim == 0 or not shifted.any():
            return view, rim
        view = self._fit_beside(shifted, unexplained)
        return view, rim + round(view.detector.coarse.sigma / 2)

    @property
    def _footprint(self) -> float:
        return self.window / math.sqrt(12)

    def _roughened(self, pixels: Bool) -> bool:
        return bulk(self.grain[pixels]).centre > self.least_grain

    def _fit_beside(self, shifted: Bool, decorrelated: Bool) -> View:
        """Fit again without the windows that a change in brightness has disturbed.

        Where that change is a good part of what was found, the event is one of brightness. If r
        is also uneven on unchanged ground, a fall must be nearly total, or a distinct mode.
        """
        rest = np.where(dilate(shifted, self.rim), np.float32(np.nan), self.r)
        minor = np.count_nonzero(decorrelated) < 4 * np.count_nonzero(shifted)
        quiet = away_from(decorrelated, 8, self.ground.candidates)
        doubtful = minor and is_uneven(rest, quiet, self._footprint)
        fall = self._fall(rest, DOUBTFUL_DRIFT if doubtful else DRIFT)
        view = fit_detector(rest, fall, self.ground, self.tuning).detector.view(self.r)
        return _silenced(view) if minor and view.detector.share < LEAST_SHARE else view

    def _fall(self, r: Float32, drift: float) -> Quantity:
        """A fall must stand out further than a shift does, since r scatters more as it falls."""
        usual = bulk(r[self.ground.candidates]).centre
        return Quantity(
            signs=(-1,),
            footprint=self._footprint,
            drift=max(drift * usual, 0.2),
            broad_drift=max(BROAD_DRIFT * usual, 0.1),
            smallest=0.1,
            excess=80,
            least_peak=lambda spread: _least_peak(usual, spread),
            clarity=1.7 * self.tuning.clarity,
            growth=8,
        )


def _least_peak(usual: float, spread: float) -> float:
    """A thin fall must stand out both in r and in Fisher's z = atanh(sqrt(r)).

    With few independent samples in a window, a high r has a narrow body and a long tail of falls.
    The noise of z is symmetric.
    """
    coherence = math.sqrt(min(max(usual, 0.01), 0.999))
    z = math.atanh(coherence) - STRICT * spread / (2 * coherence * (1 - coherence**2))
    return max(11 * spread, usual - math.tanh(max(z, 0)) ** 2)


def without_peaks(view: View) -> View:
    """Cores only where a fall is beyond doubt under the wider smoothing. No peak can reach 1."""
    detector = view.detector
    core = max(BROAD_DRIFT * detector.centre, 2 * STRICT * detector.coarse.spread)
    sides = tuple(replace(side, core=min(side.core, core), peak=1.0) for side in detector.sides)
    return replace(view, detector=replace(detector, sides=sides))


def _dominates(view: View, shifted: Bool) -> bool:
    """Whether r is all but lost over far more ground than changed in brightness.

    Then the changes of brightness are a by-product: bright points that moved or vanished.
    """
    (side,) = view.detector.sides
    wide = np.count_nonzero(view.cores(side)) > 3 * np.count_nonzero(shifted)
    return bool(wide) and side.step > 0.75 * view.detector.centre


def _silenced(view: View) -> View:
    return replace(view, detector=replace(view.detector, sides=()))
