import functools
import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from changedet.evaluation.roc import RocTally

SIZE = 300_000
MAPS = {
    "correlation": lambda x: np.clip(0.6 - 0.3 * x, 0, 0.999),
    "score": lambda x: x,
    "narrow": lambda x: 1000 + 0.001 * x,
    "tiny": lambda x: 1e-41 * x,
    "huge": lambda x: np.exp(12 * np.clip(x, -7, 7)),
    "whole": np.round,
    "outliers": lambda x: np.where(abs(x) > 3, 1e30 * x, 5 + 1e-4 * x),
}


def sample(name):
    rng = np.random.default_rng(0)
    labels = rng.choice(np.array([-1, 0, 1], np.int8), SIZE, p=[0.05, 0.65, 0.3])
    values = MAPS[name](rng.normal(labels == 1, 1 + 0.3 * labels)).astype(np.float32)
    values[::97] = np.nan
    return values, labels


def by_class(values, labels):
    return [values[(labels == label) & ~np.isnan(values)].astype(float) for label in (1, 0)]


def exact_auc(values, labels, low):
    changed, unchanged = by_class(-values if low else values, labels)
    ranks = stats.rankdata(np.concatenate([changed, unchanged]))[: changed.size]
    return (ranks.mean() - (changed.size + 1) / 2) / unchanged.size


def assert_rows_are_exact(tally, values, labels):
    changed, unchanged = by_class(values, labels)
    rule = operator.lt if tally.low_means_change else operator.gt
    for threshold, pfa, pd in tally.curve():
        assert (rule(unchanged, threshold).mean(), rule(changed, threshold).mean()) == (pfa, pd)


@pytest.mark.parametrize("name", MAPS)
def test_area_curve_and_moments_match_the_whole_sample(name):
    values, labels = sample(name)
    low = name == "correlation"
    tally = RocTally.of(values, labels, low)
    assert tally.auc == pytest.approx(exact_auc(values, labels, low), abs=1e-6)
    assert_rows_are_exact(tally, values, labels)
    _, pfa, pd = np.transpose(tally.curve())
    assert len(pfa) < 300
    assert (np.diff(pfa) * (pd[1:] + pd[:-1]) / 2).sum() == pytest.approx(tally.auc, abs=1e-3)
    for moments, members in zip(tally.classes.values(), by_class(values, labels), strict=True):
        expected = (members.size, members.mean(), members.std())
        assert moments == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("name", ["correlation", "huge"])
def test_tiling_changes_nothing(name):
    values, labels = sample(name)
    whole = RocTally.of(values, labels, False)
    parts = np.split(np.arange(SIZE), [0, 5, 1000, 90_000, 100_000, 280_000])
    merged = functools.reduce(
        operator.add, [RocTally.of(values[part], labels[part], False) for part in parts[::-1]]
    )
    assert (merged.auc, merged.classes) == (whole.auc, whole.classes)
    assert merged.curve() == whole.curve()


def test_low_false_alarm_rates_keep_their_detail():
    _, pfa, _ = np.transpose(RocTally.of(*sample("score"), False).curve())
    assert np.count_nonzero((pfa >= 1e-4) & (pfa <= 1e-3)) >= 9


def test_a_crowded_sliver_of_a_wide_range_is_resolved_by_a_second_look():
    values, labels = sample("score")
    values = special.expit(12 + values)
    values[::2] = 10 ** np.random.default_rng(1).uniform(-37, 0, SIZE // 2)
    tally = RocTally.of(values, labels, False)
    refined = tally.refined_auc(lambda f: RocTally.of(values, f.labels(values, labels), False))
    assert abs(tally.auc - exact_auc(values, labels, False)) > 1e-3
    assert refined == pytest.approx(exact_auc(values, labels, False), abs=1e-4)


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.lists(st.floats(width=32, allow_nan=False), min_size=2, max_size=12), st.booleans())
def test_any_floats_are_ranked_exactly(numbers, low):
    values, labels = np.array(numbers, np.float32), np.arange(len(numbers), dtype=np.int8) % 2
    tally = RocTally.of(values, labels, low)
    assert tally.auc == pytest.approx(exact_auc(values, labels, low))
    assert_rows_are_exact(tally, values, labels)
    assert tally.classes["changed"].pixels == len(numbers) // 2


def test_one_class_has_no_curve():
    tally = RocTally.of(np.array([1, np.nan], np.float32), np.array([0, 1], np.int8), True)
    assert not tally.has_both_classes
    assert math.isnan(tally.auc)
    assert tally.curve() == []
    assert tally.classes["unchanged"] == (1, 1, 0)
