"""Change that the usual fit misses because it is of another scale: faint and broad, or thin."""

from dataclasses import replace

import numpy as np

from changedet.core.arrays import Float32
from changedet.detection.detector import Side, View
from changedet.detection.detector_fit import WIDEST_CORE, Fit, Ground, Quantity
from changedet.detection.tuning import Tuning
from changedet.estimators.smoothing import dilate

SCARCE = 0.002
"""Where cores are a smaller share of the sample than this, other scales are tried as well."""

NARROWEST_CORE = 1.1

BROAD_CORE, BROAD_EXCESS = 0.5, 8
"""The widest smoothing flattens a region more, and leaves any field's noise nearly normal."""

VAST = 1 / 8
"""On uneven ground, a broad change within the drift needs this share of the scene for its cores."""

MARGIN = 1.2
"""How many times more another scale must explain than the usual one, to replace it."""


def fit_broad(field: Float32, quantity: Quantity, ground: Ground, tuning: Tuning) -> View | None:
    """Fit with cores under the widest smoothing, which shrinks both the speckle and the drift."""
    wide = replace(quantity, drift=quantity.broad_drift, excess=BROAD_EXCESS)
    if ground.barred is not None:
        ground = replace(ground, barred=dilate(ground.barred, round(WIDEST_CORE)))
    fit = Fit(field, wide, ground, replace(tuning, core=BROAD_CORE), WIDEST_CORE)
    view = fit.refined()
    if not any(_is_broad(side, quantity.drift, fit.uneven) for side in view.detector.sides):
        return None
    # Peaks are not widely smoothed, so they drift as far as ever.
    sides = (replace(side, peak=max(side.peak, quantity.drift)) for side in view.detector.sides)
    return replace(view, detector=replace(view.detector, sides=tuple(sides)))


def fit_thin(field: Float32, quantity: Quantity, ground: Ground, tuning: Tuning) -> View | None:
    """Fit with cores that are hardly smoothed. Only on steady ground are these not just noise."""
    fit = Fit(field, quantity, ground, tuning, NARROWEST_CORE)
    view = None if fit.uneven else fit.refined()
    return view if view and view.detector.share >= SCARCE else None


def best_of(field: Float32, usual: View, *others: View | None) -> View:
    """The view whose regions explain most of the field."""
    views = [view for view in others if view is not None]
    if not views:
        return usual
    gains = [MARGIN * _explained(field, usual), *(_explained(field, view) for view in views)]
    return [usual, *views][int(np.argmax(gains))]


def _is_broad(side: Side, drift: float, uneven: bool) -> bool:
    """Whether a side's cores are neither a few bright points nor the wandering of the ground."""
    if side.step > 2 * drift:
        return side.share >= SCARCE
    return side.share >= VAST if uneven and side.step < drift else side.share > 0


def _explained(field: Float32, view: View) -> float:
    """What the field's sum of squares loses if the regions of each sign get their own mean."""
    changed = view.regions(beta=1.0)
    parts = (field[changed & (sign * view.fine > 0)] - view.detector.centre for sign in (1, -1))
    return sum(float(part.sum()) ** 2 / part.size for part in parts if part.size)
