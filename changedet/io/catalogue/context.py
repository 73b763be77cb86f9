"""Settle the labels that one name alone leaves in doubt, by the other names of the run."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence

from changedet.io.band import Band
from changedet.io.catalogue.bands import is_colour_picture
from changedet.io.catalogue.companions import acquisition_of
from changedet.io.products import names
from changedet.io.products.general import ANCILLARY, OTHER_LAYERS, PREVIEWS, STATISTICS, last_term

File = list[Band]
"""The bands of one argument."""

_LAYER_WORDS = ANCILLARY | OTHER_LAYERS | PREVIEWS | STATISTICS | {"picture"}
_DIAGONAL = re.compile(r"[CT]\d\d")
_NUMBERED = re.compile(r"(?i)(?<![a-z0-9])([ct])\d{1,3}(?![a-z0-9])")


def in_context(files: Sequence[File]) -> list[File]:
    """The same files, in the same order."""
    for corrections in (_false_elements, _glued_polarisations, _lesser_layers):
        corrected = corrections([band for file in files for band in file])
        files = [[corrected.get(band, band) for band in file] for file in files]
    return _with_companions_marked(list(files))


def _false_elements(bands: Sequence[Band]) -> dict[Band, Band]:
    """C13 or T22 may also number a satellite, a track or a date.

    A cross term is one only beside a power of its matrix, and a power only if no image has a
    number that fits no diagonal.
    """
    powers = [band for band in bands if band.label.polarisation]
    terms = [band for band in bands if band.label.role == "cross term"]
    diagonals = {(acquisition_of(p), p.label.polarisation) for p in powers} if terms else set()
    corrected = {}
    for term in terms:
        if not any((acquisition_of(term), name) in diagonals for name in term.label.between or ()):
            corrected[term] = term.labelled(role=None, between=None)
    elements = [band for band in powers if _DIAGONAL.fullmatch(band.label.polarisation or "")]
    others = (x for x in bands if x.label.is_image and not x.label.polarisation)
    if elements and any(_NUMBERED.search(x.description or x.header.stem) for x in others):
        for band in (*elements, *terms):
            corrected[band] = band.labelled(role=None, polarisation=None, between=None)
    return corrected


def _glued_polarisations(bands: Sequence[Band]) -> dict[Band, Band]:
    """Letters such as VV inside a word are a polarisation if another name has VH in their place."""
    by_name: dict[str, list[Band]] = defaultdict(list)
    for band in bands:
        if band.label.is_image and not band.label.polarisation:
            by_name[f"{band.header.stem} {band.description}".lower()].append(band)
    places: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name in by_name:
        for word in re.findall(r"[a-z]+", name):
            match = names.GLUED.fullmatch(word)
            if match and match[2] != word:
                places[match[1], match[3]][name] = (match[2] or word).upper()
    return {
        band: band.labelled(polarisation=polarisation)
        for spellings in places.values()
        if len(set(spellings.values())) > 1
        for name, polarisation in spellings.items()
        for band in by_name[name]
    }


def _lesser_layers(bands: Sequence[Band]) -> dict[Band, Band]:
    """An area, an error or a picture may bear the time and the polarisation of its image.

    Its name then has such a word, anywhere, that the image's name is without.
    """
    rivals: dict[object, dict[Band, frozenset[str]]] = defaultdict(dict)
    for band in bands:
        if band.label.is_image and band.label.polarisation:
            stem = names.terms(band.header.stem) + ["picture"] * band.header.is_picture_file
            doubts = frozenset([*stem, *names.terms(band.description)]) & _LAYER_WORDS
            plain = os.path.dirname(band.header.file_name), *(t for t in stem if t not in doubts)
            rivals[band.label.time or plain, band.label.polarisation][band] = doubts
    lesser = {}
    for group in rivals.values():
        kinds = set(group.values())
        for band, doubts in group.items():
            if any(kind < doubts for kind in kinds):
                lesser[band] = band.labelled(role="other")
    return lesser


def _with_companions_marked(files: list[File]) -> list[File]:
    """Mark the files that came along with the images, though their own names do not prove it.

    These are previews and colour pictures, and files that go with an image of their time or name:
    by a word such as "area" at the end, or by having no polarisation where the image has one.
    Without other images, they all stay images.
    """
    firsts = [next((band for band in file if band.label.is_image), None) for file in files]
    doubtful = ANCILLARY | PREVIEWS
    plain = [
        first
        for first, file in zip(firsts, files, strict=True)
        if first and last_term(first.header) not in doubtful and not is_colour_picture(file)
    ]
    if not plain:
        return files
    times = {image.label.time for image in plain}
    polarised = {image.label.time for image in plain if image.label.polarisation} - {None}
    stems = {_words(image) for image in plain}

    def is_companion(first: Band, file: File) -> bool:
        time, ending = first.label.time, last_term(first.header)
        if time in polarised and not any(band.label.polarisation for band in file):
            return True
        if ending not in ANCILLARY:
            return ending in PREVIEWS or is_colour_picture(file)
        if time:
            return time in times
        return None not in times or _words(first, without=ending) in stems

    return [
        [band.labelled(role="other") for band in file]
        if first and is_companion(first, file)
        else file
        for first, file in zip(firsts, files, strict=True)
    ]


def _words(image: Band, without: str = "") -> tuple[str, ...]:
    """Those of the file's name, but for its polarisation."""
    terms = names.terms(names.without_channel(image.header.stem))
    return tuple(term for term in terms if term != without)
