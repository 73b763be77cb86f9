"""Open the user's files, and sort their images into bands and passes, from names and headers."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from typing import NamedTuple

from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io import paths
from changedet.io.band import Band, NoImageError
from changedet.io.catalogue.arguments import Argument, refuse_raw_product
from changedet.io.catalogue.bands import Key, pick
from changedet.io.catalogue.companions import acquisition_of, with_masks, with_parts_joined
from changedet.io.catalogue.context import File, in_context
from changedet.io.catalogue.matrices import with_matrices
from changedet.io.catalogue.passes import Pass, group_passes
from changedet.io.products import names
from changedet.io.products.labelling import open_labelled
from changedet.io.remote.failures import is_outage
from changedet.io.remote.threads import side_by_side

POLARISATIONS = ("VV", "HH", "VH", "HV", "C11", "C22", "C33")


class Failure(NamedTuple):
    """An argument that cannot be used, why, and its time if its name tells."""

    name: str
    message: str
    time: datetime | None


class Series(NamedTuple):
    """Passes and their bands, and what was said and what failed while they were found."""

    passes: list[Pass]
    bands: list[str]
    notes: list[Note]
    failures: list[Failure]


OnFailure = Callable[[Failure], None]
"""What becomes of a file that cannot be used: it is listed, or ends the run."""


def open_files(arguments: Sequence[Argument], notes: list[Note], failed: OnFailure) -> list[File]:
    """The labelled bands of each argument, in the order given, or by time within a folder.

    Each label is settled in the light of the other files.
    """
    opened: list[tuple[Argument, File]] = []
    imageless: list[Failure] = []
    is_remote = any(paths.is_remote(argument.name) for argument in arguments)
    with closing(side_by_side(_opened, arguments, is_remote)) as outcomes:
        for argument, outcome in zip(arguments, outcomes, strict=True):
            if isinstance(outcome, InputError):
                time = argument.label and argument.label.time
                time = time or names.time_in(paths.base_name(argument.name))
                is_doubtful = time and isinstance(outcome, NoImageError)
                report = imageless.append if is_doubtful else failed
                report(Failure(argument.name, str(outcome), time))
            else:
                opened.append((argument, outcome))
    _excuse_companions(imageless, [argument.name for argument, _ in opened], notes, failed)
    files = in_context([file for _, file in opened])
    folders = [argument.folder for argument, _ in opened]
    return _in_order(list(zip(folders, files, strict=True)), notes, failed)


def find_passes(
    files: Sequence[File],
    wanted: Sequence[Key],
    notes: list[Note],
    failed: OnFailure,
    *,
    bands_are_dates: bool = False,
    known_bands: Sequence[str] = (),
) -> tuple[list[Pass], list[str]]:
    """The passes in the order of the files, and the names of all their bands.

    Args:
        files: From ``open_files``.
        wanted: What ``--band`` asks for. Without it, all polarisations are used.
        notes: Receives what is guessed and what is left out.
        failed: Is called for each file that cannot be used.
        bands_are_dates: Whether bands that nothing tells apart are a series.
        known_bands: The names that earlier dates of the series had.
    """
    layers = [layer for file in files for layer in file]
    groups: dict[int, list[Band]] = defaultdict(list)
    for file in files:
        with _reported(file[0].argument, failed):
            for at, images in enumerate(pick(file, wanted, bands_are_dates)):
                groups[at] += images
    named: list[tuple[str, Band]] = []
    for at, images in groups.items():
        images = with_parts_joined(images)
        if not wanted:
            images = with_matrices(images, layers, notes)
        images = with_masks(images, layers, notes)
        # Each of several keys is one band, which keeps its place among the known ones.
        known = known_bands[at : at + 1] if len(wanted) > 1 else known_bands
        unnamed, taken = f"band {wanted[at] if wanted else 1}", {band for band, _ in named}
        for band, image in _with_band_names(images, unnamed, known, notes, failed):
            named.append((unnamed if band in taken else band, image))
    bands = list(dict.fromkeys(band for band, _ in named))
    if not wanted:
        bands.sort(key=lambda band: (*POLARISATIONS, band).index(band))
    notes += _left_out(files)
    notes += [image.label.note for _, image in named if image.label.note]
    notes[:] = dict.fromkeys(notes)
    return group_passes(named), bands


def _opened(argument: Argument) -> File | InputError:
    """The bands of an argument, or why it cannot be used."""
    try:
        refuse_raw_product(argument)
        return open_labelled(argument.value, argument.name, argument.label)
    except InputError as error:
        if argument.label and argument.label.is_catalogued and is_outage(error):
            raise  # The fault is not this file's, so there is no point in going on.
        return error


def _excuse_companions(
    imageless: Sequence[Failure], opened: Sequence[str], notes: list[Note], failed: OnFailure
) -> None:
    """A file of metadata or of raw echoes has the time of an image, but not its suffix."""
    times = {names.time_in(paths.base_name(name)) for name in opened} if imageless else set()
    suffixes = {os.path.splitext(name)[1] for name in opened}
    spare = []
    for failure in imageless:
        if failure.time in times and os.path.splitext(failure.name)[1] not in suffixes:
            spare.append(failure.name)
        else:
            failed(failure)
    if spare:
        notes.append(Note("guess", f"Not using {listed(spare)}: it holds no image."))


@contextmanager
def _reported(name: str, failed: OnFailure) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        failed(Failure(name, str(error), names.time_in(paths.base_name(name))))


def _in_order(
    opened: Sequence[tuple[str | None, File]], notes: list[Note], failed: OnFailure
) -> list[File]:
    """A folder has no order, so its dated files are sorted by time and the others left out.

    An undated folder that holds one acquisition, as PolSARpro's does, counts like one file.
    """
    by_folder: dict[object, list[File]] = defaultdict(list)
    for at, (found_in, file) in enumerate(opened):
        if file:
            by_folder[found_in or at].append(file)
    ordered: list[File] = []
    undated: list[str] = []
    for folder, files in by_folder.items():
        images = [file for file in files if _has_image(file)]
        is_one = isinstance(folder, int) or len({acquisition_of(file[0]) for file in images}) == 1
        if not is_one or any(map(_time_of, images)):
            undated += [file[0].argument for file in images if not _time_of(file)]
            files = [file for file in files if _time_of(file) or not _has_image(file)]
        ordered += sorted(files, key=lambda file: _time_of(file) or datetime.min)
    if undated and not any(map(_has_image, ordered)):
        message = (
            f"No name or tag gives the date of {listed(undated)}, so their order is unknown. "
            "Name the files one by one, the earliest first."
        )
        failed(Failure(undated[0], message, None))
    elif undated:
        text = f"Leaving out {listed(undated)}: no name or tag gives a date."
        notes.append(Note("warning", text))
    return ordered


def _has_image(file: File) -> bool:
    return any(layer.label.is_image or layer.label.role == "coherence" for layer in file)


def _time_of(file: File) -> datetime | None:
    return min(filter(None, (layer.label.time for layer in file)), default=None)


def _with_band_names(
    images: Sequence[Band],
    unnamed: str,
    known: Sequence[str],
    notes: list[Note],
    failed: OnFailure,
) -> Iterator[tuple[str, Band]]:
    """Each image with its band: its polarisation, or else the only one that the series has."""
    stated = list(dict.fromkeys(filter(None, (image.label.polarisation for image in images))))
    if list(known) == [unnamed] and len(stated) == 1:
        yield from ((unnamed, image) for image in images)
        return
    choices = [unnamed] if unnamed in known else list(dict.fromkeys([*known, *stated])) or [unnamed]
    assumed = []
    for image in images:
        if image.label.polarisation:
            yield image.label.polarisation, image
        elif len(choices) == 1:
            assumed.append(image.name)
            yield choices[0], image
        else:
            message = (
                f"{image.name} does not name its polarisation, and the others are "
                f"{' and '.join(choices)}. Put it in the file's name, or leave the file out."
            )
            failed(Failure(image.argument, message, image.label.time))
    if assumed and choices != [unnamed]:
        text = f"Taking {listed(assumed)} to be {choices[0]}, as the other dates are."
        notes.append(Note("guess", text))


def _left_out(files: Sequence[File]) -> Iterator[Note]:
    """Name the files that give neither an image, nor a mask, nor a part of a matrix."""
    masks: list[str] = []
    others: list[str] = []
    for file in files:
        labels = [layer.label for layer in file]
        if not any(label.is_image or label.usable or label.between for label in labels):
            (masks if labels[0].role == "mask" else others).append(file[0].argument)
        else:
            applied = {layer.header for layer in file if layer.label.usable}
            own_masks = [layer for layer in file if layer.label.role == "mask"]
            masks += [mask.name for mask in own_masks if mask.header not in applied][:1]
    if others:
        yield Note("guess", f"Not using {listed(others)}: by its name, it is not backscatter.")
    if masks:
        text = "what its values mean is unknown. --exclude takes a mask of what to leave out."
        yield Note("guess", f"Not applying the mask {listed(masks)}: {text}")
