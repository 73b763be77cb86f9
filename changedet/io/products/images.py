"""The labelled layers of a file, with complex parts joined and the producer's masks applied."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from changedet.core.sampling import sample_boxes
from changedet.io.products.general import without_part
from changedet.io.products.label import Label
from changedet.io.products.labelling import labels_of
from changedet.io.readers.derived import complex_band, masked_band
from changedet.io.readers.opening import open_source
from changedet.io.readers.source import Band, Source


@dataclass(frozen=True, eq=False)
class Image:
    """A band and what it is. ``--band`` finds it by ``number``: its own, or its variable's."""

    source: Source
    band: Band
    label: Label
    argument: str = ""
    number: int = 1

    @property
    def name(self) -> str:
        alone = len(self.source.data_bands) == 1 or self.band.colour == "red"
        return self.source.name if alone else f"{self.source.name} band {self.band.index}"

    @property
    def title(self) -> str:
        """What ``--band`` finds it by."""
        if self.source.variable and "/" in self.source.variable:
            return self.source.variable
        return self.band.name or self.label.polarisation or ""


def open_images(value: Any, name: str) -> list[Image]:
    """Every layer of a file or an array, masks and angles too."""
    opened = _without_false_alpha(open_source(value, name))
    opened = _with_parts_named(opened)
    sources = [open_variable() for open_variable in opened.subdatasets.values()] or [opened]
    return [
        Image(source, band, label, name, number or band.index)
        for number, source in enumerate(sources, 1 if opened.subdatasets else 0)
        for band, label in zip(source.data_bands, labels_of(source), strict=True)
    ]


def _without_false_alpha(source: Source) -> Source:
    """GDAL marks the last of four 8-bit bands as alpha. A real one is mostly clear or opaque."""
    alpha = next((band for band in source.bands if band.colour == "alpha"), None)
    if alpha is None:
        return source
    values = np.stack([alpha.read(box) for box in sample_boxes(source.grid.shape)])
    between = values[(values > 0) & (values < values.max())]
    if between.size <= np.count_nonzero(values) / 2 or np.unique(between).size < 3:
        return source
    bands = (replace(band, mask=None, colour="undefined") for band in source.bands)
    return replace(source, bands=tuple(bands))


def _with_parts_named(source: Source) -> Source:
    """Unnamed bands are I and Q in turn if they vary evenly about zero, and independently."""
    bands = source.bands
    if not bands or len(bands) % 2 or any(b.name or b.values.dtype.kind not in "if" for b in bands):
        return source
    for box in sample_boxes(source.grid.shape)[1::5] or sample_boxes(source.grid.shape):
        i, q = (band.read(box).astype(float) for band in bands[:2])
        valid = (i != q) & (np.abs(i) + np.abs(q) < 1e30)
        if np.count_nonzero(valid) < 4096:
            continue
        i, q = i[valid], q[valid]
        leanings = [np.mean(np.sign(each)) for each in (i, q, i * q)]
        leanings += [each.sum() / np.abs(each).sum() for each in (i, q) if each.any()]
        if max(map(abs, leanings)) > 0.06:
            break
        named = (replace(band, name="iq"[at % 2]) for at, band in enumerate(bands))
        return replace(source, bands=tuple(named))
    return source


def with_parts_joined(images: Sequence[Image]) -> list[Image]:
    """Each real part that has its imaginary part becomes one complex image."""
    waiting: dict[tuple[object, ...], list[Image]] = defaultdict(list)
    for image in images:
        if image.label.part == "imaginary" and not image.band.is_complex:
            waiting[_whole(image)].append(image)
    joined, used = [], set()
    for image in images:
        if image.label.part == "real" and (partners := waiting.get(_whole(image))):
            used.add(partner := partners.pop(0))
            name = without_part(image.band.name).strip("_ ")
            files = tuple(dict.fromkeys(image.source.files + partner.source.files))
            source = image.source
            image = replace(
                image,
                source=source if files == source.files else replace(source, files=files),
                band=complex_band(image.band, partner.band, name),
                label=replace(image.label, part=None),
            )
        joined.append(image)
    return [image for image in joined if image not in used]


def _whole(part: Image) -> tuple[object, ...]:
    """What the two parts of one image have in common."""
    source = part.source
    place = os.path.dirname(source.file_name), without_part(source.stem), source.grid.shape
    return *place, without_part(part.band.name), part.label.time, part.label.polarisation


def with_masks(images: Sequence[Image], layers: Iterable[Image]) -> list[Image]:
    """Hide what the masks among ``layers`` flag, each in the images of its own time and grid."""
    masks = defaultdict(list)
    for layer in layers:
        if layer.label.usable:
            masks[layer.label.time].append(layer)
    found = []
    for image in images:
        for mask in masks[image.label.time] if not image.label.usable else ():
            if mask.source.grid == image.source.grid and mask.label.usable:
                files = tuple(dict.fromkeys(image.source.files + mask.source.files))
                band = masked_band(image.band, mask.band, mask.label.usable)
                image = replace(image, source=replace(image.source, files=files), band=band)
        found.append(image)
    return found
