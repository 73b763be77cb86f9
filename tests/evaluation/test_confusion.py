import json

import numpy as np
import pytest

from changedet.evaluation.confusion import Confusion


def test_scores_of_a_worked_example():
    confusion = Confusion(20, 10, 5, 15)
    assert confusion.kappa == pytest.approx((0.7 - 0.5) / (1 - 0.5))
    assert confusion.f1 == pytest.approx(2 / (30 / 20 + 25 / 20))
    assert (confusion.pd, confusion.pfa, confusion.accuracy) == (0.8, 0.4, 0.7)


def test_tiles_add_up_and_skip_nodata():
    change = np.array([1, 1, 1, 0, 0, 0, 0, 255, 1, 0], np.uint8)
    labels = np.array([1, 0, 0, 1, 1, 1, 0, 1, -1, -1], np.int8)
    parts = Confusion.of(change[:4], labels[:4]) + Confusion.of(change[4:], labels[4:])
    assert parts == Confusion(
        true_positives=1, false_positives=2, false_negatives=3, true_negatives=1
    )


def test_undefined_scores_are_null_in_json():
    described = json.loads(json.dumps(Confusion(true_negatives=9).describe(), allow_nan=False))
    assert (described["kappa"], described["f1"], described["accuracy"]) == (None, None, 1)
