"""The options of ``sample``. It imports nothing slow."""

from dataclasses import dataclass

from changedet.core.options import OptionSet, option
from changedet.core.parsing import whole

MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class PointOptions(OptionSet):
    n: int = option(
        300,
        "Sample",
        whole(lambda n: 4 <= n <= MOST_POINTS, f"a whole number from 4 to {MOST_POINTS:,}"),
        "The number of points.",
        "N",
        short="-n",
    )
    seed: int = option(
        0,
        "Sample",
        whole(lambda seed: seed >= 0, "a whole number of at least 0"),
        "The same seed draws the same points from the same map.",
        "N",
    )
