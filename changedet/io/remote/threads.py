"""Wait for many answers of a server at once."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

MOST_REQUESTS = 32


def side_by_side(
    task: Callable[[T], R], inputs: Sequence[T], is_remote: bool
) -> Generator[R, None, None]:
    """The results in order. Local files gain nothing from threads, and are read in turn."""
    if not is_remote or len(inputs) < 2:
        yield from map(task, inputs)
        return
    threads = ThreadPoolExecutor(MOST_REQUESTS)
    try:
        yield from threads.map(task, inputs)
    finally:
        threads.shutdown(cancel_futures=True)
