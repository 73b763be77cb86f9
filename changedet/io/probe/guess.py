"""Guess the units from the values alone. Images and tables share this one guesser."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from changedet.io.options import Units
from changedet.io.probe.speckle import Ratio, Speckle

MOST_DECIBELS = 130
SMALL_MEAN = 20
LARGE_MEAN = 200
MOST_COUNTS = 65_535
# Between the log shapes of power (-1) and amplitude (-2). Texture moves both towards 0.
AMPLITUDE_SHAPE = -1.35
TEXTURED_SHAPE = -0.6
# Between the tails of power (2) and amplitude (1.2). Texture lengthens both.
AMPLITUDE_TAIL = 1.65
STRAY_NEGATIVES = 1e-4
# The deviation of log power at ten looks, and a median power (-7.5 dB) that few scenes reach.
TEN_LOOKS = 0.32
FIVE_LOOKS = 0.47
BRIGHT_LAND = 0.18
# A median power (-5.7 dB) that only a city reaches.
CITY = 0.27
# As an amplitude this is -40 dB, which is below any radar's noise.
FAINT = 0.01
UNKNOWN = "linear values, which may be power or amplitude"
STRETCHED = "dB stretched for display, it seems"
LIKE_THE_OTHERS = "values like those of the other dates"


@dataclass(frozen=True)
class UnitsChoice:
    """A value times ``scale``, plus ``offset``, is in these ``units``."""

    units: Units | Literal["unknown"]
    reason: str
    basis: Literal["option", "type", "tag", "earlier", "values"] = "values"
    sure: bool = True
    scale: float = 1.0
    offset: float = 0.0

    @property
    def is_stretched(self) -> bool:
        """Whether 0 stands for the low end of a range of dB."""
        return self.reason in (STRETCHED, "--db-range")


def guess_units(
    speckles: Sequence[Speckle], stated: Sequence[UnitsChoice | None]
) -> list[UnitsChoice]:
    """A choice for each date. Dates that look alike get one guess, so noise cannot split them."""
    choices = [known or guess_alone(each) for known, each in zip(stated, speckles, strict=True)]
    groups: list[list[int]] = []
    for at in sorted(range(len(speckles)), key=lambda at: not speckles[at].count):
        group = next((g for g in groups if _are_alike(speckles[at], speckles[g[0]])), [])
        groups += [] if group else [group]
        group.append(at)
    typical = [speckles[group[0]] for group in groups]
    joint = [_joint([speckles[at] for at in g], [choices[at] for at in g]) for g in groups]
    for group, speckle, choice in zip(groups, typical, joint, strict=True):
        others = [pair for pair in zip(typical, joint, strict=True) if pair[0] is not speckle]
        choice = _beside_others(choice, speckle, others)
        for at in group:
            choices[at] = stated[at] or choice
    return choices


def guess_jointly(speckles: Sequence[Speckle]) -> UnitsChoice:
    """One choice for dates that are known to share their units, as a table's columns do."""
    dates = sorted(speckles, key=lambda speckle: (not speckle.count, speckle.whole))
    dates = [date for date in dates if date.whole == dates[0].whole]
    return _joint(dates, [guess_alone(date) for date in dates])


def guess_alone(speckle: Speckle) -> UnitsChoice:
    """From one date."""
    if not speckle.count:
        return UnitsChoice("counts" if "int" in speckle.dtype else "power", "no value but zero")
    if speckle.negative > 0.5 and speckle.median < -0.5:
        return in_decibels(UnitsChoice("db", "mostly negative values"), speckle)
    if speckle.whole and speckle.negative > 0.05 and speckle.skewness.is_below(0):
        return in_decibels(UnitsChoice("db", "the range and the speckle of decibels"), speckle)
    if _is_stretched(speckle):
        return UnitsChoice("amplitude", STRETCHED, sure=False)
    if speckle.whole and not speckle.negative and speckle.high <= MOST_COUNTS:
        return _guess_whole(speckle)
    if _is_like_decibels(speckle):
        return UnitsChoice("db", "the range and the speckle of decibels")
    return _guess_linear([speckle])


def in_decibels(choice: UnitsChoice, speckle: Speckle) -> UnitsChoice:
    """Decibels are packed into integers as tenths or hundredths, often with no tag to say so.

    Speckle spreads them by at most 6 dB, and calibrated ground is never below -50 dB.
    """
    factor = 1
    while factor < 1000 and (
        speckle.deviation > 12 * factor
        or abs(speckle.median) > MOST_DECIBELS * factor
        or (speckle.whole and speckle.median < -50 * factor and speckle.deviation > 3 * factor)
    ):
        factor *= 10
    if factor == 1:
        return choice
    return UnitsChoice("db", f"dB times {factor}, by their level and spread", scale=1 / factor)


def _is_stretched(speckle: Speckle) -> bool:
    """Power and amplitude lean to the right, and are not clipped at 1."""
    if speckle.negative > 0.05 or 1.5 < speckle.high < MOST_DECIBELS:
        return False
    leans_left = speckle.skewness.is_below(-0.15) and speckle.log_shape.is_below(-3, errors=1)
    return leans_left or (speckle.high == speckle.largest == 1 and not speckle.whole)


def _is_like_decibels(speckle: Speckle) -> bool:
    if speckle.high > MOST_DECIBELS or not 0.3 < speckle.deviation < 12:
        return False
    if speckle.negative > 0.001:
        # Noise removal leaves negatives too, but beside a long tail of bright values.
        return speckle.low < -1 and not speckle.skewness.value > 0.5
    too_smooth = speckle.variation < 0.07 and speckle.deviation > 0.8
    # Power and amplitude lean to the right, and a logarithm leans to the left.
    leans_left = speckle.skewness.is_below(0, errors=1.5)
    shape = speckle.log_shape
    return too_smooth or shape.is_below(-2.6, errors=2) or (leans_left and shape.is_below(-1, 1.5))


def _guess_whole(speckle: Speckle) -> UnitsChoice:
    full_range = speckle.is_picture and speckle.largest >= 250 and speckle.variation < 0.62
    if speckle.has_colours or (
        full_range and (speckle.high >= 250 or not _is_skewed_like_counts(speckle))
    ):
        return UnitsChoice("amplitude", "a picture's grey levels")
    # Amplitudes of water are small too, but vary less than Poisson's or have bright land by them.
    smooth = speckle.bright_mean > 3 and 0 < speckle.variation**2 * speckle.bright_mean < 0.8
    if speckle.bright_mean < SMALL_MEAN and speckle.high < 5 * SMALL_MEAN and not smooth:
        return UnitsChoice("counts", "small whole numbers")
    if speckle.variation > 0.62 or _is_skewed_like_counts(speckle):
        return UnitsChoice("counts", "whole numbers with the speckle of counts")
    return UnitsChoice("amplitude", "whole numbers that vary no more than amplitude does")


def _is_skewed_like_counts(speckle: Speckle) -> bool:
    """Single-look amplitude varies by 0.52, as do counts of four looks, but is less skewed."""
    if np.isnan(speckle.skewness.value):
        return speckle.variation > 0.52
    # Texture skews multilooked amplitude too, but products scale that well above 60.
    least = 0.45 if speckle.bright_mean > 60 else 0.35
    return speckle.variation > least and speckle.skewness.value > AMPLITUDE_TAIL * speckle.variation


def _guess_linear(dates: Sequence[Speckle]) -> UnitsChoice:
    """Power or amplitude, for all these dates at once."""
    if any(date.negative > STRAY_NEGATIVES for date in dates):
        return UnitsChoice("power", "linear values, some negative as after noise removal")
    shape = Ratio.pooled([date.log_shape for date in dates])
    dark_shape = Ratio.pooled([date.dark_log_shape for date in dates])
    tail = Ratio.pooled([date.dark_tail for date in dates])
    level, spread = np.mean([(date.median, date.log_deviation) for date in dates], axis=0)
    # Taking noise away gives power the log shape of amplitude, but leaves it its long tail.
    if (level < FAINT or any(date.is_clipped for date in dates)) and tail.value > 1.45:
        return UnitsChoice("power", "linear values that reach down to the noise")
    # Water and fields have the least texture. Correlated neighbours shorten the tail of power
    # too, but flatten its log shape as much.
    rayleigh = (
        spread > 0.55 and tail.is_below(AMPLITUDE_TAIL) and tail.value < -1.7 * dark_shape.value
    )
    is_shaped_so = rayleigh or (shape.value < AMPLITUDE_SHAPE and shape.is_below(-1, errors=2.5))
    # A filter or an interpolation can give power that shape, and makes it as smooth.
    is_smoothed = any(date.is_smoothed for date in dates)
    if is_shaped_so and not is_smoothed:
        return UnitsChoice("amplitude", "speckle shaped like amplitude's")
    # Real texture hides the shape, and amplitude then passes for power of ten looks or more.
    # Only the level is left to go by: that of calibrated backscatter, or of a GRD's numbers.
    is_smooth = spread < TEN_LOOKS
    textured = shape.value > TEXTURED_SHAPE
    is_bright = BRIGHT_LAND < level < 0.7
    if is_smoothed:
        has_signs = is_shaped_so or (is_smooth and level > CITY)
        is_doubtful = (is_bright and spread < FIVE_LOOKS) or is_shaped_so
    else:
        has_signs = is_smooth and textured
        has_hints = (textured or AMPLITUDE_SHAPE <= shape.value < -1.15) and level > 0.03
        is_doubtful = is_smooth and (is_bright or has_hints)
    if has_signs and (is_bright or SMALL_MEAN < level < 5000):
        return UnitsChoice("amplitude", "smoother than power, and at amplitude's level", sure=False)
    return UnitsChoice("power", UNKNOWN, sure=not is_doubtful)


def _joint(dates: Sequence[Speckle], own: Sequence[UnitsChoice]) -> UnitsChoice:
    """One choice for dates that look alike: what some state, or else what most suggest."""
    for choice in own:
        if choice.basis != "values" and (dates[0].whole or choice.units != "counts"):
            scale, offset = (choice.scale, choice.offset) if choice.units == "db" else (1.0, 0.0)
            return UnitsChoice(choice.units, LIKE_THE_OTHERS, scale=scale, offset=offset)
    seen = [pair for pair in zip(dates, own, strict=True) if pair[0].count] or [(dates[0], own[0])]
    guesses = [guess for _, guess in seen if guess.basis == "values"] or [guess_alone(dates[0])]
    stretched = [guess for guess in guesses if guess.reason == STRETCHED]
    if 2 * len(stretched) >= len(guesses):
        return stretched[0]
    votes = [(guess.units, guess.scale) for guess in guesses]
    winner = guesses[votes.index(max(dict.fromkeys(votes), key=votes.count))]
    if dates[0].whole or winner.units == "db":
        return winner
    return _guess_linear([date for date, _ in seen])


def _beside_others(
    choice: UnitsChoice, speckle: Speckle, others: Sequence[tuple[Speckle, UnitsChoice]]
) -> UnitsChoice:
    """What dates that look different say about these."""
    if choice.reason in (LIKE_THE_OTHERS, STRETCHED) or choice.units == "db":
        return choice
    if speckle.whole:
        # The power of complex integers is whole too, and at this level shot noise is negligible.
        high_flux = choice.units == "counts" and speckle.median > LARGE_MEAN
        if high_flux and any(its.units in ("power", "db") for _, its in others):
            return UnitsChoice("power", "large whole numbers, beside dates of power")
        return choice
    if speckle.negative <= STRAY_NEGATIVES and any(_is_root_of(speckle, *pair) for pair in others):
        return UnitsChoice("amplitude", "values like the square root of another date's")
    for other, its in others:
        same_level = not other.whole and other.median / 2 < speckle.median < 2 * other.median
        if same_level and its.sure and not choice.sure:
            return UnitsChoice(its.units, LIKE_THE_OTHERS)
    return choice


def _are_alike(first: Speckle, second: Speckle) -> bool:
    """Whether two dates could be in one unit. A date of nothing but zeros is like any other."""
    if not (first.count and second.count):
        return True
    if first.whole != second.whole or first.median * second.median < 0:
        return False
    levels = sorted([abs(first.median), abs(second.median)])
    if first.whole or first.median < 0:
        return levels[1] < 5 * levels[0]
    smooth, rough = sorted([first, second], key=lambda speckle: speckle.log_deviation)
    # More looks make power smoother, but only a root also doubles the shape of its logarithm.
    is_root = smooth.log_shape.is_below(rough.log_shape.value - 0.5 - 2 * rough.log_shape.error, 2)
    if is_root and guess_alone(smooth).units != guess_alone(rough).units == "power":
        return False
    return smooth.log_deviation >= 0.65 * rough.log_deviation and levels[1] < 30 * levels[0]


def _is_root_of(speckle: Speckle, other: Speckle, its: UnitsChoice) -> bool:
    """Amplitude has half the spread and half the level of power, on a logarithmic scale."""
    units = its.units
    if speckle.median <= 0 or (other.median <= 0 and units != "db"):
        return False
    if units == "db":
        to_log = its.scale * np.log(10) / 10
        power_level, power_spread = to_log * np.array([other.median, other.deviation])
    else:
        exponent = 2 if units == "amplitude" else 1
        power_level, power_spread = exponent * np.array([np.log(other.median), other.log_deviation])
    # The logarithm of a root has twice the shape. Equal shapes mean other looks and another gain.
    own, theirs = speckle.log_shape, other.log_shape
    if units == "power" and own.value - 2 * theirs.value > 0.4 + 2 * (own.error + theirs.error):
        return False
    level = np.log(speckle.median)
    gap = abs(level - power_level)
    halved = gap > 0.6 and abs(2 * level - power_level) < gap / 2
    return bool(halved and 0.35 * power_spread < speckle.log_deviation < 0.62 * power_spread)
