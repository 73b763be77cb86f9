"""The stored values that a probe looks at: the same patches of every date."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from changedet.core.arrays import Bool, Float32, Stored
from changedet.core.geometry import Box, Shape, cover_half, tiles
from changedet.core.sampling import further_boxes, patch_rounds, sample_boxes
from changedet.io import paths
from changedet.io.probe.layer import ImageLayer
from changedet.io.remote.threads import side_by_side

ENOUGH_PIXELS = 30_000
MOST_PATCHES = 64
# For all the dates together. A long series gets fewer and smaller patches of each.
MOST_PIXELS = 2**23
SMALL_PATCH = 64
FEWEST_PATCHES = 4
# The dates that are searched for data when the regular patches hold too little.
SCOUTS = 3
SCAN = (512, 4096)


@dataclass(frozen=True)
class Sample:
    """(patches, rows, cols) stored values. The first ``regular`` patches are spread evenly."""

    stored: Stored
    hidden: Bool | None
    regular: int

    def decoded(self, layer: ImageLayer) -> Float32:
        values = np.empty(self.stored.shape, np.float32)
        layer.decode(self.stored, self.hidden, values)
        return values

    def share(self, mask: Bool) -> float:
        return float(mask[: self.regular].mean() or mask.any() * 1e-4)


def take_samples(dates: Sequence[Sequence[ImageLayer]]) -> list[Sample]:
    """For each slice, the regular patches and, while these hold too little data, others."""
    layers = [layer for slices in dates for layer in slices]
    boxes = _regular_boxes(layers[0].shape, MOST_PIXELS // len(layers))
    samples = dict(zip(layers, _samples(layers, boxes, len(boxes)), strict=True))
    found = [sum(_data_pixels(samples[part].decoded(part)) for part in slices) for slices in dates]
    fullest = sorted(range(len(dates)), key=lambda at: -found[at])[:SCOUTS]
    missing = min(ENOUGH_PIXELS, samples[layers[0]].stored.size // 4) - _second(found)
    if missing > 0 and (more := _search([dates[at] for at in fullest], boxes, missing)):
        return _samples(layers, boxes + more, len(boxes))
    return [samples[layer] for layer in layers]


def holds_data(layer: ImageLayer) -> bool:
    """Whether any pixel is valid. An empty sample alone does not prove that none is."""
    for covers in (each.covers for each in layer.slices):
        for box in () if covers.is_empty else tiles(covers.shape, SCAN):
            values = np.empty(box.shape, np.float32)
            layer.read_power(box.shifted(covers.top, covers.left), values)
            if not np.isnan(values).all():
                return True
    return False


def _regular_boxes(shape: Shape, most_pixels: int) -> list[Box]:
    boxes = sample_boxes(shape)
    if len(boxes) * np.prod(boxes[0].shape) <= most_pixels:
        return boxes
    rows, columns = (min(length, SMALL_PATCH) for length in shape)
    whole = shape[0] - shape[0] % rows, shape[1] - shape[1] % columns
    boxes = next(patch_rounds(whole, (rows, columns)))
    count = min(max(most_pixels // (rows * columns), FEWEST_PATCHES), len(boxes))
    return [boxes[at] for at in np.linspace(0, len(boxes) - 1, count).round().astype(int)]


def _search(dates: Sequence[Sequence[ImageLayer]], boxes: list[Box], missing: int) -> list[Box]:
    """More boxes of the same shape in which two of these dates hold data."""
    height, width = dates[0][0].shape
    rows, columns = boxes[0].shape
    found: list[Box] = []
    for corner in further_boxes((height, width)):
        top, left = min(corner.top, height - rows), min(corner.left, width - columns)
        box = Box(top, left, top + rows, left + columns)
        counts = [
            sum(_data_pixels(Sample(*part.fetch(box), 1).decoded(part)) for part in slices)
            for slices in dates
        ]
        if pixels := _second(counts):
            found.append(box)
            missing -= pixels
        if missing <= 0 or len(found) >= MOST_PATCHES - len(boxes):
            break
    return found


def _samples(layers: Sequence[ImageLayer], boxes: Sequence[Box], regular: int) -> list[Sample]:
    shape = (len(boxes), *boxes[0].shape)
    samples = [
        Sample(
            np.empty(shape, layer.band.values.dtype),
            np.empty(shape, bool) if layer.may_hide else None,
            regular,
        )
        for layer in layers
    ]
    # The dates of a cube share their chunks, and files are best read one after the other.
    by_header = defaultdict(list)
    for layer, sample in zip(layers, samples, strict=True):
        by_header[layer.header].append((layer, sample))

    whole = Box.whole(layers[0].shape)
    reads = [(box, [at]) for at, box in enumerate(boxes)]
    if cover_half(boxes, whole.shape):
        reads = [(whole, list(range(len(boxes))))]

    def fill(dates: list[tuple[ImageLayer, Sample]]) -> None:
        for (read, patches), (layer, sample) in product(reads, dates):
            stored, hidden = layer.fetch(read)
            for at in patches:
                patch = boxes[at].within(read).index
                sample.stored[at] = stored[patch]
                if sample.hidden is not None and hidden is not None:
                    sample.hidden[at] = hidden[patch]

    is_remote = any(paths.is_remote(header.name) for header in by_header)
    list(side_by_side(fill, list(by_header.values()), is_remote))
    return samples


def _second(counts: Sequence[int]) -> int:
    """Change is seen where two dates have data."""
    return sorted(counts)[-2:][0]


def _data_pixels(values: Float32) -> int:
    """The pixels that differ from their neighbour: fill never does."""
    flat = values.ravel()
    return int(np.count_nonzero((flat[1:] < flat[:-1]) | (flat[1:] > flat[:-1])))
