"""What is doubtful about a series by its names and times: its order, tracks and calibration."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from changedet.core.notes import Note, listed
from changedet.io.catalogue.passes import Pass
from changedet.io.products.names import terms

EARLIER, LATER = {"before", "pre"}, {"after", "post"}
CALIBRATIONS = {"sigma", "gamma", "beta"}


def doubts(passes: Sequence[Pass], by_time: bool) -> Iterator[Note]:
    """Warnings on the passes to compare. Those sorted ``by_time`` are compared track by track."""
    for earlier, later in pairwise(each for each in passes if each.time):
        if later.order < earlier.order:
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
    said = [set(terms(f"{image.header.stem} {image.description}")) for image in images]
    first, last = images[0].name, images[-1].name
    if not passes[0].time and (said[0] - said[-1]) & LATER and (said[-1] - said[0]) & EARLIER:
        text = "so brighter and darker may swap. Give the earlier date first."
        yield Note("warning", f"{first} is given before {last}, and that order is kept, {text}")
    seen: dict[object, str] = {}
    for each, image in zip(passes, images, strict=True):
        key = (each.time, each.since, each.track) if each.time else (image.name, image.index)
        if key in seen:
            yield Note(
                "warning",
                f"{seen[key]} and {image.name} seem to be of one date, but count as two. "
                "Leave one out, or put its time of day or its polarisation in each name.",
            )
            break
        seen[key] = image.name
    yield from mixed_calibrations(zip((image.name for image in images), said, strict=True))


def mixed_calibrations(files: Iterable[tuple[str, set[str]]]) -> Iterator[Note]:
    """A warning if sigma0, gamma0 and beta0 are mixed, from the name and the terms of each file."""
    kinds = {
        kind.pop(): name
        for name, words in files
        if "0" in words and len(kind := words & CALIBRATIONS) == 1
    }
    if len(kinds) > 1:
        sides = " but ".join(f"{name} is {kind}0" for kind, name in kinds.items())
        text = "which differ with the incidence angle. Calibrate all dates alike."
        yield Note("warning", f"By their names, {sides}, {text}")
