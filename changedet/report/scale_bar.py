"""The length of a picture's scale bar."""

import math
from collections.abc import Mapping
from typing import Any


def pixel_width(summary: Mapping[str, Any]) -> float | None:
    """Metres on the ground across one pixel of a run's scene, if that is known."""
    size = summary["scene"]["grid"].get("pixel_size_m")
    return float(size[1]) if size else None


def scale_bar(columns: int, pixel_width_m: float | None) -> tuple[float, str]:
    """A round length of at most 40% of a scene's width: its share of the width, and its label.

    >>> scale_bar(100, 10), scale_bar(25_000, 10), scale_bar(300, None)
    ((0.2, '200 m'), (0.4, '100 km'), (0.3333333333333333, '100 pixels'))
    """
    width = columns * (pixel_width_m or 1)
    most = 0.4 * width if pixel_width_m else max(0.4 * width, 1)
    decade = 10.0 ** math.floor(math.log10(most))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most)
    if not pixel_width_m:
        return length / width, f"{length:,.0f} pixel{'s' * (length > 1)}"
    return length / width, f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
