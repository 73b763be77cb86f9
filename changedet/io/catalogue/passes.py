"""Group images into passes: the polarisations and slices that one overflight gave."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.core.sampling import sample_boxes
from changedet.io.band import Band, Header
from changedet.io.catalogue.target import choose_target
from changedet.io.catalogue.tracks import StatedTrack, track_names
from changedet.io.options import AreaOptions
from changedet.io.products.names import has_clock, time_text, times_in, without_channel

# Sentinel-1's slices are 25 seconds apart, and its next orbit comes 99 minutes later.
LONGEST_PASS = timedelta(minutes=5)
# Earth Engine splits a large export into files that end in their first row and column.
_EXPORT_TILE = re.compile(r"-?\d{10}-\d{10}(?=\.tif$)")


@dataclass
class Pass:
    """One date. ``images`` holds the slices of each band."""

    time: datetime | None
    track: str | None
    images: dict[str, list[Band]] = field(default_factory=dict)

    @property
    def bands(self) -> tuple[str, ...]:
        return tuple(self.images)

    @property
    def since(self) -> datetime | None:
        """The earlier date, if the images are maps of coherence."""
        return self.every_image[0].label.since

    @property
    def order(self) -> tuple[datetime, datetime]:
        """What passes are sorted by."""
        return self.time or datetime.min, self.since or datetime.min

    @property
    def names(self) -> tuple[str, ...]:
        """The arguments that it comes from."""
        return tuple(dict.fromkeys(image.argument for image in self.every_image))

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(file for image in self.every_image for file in image.files))

    @property
    def headers(self) -> list[Header]:
        return list(dict.fromkeys(image.header for image in self.every_image))

    @property
    def every_image(self) -> list[Band]:
        return [image for slices in self.images.values() for image in slices]

    @property
    def name(self) -> str:
        if self.time and self.since:
            return f"{time_text(self.since)} to {time_text(self.time)}"
        return time_text(self.time) if self.time else self.every_image[0].name


def group_passes(images: Iterable[tuple[str, Band]]) -> list[Pass]:
    """Passes in the order in which their first image was given, from images with their band."""
    passes: list[Pass] = []
    near: dict[object, list[Pass]] = defaultdict(list)
    ordinals: dict[tuple[str, str], dict[object, int]] = defaultdict(dict)
    for band, image in images:
        if time := image.label.time:
            slot = (time - datetime.min) // LONGEST_PASS
            keys: list[object] = [slot, slot - 1, slot + 1]
        else:  # Undated files go together if their names differ only in the polarisation.
            name = _EXPORT_TILE.sub("", os.path.normpath(image.argument))
            name = _without_polarisation(name) if image.label.polarisation else name
            layers = ordinals[image.argument, band]
            keys = [(name, layers.setdefault((image.number, image.index), len(layers)))]
        candidates = (found for key in keys for found in near[key])
        found = next((each for each in candidates if _belongs(image, band, each)), None)
        if found is None:
            found = Pass(time, image.label.track)
            passes.append(found)
            near[keys[0]].append(found)
        found.images.setdefault(band, []).append(image)
        found.time = min(filter(None, (found.time, time)), default=None)
        found.track = found.track or image.label.track
    return passes


def _without_polarisation(path: str) -> str:
    return "/".join(without_channel(part) for part in re.split(r"[/.]", path))


def _belongs(image: Band, band: str, found: Pass) -> bool:
    time, track = image.label.time, image.label.track
    if not (time and found.time):
        return True
    if (image.label.since or time).date() != (found.since or time).date():
        return False
    ours, its = (StatedTrack.of(name or "", None) for name in (track, found.track))
    if abs(time - found.time) > LONGEST_PASS or ours.differs(its):
        return False
    # A day alone may be that of processing, and all the bands of a stack share its file's time.
    return not any(
        other.label.time == time
        and (not has_clock(time) or (other.argument == image.argument and not image.time))
        and _overlap_kind(other, image) == "dates"
        for other in found.images.get(band, ())
    )


def _overlap_kind(first: Band, second: Band) -> Literal["slices", "copies", "dates"]:
    """Slices share little ground, copies share their speckle, and other dates only the ground."""
    try:
        target = choose_target([[first.header], [second.header]], AreaOptions())
    except InputError:
        return "slices" if first.grid.has_transform else "dates"
    shapes = (target.grid.shape, first.grid.shape, second.grid.shape)
    shared, *own = (rows * columns for rows, columns in shapes)
    if shared < min(own) / 4:
        return "slices"
    boxes = sample_boxes(target.grid.shape)[::3]
    values, valid = [], []
    for image in (first, second):
        layer = target.place(image)
        patches = np.stack([layer.fetch(box)[0] for box in boxes])
        values.append(patches)
        valid.append(np.isfinite(patches) & (patches != 0) & (patches != image.nodata))
    both = valid[0] & valid[1]
    smaller = min(map(np.count_nonzero, valid))
    unlike = both & ~np.isclose(values[0], values[1], rtol=0.01, atol=0)
    if np.count_nonzero(unlike) > smaller / 3:
        return "dates"
    return "copies" if np.count_nonzero(both) > 0.9 * smaller else "slices"


def without_repeats(passes: Sequence[Pass]) -> Iterator[Note]:
    """Drop images that were given twice, and say which passes are mosaics."""
    twice, mosaics = [], []
    for found in passes:
        for band, slices in found.images.items():
            # Of two versions, the one that was processed or else given later comes first.
            slices.reverse()
            slices.sort(key=lambda image: times_in(image.header.stem), reverse=True)
            slices.sort(key=lambda image: image.label.time or datetime.min)
            kept = list({(i.header.name, i.index): i for i in slices}.values())
            found.images[band] = kept
            if repeats := [
                first for first, second in pairwise(slices) if _is_repeat(first, second)
            ]:
                twice.append(repeats[0].name)
            elif len(kept) > 1:
                mosaics.append(found.name)
    if twice:
        text = f"The same acquisition is given twice, and counts once: using {listed(twice)}."
        yield Note("warning", text)
    if mosaics:
        yield Note("guess", f"Mosaicking the slices of one pass on {listed(mosaics)}.")


def _is_repeat(first: Band, second: Band) -> bool:
    """Whether two images of one pass are versions of the same acquisition."""
    time = first.label.time
    if time != second.label.time or first.grid != second.grid:
        return False
    return not time or has_clock(time) or _overlap_kind(first, second) != "slices"


def share_ground(first: Band, second: Band) -> bool:
    """Whether two images show the same place, unlike the slices of one pass."""
    return _is_repeat(first, second) or _overlap_kind(first, second) == "dates"


def with_tracks(
    passes: Sequence[Pass], known: Iterable[str] = (), earlier: Iterable[datetime] = ()
) -> list[Pass]:
    """The passes, with one name for each track. The arguments are those of ``track_names``."""
    names = track_names([(each.time, each.track) for each in passes], known, earlier)
    return [replace(each, track=name) for each, name in zip(passes, names, strict=True)]
