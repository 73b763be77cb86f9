"""The options of ``fit``, a set for each model. It imports nothing slow."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from changedet.core.limits import MAX_FITTED_LOOKS, MAX_VARIOGRAM_DISTANCE, MIN_LOOKS
from changedet.core.options import OptionSet, option
from changedet.core.parsing import FLAG, MASK, POSITIVE, PROBABILITY, between, number, several, word

_WEIGHTS = several(number(lambda w: 0 <= w < math.inf, "numbers from 0 up, as in 1,0.5,0.25"))
_VARIANCE = number(lambda variance: 0 < variance < math.inf, "a positive variance")


@dataclass(frozen=True, eq=False)
class SampleOptions(OptionSet):
    """Which values of a raster or a table make the sample. Every model takes these."""

    mask: Any = option(
        None, "Input", MASK, "Fit only where this raster is 1, or within these polygons.", "MASK"
    )
    header: bool | None = option(
        None, "Input", FLAG, "Whether a CSV file's first row holds labels.", shown="from the cells"
    )
    row_names: bool | None = option(
        None, "Input", FLAG, "Whether its first column does.", shown="from the cells"
    )


@dataclass(frozen=True, eq=False)
class SeriesOptions(SampleOptions):
    looks: float | Literal["auto"] = option(
        "auto",
        "Model",
        word("auto", otherwise=between(MIN_LOOKS, MAX_FITTED_LOOKS)),
        "Fitted, or held at this.",
        "auto|NUMBER",
    )
    max_lag: int | None = option(
        None, "Model", POSITIVE, "Use pairs up to so many dates apart.", "N", "all"
    )
    weights: tuple[float, ...] | None = option(
        None,
        "Model",
        _WEIGHTS,
        "The weights of the pairs at the lags 1, 2, ...; later lags get none.",
        "W1,W2,...",
        "equal",
    )


@dataclass(frozen=True, eq=False)
class PottsOptions(SampleOptions):
    windows: Literal["pixels", "pairs"] = option(
        "pixels", "Model", word("pixels", "pairs"), "Single pixels, or horizontal pairs."
    )


@dataclass(frozen=True, eq=False)
class IntervalOptions(SampleOptions):
    """Those of the Markov field, and of any other model that gives intervals."""

    level: float = option(0.95, "Model", PROBABILITY, "The probability inside an interval.", "P")


@dataclass(frozen=True, eq=False)
class SinarOptions(SampleOptions):
    method: Literal["cml", "yule-walker"] = option(
        "cml", "Model", word("cml", "yule-walker"), "Conditional likelihood, or moments."
    )
    diagonal: bool = option(True, "Model", FLAG, "Include the pixel above and left.")


@dataclass(frozen=True, eq=False)
class VariogramOptions(IntervalOptions):
    sill: float | None = option(
        None, "Model", _VARIANCE, "The field's variance.", "NUMBER", "from the sample"
    )
    max_distance: float | None = option(
        None,
        "Model",
        between(1, MAX_VARIOGRAM_DISTANCE),
        "The largest distance to fit.",
        "PIXELS",
        "15, or half the diagonal",
    )
