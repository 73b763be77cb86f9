import numpy as np
import pytest

from changedet.evaluation.areas import Stratum, allocate, assess_strata

# Olofsson and others (2014), section 5: deforestation, gain, stable forest, stable non-forest.
HECTARES = np.array([200_000, 150_000, 3_200_000, 6_450_000]) * 0.09
COUNTS = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])


def published(kind):
    rows = enumerate(zip(HECTARES, COUNTS, strict=True))
    return assess_strata(
        [Stratum(area, at == kind, row.sum(), row[kind]) for at, (area, row) in rows]
    )


@pytest.mark.parametrize(
    ("kind", "area", "margin"),
    [(0, 21_158, 6_158), (1, 11_686, 3_756), (2, 285_770, 15_510), (3, 581_386, 16_282)],
)
def test_areas_of_the_worked_example(kind, area, margin):
    share = published(kind).changed_share
    assert share.value * HECTARES.sum() == pytest.approx(area, abs=1)
    assert 1.96 * share.standard_error * HECTARES.sum() == pytest.approx(margin, abs=1)


def test_accuracies_of_the_worked_example():
    found = published(0)
    for estimate, expected in [
        (found.users_accuracy, (0.88, 0.07)),
        (found.producers_accuracy, (0.75, 0.21)),
    ]:
        assert (estimate.value, 1.96 * estimate.standard_error) == pytest.approx(
            expected, abs=0.005
        )


@pytest.mark.parametrize("missed", [0.001, 0.005, 0.02, 0.1])
def test_the_interval_covers_the_true_area(missed):
    random, areas, chances = np.random.default_rng(0), np.array([0.95, 0.05]), (missed, 0.85)
    points = allocate(300, areas, np.array([10**6, 10**6]))
    covered = []
    for changed in random.binomial(points, chances, (600, 2)):
        found = assess_strata(list(map(Stratum, areas, (False, True), points, changed)))
        covered.append(found.changed_share.low <= areas @ chances <= found.changed_share.high)
    assert np.mean(covered) > 0.9


def test_every_point_is_allocated_and_no_class_is_overdrawn():
    random = np.random.default_rng(0)
    for _ in range(200):
        pixels = random.choice([1, 3, 40, 10**6], random.integers(1, 5))
        total = random.integers(8, 300)
        counts = allocate(total, pixels * 1.0, pixels)
        assert counts.sum() == min(total, pixels.sum())
        assert ((counts <= pixels) & (counts >= np.minimum(pixels, 2))).all()
