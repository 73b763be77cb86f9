"""The threads that wait for servers. They last, so that they keep their connections."""

import functools
import os
import threading
import weakref
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

MOST_REQUESTS = 32


def waiting_threads() -> ThreadPoolExecutor:
    return _threads_of(os.getpid())


@functools.cache
def _threads_of(process: int) -> ThreadPoolExecutor:
    """Each process has its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(MOST_REQUESTS)


def side_by_side(
    task: Callable[[T], R], inputs: Sequence[T], is_remote: bool
) -> Generator[R, None, None]:
    """The results in order. Local files gain nothing from threads, and are read in turn."""
    if not is_remote or len(inputs) < 2:
        yield from map(task, inputs)
        return
    futures = [waiting_threads().submit(task, each) for each in inputs]
    try:
        for future in futures:
            yield future.result()
    finally:
        wait([future for future in futures if not future.cancel()])


def one_in_each_process(make: Callable[[], T]) -> Callable[[], T]:
    """A function that gives all threads the same object, which lasts as long as any holds it."""
    held: weakref.WeakValueDictionary[int, T] = weakref.WeakValueDictionary()
    lock = threading.Lock()

    def shared() -> T:
        with lock:
            held[os.getpid()] = found = held.get(os.getpid()) or make()
            return found

    return shared
