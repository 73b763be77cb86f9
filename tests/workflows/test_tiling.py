"""Boxes, the scratch file, the memory plan and the local pool."""

import threading

import numpy as np
import pytest

from changedet.core.errors import InputError
from changedet.execution.backend import open_pool
from changedet.execution.plan import MIB, RESERVED, Load, make_plan
from changedet.workflows.options.settings import Settings


@pytest.mark.parametrize("memory", ["400M", "0.5GiB", "2g"])
@pytest.mark.parametrize("images", [3, 40])
def test_a_plan_fits_its_budget(memory, images):
    load, chosen = Load((17_000, 25_000), (256, 256), images), Settings(memory=memory, jobs=32)
    plan = make_plan(load, chosen.jobs, chosen.memory)
    working = plan.jobs * np.prod(plan.tile) * load.bytes_per_pixel
    assert chosen.memory / 2 < RESERVED + plan.cache_bytes + working <= chosen.memory


def test_too_small_a_budget_names_one_that_will_do():
    load = Load((5000, 5000), (256, 256), 3)
    with pytest.raises(InputError, match="too little") as refusal:
        make_plan(load, memory=100 * MIB)
    assert make_plan(load, memory=Settings(memory=str(refusal.value).split()[-1]).memory).jobs == 1


def test_workers_wait_for_a_slow_consumer():
    started = []
    with open_pool(3) as pool:
        for taken, result in enumerate(pool.map(lambda n: started.append(n) or n, range(30)), 1):
            threading.Event().wait(0.003)
            assert result == taken - 1
            assert len(started) <= taken + 5
    assert len(started) == 30


def test_no_task_outlives_a_failed_run():
    running = set()

    def task(number):
        running.add(number)
        threading.Event().wait(0.2 * number)
        running.remove(number)
        if number == 0:
            raise InputError("bad tile")

    with pytest.raises(InputError, match="bad tile"), open_pool(2) as pool:
        list(pool.map(task, range(20)))
    assert not running


@pytest.mark.parametrize("memory", [None, "300M"])
def test_the_strips_under_a_row_of_tiles_fit_in_the_cache(memory):
    plan = make_plan(Load((17_000, 25_000), (1, 25_000), 3), 2, Settings(memory=memory).memory)
    assert (plan.tile[0] + 4) * 25_000 * 4 * 3 < plan.cache_bytes
    assert plan.tile[0] == plan.block_rows
