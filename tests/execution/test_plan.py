import pytest

from changedet.execution.plan import MIB, Load, make_plan


def test_a_small_long_series_keeps_every_job_busy():
    plan = make_plan(Load((512, 512), (256, 256), images=40, pairs=780), jobs=8)
    assert plan.jobs == 8
    assert len(plan.boxes) >= 16


@pytest.mark.parametrize("blocks", [(256, 256), (1, 5000)])
@pytest.mark.parametrize("dates", [3, 100, 1000])
def test_any_number_of_dates_fits_the_default_budget(dates, blocks):
    load = Load((5000, 5000), blocks, images=dates, pairs=dates - 1, draws=True)
    plan = make_plan(load, jobs=2)
    assert plan.jobs == 2
    assert load.reserved + plan.cache_bytes + 2 * load.cost(plan.tile) <= 660 * MIB
    assert plan.tile[0] % plan.block_rows == 0
