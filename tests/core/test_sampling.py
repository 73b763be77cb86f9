import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from changedet.core.sampling import further_boxes, sample_boxes

sides = st.integers(1, 3000)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(sides, sides)
def test_patches_share_a_shape_and_can_reach_every_pixel(rows, columns):
    first = sample_boxes((rows, columns))
    boxes = [*first, *further_boxes((rows, columns))]
    covered = np.zeros((rows, columns), bool)
    for box in boxes:
        assert covered[box.index].shape == first[0].shape
        covered[box.index] = True
    assert covered.all()
    assert len(set(boxes)) == len(boxes)
    assert len(first) <= 20
