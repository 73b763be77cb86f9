"""Find the images in files, folders and arrays, from their names and headers."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io import paths
from changedet.io.catalogue.arguments import Argument
from changedet.io.catalogue.bands import Key, pick
from changedet.io.products.images import Image, open_images, with_masks, with_parts_joined
from changedet.io.products.names import time_in

POLARISATIONS = ("VV", "HH", "VH", "HV")


class Failure(NamedTuple):
    """An argument that cannot be used, why, and its time if its name tells."""

    name: str
    message: str
    time: datetime | None


@dataclass
class Catalogue:
    """``images`` are in the order given, each with the name of its band in the stack."""

    images: list[tuple[str, Image]] = field(default_factory=list)
    bands: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def find_images(arguments: Sequence[Argument], wanted: Sequence[Key], strict: bool) -> Catalogue:
    """Unless ``strict``, a bad file is listed as a failure, and no file's bands pass for dates."""
    found = Catalogue()

    @contextmanager
    def attempt(name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if strict:
                raise
            found.failures.append(Failure(name, str(error), time_in(paths.base_name(name))))

    opened = []
    for argument in arguments:
        with attempt(argument.name):
            opened.append((argument, open_images(argument.value, argument.name)))
    files = _in_order(opened, found.notes)
    if strict:
        files = _with_some_image(files)
    alone = strict and sum(any(layer.label.is_image for layer in file) for file in files) == 1
    groups: dict[int, list[Image]] = {}
    for layers in files:
        with attempt(layers[0].argument):
            for at, images in enumerate(pick(layers, wanted, alone)):
                groups.setdefault(at, []).extend(images)
    every_layer = [layer for layers in files for layer in layers]
    for at, images in groups.items():
        if strict and wanted and not images:
            there = listed(layer.title or layer.name for layer in every_layer)
            raise InputError(f"There is no band {wanted[at]!r}. Choose with --band: {there}.")
        images = with_masks(with_parts_joined(images), every_layer)
        images = _without_companions(images, found.notes, strict)
        _add_bands(found, images, str(wanted[at]) if wanted else "1", strict)
    if not wanted:
        found.bands.sort(key=lambda band: (*POLARISATIONS, band).index(band))
    found.notes += _left_out(files)
    doubts = dict.fromkeys(image.source.warning for _, image in found.images)
    found.notes += [Note("warning", text) for text in doubts if text]
    return found


def _in_order(
    opened: Sequence[tuple[Argument, list[Image]]], notes: list[Note]
) -> list[list[Image]]:
    """A folder has no order, so its dated files are sorted by time and the others left out."""
    files, undated = [], []
    folders: dict[str, int] = {}
    for at, (argument, layers) in enumerate(opened):
        time = min(filter(None, (layer.label.time for layer in layers)), default=None)
        if argument.folder is None:
            files.append(((at, datetime.min), layers))
        elif time:
            files.append(((folders.setdefault(argument.folder, at), time), layers))
        else:
            undated.append(argument.name)
    if undated and not files:
        raise InputError(
            f"No name or tag gives the date of {listed(undated)}, so their order is unknown. "
            "Name the files one by one, the earliest first."
        )
    if undated:
        notes.append(
            Note("warning", f"Leaving out {listed(undated)}: no name or tag gives a date.")
        )
    return [layers for _, layers in sorted(files, key=lambda file: file[0]) if layers]


def _with_some_image(files: list[list[Image]]) -> list[list[Image]]:
    """If nothing is backscatter, the user means to compare these, such as maps of coherence."""
    if any(layer.label.is_image or layer.label.usable for file in files for layer in file):
        return files
    return [[replace(i, label=replace(i.label, role=None)) for i in file] for file in files]


def _without_companions(images: list[Image], notes: list[Note], strict: bool) -> list[Image]:
    """A file with no polarisation is not backscatter if another of its time has one."""
    times = {i.label.time for i in images if i.label.polarisation} - {None}
    others = [i for i in images if not i.label.polarisation and i.label.time in times]
    if not others or (strict and len({image.label.time for image in images}) == 1):
        return images
    notes.append(_not_backscatter(image.name for image in others))
    return [i for i in images if i.label.polarisation or i.label.time not in times]


def _add_bands(found: Catalogue, images: Sequence[Image], key: str, strict: bool) -> None:
    """The images of one key are one band, or one for each polarisation."""
    named = {image.label.polarisation: image for image in reversed(images)}
    polarisations = [name for name in reversed(named) if name]
    if strict and len(polarisations) > 1 and None in named:
        raise InputError(
            f"{named[None].name} does not name its polarisation, and the others are "
            f"{' and '.join(polarisations)}. Put it in the file's name, or leave the file out."
        )
    taken = set(found.bands)
    for image in images:
        only = polarisations[0] if strict and polarisations else None
        name = image.label.polarisation or only
        name = name if name and name not in taken else f"band {key}"
        found.images.append((name, image))
        found.bands += [] if name in found.bands else [name]


def _left_out(files: Iterable[list[Image]]) -> Iterator[Note]:
    others = [file[0] for file in files if not any(layer.label.is_image for layer in file)]
    if masks := [layer.argument for layer in others if layer.label.usable]:
        yield Note(
            "guess", f"Leaving out the layover and shadow that are marked in {listed(masks)}."
        )
    if unused := [layer.argument for layer in others if not layer.label.usable]:
        yield _not_backscatter(unused)


def _not_backscatter(names: Iterable[str]) -> Note:
    return Note("guess", f"Not using {listed(names)}: by its name, it is not backscatter.")
