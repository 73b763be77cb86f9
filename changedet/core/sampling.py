"""The fixed, spread-out patches that a survey looks at.

Their positions depend on the scene's shape alone, never on tiles, jobs or the layout of a file.
"""

from collections.abc import Iterator

from changedet.core.geometry import Box, Shape

# Low, wide and aligned, so that a patch touches few strips and only one 256-pixel tile.
PATCH = (64, 256)
PATCHES_A_SIDE = 4
WHOLE_SCENE_PIXELS = 512 * 512


def sample_boxes(shape: Shape) -> list[Box]:
    """A small scene whole, or about 16 patches of one shape."""
    if shape[0] * shape[1] <= WHOLE_SCENE_PIXELS:
        return [Box.whole(shape)]
    rows, columns = _patch_counts(shape)
    down = max(PATCHES_A_SIDE, PATCHES_A_SIDE**2 // columns)
    across = max(PATCHES_A_SIDE, PATCHES_A_SIDE**2 // rows)
    return _lattice(shape, down, across)


def further_boxes(shape: Shape) -> Iterator[Box]:
    """All the other patches, in ever finer lattices, for a scene that is mostly fill."""
    if shape[0] * shape[1] <= WHOLE_SCENE_PIXELS:
        return
    seen = set(sample_boxes(shape))
    side = PATCHES_A_SIDE
    while side < 2 * max(_patch_counts(shape)):
        side *= 2
        fresh = [box for box in _lattice(shape, side, side) if box not in seen]
        seen.update(fresh)
        yield from fresh


def _patch_counts(shape: Shape) -> Shape:
    return -(-shape[0] // PATCH[0]), -(-shape[1] // PATCH[1])


def _lattice(shape: Shape, down: int, across: int) -> list[Box]:
    height, width = min(PATCH[0], shape[0]), min(PATCH[1], shape[1])
    return [
        Box(top, left, top + height, left + width)
        for top in _starts(shape[0], height, down)
        for left in _starts(shape[1], width, across)
    ]


def _starts(length: int, size: int, count: int) -> list[int]:
    slots = -(-length // size)
    middles = (int((n + 0.5) * slots / count) for n in range(count))
    return sorted({min(slot * size, length - size) for slot in middles})
