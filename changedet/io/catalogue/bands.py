"""Choose among the bands of one file, as ``--band`` asks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from changedet.core.errors import InputError
from changedet.core.sampling import sample_boxes
from changedet.io.band import Band
from changedet.io.catalogue.companions import with_parts_joined
from changedet.io.label import Label
from changedet.io.products.labelling import labels_of
from changedet.io.products.names import other_polarisation_in, polarisation_in, terms, words

Key = int | str
# Bands that differ in these words are one date in two forms.
QUANTITIES = {"amplitude", "intensity", "sigma", "gamma", "beta", "db"}
MOST_LISTED = 40


def pick(bands: Sequence[Band], wanted: Sequence[Key], alone: bool) -> list[list[Band]]:
    """The images for each key. In a file that is given ``alone``, bands may be the dates."""
    if not wanted:
        images = _one_form(with_parts_joined(_unasked(bands)))
        if _is_ambiguous(images, alone):
            raise _not_found(bands, None)
        return [images]
    # Earth Engine calls the dates VV, VV_1, ..., so that the exact name is only the first.
    widely = alone and all(len(str(key)) == 2 and polarisation_in(str(key)) for key in wanted)
    picked = [_one_form(with_parts_joined(_matches(bands, key, widely))) for key in wanted]
    for key, images in zip(wanted, picked, strict=True):
        if _is_ambiguous(images, alone):
            raise _not_found(bands, key, several=True)
    chosen = [(image.header.name, image.index) for images in picked for image in images]
    if len(set(chosen)) < len(chosen):
        raise InputError("--band names the same band twice. Give each band once.")
    are_dates = alone and all(len(images) == 1 for images in picked)
    return [[images[0] for images in picked]] if are_dates else picked


def _unasked(bands: Sequence[Band]) -> list[Band]:
    images = [band for band in bands if band.label.is_image]
    if images and _is_grey_picture(bands):
        return images[:1]
    images = [image for image in images if image.time] or images
    return [image for image in images if image.label.polarisation] or images


def _matches(bands: Sequence[Band], key: Key, widely: bool) -> list[Band]:
    images = [band for band in bands if band.label.is_image]
    if not images:
        return []
    text = str(key).strip().lower()
    found = [band for band in bands if text in (str(band.number), band.title.lower())]
    if widely and len(found) == 1 and not found[0].header.variable:
        found = []
    if not found and words(text) and not text.isdecimal():
        polarisation = text.upper()
        is_other = other_polarisation_in(text) == polarisation and images[0].label.polarisation
        if is_other or (len(text) == 2 and polarisation_in(text)):
            if all(image.label.polarisation for image in images):  # Perhaps another file has it.
                return [image for image in images if image.label.polarisation == polarisation]
            found = [image for image in images if image.label.polarisation == polarisation]
        else:
            found = [band for band in bands if words(text) <= words(band.title)]
            found = [band for band in found if band.label.is_image] or found
    if not found:
        raise _not_found(bands, key)
    return found


def _one_form(images: list[Band]) -> list[Band]:
    """Complex samples make the intensity that SNAP writes beside them needless."""
    complete = {(i.label.time, i.label.polarisation) for i in images if i.is_complex}
    return [
        image
        for image in images
        if image.is_complex
        or not QUANTITIES.intersection(terms(image.description))
        or (image.label.time, image.label.polarisation) not in complete
    ]


def _is_ambiguous(images: Sequence[Band], alone: bool) -> bool:
    """Whether two bands claim one date and polarisation, and cannot be a series."""
    alike = defaultdict(list)
    for image in images:
        alike[image.label.time, image.label.polarisation].append(image)
    for first, *others in alike.values():
        forms = {frozenset(QUANTITIES.intersection(terms(i.description))) for i in (first, *others)}
        variables = {image.header.variable for image in (first, *others)}
        # Bands of one time on a cube's axis are slices, unless their names tell them apart.
        is_series = all(i.description == first.description for i in others) if first.time else alone
        if len(forms) > 1 or len(variables) > 1 or (others and not is_series):
            return True
    return False


def pick_one(bands: Sequence[Band], key: Key | None = None) -> Band:
    """The band of a map or a single image, whatever it holds, by the rules of `pick`.

    Args:
        bands: Those of one file, as they were opened.
        key: Its number, its name or a word in that. Without one, there must be no choice.
    """
    if isinstance(key, str):
        labels = [Label(polarisation=label.polarisation) for label in labels_of(bands)]
        bands = [replace(band, label=label) for band, label in zip(bands, labels, strict=True)]
    elif key is None:
        bands = [band for band in bands if band.colour != "alpha"]
    (found,) = pick(bands, () if key is None else (key,), alone=False)
    if len(found) != 1:
        raise _not_found(bands, key, several=bool(found))
    return found[0]


def is_colour_picture(bands: Sequence[Band]) -> bool:
    """GDAL calls any three bands of bytes red, green and blue, so named ones are not colours."""
    if not bands[0].header.is_rgb or any(polarisation_in(band.description) for band in bands):
        return False
    return not _is_grey_picture(bands)


def _is_grey_picture(bands: Sequence[Band]) -> bool:
    first, *others = bands[:3]
    return first.header.is_rgb and all(
        np.array_equal(first.read_stored(box), other.read_stored(box))
        for box in sample_boxes(first.grid.shape)
        for other in others
    )


def _not_found(bands: Sequence[Band], key: Key | None, several: bool = False) -> InputError:
    if key is None:
        problem = "is a colour picture" if bands[0].header.is_rgb else "holds several bands"
    else:
        problem = f"has {'several bands that match' if several else 'no band'} {key!r}"
    images = [band for band in bands if band.label.is_image] or bands
    titles = {image.number: image.title for image in images}
    choices = [f"{number} ({title})" if title else str(number) for number, title in titles.items()]
    more = f", ... {len(choices)}" if len(choices) > MOST_LISTED else ""
    name = bands[0].argument or bands[0].header.file_name
    return InputError(
        f"{name} {problem}. Choose with --band: {', '.join(choices[:MOST_LISTED])}{more}."
    )
