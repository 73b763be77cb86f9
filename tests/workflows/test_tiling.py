"""Boxes, the scratch file, the memory plan and the local pool."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.execution.backend import open_pool
from changedet.execution.plan import MIB, RESERVED, Load, make_plan
from changedet.execution.scratch import Scratch
from changedet.workflows.options.settings import Settings

shapes = st.tuples(st.integers(1, 150), st.integers(1, 300))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(shapes, st.sampled_from([(40, 33), (64, 64), (50, 256)]), st.integers(0, 70))
def test_tiles_with_halos_read_back_what_was_written(tmp_path_factory, shape, tile, halo):
    values = np.random.default_rng(0).random((2, *shape), np.float32)
    scratch = Scratch(tmp_path_factory.mktemp("scratch") / "planes", shape, tile, planes=2)
    covered = np.zeros(shape, int)
    for box in tiles(shape, tile):
        scratch.write(box, values[box.index])
        covered[box.index] += 1
    assert (covered == 1).all()
    for box in [*tiles(shape, tile), Box.whole(shape)]:
        outer = box.grown(halo, shape)
        np.testing.assert_array_equal(scratch.read(outer), values[outer.index])
        np.testing.assert_array_equal(
            scratch.read(outer)[box.within(outer).index], values[box.index]
        )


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
