"""Polarimetric matrices as evidence: the Wishart test, as one more similarity across the event."""

from collections.abc import Iterator

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.core.rounding import CORRELATION_STEP, rounded
from changedet.core.sampling import sample_boxes
from changedet.core.stack import Stack
from changedet.estimators.wishart import polarimetric_similarity, similarity_halo

_PATCHES = 3
_TOLERATED_SHARE = 0.01
"""Of the valid pixels, whose matrices may fail to be positive definite without a warning."""


def similarity_in(stack: Stack, window: int, box: Box, power: Float32 | None = None) -> Float32:
    """The ``(rows, cols)`` polarimetric similarity of the first date with the later ones.

    Args:
        stack: Dates that hold matrices.
        window: Its side in pixels.
        box: The pixels to read. Within `similarity_halo` of its edge, the result depends on it.
        power: What ``stack.read`` gave for the box, if it is at hand.
    """
    matrices = stack.read_matrices(box, power)
    return rounded(polarimetric_similarity(matrices[:1], matrices[1:], window), CORRELATION_STEP)


def similarity_with_halo(stack: Stack, window: int, box: Box) -> Float32:
    """Like `similarity_in`, but right up to the edge of ``box``."""
    outer = box.grown(similarity_halo(window), stack.grid.shape)
    return similarity_in(stack, window, outer)[box.within(outer).index]


def matrix_notes(stack: Stack, window: int, least_usual: float) -> Iterator[Note]:
    """Warn, from a sample of the scene, if the matrices cannot be tested.

    ``least_usual`` is the similarity under which unchanged ground has nothing to lose.
    """
    boxes = sample_boxes(stack.grid.shape)
    step = max(len(boxes) // _PATCHES, 1)
    samples = []
    for box in boxes[step // 2 :: step][:_PATCHES]:
        power = stack.read(box)
        has_power = (power > 0).all(axis=(0, 1))
        samples.append(similarity_in(stack, window, box, power)[has_power])
    values = np.concatenate(samples)
    failed = np.isnan(values)
    if failed.sum() > _TOLERATED_SHARE * values.size:
        yield Note(
            "warning",
            f"{failed.mean():.0%} of the sampled matrices lack an element or are not positive "
            "definite, so only their powers are compared; check that every element was calibrated "
            "and filtered in the same way",
        )
    elif values.size and np.median(values[~failed]) < least_usual:
        yield Note(
            "warning",
            "the matrices differ nearly everywhere, so only their powers are compared; a window "
            f"of {window} pixels may hold too few looks, so try a larger --window",
        )
