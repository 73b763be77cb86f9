"""The passes of a run: all that are dated for ``monitor``, and those to compare for ``detect``."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NoReturn

from changedet.core import limits
from changedet.core.arrays import Images
from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io.band import Band
from changedet.io.catalogue.arguments import Argument, list_arguments
from changedet.io.catalogue.bands import Key
from changedet.io.catalogue.context import File
from changedet.io.catalogue.doubts import doubts
from changedet.io.catalogue.listing import Failure, Series, find_passes, open_files
from changedet.io.catalogue.matrices import ONLY_POWERS
from changedet.io.catalogue.passes import (
    LONGEST_PASS,
    Pass,
    share_ground,
    with_tracks,
    without_repeats,
)
from changedet.io.options import ReadOptions
from changedet.io.products.coherence import dates_of
from changedet.io.products.names import polarisation_in, time_in


def list_passes(
    images: Images | Sequence[Argument],
    options: ReadOptions,
    tracks: Iterable[str] = (),
    bands: Sequence[str] = (),
    times: Iterable[datetime] = (),
) -> Series:
    """The dated passes by time. A file that is unreadable or undated is a failure, not an error.

    Args:
        images: What the user gave, or some of what ``list_arguments`` made of it.
        options: Of these, the bands and the dates to pick count here.
        tracks: The names of the tracks of the dates that were taken in before.
        bands: The names of their bands.
        times: Their times.
    """
    if options.units == "coherence":
        raise InputError("Maps of coherence are compared by detect. Drop --units coherence.")
    notes: list[Note] = []
    failures: list[Failure] = []
    arguments = _within(list_arguments(images, bool(options.bands), notes), options.dates)
    files = open_files(arguments, notes, failures.append)
    passes, names = find_passes(files, options.bands, notes, failures.append, known_bands=bands)
    undated = dict.fromkeys(name for each in passes if not each.time for name in each.names)
    failures += [Failure(name, _no_date(name), None) for name in undated]
    passes = with_tracks(sorted((p for p in passes if p.time), key=_time), tracks, times)
    passes = [p for p in passes if not options.dates or any(_is_in(p, d) for d in options.dates)]
    for each in passes:
        each.images = {band: each.images[band] for band in names if band in each.images}
    notes += without_repeats(passes)
    return Series(passes, names, notes, failures)


def arrange_series(images: Images, options: ReadOptions, fewest_dates: int) -> Series:
    """The passes to compare, the reference first. Any file that cannot be used is an error."""
    notes: list[Note] = []
    arguments = list_arguments(images, bool(options.bands), notes)
    if not options.dates:
        _check_limit(_least_dates(arguments))
    elif all(_within(arguments, [period]) for period in options.dates):
        arguments = _within(arguments, options.dates)  # Otherwise the nearest dates are named.
    files = _with_layers_to_compare(open_files(arguments, notes, _refuse), options)
    alone = sum(any(layer.label.is_image for layer in file) for file in files) == 1
    passes, given = find_passes(files, options.bands, notes, _refuse, bands_are_dates=alone)
    _check_wanted(options.bands, given, files)
    if len(passes) == 1 < fewest_dates:
        passes = _taken_apart(passes[0])
    if len(passes) > 1 and len({each.order for each in passes}) == 1:
        passes = [replace(each, time=None) for each in passes]  # That of the run or of the stack.
    if options.dates or options.by_time:
        for each in passes:
            if not each.time:
                raise InputError(_no_date(each.name))
    passes = _picked(with_tracks(passes), options.dates)
    if options.by_time or all(each.since for each in passes):
        passes.sort(key=lambda each: each.order)
    _check_limit(len(passes))
    notes += without_repeats(passes)
    bands = _comparable_bands(passes, given, fewest_dates, notes)
    if not bands:
        raise _too_few_dates(passes, notes, options)
    notes += _missing_bands(passes, given, bands)
    passes = [each for each in passes if set(each.bands).intersection(bands)]
    return Series(passes, bands, [*notes, *doubts(passes, options.by_time)], [])


def _refuse(failure: Failure) -> NoReturn:
    raise InputError(failure.message)


def _time(found: Pass) -> datetime:
    return found.time or datetime.min


def _with_layers_to_compare(files: list[File], options: ReadOptions) -> list[File]:
    """Backscatter, or else coherence. If there is neither, the user means whatever was given."""
    roles = {layer.label.role or "image" for file in files for layer in file}
    is_asked_for = options.units == "coherence"
    if "coherence" in roles and (is_asked_for or "image" not in roles):
        compared = {"coherence"}
    elif "image" in roles:
        compared = {"image"}
    else:
        compared = {"other", "mask"}

    def relabelled(layer: Band) -> Band:
        if (layer.label.role or "image") not in compared or layer.label.usable:
            return layer.labelled(role="other") if layer.label.is_image else layer
        if is_asked_for and not layer.label.since and (pair := dates_of(layer)):
            layer = layer.labelled(since=pair[0], time=pair[1])
        return layer if layer.label.is_image else layer.labelled(role="image")

    return [[relabelled(layer) for layer in file] for file in files]


def _check_wanted(wanted: Sequence[Key], given: list[str], files: list[File]) -> None:
    """A file may lack a polarisation that others have, but some file must have it."""
    layers = [layer for file in files for layer in file]
    stated = {layer.label.polarisation for layer in layers}
    for key in wanted:
        name = str(key).upper()
        if layers and (not given or (name == polarisation_in(name) and name not in stated)):
            there = listed(layer.title or layer.name for layer in layers)
            raise InputError(f"There is no band {key!r}. Choose with --band: {there}.")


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


def _within(arguments: Sequence[Argument], periods: Sequence[str]) -> list[Argument]:
    """Without the files that a catalogue dates outside the periods, which need not be opened."""

    def may_be_wanted(argument: Argument) -> bool:
        if not (periods and argument.label and (time := argument.label.time)):
            return True
        starts = (Pass(time, None), Pass(time - LONGEST_PASS, None))  # Its pass may begin earlier.
        return any(_is_in(start, period) for start in starts for period in periods)

    return list(filter(may_be_wanted, arguments))


def _picked(passes: list[Pass], periods: Sequence[str]) -> list[Pass]:
    for period in periods:
        if passes and not any(_is_in(each, period) for each in passes):
            wanted = datetime.fromisoformat(period.strip("/").partition("/")[0])
            nearest = sorted(passes, key=lambda each: abs(_time(each) - wanted))[:3]
            there = ", ".join(each.name for each in sorted(nearest, key=_time))
            raise InputError(f"--dates {period} matches no acquisition. The nearest are {there}.")
    return [each for each in passes if not periods or any(_is_in(each, p) for p in periods)]


def _comparable_bands(
    passes: Sequence[Pass], given: list[str], fewest: int, notes: list[Note]
) -> list[str]:
    """The bands that the reference and some later date have."""
    counts = {band: sum(band in each.images for each in passes) for band in given}
    bands = [band for band, count in counts.items() if count >= fewest and band in passes[0].images]
    if any(not each.time and len(each.bands) < len(counts) for each in passes):
        bands = []  # With no dates to go by, it is not known which files belong together.
    if bands or len(counts) < 2 or min(counts.values()) >= max(len(passes), fewest):
        return bands
    for note in notes:
        if note.text.endswith(ONLY_POWERS):  # T3 then keeps its own powers, unlike other dates.
            raise InputError(note.text.replace(ONLY_POWERS, "unlike the others. Make it again."))
    firsts: dict[str, Band] = {}
    for each in passes:
        firsts |= {band: images[0] for band, images in each.images.items() if band not in firsts}
    sides = " but ".join(f"{image.name} is {band}" for band, image in firsts.items())
    raise InputError(
        f"{sides}, and their difference is not change.\n"
        "Give the same polarisation for every date, or choose it by name with --band."
    )


def _too_few_dates(passes: Sequence[Pass], notes: list[Note], options: ReadOptions) -> InputError:
    stated = [image.label.units for each in passes for image in each.every_image]
    if passes and "coherence" in (options.units, *(units.units for units in stated if units)):
        return InputError(
            f"{listed(passes[0].names)} is a single map of coherence, and low coherence alone is "
            "not change. Give also the map of a pair from before the event."
        )
    reasons = [note.text for note in notes if note.text.startswith(("Not using", "Leaving out"))]
    if passes and any(len(slices) > 1 for slices in passes[0].images.values()):
        reasons.append(f"{listed(passes[0].names)} are slices of one pass.")
    problem = f"Change needs at least two dates, and there is {len(passes) or 'none'}."
    advice = "Give a file for each date, or one file with the dates as bands; in Python, a list."
    return InputError(" ".join([problem, *reasons, advice]))


def _missing_bands(passes: Sequence[Pass], given: list[str], used: list[str]) -> Iterator[Note]:
    for band in given:
        lacking = [each.name for each in passes if band not in each.images]
        if lacking and len(lacking) < len(passes):
            effect = "it gives no evidence then" if band in used else "it is not used"
            yield Note("warning", f"There is no {band} on {listed(lacking)}, so {effect}.")
