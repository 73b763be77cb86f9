"""Fixed, spread-out patches of a scene.

Their positions depend on the scene's shape alone, never on tiles, jobs or the layout of a file.
"""

import itertools
import math
import random
from collections.abc import Iterator

from changedet.core.geometry import Box, Shape

# Low, wide and aligned, so that a patch touches few strips and only one 256-pixel tile.
PATCH = (64, 256)
PATCHES_A_SIDE = 4
WHOLE_SCENE_PIXELS = 512 * 512


def patch_rounds(shape: Shape, patch: Shape) -> Iterator[list[Box]]:
    """Every patch of a scene once, in rounds that each cover the whole of it more densely.

    Args:
        shape, patch: The rows and columns of the scene, and of a patch.

    Yields:
        First about 16 patches in the order of the rows. Later rounds are shuffled, so that a
        caller may stop within one.
    """
    rows, columns = math.ceil(shape[0] / patch[0]), math.ceil(shape[1] / patch[1])
    # A narrow scene makes up along its length for the patches that it lacks across.
    down = max(PATCHES_A_SIDE, PATCHES_A_SIDE**2 // columns)
    across = max(PATCHES_A_SIDE, PATCHES_A_SIDE**2 // rows)
    seen: set[Shape] = set()
    while len(seen) < rows * columns:
        slots = itertools.product(_middles(rows, down), _middles(columns, across))
        fresh = [slot for slot in slots if slot not in seen]
        if seen:
            random.Random(0).shuffle(fresh)
        seen.update(fresh)
        corners = ((row * patch[0], column * patch[1]) for row, column in fresh)
        yield [Box(y, x, y + patch[0], x + patch[1]).grown(0, shape) for y, x in corners]
        down, across = 2 * down, 2 * across


def sample_boxes(shape: Shape) -> list[Box]:
    """A small scene whole, or about 16 patches of one shape."""
    return next(_full_patch_rounds(shape))


def further_boxes(shape: Shape) -> Iterator[Box]:
    """All the other patches, for a scene that is mostly fill."""
    return itertools.chain.from_iterable(itertools.islice(_full_patch_rounds(shape), 1, None))


def _full_patch_rounds(shape: Shape) -> Iterator[list[Box]]:
    """Patches at the edge reach inward, so that all have one shape."""
    rows, columns = shape if shape[0] * shape[1] <= WHOLE_SCENE_PIXELS else PATCH
    for boxes in patch_rounds(shape, (rows, columns)):
        yield [
            Box(b.bottom - rows, b.right - columns, b.bottom, b.right).grown(0, shape)
            for b in boxes
        ]


def _middles(slots: int, count: int) -> list[int]:
    return sorted({int((n + 0.5) * slots / count) for n in range(count)})
