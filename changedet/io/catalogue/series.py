"""Arrange what the user gave as a series of passes, and say what is doubtful about it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from changedet.core import limits
from changedet.core.arrays import Images
from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io.catalogue.arguments import Argument, list_arguments
from changedet.io.catalogue.listing import Catalogue, Failure, find_images
from changedet.io.catalogue.passes import (
    LONGEST_PASS,
    Pass,
    group_passes,
    share_ground,
    with_tracks,
    without_repeats,
)
from changedet.io.options import ReadOptions
from changedet.io.products.names import polarisation_in, terms, time_in

EARLIER, LATER = {"before", "pre"}, {"after", "post"}
CALIBRATIONS = {"sigma", "gamma", "beta"}


class Series(NamedTuple):
    passes: list[Pass]
    bands: list[str]
    notes: list[Note]
    failures: list[Failure]


def list_passes(images: Images, options: ReadOptions, tracks: Iterable[str] = ()) -> Series:
    """The dated passes by time. A file that is unreadable or undated is a failure, not an error.

    A track that is known only by its time of day keeps its name if that is among ``tracks``.
    """
    arguments = list_arguments(images, bool(options.bands))
    found = find_images(arguments, options.bands, strict=False)
    undated = dict.fromkeys(image.argument for _, image in found.images if not image.label.time)
    failures = found.failures + [Failure(name, _no_date(name), None) for name in undated]
    passes = group_passes(pair for pair in found.images if pair[1].label.time)
    passes = [p for p in passes if not options.dates or any(_is_in(p, d) for d in options.dates)]
    for each in passes:
        each.images = {band: each.images[band] for band in found.bands if band in each.images}
    notes = [*found.notes, *without_repeats(passes)]
    return Series(with_tracks(sorted(passes, key=_time), tracks), found.bands, notes, failures)


def arrange_series(images: Images, options: ReadOptions, fewest_dates: int) -> Series:
    """The passes to compare, the reference first."""
    arguments = list_arguments(images, bool(options.bands))
    if not options.dates:
        _check_limit(_least_dates(arguments))
    found = find_images(arguments, options.bands, strict=True)
    passes, notes = group_passes(found.images), found.notes
    if len(passes) == 1 < fewest_dates:
        passes = _taken_apart(passes[0])
    if len(passes) > 1 and len({each.time for each in passes}) == 1:
        passes = [replace(each, time=None) for each in passes]  # That of the run or of the stack.
    if options.dates or options.by_time:
        for each in passes:
            if not each.time:
                raise InputError(_no_date(each.name))
    passes = _picked(passes, options.dates)
    passes = with_tracks(sorted(passes, key=_time) if options.by_time else passes)
    _check_limit(len(passes))
    notes += without_repeats(passes)
    bands = _comparable_bands(passes, found, fewest_dates)
    notes += _missing_bands(passes, found.bands, bands)
    passes = [each for each in passes if set(each.bands).intersection(bands)]
    return Series(passes, bands, [*notes, *_doubts(passes, options.by_time)], [])


def _time(found: Pass) -> datetime:
    return found.time or datetime.min


def _no_date(name: str) -> str:
    return f"No name or tag gives the date of {name}. Put it in the name, as in 20240920_VV.tif."


def _least_dates(arguments: Sequence[Argument]) -> int:
    """A count from the names alone, so that too many files are refused before any is opened."""
    times = [time_in(argument.name) for argument in arguments]
    undated = [a.name for a, time in zip(arguments, times, strict=True) if not (time or a.folder)]
    plain = sum(not polarisation_in(name) for name in undated)
    return len({time.date() for time in times if time}) + plain


def _check_limit(count: int) -> None:
    if count > limits.MAX_DATES:
        raise InputError(
            f"{count} dates are more than the limit of {limits.MAX_DATES}. Pick some with --dates."
        )


def _taken_apart(only: Pass) -> list[Pass]:
    """Images of one time and place, with nothing else to compare, are meant as the dates."""
    counts = {len(slices) for slices in only.images.values()}
    pairs = (pair for slices in only.images.values() for pair in pairwise(slices))
    if len(counts) > 1 or not all(share_ground(*pair) for pair in pairs):
        return [only]
    return [
        replace(only, images={band: [slices[at]] for band, slices in only.images.items()})
        for at in range(counts.pop())
    ]


def _is_in(found: Pass, period: str) -> bool:
    """ISO text sorts as time does, and a day is the start of each of its times."""
    text = _time(found).isoformat(timespec="seconds")
    if "/" in period:
        start, end = period.split("/")
        return start <= text and text[: len(end)] <= end
    near = "T" in period and abs(datetime.fromisoformat(period) - _time(found)) <= LONGEST_PASS
    return near or text.startswith(period)


def _picked(passes: list[Pass], periods: Sequence[str]) -> list[Pass]:
    for period in periods:
        if passes and not any(_is_in(each, period) for each in passes):
            wanted = datetime.fromisoformat(period.strip("/").partition("/")[0])
            nearest = sorted(passes, key=lambda each: abs(_time(each) - wanted))[:3]
            there = ", ".join(each.name for each in sorted(nearest, key=_time))
            raise InputError(f"--dates {period} matches no acquisition. The nearest are {there}.")
    return [each for each in passes if not periods or any(_is_in(each, p) for p in periods)]


def _comparable_bands(passes: Sequence[Pass], found: Catalogue, fewest: int) -> list[str]:
    """The bands that the reference and some later date have."""
    counts = {band: sum(band in each.images for each in passes) for band in found.bands}
    bands = [band for band, count in counts.items() if count >= fewest and band in passes[0].images]
    if passes and any(not each.time and len(each.bands) < len(counts) for each in passes):
        bands = []  # With no dates to go by, it is not known which files belong together.
    if bands:
        return bands
    if len(counts) > 1 and min(counts.values()) < max(len(passes), fewest):
        firsts = dict(reversed(found.images))
        sides = [f"{firsts[band].name} is {band}" for band in reversed(firsts)]
        raise InputError(
            f"{' but '.join(sides)}, and their difference is not change.\n"
            "Give the same polarisation for every date, or choose it by name with --band."
        )
    why = ""
    if passes and any(len(slices) > 1 for slices in passes[0].images.values()):
        why = f" {listed(passes[0].names)} are slices of one pass."
    raise InputError(
        f"Change needs at least two dates, and there is {len(passes) or 'none'}.{why} "
        "Give a file for each date, or one file with the dates as bands; in Python, a list."
    )


def _missing_bands(passes: Sequence[Pass], given: list[str], used: list[str]) -> Iterator[Note]:
    for band in given:
        lacking = [each.name for each in passes if band not in each.images]
        if lacking and len(lacking) < len(passes):
            effect = "it gives no evidence then" if band in used else "it is not used"
            yield Note("warning", f"There is no {band} on {listed(lacking)}, so {effect}.")


def _doubts(passes: Sequence[Pass], by_time: bool) -> Iterator[Note]:
    dated = [each for each in passes if each.time]
    for earlier, later in pairwise(dated):
        if _time(later) < _time(earlier):
            yield Note(
                "warning",
                f"The dates run backward: {earlier.name} is given before {later.name}, and that "
                "order is kept, so brighter and darker may swap. Reorder them, or give --event.",
            )
            break
    if len(passes) > 1:
        yield from _doubts_by_name(passes)
    tracks = defaultdict(list)
    for each in passes:
        if each.track:
            tracks[each.track].append(each.name)
    if len(tracks) > 1 and not by_time:
        orbits = "; ".join(f"{track}: {listed(names)}" for track, names in list(tracks.items())[:4])
        yield Note(
            "warning",
            f"The dates are from different orbits ({orbits}), so slopes and buildings will look "
            "changed. Give one track, or pick its dates with --dates.",
        )


def _doubts_by_name(passes: Sequence[Pass]) -> Iterator[Note]:
    """What a pattern such as ``*.tif`` catches: a wrong order, or several forms of one date."""
    images = [each.every_image[0] for each in passes]
    said = [set(terms(f"{image.source.stem} {image.band.name}")) for image in images]
    first, last = images[0].name, images[-1].name
    if not passes[0].time and (said[0] - said[-1]) & LATER and (said[-1] - said[0]) & EARLIER:
        text = "so brighter and darker may swap. Give the earlier date first."
        yield Note("warning", f"{first} is given before {last}, and that order is kept, {text}")
    seen: dict[object, str] = {}
    for each, image in zip(passes, images, strict=True):
        key = (each.time, each.track) if each.time else (image.name, image.band.index)
        if key in seen:
            yield Note(
                "warning",
                f"{seen[key]} and {image.name} seem to be of one date, but count as two. "
                "Leave one out, or put its time of day or its polarisation in each name.",
            )
            break
        seen[key] = image.name
    kinds = {
        kind.pop(): image.name
        for image, words in zip(images, said, strict=True)
        if "0" in words and len(kind := words & CALIBRATIONS) == 1
    }
    if len(kinds) > 1:
        sides = " but ".join(f"{name} is {kind}0" for kind, name in kinds.items())
        text = "which differ with the incidence angle. Calibrate all dates alike."
        yield Note("warning", f"By their names, {sides}, {text}")
