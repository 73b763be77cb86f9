"""Choose among the layers of one file, as ``--band`` asks."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from changedet.core.errors import InputError
from changedet.core.sampling import sample_boxes
from changedet.io.catalogue.companions import with_parts_joined
from changedet.io.products.general import file_label
from changedet.io.products.images import Image, label_of
from changedet.io.products.names import other_polarisation_in, polarisation_in, terms, words
from changedet.io.readers.source import Band, Source

Key = int | str
# Layers that differ in these words are one date in two forms.
QUANTITIES = {"amplitude", "intensity", "sigma", "gamma", "beta", "db"}
MOST_LISTED = 40


def pick(layers: Sequence[Image], wanted: Sequence[Key], alone: bool) -> list[list[Image]]:
    """The images for each key. In a file that is given ``alone``, bands may be the dates."""
    if not wanted:
        images = _one_form(with_parts_joined(_unasked(layers)))
        if _is_ambiguous(images, alone):
            what = "is a colour picture" if layers[0].source.is_rgb else "holds several bands"
            raise InputError(f"{layers[0].argument} {what}. {_choices(_titles(layers))}")
        return [images]
    # Earth Engine calls the dates VV, VV_1, ..., so that the exact name is only the first.
    widely = alone and all(len(str(key)) == 2 and polarisation_in(str(key)) for key in wanted)
    picked = [_one_form(with_parts_joined(_matches(layers, key, widely))) for key in wanted]
    for key, images in zip(wanted, picked, strict=True):
        if _is_ambiguous(images, alone):
            raise _not_found(layers[0].argument, _titles(layers), key, several=True)
    chosen = [(image.source.name, image.band.index) for images in picked for image in images]
    if len(set(chosen)) < len(chosen):
        raise InputError("--band names the same band twice. Give each band once.")
    are_dates = alone and all(len(images) == 1 for images in picked)
    return [[images[0] for images in picked]] if are_dates else picked


def _unasked(layers: Sequence[Image]) -> list[Image]:
    images = [layer for layer in layers if layer.label.is_image]
    if images and _is_grey_picture(images[0].source):
        return images[:1]
    images = [image for image in images if image.band.time] or images
    return [image for image in images if image.label.polarisation] or images


def _matches(layers: Sequence[Image], key: Key, widely: bool) -> list[Image]:
    images = [layer for layer in layers if layer.label.is_image]
    if not images:
        return []
    text = str(key).strip().lower()
    found = [layer for layer in layers if text in (str(layer.number), layer.title.lower())]
    if widely and len(found) == 1 and not found[0].source.variable:
        found = []
    if not found and words(text) and not text.isdecimal():
        polarisation = text.upper()
        is_other = other_polarisation_in(text) == polarisation and images[0].label.polarisation
        if is_other or (len(text) == 2 and polarisation_in(text)):
            if all(image.label.polarisation for image in images):  # Perhaps another file has it.
                return [image for image in images if image.label.polarisation == polarisation]
            found = [image for image in images if image.label.polarisation == polarisation]
        else:
            found = [layer for layer in layers if words(text) <= words(layer.title)]
            found = [layer for layer in found if layer.label.is_image] or found
    if not found:
        raise _not_found(layers[0].argument, _titles(layers), key)
    return found


def _one_form(images: list[Image]) -> list[Image]:
    """Complex samples make the intensity that SNAP writes beside them needless."""
    complete = {(i.label.time, i.label.polarisation) for i in images if i.band.is_complex}
    return [
        image
        for image in images
        if image.band.is_complex
        or not QUANTITIES.intersection(terms(image.band.name))
        or (image.label.time, image.label.polarisation) not in complete
    ]


def _is_ambiguous(images: Sequence[Image], alone: bool) -> bool:
    """Whether two layers claim one date and polarisation, and cannot be a series."""
    rivals = defaultdict(list)
    for image in images:
        rivals[image.label.time, image.label.polarisation].append(image)
    for first, *others in rivals.values():
        forms = {frozenset(QUANTITIES.intersection(terms(i.band.name))) for i in (first, *others)}
        variables = {image.source.variable for image in (first, *others)}
        # Layers of one time on a cube's axis are slices, unless their names tell them apart.
        is_series = (
            all(i.band.name == first.band.name for i in others) if first.band.time else alone
        )
        if len(forms) > 1 or len(variables) > 1 or (others and not is_series):
            return True
    return False


def select_band(source: Source, key: Key) -> tuple[Source, Band]:
    """The one band or variable with this number, this name, or this word in its name."""
    titles = dict(enumerate(source.subdatasets or (band.name for band in source.bands), 1))
    if len(source.bands) == 1 and not titles[1]:
        titles[1] = label_of(source, source.bands[0], file_label(source)).polarisation or ""
    text = str(key).strip().lower()
    found = [number for number, title in titles.items() if text in (str(number), title.lower())]
    if not found and words(text) and not text.isdecimal():
        found = [number for number, title in titles.items() if words(text) <= words(title)]
    if len(found) != 1:
        raise _not_found(source.name, titles, key, several=bool(found))
    if source.subdatasets:
        return only_band(source.subdatasets[titles[found[0]]]())
    return source, source.bands[found[0] - 1]


def only_band(source: Source) -> tuple[Source, Band]:
    """The band of a source that leaves no choice."""
    if len(source.subdatasets) == 1:
        return select_band(source, 1)
    if len(source.data_bands) == 1 or _is_grey_picture(source):
        return source, source.data_bands[0]
    what = "is a colour picture" if source.is_rgb else "holds several bands"
    titles = dict(enumerate(source.subdatasets or (band.name for band in source.bands), 1))
    raise InputError(f"{source.name} {what}. {_choices(titles)}")


def is_colour_picture(source: Source) -> bool:
    """GDAL calls any three bands of bytes red, green and blue, so named ones are not colours."""
    if not source.is_rgb or any(polarisation_in(band.name) for band in source.bands):
        return False
    return not _is_grey_picture(source)


def _is_grey_picture(source: Source) -> bool:
    return source.is_rgb and all(
        np.array_equal(source.bands[0].read(box), other.read(box))
        for box in sample_boxes(source.grid.shape)
        for other in source.bands[1:3]
    )


def _titles(layers: Sequence[Image]) -> dict[int, str]:
    images = [layer for layer in layers if layer.label.is_image] or layers
    return {image.number: image.title for image in images}


def _not_found(name: str, titles: dict[int, str], key: Key, several: bool = False) -> InputError:
    problem = "several bands that match" if several else "no band"
    return InputError(f"{name} has {problem} {key!r}. {_choices(titles)}")


def _choices(titles: dict[int, str]) -> str:
    listed = [f"{n} ({title})" if title else str(n) for n, title in titles.items()]
    more = f", ... {len(listed)}" if len(listed) > MOST_LISTED else ""
    return f"Choose with --band: {', '.join(listed[:MOST_LISTED])}{more}."
