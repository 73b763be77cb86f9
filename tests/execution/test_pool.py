"""The local pool of threads."""

import threading

import pytest

from changedet.core.errors import InputError
from changedet.execution.backend import open_pool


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
