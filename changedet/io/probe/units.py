"""Decide what the values of each date are: the user first, then tags, then the values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np

from changedet.core.errors import InputError
from changedet.io.channel import Channel
from changedet.io.options import ReadOptions, Units
from changedet.io.probe.speckle import Ratio, Speckle
from changedet.io.probe.unit_tags import tagged_units

MOST_DECIBELS = 130
SMALL_MEAN = 20
LARGE_MEAN = 200
MOST_COUNTS = 65_535
# Between the log shapes of power (-1) and amplitude (-2). Texture moves both towards 0.
AMPLITUDE_SHAPE = -1.35
TEXTURED_SHAPE = -0.6
STRAY_NEGATIVES = 1e-4
# The deviation of log power at ten looks, and a median power (-7.5 dB) that few scenes reach.
TEN_LOOKS = 0.32
BRIGHT_LAND = 0.18


@dataclass(frozen=True)
class UnitsChoice:
    units: Units
    reason: str
    basis: Literal["option", "type", "tag", "earlier", "values"] = "values"
    sure: bool = True


def decide_units(
    channels: Sequence[Channel],
    speckles: Sequence[Speckle],
    options: ReadOptions,
    known: UnitsChoice | None,
) -> list[UnitsChoice]:
    """A choice for each date of one band. Dates that look alike are judged together."""
    stated = [
        _stated(c, s, options.units) or known for c, s in zip(channels, speckles, strict=True)
    ]
    own = [
        s or _guess(c, speckle) for s, c, speckle in zip(stated, channels, speckles, strict=True)
    ]
    choices = [_reconciled(at, own, speckles) for at in range(len(own))]
    for channel, choice, speckle in zip(channels, choices, speckles, strict=True):
        _check_plausible(channel, choice, speckle)
    return choices


def is_picture(channel: Channel, speckle: Speckle) -> bool:
    """Whether the values are 8-bit grey levels, even if someone has since made floats of them."""
    dtype = channel.band.dtype
    return dtype == "uint8" or (speckle.whole and speckle.largest == 255 and "int16" not in dtype)


def _stated(channel: Channel, speckle: Speckle, asked: str) -> UnitsChoice | None:
    if channel.band.is_complex:
        if asked == "counts":
            raise InputError(f"{channel.name} is complex, so it cannot be counts. Drop --units.")
        return UnitsChoice("power", "complex samples", "type")
    if asked != "auto":
        return UnitsChoice(cast(Units, asked), "--units", "option")
    if tagged := tagged_units(channel.source, channel.band):
        return UnitsChoice(*tagged, "tag")
    if not (named := channel.image.label.units):
        return None
    guess = _guess(channel, speckle).units
    converted = (guess == "db") != (named.units == "db") or (
        speckle.whole and named.units == "power"
    )
    if named.by_name and speckle.count and converted:
        return None
    return UnitsChoice(named.units, named.reason, "tag")


def _guess(channel: Channel, speckle: Speckle) -> UnitsChoice:
    if not speckle.count:
        return UnitsChoice(
            "counts" if "int" in channel.band.dtype else "power", "no value but zero"
        )
    if speckle.negative > 0.5 and speckle.median < -0.5:
        return UnitsChoice("db", "mostly negative values")
    if speckle.whole and not speckle.negative and speckle.high <= MOST_COUNTS:
        return _guess_whole(channel, speckle)
    if _is_like_decibels(speckle):
        return UnitsChoice("db", "the range and the speckle of decibels")
    # Amplitude is never negative, and taking noise away bends the shape of power.
    return _guess_linear(Ratio() if speckle.negative > STRAY_NEGATIVES else speckle.log_shape)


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


def _guess_whole(channel: Channel, speckle: Speckle) -> UnitsChoice:
    if channel.band.palette is not None or channel.source.is_rgb:
        return UnitsChoice("amplitude", "a picture's grey levels")
    stretched = is_picture(channel, speckle) and speckle.largest >= 250 and speckle.variation < 0.62
    if stretched and (speckle.high >= 250 or not _is_skewed_like_counts(speckle)):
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
    return speckle.variation > least and speckle.skewness.value > 1.65 * speckle.variation


def _reconciled(at: int, choices: list[UnitsChoice], speckles: Sequence[Speckle]) -> UnitsChoice:
    """A guess gives way to the other dates, so that noise cannot split a scene's units."""
    choice, speckle = choices[at], speckles[at]
    if choice.basis != "values":
        return choice
    # The power of complex integers is whole too, and at this level shot noise is negligible.
    high_flux = choice.units == "counts" and speckle.median > LARGE_MEAN
    if high_flux and any(other.units in ("power", "db") for other in choices):
        return UnitsChoice("power", "large whole numbers, beside dates of power")
    alike = [n for n, other in enumerate(speckles) if _are_alike(speckle, other)]
    stated = [n for n in alike if choices[n].basis != "values"]
    if stated and (speckle.whole or choices[stated[0]].units != "counts"):
        return UnitsChoice(choices[stated[0]].units, "values like those of the other dates")
    votes = [choices[n].units for n in alike if speckles[n].count] or [choice.units]
    winner = max(votes, key=votes.count)
    if not speckle.whole and winner != "db":
        if any(speckles[n].negative > STRAY_NEGATIVES for n in alike):
            return UnitsChoice("power", "linear values, some negative as after noise removal")
        unlike = [n for n in range(len(speckles)) if n not in alike]
        if any(_is_root_of(speckle, speckles[n], choices[n].units) for n in unlike):
            return UnitsChoice("amplitude", "values like the square root of another date's")
        shape = _pooled(speckle.log_shape, [speckles[n].log_shape for n in alike])
        return _guess_by_level(shape, [speckles[n] for n in alike or [at]]) or _guess_linear(shape)
    if winner == choice.units:
        return choice
    return replace(choice, units=winner, reason="values like those of the other dates")


def _pooled(own: Ratio, shapes: list[Ratio]) -> Ratio:
    """The mean over the dates, unless this date plainly differs from it."""
    # The dates share their texture, so averaging them does not shrink the error.
    value, error = np.mean([(shape.value, shape.error) for shape in shapes], axis=0)
    differs = abs(own.value - value) > max(3 * own.error, 0.3)
    return own if differs else Ratio(float(value), float(error))


def _guess_linear(shape: Ratio) -> UnitsChoice:
    if shape.value < AMPLITUDE_SHAPE and shape.is_below(-1, errors=2.5):
        return UnitsChoice("amplitude", "speckle shaped like amplitude's")
    return UnitsChoice("power", "linear values, with no sign of amplitude")


def _guess_by_level(shape: Ratio, alike: Sequence[Speckle]) -> UnitsChoice | None:
    """Real texture hides the shape, and amplitude then passes for power of ten looks or more.

    Only the level is left to go by: that of calibrated backscatter, or of a GRD's numbers.
    """
    level, spread = np.mean([(speckle.median, speckle.log_deviation) for speckle in alike], axis=0)
    textured = shape.value > TEXTURED_SHAPE
    if spread >= TEN_LOOKS or not (textured or AMPLITUDE_SHAPE <= shape.value < -1.15):
        return None
    if textured and (BRIGHT_LAND < level < 0.7 or SMALL_MEAN < level < 5000):
        return UnitsChoice("amplitude", "smoother than power, and at amplitude's level", sure=False)
    if level > 0.03:
        return UnitsChoice("power", "linear values, though smooth enough for amplitude", sure=False)
    return None


def _are_alike(first: Speckle, second: Speckle) -> bool:
    """Whether two dates could be in one unit. A date of nothing but zeros is like any other."""
    if not (first.count and second.count):
        return not first.count
    if first.whole != second.whole or first.median * second.median < 0:
        return False
    spreads = sorted([first.log_deviation, second.log_deviation])
    near = 1 / 5 < first.median / second.median < 5
    return near and (first.whole or spreads[0] >= 0.65 * spreads[1])


def _is_root_of(speckle: Speckle, other: Speckle, units: Units) -> bool:
    """Amplitude has half the spread and half the level of power, on a logarithmic scale."""
    if speckle.median <= 0 or (other.median <= 0 and units != "db"):
        return False
    if units == "db":
        power_level, power_spread = np.log(10) / 10 * np.array([other.median, other.deviation])
    else:
        exponent = 2 if units == "amplitude" else 1
        power_level, power_spread = exponent * np.array([np.log(other.median), other.log_deviation])
    # The logarithm of a root has twice the shape. Equal shapes mean other looks and another gain.
    own, its = speckle.log_shape, other.log_shape
    if units == "power" and own.value - 2 * its.value > 0.4 + 2 * (own.error + its.error):
        return False
    level = np.log(speckle.median)
    gap = abs(level - power_level)
    halved = gap > 0.6 and abs(2 * level - power_level) < gap / 2
    return bool(halved and 0.35 * power_spread < speckle.log_deviation < 0.62 * power_spread)


def _check_plausible(channel: Channel, choice: UnitsChoice, speckle: Speckle) -> None:
    if choice.units == "db" and abs(speckle.median) > MOST_DECIBELS:
        raise InputError(
            f"{channel.name} has values around {speckle.median:g}, too large for decibels.\n"
            "If they are hundredths, record that with gdal_edit -scale 0.01; else give --units."
        )
    linear = 0 < speckle.median < 1 and not speckle.negative and speckle.variation > 0.1
    if choice.units == "db" and choice.basis == "tag" and linear:
        raise InputError(
            f"{channel.name} has small positive values, not like decibels ({choice.reason}). "
            "Say which is right with --units power or --units db."
        )
    # Noise removal can leave most of the sea a little below zero, but not far below.
    most_negative = 0.7 if speckle.median < -0.5 else 0.99
    if choice.units in ("power", "amplitude") and speckle.negative > most_negative:
        raise InputError(
            f"{channel.name} is {speckle.negative:.0%} negative, so it cannot be {choice.units} "
            f"({choice.reason}). For decibels give --units db; for a fill value, --nodata."
        )
